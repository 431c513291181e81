//! `auto`'s state as checkpoints store it.
//!
//! The names here and in each path's `stored` module are a file format: add variants, and fields with
//! defaults, and never rename one. What a step works out afresh, such as a factorization, is left out.

pub(super) mod parts;
mod version_1;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{
    Auto, CurvatureChoice,
    exact::{Outset, Sqp, StoredSqp, StoredStages},
    sampled::{Steps, StoredBatches, legacy},
};
use crate::{driver::Run, status::Stop};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored(State);

#[derive(Clone, Serialize, Deserialize)]
enum State {
    // Since version 3.
    Steps(Box<Steps>),
    // Since version 2.
    Newton(Box<StoredSqp>),
    Stages(Box<StoredStages>),
    Batches(Box<StoredBatches>),
    // Version 2.
    Averages(legacy::Averages),
    Descent(legacy::Descent),
    Training(legacy::Training),
    // Version 1.
    Exact(version_1::Exact),
    FiniteSum(Box<version_1::FiniteSum>),
    Noisy(legacy::Noisy),
}

impl Stored {
    /// The running state. The run's own record has been restored.
    pub(super) fn revive(self, choice: CurvatureChoice, run: &mut Run) -> Result<Auto, Stop> {
        Ok(match self.0 {
            State::Newton(state) => Auto::Exact(Box::new(state.revive(choice, run)?)),
            State::Stages(state) => Auto::Stages(Box::new(state.revive(choice, run)?)),
            State::Batches(state) => Auto::FiniteSum(Box::new(state.revive(run))),
            State::Steps(state) => Auto::Steps(state),
            State::Averages(state) => Auto::Steps(Box::new(state.migrate(run)?)),
            State::Descent(state) => Auto::Steps(Box::new(state.migrate(run)?)),
            State::Training(state) => Auto::Steps(Box::new(state.migrate(run)?)),
            State::Exact(_) => Auto::Exact(Box::new(Sqp::at_iterate(choice, Outset::Warm, run)?)),
            State::FiniteSum(state) => Auto::FiniteSum(Box::new(state.migrate(run)?.revive(run))),
            State::Noisy(state) => Auto::Steps(Box::new(state.migrate(run)?)),
        })
    }
}

impl Serialize for Auto {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Exact(state) => State::Newton(Box::new(StoredSqp::of(state))),
            Self::Stages(state) => State::Stages(Box::new(StoredStages::of(state))),
            Self::FiniteSum(state) => State::Batches(Box::new(StoredBatches::of(state))),
            Self::Steps(state) => State::Steps(state.clone()),
            Self::Stored(stored) => stored.0.clone(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Auto {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        State::deserialize(deserializer).map(|state| Self::Stored(Stored(state)))
    }
}
