//! What a method may ask about the differences, and have them do.

use sqp_core::vector::{axpy, norm_inf};

use super::{columns::Order, function::Function, noise};
use crate::{oracle::Oracle, status::Stop};

/// Noise is louder than was thought from this factor up.
const LOUDER: f64 = 4.0;

impl Oracle<'_> {
    pub(crate) fn differences_objective(&self) -> bool {
        self.gradient_missing.get()
    }

    pub(crate) fn differences_rows(&self) -> bool {
        self.differences.has_rows()
            || (self.takes_sums_whole() && !self.differences.sums.is_empty())
    }

    /// Whether the user has stated the steps of any function.
    pub(crate) fn is_given_steps(&self) -> bool {
        (self.differences.functions()).any(|each| each.borrow().is_stated())
    }

    /// Whether the last step that could tell has borne out the user's gradient.
    pub(crate) fn trusts_gradient(&self) -> bool {
        self.differences.trusts_gradient.get()
    }

    pub(crate) fn trust_gradient(&self, is_borne_out: bool) {
        self.differences.trusts_gradient.set(is_borne_out);
    }

    /// Whether the last step that could tell has contradicted the user's Jacobian.
    pub(crate) fn doubts_jacobian(&self) -> bool {
        self.differences.doubts_jacobian.get()
    }

    pub(crate) fn doubt_jacobian(&self, is_contradicted: bool) {
        self.differences.doubts_jacobian.set(is_contradicted);
    }

    /// Whether the objective has no gradient, and has been linear wherever it was seen.
    pub(crate) fn has_linear_objective(&self) -> bool {
        self.differences.objective.borrow().known.plane.is_some()
    }

    /// The objective's second derivative by each variable, or zero where the last differences did not show
    /// it. Empty if there were none.
    pub(crate) fn objective_bends(&self) -> Vec<f64> {
        let known = &self.differences.objective.borrow().known;
        known.last.bends.iter().map(|bend| bend.abs()).collect()
    }

    pub(crate) fn takes_forward_differences(&self) -> bool {
        self.differences.is_forward.get() && self.has_differenced()
    }

    pub(crate) fn take_forward_differences(&self, is_forward: bool) {
        self.differences.is_forward.set(is_forward);
        if self.takes_sums_whole() {
            self.forget_readings();
        }
    }

    /// Shortens forward differences, so that few of them straddle a kink.
    pub(crate) fn narrow_differences(&self, is_narrow: bool) {
        self.differences
            .for_each(|_, function| function.known.is_narrow = is_narrow);
    }

    /// Takes central differences at two widths from now on.
    pub(crate) fn extrapolate_differences(&self) {
        self.differences
            .for_each(|_, function| function.known.is_extrapolated = true);
    }

    pub(crate) fn has_too_wide_differences(&self) -> bool {
        (self.differences.functions()).any(|each| each.borrow().known.is_too_wide)
    }

    pub(crate) fn extrapolates_differences(&self) -> bool {
        self.differences.objective.borrow().known.is_extrapolated
    }

    /// Whether a function is differenced with the user's steps, and so with an unknown error.
    pub(crate) fn has_stated_steps(&self) -> bool {
        let mut functions = self.differences.functions().map(|each| each.borrow());
        functions.any(|each| each.is_stated() && each.is_differenced())
    }

    /// The standard deviation of f and then of each row, as far as it has shown.
    pub(crate) fn noise(&self) -> Vec<f64> {
        let mut noise = self.differences.heard.borrow().clone();
        noise.resize(1 + self.m, 0.0);
        self.differences.for_each(|first, function| {
            let known = &function.known.last.noise;
            noise[first..][..known.len()].copy_from_slice(known);
        });
        noise
    }

    /// The largest share of its change over the scales that is noise, for f and for any row that is differenced.
    /// Rounding counts as none.
    pub(crate) fn roughness(&self) -> [f64; 2] {
        let mut most = [0.0_f64; 2];
        self.differences.for_each(|first, function| {
            if function.is_differenced() {
                most[first.min(1)] =
                    most[first.min(1)].max(norm_inf(&function.known.last.roughness));
            }
        });
        most
    }

    /// Spares the first survey of the objective its own test for noise.
    pub(crate) fn expect_smooth_objective(&self) {
        self.differences.objective.borrow_mut().is_sounded = true;
    }

    /// For each variable, the step of the next differences of f and of the rows with multipliers: the widest
    /// that a rough one needs, and otherwise the narrowest.
    pub(crate) fn difference_steps(&self, x: &[f64], multipliers: &[f64]) -> Vec<f64> {
        let (mut narrowest, mut widest) = (vec![f64::INFINITY; x.len()], vec![0.0_f64; x.len()]);
        let order = self.differences.order();
        self.differences.for_each(|first, function| {
            let roughness = function.known.last.roughness.iter().enumerate();
            let mut counted =
                roughness.filter(|row| first == 0 || multipliers[first - 1 + row.0] != 0.0);
            if function.is_differenced() && counted.clone().next().is_some() {
                let is_rough = f64::from(counted.any(|row| *row.1 > 0.0));
                for (column, &x) in x.iter().enumerate() {
                    let step = function.step(column, x, order);
                    narrowest[column] = narrowest[column].min(step);
                    widest[column] = widest[column].max(is_rough * step);
                }
            }
        });
        let finite = narrowest
            .into_iter()
            .map(|step| if step.is_finite() { step } else { 0.0 });
        finite.zip(widest).map(|(a, b)| a.max(b)).collect()
    }

    /// For each variable, the error that noise leaves in the next differences of the Lagrangian.
    pub(crate) fn slope_errors(&self, x: &[f64], multipliers: &[f64]) -> Vec<f64> {
        let (mut errors, order) = (vec![0.0; x.len()], self.differences.order());
        let gain = if order == Order::Forward { 2.0 } else { 1.0 };
        self.differences.for_each(|first, function| {
            let last = &function.known.last;
            let weight = |row: usize| {
                if first == 0 {
                    1.0
                } else {
                    multipliers[first - 1 + row].abs()
                }
            };
            let noise: f64 = last
                .noise
                .iter()
                .enumerate()
                .map(|(row, noise)| weight(row) * noise)
                .sum();
            for (column, &taken) in last.steps.iter().enumerate().filter(|step| *step.1 > 0.0) {
                errors[column] += match function.is_differenced() {
                    true => gain * noise / function.step(column, x[column], order),
                    false => noise / taken,
                };
            }
        });
        errors
    }

    /// How the error that the rows' differences put into ∇L compares with ∇f, each by the variables' scales.
    pub(crate) fn pull_error(&self, x: &[f64], multipliers: &[f64], gradient: &[f64]) -> f64 {
        let mut errors = self.slope_errors(x, multipliers);
        axpy(-1.0, &self.slope_errors(x, &vec![0.0; self.m]), &mut errors);
        let size = |v: &[f64]| {
            let scaled = |(index, v): (usize, &f64)| v * self.stencil.scale(index, x[index]);
            norm_inf(&Vec::from_iter(v.iter().enumerate().map(scaled)))
        };
        norm_inf(&errors).min(size(&errors) / size(gradient))
    }

    /// Measures the noise of f and of the `wanted` rows at x, and says whether any is louder than was thought.
    pub(crate) fn listen(
        &self,
        (x, value): (&[f64], f64),
        scales: &[f64],
        wanted: &[bool],
    ) -> Result<bool, Stop> {
        let (before, spacing) = (self.noise(), f64::EPSILON.sqrt());
        let mut heard = before.clone();
        if !self.has_linear_objective() {
            heard[0] = self.on_objective((x, value), |_, centre| {
                noise::measure(centre, scales, spacing, &[true])
            })?[0];
        }
        if wanted.contains(&true) && !self.has_linear_constraints() {
            let centre = super::Centre {
                x,
                values: &self.constraints_each(&[x])?,
                stencil: &self.stencil,
                evaluate: &|points| self.constraints_each(points),
            };
            let found = noise::measure(centre, scales, spacing, wanted)?;
            (0..self.m)
                .filter(|&row| wanted[row])
                .for_each(|row| heard[1 + row] = found[row]);
        }
        self.differences.for_each(|first, function| {
            if function.is_differenced() {
                function.known.measured = heard[first..][..function.structure.rows].to_vec();
            }
        });
        let is_louder = heard
            .iter()
            .zip(before)
            .any(|(new, old)| *new > LOUDER * old);
        self.differences.heard.replace(heard);
        Ok(is_louder)
    }
}

impl super::Differences {
    /// Shows `visit` each function, with the place of its first row among f and the constraints.
    fn for_each(&self, mut visit: impl FnMut(usize, &mut Function)) {
        visit(0, &mut self.objective.borrow_mut());
        for piece in self.pieces.iter().chain(&self.sums) {
            visit(1 + piece.rows.start, &mut piece.function.borrow_mut());
        }
    }
}
