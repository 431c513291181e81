//! The sampled paths' states as checkpoints store them.

use serde::{Deserialize, Serialize};
use sqp_core::{Batch, Estimate, SymmetricMatrix};

use super::{GrowingBatches, feasible, finite_sum, model, spread::Spread};
use crate::{
    driver::{Run, mirror},
    methods::auto::{
        formulation::Formulation,
        stored::parts::{Point, Secants, Units, Watch},
    },
    status::Stop,
};

#[derive(Clone, Serialize, Deserialize)]
struct Feasible {
    point: Point,
    units: Units,
}

impl Feasible {
    fn of(at: &feasible::Feasible) -> Self {
        Self {
            point: at.point.clone().into(),
            units: at.units.clone().into(),
        }
    }

    fn revive(self, run: &Run) -> feasible::Feasible {
        feasible::Feasible::new(
            Formulation::new(&run.oracle),
            self.point.into(),
            self.units.into(),
        )
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Region {
    radius: f64,
    pull: f64,
    convexity: f64,
    #[serde(default)]
    spikes: Vec<Vec<f64>>,
}

impl Region {
    fn of(model: &model::Model) -> Self {
        Self {
            radius: model.radius,
            pull: model.pull,
            convexity: model.convexity,
            spikes: model.spikes.clone(),
        }
    }

    fn revive(self, curvature: SymmetricMatrix) -> model::Model {
        let mut model = model::Model::new(curvature, self.radius);
        (model.pull, model.convexity, model.spikes) = (self.pull, self.convexity, self.spikes);
        model
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) enum BatchSource {
    Matrix,
    Diagonal,
    Secants,
}
mirror!(enum BatchSource, finite_sum::Source, { Matrix, Diagonal, Secants }, {});

/// What a finite sum's run has learnt from its rows.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct KeptBatches {
    pub(in crate::methods::auto) batch: Batch,
    pub(in crate::methods::auto) estimate: Estimate,
    pub(in crate::methods::auto) curvature: SymmetricMatrix,
    pub(in crate::methods::auto) secants: Secants,
    pub(in crate::methods::auto) spread: Vec<f64>,
    pub(in crate::methods::auto) source: BatchSource,
    pub(in crate::methods::auto) hessian_factor: u64,
}

impl KeptBatches {
    /// The whole state at the run's iterate, with the rest as at a start.
    pub(in crate::methods::auto) fn complete(self, run: &mut Run) -> Result<StoredBatches, Stop> {
        let at = feasible::Feasible::at(run, run.x())?;
        let mut state = GrowingBatches::new(
            run,
            at,
            self.batch,
            self.estimate,
            Spread(self.spread),
            self.source.into(),
        )?;
        (state.model.curvature, state.secants, state.hessian_factor) =
            (self.curvature, self.secants.into(), self.hessian_factor);
        Ok(StoredBatches::of(&state))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct StoredBatches {
    kept: KeptBatches,
    at: Feasible,
    region: Region,
    residual: Vec<f64>,
    hessian_due: bool,
    watch: Watch,
    stage: u32,
    failures: u32,
}

impl StoredBatches {
    pub(in crate::methods::auto) fn of(state: &GrowingBatches) -> Self {
        Self {
            kept: KeptBatches {
                batch: state.batch,
                estimate: state.estimate.clone(),
                curvature: state.model.curvature.clone(),
                secants: state.secants.clone().into(),
                spread: state.spread.0.clone(),
                source: state.source.into(),
                hessian_factor: state.hessian_factor,
            },
            at: Feasible::of(&state.at),
            region: Region::of(&state.model),
            residual: state.residual.clone(),
            hessian_due: state.hessian_due,
            watch: state.watch.clone().into(),
            stage: state.stage,
            failures: state.failures,
        }
    }

    pub(in crate::methods::auto) fn revive(self, run: &Run) -> GrowingBatches {
        GrowingBatches {
            at: self.at.revive(run),
            batch: self.kept.batch,
            estimate: self.kept.estimate,
            residual: self.residual,
            model: self.region.revive(self.kept.curvature),
            secants: self.kept.secants.into(),
            spread: Spread(self.kept.spread),
            source: self.kept.source.into(),
            hessian_due: self.hessian_due,
            hessian_factor: self.kept.hessian_factor,
            watch: self.watch.into(),
            stage: self.stage,
            failures: self.failures,
        }
    }
}
