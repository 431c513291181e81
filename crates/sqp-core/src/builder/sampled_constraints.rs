//! Sampled constraints made of closures.

use super::{
    Outcome, ProblemBuilder,
    closures::{Arguments, Closure, Stored, fill},
    samples::{Source, difference, reads},
};
use crate::{
    Batch, Bounds, Estimate, EvalError, Layout, Problem, ProblemError, Proceed, SampledConstraints,
    Wanted,
};

#[derive(Default)]
pub(super) struct SampledParts<'a> {
    /// `None` if a derivative came before any constraints.
    source: Option<Source>,
    bounds: Vec<Bounds>,
    values: Closure<'a>,
    jacobian: Closure<'a>,
    hessian: Stored<'a>,
    product: Closure<'a>,
}

/// Constraints on means, one sample at a time. They follow the exact constraints, in the order given.
/// A derivative belongs to the constraints that were given last.
///
/// ```
/// use sqp_core::{Bounds, Problem};
///
/// let yields = [[3.0, 1.0], [1.0, 2.0], [2.0, 2.0]];
/// let problem = Problem::builder([0.0, 0.0])
///     .with_objective(|x| x[0] * x[0] + x[1] * x[1])
///     .with_finite_sum_constraints(3, [Bounds::at_least(1.0)], |x, row, c| {
///         c[0] = sqp_core::vector::dot(&yields[row as usize], x)
///     })
///     .with_sampled_jacobian(|_, row, jacobian| jacobian.copy_from_slice(&yields[row as usize]))
///     .build()?;
/// assert_eq!(problem.constraint_count(), 1);
/// # Ok::<(), sqp_core::ProblemError>(())
/// ```
impl<'a> ProblemBuilder<'a> {
    /// `|x, seed, c|` writes one sample of functions whose expectations are to lie within `bounds`.
    /// Draw ξ from the seed alone.
    pub fn with_sampled_constraints<R: Outcome<()>>(
        mut self,
        bounds: impl Into<Vec<Bounds>>,
        mut f: impl FnMut(&[f64], u64, &mut [f64]) -> R + 'a,
    ) -> Self {
        self.sampled_constraints.push(SampledParts {
            source: Some(Source::Seeds),
            bounds: bounds.into(),
            values: fill(move |at, out| f(at.x, at.sample, out)),
            ..SampledParts::default()
        });
        self
    }

    /// `|x, row, c|` writes one of `row_count` terms of functions whose means are to lie within `bounds`.
    pub fn with_finite_sum_constraints<R: Outcome<()>>(
        self,
        row_count: u64,
        bounds: impl Into<Vec<Bounds>>,
        f: impl FnMut(&[f64], u64, &mut [f64]) -> R + 'a,
    ) -> Self {
        self.with_sampled_constraints(bounds, f)
            .amend(|parts| parts.source = Some(Source::Rows(row_count)))
    }

    /// `|x, seed or row, jacobian|` writes one sample's Jacobian: ∂Cᵢ/∂xⱼ goes at `i * n + j`.
    /// Without it, each sample is differenced, at the cost of 2n values.
    pub fn with_sampled_jacobian<R: Outcome<()>>(
        self,
        mut f: impl FnMut(&[f64], u64, &mut [f64]) -> R + 'a,
    ) -> Self {
        self.amend(|parts| parts.jacobian = fill(move |at, out| f(at.x, at.sample, out)))
    }

    /// `|x, seed or row, multipliers, hessian|` writes one sample's n by n matrix Σ λᵢ ∇²Cᵢ, both
    /// triangles.
    pub fn with_sampled_constraint_hessian<R: Outcome<()>>(
        self,
        mut f: impl FnMut(&[f64], u64, &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        let values = fill(move |at, out| f(at.x, at.sample, at.multipliers, out));
        self.amend(|parts| parts.hessian = Stored::dense(values))
    }

    /// `|x, seed or row, multipliers, v, out|` writes one sample's Σ λᵢ ∇²Cᵢ v.
    pub fn with_sampled_constraint_hessian_product<R: Outcome<()>>(
        self,
        mut f: impl FnMut(&[f64], u64, &[f64], &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        let product = fill(move |at, out| f(at.x, at.sample, at.multipliers, at.v, out));
        self.amend(|parts| parts.product = product)
    }

    fn amend(mut self, change: impl FnOnce(&mut SampledParts<'a>)) -> Self {
        match self.sampled_constraints.last_mut() {
            Some(parts) => change(parts),
            None => self.sampled_constraints.push(SampledParts::default()),
        }
        self
    }
}

impl<'a> SampledParts<'a> {
    pub fn add_to(mut self, problem: Problem<'a>) -> Result<Problem<'a>, ProblemError> {
        let source = self.source.ok_or(ProblemError::Missing(
            "sampled constraints before their derivatives",
        ))?;
        let (n, bounds) = (problem.variable_count(), self.bounds.clone());
        let means = Means {
            source,
            layout: self.hessian.settle((n, n), &self.product)?,
            variable_bounds: problem.variable_bounds().collect(),
            parts: self,
        };
        problem.with_sampled_constraints(means, bounds)
    }
}

struct Means<'a> {
    source: Source,
    layout: Layout,
    variable_bounds: Vec<Bounds>,
    parts: SampledParts<'a>,
}

impl SampledConstraints for Means<'_> {
    fn variable_count(&self) -> usize {
        self.variable_bounds.len()
    }

    fn constraint_count(&self) -> usize {
        self.parts.bounds.len()
    }

    fn population(&self) -> Option<u64> {
        self.source.population()
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
    ) -> Result<(), EvalError> {
        self.accumulate_while(x, batch, estimates, &|| Ok(()))
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        reads(wanted, self.has_gradients(), self.variable_count())
    }

    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let Some(first) = estimates.first() else {
            return Ok(());
        };
        let (wanted, width, parts) = (first.wanted(), first.gradient().len(), &self.parts);
        let mut values = vec![0.0; self.constraint_count()];
        let mut jacobian = vec![0.0; values.len() * width];
        self.source
            .for_each_sample(Arguments::at(x), (batch, proceed), |at| {
                if wanted.value() {
                    parts.values.call("constraints", at, &mut values)?;
                }
                if wanted.gradient() && parts.jacobian.is_given() {
                    parts.jacobian.call("a Jacobian", at, &mut jacobian)?;
                } else if wanted.gradient() {
                    difference(&parts.values, at, &self.variable_bounds, &mut jacobian)?;
                }
                for (row, (estimate, &value)) in estimates.iter_mut().zip(&values).enumerate() {
                    estimate.push(value, &jacobian[row * width..][..width]);
                }
                Ok(())
            })
    }

    fn has_gradients(&self) -> bool {
        self.parts.jacobian.is_given()
    }

    fn hessian_layout(&self) -> Layout {
        self.layout.clone()
    }

    fn hessian(
        &self,
        x: &[f64],
        batch: &Batch,
        multipliers: &[f64],
        values: &mut [f64],
    ) -> Result<(), EvalError> {
        let closure = ("the constraints' Hessian", &self.parts.hessian.values);
        let at = Arguments {
            multipliers,
            ..Arguments::at(x)
        };
        self.source.average(closure, at, batch, values)
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        let closure = (
            "products with the constraints' Hessian",
            &self.parts.product,
        );
        let at = Arguments {
            multipliers,
            v,
            ..Arguments::at(x)
        };
        self.source.average(closure, at, batch, out)
    }
}
