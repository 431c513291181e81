//! What is read of a checkpoint of format version 1, and how a run goes on from it.
//!
//! x, the multipliers and the counts are in the driver's record. The batches, the averages and the
//! sampled curvature are carried over from here. Filters, shifts and regions were measured in other
//! units then, and start afresh.

use serde::{Deserialize, Serialize};
use sqp_core::{Batch, Estimate, SymmetricMatrix};

use super::parts::Secants;
use crate::{
    driver::Run,
    methods::auto::sampled::{StoredBatches, stored},
    status::Stop,
};

/// The exact path needs nothing beyond the record.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Exact {}

#[derive(Clone, Serialize, Deserialize)]
struct Model {
    curvature: SymmetricMatrix,
    radius: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FiniteSum {
    batch: Batch,
    estimate: Estimate,
    model: Model,
    secants: Secants,
    spread: Vec<f64>,
    source: stored::BatchSource,
    hessian_factor: u64,
}

impl FiniteSum {
    pub(super) fn migrate(self, run: &mut Run) -> Result<StoredBatches, Stop> {
        let kept = stored::KeptBatches {
            batch: self.batch,
            estimate: self.estimate,
            curvature: self.model.curvature,
            secants: self.secants,
            spread: self.spread,
            source: self.source,
            hessian_factor: self.hessian_factor,
        };
        kept.complete(run)
    }
}
