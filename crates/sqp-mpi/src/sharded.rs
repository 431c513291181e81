//! An objective whose samples are spread over ranks.

use std::fmt;

use sqp_core::{
    Batch, Estimate, EvalError, Layout, Objective, Proceed, Request, SampledObjective, Wanted,
    in_turn,
};

use crate::{
    Communicator, ShardError, Traffic,
    shards::{Packing, Shape, Shards},
};

/// The mean over every rank's rows, or over samples that the ranks draw between them.
///
/// Every rank runs the same solver with the same options and seed, and each evaluation is
/// collective. All ranks get the same bits, so they take the same steps. If an evaluation fails on
/// one rank, it fails on all.
pub struct Sharded<'a> {
    local: Box<dyn SampledObjective + 'a>,
    shards: Shards<'a>,
}

impl<'a> Sharded<'a> {
    /// Joins this rank's objective with those of the other ranks. Collective.
    ///
    /// A finite sum holds this rank's rows only, and may have none. An endless source is the same
    /// on every rank. A sparse Hessian must have the same pattern on all.
    pub fn new(local: Objective<'a>, ranks: impl Communicator + 'a) -> Result<Self, ShardError> {
        let shape = Shape {
            is_sampled: matches!(local, Objective::Sampled(_)),
            is_statistic: matches!(&local, Objective::Sampled(own) if own.is_statistic()),
            population: local.population(),
            variables: local.variable_count(),
            constraints: 0,
            hessian: local.hessian_layout(),
        };
        let shards = Shards::new(&shape, ranks)?;
        let Objective::Sampled(local) = local else {
            return Err(ShardError::NotSampled);
        };
        Ok(Self { local, shards })
    }

    /// What this rank has sent so far. To keep access, give the problem a reference to `self`.
    pub fn traffic(&self) -> Traffic {
        self.shards.exchange.traffic.get()
    }
}

// A method left out here would silently fall back to its default.
#[deny(clippy::missing_trait_methods)]
impl SampledObjective for Sharded<'_> {
    fn variable_count(&self) -> usize {
        self.local.variable_count()
    }

    fn population(&self) -> Option<u64> {
        self.shards.partition.population()
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), EvalError> {
        self.shards
            .accumulate((x, batch, std::slice::from_mut(estimate)), |part, own| {
                self.local.accumulate(x, part, &mut own[0])
            })
    }

    // A batch is one collective step, which no rank may leave half-way.
    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
        _: Proceed,
    ) -> Result<(), EvalError> {
        self.accumulate(x, batch, estimate)
    }

    fn accumulate_each(
        &self,
        requests: &[Request],
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        in_turn(
            requests.iter().zip(estimates),
            proceed,
            |((x, batch), estimate)| self.accumulate(x, batch, estimate),
        )
    }

    fn is_statistic(&self) -> bool {
        false
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        self.local.reads_per_sample(wanted)
    }

    fn has_gradient(&self) -> bool {
        self.local.has_gradient()
    }

    fn hessian_layout(&self) -> Layout {
        self.local.hessian_layout()
    }

    fn hessian(&self, x: &[f64], batch: &Batch, values: &mut [f64]) -> Result<(), EvalError> {
        let packing = Packing::of_hessian(&self.hessian_layout(), x.len(), values);
        self.shards.mean(
            (x, batch, values),
            "the objective's Hessian",
            packing,
            |part, values| self.local.hessian(x, part, values),
        )
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        let what = "products with the objective's Hessian";
        self.shards
            .mean((x, batch, out), what, Packing::Whole, |part, out| {
                self.local.hessian_product(x, part, v, out)
            })
    }

    // Each shard has its own figure, and all the ranks must take one path.
    fn hessian_cost(&self) -> Option<f64> {
        None
    }

    fn hessian_diagonal(&self, x: &[f64], batch: &Batch, out: &mut [f64]) -> Result<(), EvalError> {
        let what = "the diagonal of the objective's Hessian";
        self.shards
            .mean((x, batch, out), what, Packing::Whole, |part, out| {
                self.local.hessian_diagonal(x, part, out)
            })
    }

    fn consensus(&self, vote: u64) -> Result<u64, EvalError> {
        self.shards.exchange.max_checked(self.local.consensus(vote))
    }
}

impl fmt::Debug for Sharded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sharded")
            .field("rank", &self.shards.exchange.ranks.rank())
            .field("partition", &self.shards.partition)
            .finish_non_exhaustive()
    }
}
