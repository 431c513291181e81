//! Sampled constraints whose samples are spread over ranks.

use std::fmt;

use sqp_core::{
    Batch, Estimate, EvalError, Layout, Proceed, Request, SampledConstraints, Wanted, in_turn,
};

use crate::{
    Communicator, ShardError, Traffic,
    shards::{Packing, Shape, Shards},
};

/// What [`Sharded`](crate::Sharded) is for an objective. If each rank has as many rows for the
/// constraints as for the objective, both get the same part of every batch.
pub struct ShardedConstraints<'a> {
    local: Box<dyn SampledConstraints + 'a>,
    shards: Shards<'a>,
}

impl<'a> ShardedConstraints<'a> {
    /// Joins this rank's constraints with those of the other ranks. Collective.
    ///
    /// Finite sums hold this rank's rows only, and may have none. An endless source is the same
    /// on every rank.
    pub fn new(
        local: impl SampledConstraints + 'a,
        ranks: impl Communicator + 'a,
    ) -> Result<Self, ShardError> {
        let shape = Shape {
            is_sampled: true,
            is_statistic: local.is_statistic(),
            population: local.population(),
            variables: local.variable_count(),
            constraints: local.constraint_count(),
            hessian: local.hessian_layout(),
        };
        Ok(Self {
            shards: Shards::new(&shape, ranks)?,
            local: Box::new(local),
        })
    }

    /// What this rank has sent so far.
    pub fn traffic(&self) -> Traffic {
        self.shards.exchange.traffic.get()
    }
}

// A method left out here would silently fall back to its default.
#[deny(clippy::missing_trait_methods)]
impl SampledConstraints for ShardedConstraints<'_> {
    fn variable_count(&self) -> usize {
        self.local.variable_count()
    }

    fn constraint_count(&self) -> usize {
        self.local.constraint_count()
    }

    fn population(&self) -> Option<u64> {
        self.shards.partition.population()
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
    ) -> Result<(), EvalError> {
        self.shards.accumulate((x, batch, estimates), |part, own| {
            self.local.accumulate(x, part, own)
        })
    }

    // A batch is one collective step, which no rank may leave half-way.
    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
        _: Proceed,
    ) -> Result<(), EvalError> {
        self.accumulate(x, batch, estimates)
    }

    fn accumulate_each(
        &self,
        requests: &[Request],
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let of_requests = estimates.chunks_mut(self.constraint_count().max(1));
        in_turn(
            requests.iter().zip(of_requests),
            proceed,
            |((x, batch), estimates)| self.accumulate(x, batch, estimates),
        )
    }

    fn is_statistic(&self) -> bool {
        false
    }

    // A rank remembers only the last of several requests, so the runs count again.
    fn shares_objective_runs(&self) -> bool {
        false
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        self.local.reads_per_sample(wanted)
    }

    fn has_gradients(&self) -> bool {
        self.local.has_gradients()
    }

    fn hessian_layout(&self) -> Layout {
        self.local.hessian_layout()
    }

    fn hessian(
        &self,
        x: &[f64],
        batch: &Batch,
        multipliers: &[f64],
        values: &mut [f64],
    ) -> Result<(), EvalError> {
        let packing = Packing::of_hessian(&self.hessian_layout(), x.len(), values);
        self.shards.mean(
            (x, batch, values),
            "the constraints' Hessian",
            packing,
            |part, values| self.local.hessian(x, part, multipliers, values),
        )
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        let what = "products with the constraints' Hessian";
        self.shards
            .mean((x, batch, out), what, Packing::Whole, |part, out| {
                self.local.hessian_product(x, part, multipliers, v, out)
            })
    }

    fn consensus(&self, vote: u64) -> Result<u64, EvalError> {
        self.shards.exchange.max_checked(self.local.consensus(vote))
    }
}

impl fmt::Debug for ShardedConstraints<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardedConstraints")
            .field("partition", &self.shards.partition)
            .finish_non_exhaustive()
    }
}
