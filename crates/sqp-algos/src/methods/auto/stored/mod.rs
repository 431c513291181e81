//! `auto`'s state as checkpoints store it.
//!
//! The names here and in each path's `stored` module are a file format: add variants, and fields with
//! defaults, and never rename one. What a step works out afresh, such as a factorization, is left out.

pub(super) mod parts;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{
    Auto, CurvatureChoice,
    exact::{Outset, Sqp, StoredSqp},
    sampled::{Paths, Steps, Sums, legacy},
    secant::StoredSecant,
};
use crate::{driver::Run, status::Stop};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored(State);

#[derive(Clone, Serialize, Deserialize)]
enum State {
    // Since version 3.
    Secant(Box<StoredSecant>),
    Steps(Box<Steps>),
    Sums(Box<Sums>),
    Paths(Box<Paths>),
    // Since version 2.
    Newton(Box<StoredSqp>),
    // Version 2.
    Stages(Unread),
    Batches(Unread),
    Averages(legacy::Averages),
    Descent(legacy::Descent),
    Training(legacy::Training),
    // Version 1.
    Exact(Unread),
    FiniteSum(Unread),
    Noisy(legacy::Noisy),
}

/// The state of a loop that goes on from the run's record alone: x, the multipliers and the counts.
#[derive(Clone, Serialize, Deserialize)]
struct Unread {}

impl Stored {
    /// The running state. The run's own record has been restored.
    pub(super) fn revive(self, choice: CurvatureChoice, run: &mut Run) -> Result<Auto, Stop> {
        Ok(match self.0 {
            State::Secant(state) => Auto::Secant(Box::new(state.revive(run))),
            State::Newton(state) => Auto::Exact(Box::new(state.revive(choice, run)?)),
            State::Paths(state) => Auto::Paths(state),
            State::Sums(state) => Auto::Sums(state),
            State::Stages(_) | State::Batches(_) | State::FiniteSum(_) => {
                Auto::sums(choice, (Outset::Warm, run.oracle.last_batch().max(1)), run)?
            }
            State::Steps(state) => Auto::Steps(state),
            State::Averages(state) => Auto::Steps(Box::new(state.migrate(run)?)),
            State::Descent(state) => Auto::Steps(Box::new(state.migrate(run)?)),
            State::Training(state) => Auto::Steps(Box::new(state.migrate(run)?)),
            State::Exact(_) => Auto::Exact(Box::new(Sqp::at_iterate(choice, Outset::Warm, run)?)),
            State::Noisy(state) => Auto::Steps(Box::new(state.migrate(run)?)),
        })
    }
}

impl Serialize for Auto {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Secant(state) => State::Secant(Box::new(StoredSecant::of(state))),
            Self::Exact(state) => State::Newton(Box::new(StoredSqp::of(state))),
            Self::Paths(state) => State::Paths(state.clone()),
            Self::Sums(state) => State::Sums(state.clone()),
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
