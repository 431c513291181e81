//! The unknowns, and the problem's functions there, in the user's units.

use sqp_core::{
    Bounds, Layout, Matrix,
    vector::{axpy, norm_inf},
};

use super::{
    formulation::Formulation,
    vectors::{random_vector, row_range, times},
};
use crate::{oracle::Oracle, status::Stop};

/// A Jacobian given as products is still assembled when it has no more rows than this.
const ASSEMBLED_ROWS: usize = 32;

/// Random products behind an estimate of the sizes of the Jacobian's rows or columns.
const PROBES: u64 = 6;

/// Where trial points may lie.
pub(super) struct Limits {
    /// An interval for each unknown; empty for a problem without bounds.
    pub(super) intervals: Vec<Bounds>,
    pub(super) slacks: Slacks,
}

/// How a slack follows its row's value, which lowers the violation at no cost.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Slacks {
    /// As far as its interval allows.
    Freely,
    /// Only away from its nearer bound, which lowers a barrier too.
    Inwards,
}

impl Limits {
    pub(super) fn new(intervals: Vec<Bounds>, slacks: Slacks) -> Self {
        Self { intervals, slacks }
    }

    /// The bounds themselves.
    pub(super) fn of(form: &Formulation) -> Self {
        Self::new(form.bounds.clone(), Slacks::Freely)
    }
}

#[derive(Clone, Default)]
pub(super) struct Point {
    /// The variables, then the slacks.
    pub(super) x: Vec<f64>,
    pub(super) objective: f64,
    /// Each row's function, less its slack or its target.
    pub(super) constraints: Vec<f64>,
    /// Zero for the slacks.
    pub(super) gradient: Vec<f64>,
    /// The problem's own, without the slacks' columns; `None` where it offers only products.
    pub(super) jacobian: Option<Matrix>,
    /// Σⱼ|Gᵢⱼxⱼ| for each row, with its slack or target.
    pub(super) terms: Vec<f64>,
}

impl Point {
    /// Whether the Jacobian is worth holding as a matrix.
    pub(super) fn has_jacobian_matrix(oracle: &Oracle) -> bool {
        oracle.problem().constraints().jacobian_layout() != Layout::Products
            || oracle.m <= ASSEMBLED_ROWS
    }

    /// The constraints and their derivatives at the nearest x within the bounds, and no objective.
    pub(super) fn on_constraints(
        oracle: &Oracle,
        form: &Formulation,
        x: &[f64],
        jacobian_matrix: bool,
    ) -> Result<Self, Stop> {
        let mut point = Self {
            x: form.embed(x),
            objective: 0.0,
            constraints: vec![0.0; oracle.m],
            gradient: vec![0.0; form.size()],
            jacobian: jacobian_matrix.then(|| oracle.new_jacobian()).transpose()?,
            terms: Vec::new(),
        };
        point.evaluate_constraints(oracle, form, &Limits::of(form))?;
        oracle.expect_finite(0.0, &point.constraints)?;
        point.differentiate_constraints(oracle, form)?;
        Ok(point)
    }

    /// Everything at the nearest x within the bounds.
    pub(super) fn at(oracle: &Oracle, form: &Formulation, x: &[f64]) -> Result<Self, Stop> {
        let x = &form.embed(x)[..oracle.n];
        let objective = oracle.value(x)?;
        oracle.expect_finite(objective, &[])?;
        let mut point = Self::on_constraints(oracle, form, x, Self::has_jacobian_matrix(oracle))?;
        point.objective = objective;
        oracle.gradient_knowing((x, objective), &mut point.gradient[..oracle.n])?;
        Ok(point)
    }

    /// The same, with the slacks that `x` has.
    pub(super) fn with_slacks(
        oracle: &Oracle,
        form: &Formulation,
        x: &[f64],
    ) -> Result<Self, Stop> {
        let mut point = Self::at(oracle, form, x)?;
        form.slacks()
            .for_each(|(index, row)| point.set_slack(index, row, x[index]));
        Ok(point)
    }

    pub(super) fn evaluate_constraints(
        &mut self,
        oracle: &Oracle,
        form: &Formulation,
        limits: &Limits,
    ) -> Result<(), Stop> {
        oracle.constraints(&self.x[..oracle.n], &mut self.constraints)?;
        axpy(-1.0, &form.targets, &mut self.constraints);
        for (index, row) in form.slacks() {
            let (bounds, wanted) = (
                form.interval(index),
                limits.intervals[index].nearest(self.constraints[row]),
            );
            let depth = |slack: f64| (slack - bounds.lower()).min(bounds.upper() - slack);
            if wanted.is_finite()
                && (limits.slacks == Slacks::Freely || depth(wanted) >= depth(self.x[index]))
            {
                self.x[index] = wanted;
            }
            self.constraints[row] -= self.x[index];
        }
        Ok(())
    }

    /// How far the row of a slack is above or below its interval.
    pub(super) fn excess(&self, form: &Formulation, index: usize, row: usize) -> f64 {
        let (slack, rest) = (self.x[index], self.constraints[row]);
        let nearest = form.interval(index).nearest(slack + rest);
        if nearest == slack + rest {
            0.0
        } else {
            slack - nearest + rest
        }
    }

    /// Moves one slack, which needs no evaluation.
    pub(super) fn set_slack(&mut self, index: usize, row: usize, value: f64) {
        self.constraints[row] -= value - std::mem::replace(&mut self.x[index], value);
    }

    /// Evaluates the objective, and says whether it is finite.
    pub(super) fn evaluate_objective(&mut self, oracle: &Oracle) -> Result<bool, Stop> {
        self.objective = match norm_inf(&self.x).is_finite() {
            true => oracle.value(&self.x[..oracle.n])?,
            false => f64::NAN,
        };
        Ok(self.objective.is_finite())
    }

    pub(super) fn differentiate_constraints(
        &mut self,
        oracle: &Oracle,
        form: &Formulation,
    ) -> Result<(), Stop> {
        if let Some(jacobian) = &mut self.jacobian {
            oracle.jacobian(&self.x[..oracle.n], jacobian)?;
        }
        self.terms = self.row_sizes(oracle, &self.x, |sum, term| sum + term)?;
        for (terms, target) in self.terms.iter_mut().zip(&form.targets) {
            *terms += target.abs();
        }
        for (index, row) in form.slacks() {
            self.terms[row] += self.x[index].abs();
        }
        Ok(())
    }

    /// For each row i, the |Gᵢⱼvⱼ| of the variables put together by `join`.
    pub(super) fn row_sizes(
        &self,
        oracle: &Oracle,
        v: &[f64],
        join: impl Fn(f64, f64) -> f64,
    ) -> Result<Vec<f64>, Stop> {
        let Some(jacobian) = &self.jacobian else {
            let x = &self.x[..oracle.n];
            return probe(&v[..oracle.n], oracle.m, |v, out| {
                oracle.jacobian_product(x, v, out)
            });
        };
        let size = |row: usize| {
            let values = jacobian.values()[row_range(jacobian, row)].iter();
            let term = |size, (value, v): (&f64, &f64)| join(size, (value * v).abs());
            match jacobian.pattern() {
                Some(pattern) => values
                    .zip(pattern.row(row).iter().map(|&j| &v[j]))
                    .fold(0.0, term),
                None => values.zip(v).fold(0.0, term),
            }
        };
        Ok((0..oracle.m).map(size).collect())
    }

    /// For each variable j, the |wᵢGᵢⱼ| put together by `join`.
    pub(super) fn column_sizes(
        &self,
        oracle: &Oracle,
        w: &[f64],
        join: impl Fn(f64, f64) -> f64,
    ) -> Result<Vec<f64>, Stop> {
        let Some(jacobian) = &self.jacobian else {
            let x = &self.x[..oracle.n];
            return probe(w, oracle.n, |w, out| {
                oracle.jacobian_transpose_product(x, w, out)
            });
        };
        let mut sizes = vec![0.0; oracle.n];
        for (row, weight) in w.iter().enumerate() {
            for (column, value) in jacobian.row(row) {
                sizes[column] = join(sizes[column], (weight * value).abs());
            }
        }
        Ok(sizes)
    }

    /// Gv, with the slacks' columns.
    pub(super) fn jacobian_product(
        &self,
        oracle: &Oracle,
        form: &Formulation,
        v: &[f64],
    ) -> Result<Vec<f64>, Stop> {
        let (n, mut image) = (oracle.n, vec![0.0; oracle.m]);
        match &self.jacobian {
            Some(jacobian) => jacobian.apply(&v[..n], &mut image),
            None => oracle.jacobian_product(&self.x[..n], &v[..n], &mut image)?,
        }
        form.slacks()
            .for_each(|(index, row)| image[row] -= v[index]);
        Ok(image)
    }

    /// Gᵀw, with the slacks' columns.
    pub(super) fn transpose_product(
        &self,
        oracle: &Oracle,
        form: &Formulation,
        w: &[f64],
    ) -> Result<Vec<f64>, Stop> {
        let (n, mut image) = (oracle.n, vec![0.0; self.x.len()]);
        match &self.jacobian {
            Some(jacobian) => jacobian.add_transpose_product(w, &mut image[..n]),
            None => oracle.jacobian_transpose_product(&self.x[..n], w, &mut image[..n])?,
        }
        form.slacks()
            .for_each(|(index, row)| image[index] = -w[row]);
        Ok(image)
    }

    /// ∇f + Gᵀλ.
    pub(super) fn lagrangian_gradient(
        &self,
        oracle: &Oracle,
        form: &Formulation,
        multipliers: &[f64],
    ) -> Result<Vec<f64>, Stop> {
        let mut residual = self.transpose_product(oracle, form, multipliers)?;
        axpy(1.0, &self.gradient, &mut residual);
        Ok(residual)
    }
}

/// Estimates the length of each row of A·diag(v), from products with A.
fn probe(
    v: &[f64],
    rows: usize,
    mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
) -> Result<Vec<f64>, Stop> {
    let (mut image, mut lengths) = (vec![0.0; rows], vec![0.0_f64; rows]);
    // An entry uniform on [−1, 1] has variance 1/3.
    let weight = (3.0 / PROBES as f64).sqrt();
    for seed in 0..PROBES {
        apply(&times(&random_vector(v.len(), seed), v), &mut image)?;
        for (length, value) in lengths.iter_mut().zip(&image) {
            *length = length.hypot(weight * value);
        }
    }
    if !norm_inf(&lengths).is_finite() {
        return Err(Stop::not_finite("a product with the Jacobian"));
    }
    Ok(lengths)
}

/// Turns the stop for a NaN into `false`.
pub(super) fn finite(outcome: Result<(), Stop>) -> Result<bool, Stop> {
    match outcome {
        Ok(()) => Ok(true),
        Err(stop) if stop.is_not_finite() => Ok(false),
        Err(stop) => Err(stop),
    }
}
