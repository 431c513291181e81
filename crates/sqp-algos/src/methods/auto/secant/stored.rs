//! This path's state as checkpoints store it.

use serde::{Deserialize, Serialize};

use super::{Memory, SecantSteps, metric::Metric};
use crate::{
    driver::Run,
    methods::auto::{
        formulation::Formulation,
        stored::parts::{Point, Units, Watch},
    },
};

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct StoredSecant {
    identities: Vec<(usize, f64)>,
    point: Point,
    units: Units,
    watch: Watch,
    metric: Metric,
    memory: Memory,
}

impl StoredSecant {
    pub(in crate::methods::auto) fn of(state: &SecantSteps) -> Self {
        Self {
            identities: state.form.identities.clone(),
            point: state.point.clone().into(),
            units: state.units.clone().into(),
            watch: state.watch.clone().into(),
            metric: state.metric.clone(),
            memory: state.memory.clone(),
        }
    }

    pub(in crate::methods::auto) fn revive(self, run: &Run) -> SecantSteps {
        let state = SecantSteps {
            form: Formulation::widened(&run.oracle, self.identities),
            point: self.point.into(),
            units: self.units.into(),
            watch: self.watch.into(),
            metric: self.metric,
            memory: self.memory,
            plan: None,
        };
        run.oracle.set_scales(&state.units.scales);
        state
    }
}
