//! States a problem with closures.

mod closures;
mod constraints;
mod objective;
mod sampled_constraints;
mod samples;
mod simulation;
mod waves;

use std::fmt;

use crate::{Bounds, Constraints, Objective, Problem, ProblemError};
pub use closures::Outcome;
use closures::{Stored, fill, parallel, scalar};
use constraints::ConstraintParts;
use objective::ObjectiveParts;
use sampled_constraints::SampledParts;
use samples::Source;
use simulation::Runs;
pub use simulation::Simulation;

/// Collects the closures of a [`Problem`]. Only the objective's value is required.
///
/// A closure returns its result, or a `Result` with an error of your own. Every buffer arrives
/// filled with zeros. Dense matrices lie row by row. A sparse matrix lists its (row, column)
/// entries once, in any order, and its closure writes the values in that order; repeats add up.
///
/// ```
/// let problem = sqp_core::Problem::builder([2.0, 1.0])
///     .with_objective(|x| x[0] + x[1])
///     .with_gradient(|_, gradient| gradient.fill(1.0))
///     .with_constraints(1, |x, c| c[0] = x[0] * x[0] + x[1] * x[1] - 2.0)
///     .with_jacobian(|x, jacobian| jacobian.copy_from_slice(&[2.0 * x[0], 2.0 * x[1]]))
///     .build()?;
/// assert_eq!(problem.constraint_count(), 1);
/// # Ok::<(), sqp_core::ProblemError>(())
/// ```
#[must_use]
pub struct ProblemBuilder<'a> {
    start: Vec<f64>,
    source: Option<Source>,
    exact: ObjectiveParts<'a>,
    sampled: ObjectiveParts<'a>,
    constraints: ConstraintParts<'a>,
    sampled_constraints: Vec<SampledParts<'a>>,
    simulation: Option<(Simulation<'a>, Vec<Bounds>)>,
    simulated_constraints: Vec<(Simulation<'a>, Vec<Bounds>)>,
    ready_objective: Option<Objective<'a>>,
    ready_constraints: Option<Box<dyn Constraints + 'a>>,
    variable_bounds: Option<Vec<Bounds>>,
    constraint_bounds: Option<Vec<Bounds>>,
}

impl<'a> Problem<'a> {
    /// Begins a problem stated with closures. The start point fixes the number of variables.
    pub fn builder(start: impl Into<Vec<f64>>) -> ProblemBuilder<'a> {
        ProblemBuilder {
            start: start.into(),
            source: None,
            exact: ObjectiveParts::default(),
            sampled: ObjectiveParts::default(),
            constraints: ConstraintParts::default(),
            sampled_constraints: Vec::new(),
            simulation: None,
            simulated_constraints: Vec::new(),
            ready_objective: None,
            ready_constraints: None,
            variable_bounds: None,
            constraint_bounds: None,
        }
    }
}

/// An exact objective.
impl<'a> ProblemBuilder<'a> {
    /// `|x|` returns f(x).
    pub fn with_objective<R: Outcome<f64>>(mut self, mut f: impl FnMut(&[f64]) -> R + 'a) -> Self {
        self.exact.value = scalar(move |at| f(at.x));
        self
    }

    /// The same for a slow function: the points of its differences are spread over rayon's threads.
    pub fn with_parallel_objective<R: Outcome<f64>>(
        mut self,
        f: impl Fn(&[f64]) -> R + Sync + 'a,
    ) -> Self {
        self.exact.value = parallel(move |at, out| f(at.x).into_result().map(|f| out[0] = f));
        self
    }

    /// `|x, gradient|` writes ∇f(x).
    pub fn with_gradient<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.exact.gradient = fill(move |at, out| f(at.x, out));
        self
    }

    /// `|x, hessian|` writes the n by n matrix ∇²f(x), both triangles.
    pub fn with_hessian<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.exact.hessian = Stored::dense(fill(move |at, out| f(at.x, out)));
        self
    }

    /// `|x, values|` writes the listed entries of ∇²f(x), all on or below the diagonal.
    pub fn with_sparse_hessian<R: Outcome<()>>(
        mut self,
        entries: impl IntoIterator<Item = (usize, usize)>,
        mut f: impl FnMut(&[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.exact.hessian = Stored::sparse(entries, fill(move |at, out| f(at.x, out)));
        self
    }

    /// `|x, v, out|` writes ∇²f(x) v.
    pub fn with_hessian_product<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.exact.product = fill(move |at, out| f(at.x, at.v, out));
        self
    }
}

/// A noisy objective or a finite sum, one sample at a time.
impl<'a> ProblemBuilder<'a> {
    /// `|x, seed|` returns F(x; ξ). Draw ξ from the seed alone, so that one seed is the same ξ at
    /// every x.
    pub fn with_sampled_objective<R: Outcome<f64>>(
        mut self,
        mut f: impl FnMut(&[f64], u64) -> R + 'a,
    ) -> Self {
        self.source = Some(Source::Seeds);
        self.sampled.value = scalar(move |at| f(at.x, at.sample));
        self
    }

    /// `|x, row|` returns one of `row_count` terms, whose mean is the objective.
    pub fn with_finite_sum<R: Outcome<f64>>(
        self,
        row_count: u64,
        f: impl FnMut(&[f64], u64) -> R + 'a,
    ) -> Self {
        Self {
            source: Some(Source::Rows(row_count)),
            ..self.with_sampled_objective(f)
        }
    }

    /// `|x, seed or row, gradient|` writes one sample's gradient. Without it, each sample is
    /// differenced, at the cost of 2n values; `auto` widens the differences if samples jump or do not replay.
    pub fn with_sampled_gradient<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], u64, &mut [f64]) -> R + 'a,
    ) -> Self {
        self.sampled.gradient = fill(move |at, out| f(at.x, at.sample, out));
        self
    }

    /// `|x, seed or row, hessian|` writes one sample's n by n Hessian, both triangles.
    pub fn with_sampled_hessian<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], u64, &mut [f64]) -> R + 'a,
    ) -> Self {
        self.sampled.hessian = Stored::dense(fill(move |at, out| f(at.x, at.sample, out)));
        self
    }

    /// `|x, seed or row, values|` writes the listed entries of one sample's Hessian, all on or
    /// below the diagonal.
    pub fn with_sparse_sampled_hessian<R: Outcome<()>>(
        mut self,
        entries: impl IntoIterator<Item = (usize, usize)>,
        mut f: impl FnMut(&[f64], u64, &mut [f64]) -> R + 'a,
    ) -> Self {
        let values = fill(move |at, out| f(at.x, at.sample, out));
        self.sampled.hessian = Stored::sparse(entries, values);
        self
    }

    /// `|x, seed or row, v, out|` writes one sample's Hessian times v.
    pub fn with_sampled_hessian_product<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], u64, &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.sampled.product = fill(move |at, out| f(at.x, at.sample, at.v, out));
        self
    }
}

/// The constraints.
impl<'a> ProblemBuilder<'a> {
    /// `|x, c|` writes the `count` values that are to be zero, or to lie within their
    /// [bounds](Self::with_constraint_bounds).
    pub fn with_constraints<R: Outcome<()>>(
        mut self,
        count: usize,
        mut f: impl FnMut(&[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.constraints.count = count;
        self.constraints.values = fill(move |at, out| f(at.x, out));
        self
    }

    /// The same for slow functions: the points of their differences are spread over rayon's threads.
    pub fn with_parallel_constraints<R: Outcome<()>>(
        mut self,
        count: usize,
        f: impl Fn(&[f64], &mut [f64]) -> R + Sync + 'a,
    ) -> Self {
        self.constraints.count = count;
        self.constraints.values = parallel(move |at, out| f(at.x, out));
        self
    }

    /// `|x, jacobian|` writes the m by n matrix G(x): ∂cᵢ/∂xⱼ goes at `i * n + j`.
    pub fn with_jacobian<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.constraints.jacobian = Stored::dense(fill(move |at, out| f(at.x, out)));
        self
    }

    /// `|x, values|` writes the listed (constraint, variable) entries of G(x).
    pub fn with_sparse_jacobian<R: Outcome<()>>(
        mut self,
        entries: impl IntoIterator<Item = (usize, usize)>,
        mut f: impl FnMut(&[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.constraints.jacobian = Stored::sparse(entries, fill(move |at, out| f(at.x, out)));
        self
    }

    /// `|x, v, out|` writes G(x) v, and `|x, w, out|` writes G(x)ᵀw.
    pub fn with_jacobian_products<R: Outcome<()>, S: Outcome<()>>(
        mut self,
        mut product: impl FnMut(&[f64], &[f64], &mut [f64]) -> R + 'a,
        mut transpose_product: impl FnMut(&[f64], &[f64], &mut [f64]) -> S + 'a,
    ) -> Self {
        self.constraints.product = fill(move |at, out| product(at.x, at.v, out));
        self.constraints.transpose = fill(move |at, out| transpose_product(at.x, at.v, out));
        self
    }

    /// `|x, multipliers, hessian|` writes the n by n matrix Σ λᵢ ∇²cᵢ(x), both triangles.
    pub fn with_constraint_hessian<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        let values = fill(move |at, out| f(at.x, at.multipliers, out));
        self.constraints.hessian = Stored::dense(values);
        self
    }

    /// `|x, multipliers, values|` writes the listed entries of Σ λᵢ ∇²cᵢ(x), all on or below the
    /// diagonal. Linear constraints list none.
    pub fn with_sparse_constraint_hessian<R: Outcome<()>>(
        mut self,
        entries: impl IntoIterator<Item = (usize, usize)>,
        mut f: impl FnMut(&[f64], &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        let values = fill(move |at, out| f(at.x, at.multipliers, out));
        self.constraints.hessian = Stored::sparse(entries, values);
        self
    }

    /// `|x, multipliers, v, out|` writes Σ λᵢ ∇²cᵢ(x) v.
    pub fn with_constraint_hessian_product<R: Outcome<()>>(
        mut self,
        mut f: impl FnMut(&[f64], &[f64], &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.constraints.hessian_product = fill(move |at, out| f(at.x, at.multipliers, at.v, out));
        self
    }
}

/// Bounds and inequalities.
impl ProblemBuilder<'_> {
    /// An interval for each variable. No closure is called outside them.
    pub fn with_variable_bounds(mut self, bounds: impl Into<Vec<Bounds>>) -> Self {
        self.variable_bounds = Some(bounds.into());
        self
    }

    /// An interval for each exact constraint's value, in place of [`Bounds::ZERO`].
    pub fn with_constraint_bounds(mut self, bounds: impl Into<Vec<Bounds>>) -> Self {
        self.constraint_bounds = Some(bounds.into());
        self
    }
}

/// Parts that exist already, and the whole.
impl<'a> ProblemBuilder<'a> {
    /// Takes an objective that is stated with a trait, in place of closures for one.
    pub fn with_ready_objective(mut self, objective: Objective<'a>) -> Self {
        self.ready_objective = Some(objective);
        self
    }

    /// Takes constraints that are stated with their trait, in place of closures for them.
    pub fn with_ready_constraints(mut self, constraints: impl Constraints + 'a) -> Self {
        self.ready_constraints = Some(Box::new(constraints));
        self
    }

    /// Checks that the parts fit together, and makes the problem.
    pub fn build(mut self) -> Result<Problem<'a>, ProblemError> {
        let n = self.start.len();
        let box_of_x = || (self.variable_bounds.clone()).unwrap_or_else(|| vec![Bounds::FREE; n]);
        let mut simulated = Vec::new();
        if let Some((simulation, bounds)) = self.simulation {
            if self.ready_objective.is_some() || !(self.exact.is_empty() && self.sampled.is_empty())
            {
                return Err(ProblemError::Conflict("a simulation and another objective"));
            }
            let runs = Runs::new(simulation, box_of_x(), true)?;
            self.ready_objective = Some(runs.objective());
            simulated.push((runs, bounds));
        }
        for (simulation, bounds) in self.simulated_constraints {
            simulated.push((Runs::new(simulation, box_of_x(), false)?, bounds));
        }
        let given = (!self.exact.is_empty(), !self.sampled.is_empty());
        let objective = match (self.ready_objective, self.source, given) {
            (Some(objective), _, (false, false)) => Ok(objective),
            (Some(_), ..) => Err(ProblemError::Conflict(
                "a ready objective and closures for one",
            )),
            (None, None, (_, false)) => self.exact.into_exact(n),
            (None, None, (_, true)) => Err(ProblemError::Missing(
                "sampled objective to go with its sampled derivatives",
            )),
            (None, Some(source), (false, _)) => {
                let bounds = self.variable_bounds.clone().unwrap_or_default();
                self.sampled.into_sampled(n, source, bounds)
            }
            (None, Some(_), (true, _)) => Err(ProblemError::Conflict("exact and sampled closures")),
        }?;
        let mut problem = match (self.ready_constraints, self.constraints.finish(n)?) {
            (None, None) => Problem::unconstrained(objective, self.start),
            (None, Some(closures)) => Problem::new(objective, closures, self.start),
            (Some(ready), None) => Problem::new(objective, ready, self.start),
            (Some(_), Some(_)) => Err(ProblemError::Conflict(
                "ready constraints and closures for them",
            )),
        }?;
        if let Some(bounds) = self.variable_bounds {
            problem = problem.with_variable_bounds(bounds)?;
        }
        if let Some(bounds) = self.constraint_bounds {
            problem = problem.with_constraint_bounds(bounds)?;
        }
        let mut sets = self.sampled_constraints.into_iter();
        problem = sets.try_fold(problem, |problem, parts| parts.add_to(problem))?;
        (simulated.into_iter()).try_fold(problem, |problem, (runs, bounds)| {
            problem.with_sampled_constraints(runs, bounds)
        })
    }
}

impl fmt::Debug for ProblemBuilder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProblemBuilder")
            .field("variables", &self.start.len())
            .finish_non_exhaustive()
    }
}
