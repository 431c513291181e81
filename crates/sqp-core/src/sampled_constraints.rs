//! Constraints on means.

use crate::{Batch, Estimate, EvalError, Layout, Proceed, Request, Wanted, objective::in_turn};

/// Constraints on the means E[Cᵢ(x; ξ)] of functions that are sampled together: over the rows of
/// one data set, or over the draws of one simulator.
///
/// A batch must name the same ξ at every x, as for a [`SampledObjective`](crate::SampledObjective).
/// Finite sums with the same number of rows are taken to share them. They and a finite-sum
/// objective then get the same batches at the same points, so one pass can serve them all.
#[allow(unused_variables)]
pub trait SampledConstraints {
    /// The number of variables, n.
    fn variable_count(&self) -> usize;

    /// The number of constraints.
    fn constraint_count(&self) -> usize;

    /// The number of rows if these are finite sums; `None` for an endless source.
    fn population(&self) -> Option<u64> {
        None
    }

    /// Adds the batch's samples at x to one estimate for each constraint. All the estimates
    /// [want](Estimate::wanted) the same.
    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
    ) -> Result<(), EvalError>;

    /// Several requests, which may be worked on at once. `estimates` holds those of the first
    /// request, then those of the second, and so on. The result is that of `accumulate_while` on each.
    fn accumulate_each(
        &self,
        requests: &[Request],
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let pairs = (requests.iter()).zip(estimates.chunks_mut(self.constraint_count().max(1)));
        in_turn(pairs, proceed, |((x, batch), estimates)| {
            self.accumulate_while(x, batch, estimates, proceed)
        })
    }

    /// True for functions of a whole batch, as for an
    /// [objective](crate::SampledObjective::is_statistic).
    fn is_statistic(&self) -> bool {
        false
    }

    /// True if these and the objective are outputs of one run: asked for what the objective was last
    /// asked for, they draw nothing more. Solvers then give both the same batches, and count them once.
    fn shares_objective_runs(&self) -> bool {
        false
    }

    /// The same, asking `proceed` between calls, as for an
    /// [objective](crate::SampledObjective::accumulate_while).
    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        self.accumulate(x, batch, estimates)
    }

    /// How often `accumulate` asks a function for each sample, as for an
    /// [objective](crate::SampledObjective::reads_per_sample).
    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        1
    }

    /// False if the gradients are narrow differences, as for an
    /// [objective](crate::SampledObjective::has_gradient).
    fn has_gradients(&self) -> bool {
        true
    }

    /// How the mean of Σ λᵢ ∇²Cᵢ is supplied. Linear constraints state an
    /// [empty](crate::Pattern::empty) pattern.
    fn hessian_layout(&self) -> Layout {
        Layout::Missing
    }

    /// The values of the batch's mean of Σ λᵢ ∇²Cᵢ, for a dense or sparse layout.
    fn hessian(
        &self,
        x: &[f64],
        batch: &Batch,
        multipliers: &[f64],
        values: &mut [f64],
    ) -> Result<(), EvalError> {
        Err(EvalError::unsupported("the constraints' Hessian"))
    }

    /// That mean times v. Required for [`Layout::Products`], optional otherwise.
    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        Err(EvalError::unsupported(
            "products with the constraints' Hessian",
        ))
    }

    /// The largest `vote` among the processes that share these constraints, as for an
    /// [objective](crate::SampledObjective::consensus).
    fn consensus(&self, vote: u64) -> Result<u64, EvalError> {
        Ok(vote)
    }
}
