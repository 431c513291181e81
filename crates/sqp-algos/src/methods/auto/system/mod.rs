//! The Newton system: the step d that minimises gᵀd + ½dᵀ(H + Σ)d subject to c + Gd = 0.
//!
//! H is shifted by δ/sⱼ² until that has a minimum: the inertia of the factored KKT matrix says when,
//! or else conjugate gradients do. All that goes in and out is in the user's units.

mod assembly;
mod conjugate_gradients;
mod factors;
mod shifts;

use sqp_core::vector::{axpy, norm_2, norm_inf, scale};

use self::conjugate_gradients::{Downward, Effort};
pub(super) use self::{
    factors::Factors,
    shifts::{Dependence, Shifts},
};
use super::{
    curvature::Curvature,
    site::Site,
    vectors::{random_vector, times},
};
use crate::status::Stop;

const LARGEST_SHIFT: f64 = 1e20;

/// The dual shifts that stand in for a dependent row: the first, the first where a barrier needs small
/// residuals to place its gaps, and the ratio of one to the next.
const FIRST_DUAL_SHIFT: f64 = 1e-10;
const FIRST_DUAL_SHIFT_AMONG_BOUNDS: f64 = 1e-12;
const DUAL_STRIDE: f64 = 100.0;
const LARGEST_DUAL_SHIFT: f64 = 1e-2;

/// A shifted step moves no variable by more than this share of its scale, if a larger shift can see
/// to that. Longer ones often leave the start's valley for a worse one.
const RADIUS: f64 = 0.5;

/// A solve with a backward error above this calls for a dual shift, up to that one.
const POOR_SOLVE: f64 = 1e-7;
const MENDING_DUAL_SHIFT: f64 = 1e-9;

/// The range of factors by which a shift rises to shorten a step, and the share that this must leave.
const RADIUS_STRIDES: (f64, f64) = (2.0, 4.0);
const SHORTENED: f64 = 0.8;

/// The first shift of a model that is flat inside bounds, and the most by which a radius multiplies it.
const TRACE_OF_SHIFT: f64 = 1e-10;
const FLAT_STRIDE: f64 = 1e4;

/// A diagonal that stands in for the Hessian is at least this, against the largest of its entries.
const LEAST_DIAGONAL: f64 = 1e-8;

/// Conjugate gradients leave a share of the residual within this range: the root of its size.
const FORCING: (f64, f64) = (1e-6, 1e-2);

/// The effort spent looking for negative curvature.
const SEARCH: Effort = Effort {
    tolerance: 1e-8,
    max_steps: 100,
};

/// The same two where each product is a pass over the data. A random start has the share 1/√n along any
/// direction, which no residual loses while its curvature is negative; the search leaves this share of that.
const FORCING_ON_ROWS: f64 = 0.03;
const SEARCH_ON_ROWS: f64 = 0.01;

pub(super) struct Step {
    pub(super) primal: Vec<f64>,
    /// The change of the multipliers.
    pub(super) dual: Vec<f64>,
}

/// What the bounds and a penalty add to the model.
#[derive(Clone, Copy, Default)]
pub(super) struct Extras<'m> {
    /// Σ; may be empty.
    pub(super) barrier: &'m [f64],
    /// Which unknowns must not move, besides the fixed ones; may be empty.
    pub(super) held: &'m [bool],
    /// With ρ, the constraints are not imposed but cost ½ρθ².
    pub(super) penalty: Option<f64>,
    /// The first dual shift to try, in the scaled model.
    pub(super) dual_shift: f64,
}

pub(super) struct System<'s> {
    site: Site<'s>,
    factors: &'s mut Factors,
    curvature: Option<&'s Curvature>,
    factored: Factored,
}

/// What a system knows beside its factors.
#[derive(Clone)]
pub(super) struct Factored {
    /// The size by which the model is divided.
    unit: f64,
    /// Σ scaled, with 1 for a held unknown.
    diagonal: Vec<f64>,
    /// Whether the factored matrix is the model itself, and not just a preconditioner.
    is_direct: bool,
    /// The scaled shifts.
    shift: f64,
    dual_shift: f64,
    /// Whether a factorization has shown negative curvature, and not just none.
    is_concave: bool,
}

impl<'s> System<'s> {
    /// Without `curvature`, the shift alone gives the model its own.
    pub(super) fn new(
        site: Site<'s>,
        factors: &'s mut Factors,
        extras: Extras,
        curvature: Option<&'s Curvature>,
    ) -> Result<Self, Stop> {
        let (form, scales) = (site.form, &site.units.scales);
        let unit = site.units.objective;
        factors.columns.clone_from(scales);
        let mut diagonal = vec![0.0; form.bounds.len()];
        for (index, entry) in diagonal.iter_mut().enumerate() {
            if form.is_fixed(index) || extras.held.get(index) == Some(&true) {
                (factors.columns[index], *entry) = (0.0, 1.0);
            } else if let Some(barrier) = extras.barrier.get(index) {
                *entry = barrier * scales[index] * scales[index] / unit;
            }
        }
        let matrix = curvature
            .and_then(Curvature::matrix)
            .filter(|_| site.point.jacobian.is_some());
        match curvature.filter(|_| matrix.is_none()) {
            None => factors.load(site, matrix, unit, &diagonal)?,
            Some(curvature) => factors.load(
                site,
                None,
                unit,
                &preconditioner(site, curvature, &diagonal),
            )?,
        }
        Ok(Self {
            site,
            factors,
            curvature,
            factored: Factored {
                unit,
                diagonal,
                is_direct: curvature.is_none() || matrix.is_some(),
                shift: 0.0,
                dual_shift: extras
                    .penalty
                    .map_or(extras.dual_shift, |penalty| unit / penalty),
                is_concave: false,
            },
        })
    }

    /// The system whose steps are the shortest by the scales, and whose multipliers are least squares.
    pub(super) fn projector(
        site: Site<'s>,
        factors: &'s mut Factors,
        extras: Extras,
    ) -> Result<Self, Stop> {
        let mut system = Self::new(site, factors, extras, None)?;
        system.factor(&Shifts::at_least(system.factored.unit))?;
        Ok(system)
    }

    /// Gives up the borrowed factors, which `resume` can take up again.
    pub(super) fn release(self) -> Factored {
        self.factored
    }

    pub(super) fn resume(
        site: Site<'s>,
        factors: &'s mut Factors,
        curvature: Option<&'s Curvature>,
        factored: Factored,
    ) -> Self {
        Self {
            site,
            factors,
            curvature,
            factored,
        }
    }

    /// The shift in use, in units of f.
    pub(super) fn shift(&self) -> f64 {
        self.factored.shift * self.factored.unit
    }

    /// Whether the constraints were relaxed: by a penalty, or because their rows are dependent.
    pub(super) fn is_relaxed(&self) -> bool {
        self.factored.dual_shift > 0.0
    }

    /// The dual shift in use, in the scaled model.
    pub(super) fn dual_shift(&self) -> f64 {
        self.factored.dual_shift
    }

    /// Whether its steps are Newton's own, with neither shift.
    pub(super) fn is_pure(&self) -> bool {
        self.factored.shift == 0.0 && !self.is_relaxed()
    }

    /// Whether its shift only stands in for curvature that is missing, and shortens no step.
    pub(super) fn has_trace_of_shift(&self) -> bool {
        self.factored.shift == TRACE_OF_SHIFT
    }

    pub(super) fn is_concave(&self) -> bool {
        self.factored.is_concave
    }

    pub(super) fn is_direct(&self) -> bool {
        self.factored.is_direct
    }

    fn reads_rows(&self) -> bool {
        self.curvature.is_some_and(Curvature::has_own_diagonal)
    }

    /// Whether a shift, if one is needed, only stands in for curvature that is missing, as in a linear
    /// program, where the bounds will stop the step.
    fn is_flat_inside_bounds(&self) -> bool {
        !self.factored.is_concave && !self.site.form.sides.is_empty()
    }

    /// Factors the system, with the shifts that give its matrix the inertia of a minimum.
    pub(super) fn factor(&mut self, shifts: &Shifts) -> Result<(), Stop> {
        self.convexify(shifts, |_| Ok(Ok(()))).map(drop)
    }

    /// Factors the system and returns its step; `None` if no shift makes the model convex.
    pub(super) fn minimise(
        &mut self,
        shifts: &Shifts,
        gradient: &[f64],
        residual: &[f64],
    ) -> Result<Option<Step>, Stop> {
        Ok(self
            .convexify(shifts, |system| system.attempt(gradient, residual))?
            .flatten())
    }

    /// The same, with a shift that is needed raised until the step is within `RADIUS`, against the
    /// scales, or no longer shortens.
    pub(super) fn minimise_within(
        &mut self,
        shifts: &Shifts,
        gradient: &[f64],
        residual: &[f64],
    ) -> Result<Option<Step>, Stop> {
        let (mut found, mut last) = (self.minimise(shifts, gradient, residual)?, f64::INFINITY);
        while let Some(length) = found
            .as_ref()
            .map(|step| self.site.units.length(&step.primal))
            && self.shift() > 0.0
            && (RADIUS..=SHORTENED * last).contains(&length)
        {
            let longest = match self.is_flat_inside_bounds() {
                true => FLAT_STRIDE,
                false => RADIUS_STRIDES.1,
            };
            let raised = self.shift() * (length / RADIUS).clamp(RADIUS_STRIDES.0, longest);
            (found, last) = (
                self.minimise(&Shifts::at_least(raised), gradient, residual)?,
                length,
            );
        }
        Ok(found)
    }

    /// Another step of the same model, from the factorization that there is.
    pub(super) fn solve(
        &mut self,
        gradient: &[f64],
        residual: &[f64],
    ) -> Result<Option<Step>, Stop> {
        Ok(self.attempt(gradient, residual)?.ok().flatten())
    }

    /// The step that removes a residual of the constraints, to first order, at least cost to the
    /// factored model.
    pub(super) fn correction(&mut self, residual: &[f64]) -> Result<Option<Vec<f64>>, Stop> {
        self.factors.correction(self.site, residual)
    }

    /// A direction along the constraints whose curvature is below −`threshold` in the scaled model,
    /// with that curvature in the user's units. The system must be factored.
    pub(super) fn downward(&mut self, threshold: f64) -> Result<Option<(Vec<f64>, f64)>, Stop> {
        let size = self.site.form.size();
        let mut start = random_vector(size, 0);
        (start.iter_mut().zip(&self.factors.columns))
            .filter(|entry| *entry.1 == 0.0)
            .for_each(|entry| *entry.0 = 0.0);
        let moving = self
            .factors
            .columns
            .iter()
            .filter(|&&scale| scale > 0.0)
            .count();
        if !self.is_relaxed() && moving <= self.factors.weights.len() {
            return Ok(None);
        }
        let mut unused = vec![0.0; size + self.factors.weights.len()];
        let mut effort = SEARCH;
        if self.reads_rows() {
            effort.tolerance = SEARCH_ON_ROWS / (size as f64).sqrt();
        }
        let found = self.conjugate_gradients(threshold, start, effort, &mut unused)?;
        Ok(found.map(
            |Downward {
                 mut direction,
                 curvature,
             }| {
                let n = self.site.form.variables;
                scale(norm_inf(&direction[..n]).recip(), &mut direction);
                (
                    times(&direction, &self.factors.columns),
                    curvature * self.factored.unit * norm_2(&direction[..n]).powi(2),
                )
            },
        ))
    }

    /// The inertia correction: raises the shifts until the matrix has the inertia of a minimum and
    /// `attempt` meets no negative curvature.
    fn convexify<T>(
        &mut self,
        shifts: &Shifts,
        mut attempt: impl FnMut(&mut Self) -> Result<Result<T, f64>, Stop>,
    ) -> Result<Option<T>, Stop> {
        let (size, m) = (self.site.form.variables, self.factors.weights.len());
        let first_dual_shift = match self.site.form.sides.is_empty() {
            true => FIRST_DUAL_SHIFT,
            false => FIRST_DUAL_SHIFT_AMONG_BOUNDS,
        };
        self.factored.shift = shifts.floor / self.factored.unit;
        if m > self.factors.columns.len() && self.factored.dual_shift == 0.0 {
            self.factored.dual_shift = FIRST_DUAL_SHIFT;
        }
        while self.factored.shift < LARGEST_SHIFT {
            let inertia =
                self.factors
                    .factor(self.site, self.factored.shift, self.factored.dual_shift)?;
            tracing::trace!(
                shift = self.factored.shift,
                dual_shift = self.factored.dual_shift,
                ?inertia,
                "factored"
            );
            if (inertia.positive, inertia.negative) == (size, m) {
                match attempt(self)? {
                    // Factors that solve poorly are those of a matrix that is as good as singular.
                    Ok(_)
                        if self.factors.backward_error() > POOR_SOLVE
                            && self.factored.dual_shift < MENDING_DUAL_SHIFT
                            && m > 0 =>
                    {
                        tracing::trace!("poor solve");
                        self.factored.dual_shift =
                            (DUAL_STRIDE * self.factored.dual_shift).max(first_dual_shift);
                    }
                    Ok(found) => return Ok(Some(found)),
                    Err(curvature) => {
                        self.factored.shift = shifts
                            .raised(self.factored.shift, self.factored.unit)
                            .max(-2.0 * curvature)
                    }
                }
            } else if self.factored.dual_shift < LARGEST_DUAL_SHIFT && inertia.negative < m
                || inertia.zero > 0
                    && (f64::MIN_POSITIVE..FIRST_DUAL_SHIFT_AMONG_BOUNDS)
                        .contains(&self.factored.dual_shift)
            {
                // Independent rows give m negative eigenvalues, whatever the Hessian. And a dual shift
                // below the rounding error leaves pivots that spoil the others.
                self.factored.dual_shift =
                    (DUAL_STRIDE * self.factored.dual_shift).max(first_dual_shift);
                if inertia.positive < size
                    && self.factored.shift == 0.0
                    && self.is_flat_inside_bounds()
                {
                    self.factored.shift = TRACE_OF_SHIFT;
                }
            } else {
                self.factored.is_concave |= inertia.negative > m;
                // Zeros that a shift has not removed come from rows that are nearly dependent.
                if self.factored.shift > 0.0
                    && self.is_flat_inside_bounds()
                    && self.factored.dual_shift < MENDING_DUAL_SHIFT
                {
                    self.factored.dual_shift *= DUAL_STRIDE;
                }
                self.factored.shift = match self.is_flat_inside_bounds() {
                    true => (DUAL_STRIDE * self.factored.shift).max(TRACE_OF_SHIFT),
                    false => shifts.raised(self.factored.shift, self.factored.unit),
                };
            }
            self.site.run.check_clock()?;
        }
        Ok(None)
    }

    /// The step if it is finite, or else the negative curvature that was met.
    fn attempt(
        &mut self,
        gradient: &[f64],
        residual: &[f64],
    ) -> Result<Result<Option<Step>, f64>, Stop> {
        let (size, mut both) = (gradient.len(), self.right_hand_side(gradient, residual));
        if self.factored.is_direct {
            return Ok(Ok(self
                .factors
                .solve(self.site, &mut both)?
                .then(|| self.unscaled(&both))));
        }
        let effort = Effort {
            tolerance: match self.reads_rows() {
                true => FORCING_ON_ROWS,
                false => norm_2(&both).sqrt().clamp(FORCING.0, FORCING.1),
            },
            max_steps: 4 * size + SEARCH.max_steps,
        };
        let downhill = both[..size].to_vec();
        both[..size].fill(0.0);
        if !self.factors.solve(self.site, &mut both)? {
            return Ok(Ok(None));
        }
        both[size..].fill(0.0);
        let mut slope = match norm_inf(&both) > 0.0 {
            true => self.apply_scaled(self.factored.shift, &both[..size])?,
            false => vec![0.0; size],
        };
        axpy(-1.0, &downhill, &mut slope);
        Ok(
            match self.conjugate_gradients(self.factored.shift, slope, effort, &mut both)? {
                Some(downward) => Err(downward.curvature),
                None => Ok(norm_inf(&both).is_finite().then(|| self.unscaled(&both))),
            },
        )
    }

    fn right_hand_side(&self, gradient: &[f64], residual: &[f64]) -> Vec<f64> {
        let top = gradient
            .iter()
            .zip(&self.factors.columns)
            .map(|(slope, scale)| -slope * scale / self.factored.unit);
        top.chain(
            residual
                .iter()
                .zip(&self.factors.weights)
                .map(|(value, weight)| -value * weight),
        )
        .collect()
    }

    fn unscaled(&self, both: &[f64]) -> Step {
        let (primal, dual) = both.split_at(self.factors.columns.len());
        let mut dual = times(dual, &self.factors.weights);
        scale(self.factored.unit, &mut dual);
        Step {
            primal: times(primal, &self.factors.columns),
            dual,
        }
    }
}

/// The scaled diagonal that stands in for a Hessian which cannot be factored, plus `diagonal`.
fn preconditioner(site: Site, curvature: &Curvature, diagonal: &[f64]) -> Vec<f64> {
    let (scales, unit) = (&site.units.scales, site.units.objective);
    let mut entries = times(&times(&curvature.diagonal(), scales), scales);
    scale(unit.recip(), &mut entries);
    let largest = norm_inf(&entries).max(LEAST_DIAGONAL);
    // Probes tell only the Hessian's size, while the others know each entry.
    let least = if curvature.is_approximate() || curvature.has_own_diagonal() {
        LEAST_DIAGONAL * largest
    } else {
        largest
    };
    entries
        .iter_mut()
        .for_each(|entry| *entry = entry.max(least));
    entries.resize(scales.len(), 0.0);
    entries
        .iter_mut()
        .zip(diagonal)
        .for_each(|(entry, more)| *entry += more);
    entries
}
