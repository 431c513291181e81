//! What differs between the kinds of problem that the loop serves: the metric, the region and the schedule.

use serde::{Deserialize, Serialize};

use super::{newton::Newton, subproblem::ModelMatrix, training::Training};

/// The steps in an iteration of the Newton policy.
const STRIDE: u64 = 4;

/// See `Policy::price_rate`.
const PRICE_RATE: f64 = 0.05;
const FAIR_STEPS: f64 = 3.0;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Policy {
    /// The metric is the curvature that pairs show, the batch grows, and the answer is a long mean.
    Newton(Box<Newton>),
    /// The metric evens out the gradients, the steps shrink over a cycle, and the answer is its last point.
    Training(Box<Training>),
}

impl Policy {
    pub(super) fn matrix(&self, sizes: &[f64]) -> ModelMatrix {
        match self {
            Self::Newton(newton) => newton.matrix(sizes),
            Self::Training(training) => training.matrix(),
        }
    }

    /// The samples of the next step.
    pub(super) fn batch(&self) -> u64 {
        match self {
            Self::Newton(newton) => newton.schedule.batch(),
            Self::Training(training) => training.cycle.batch,
        }
    }

    /// The share of its full size that the next step has.
    pub(super) fn step_size(&self) -> f64 {
        match self {
            Self::Newton(newton) => newton.schedule.weight(),
            Self::Training(training) => training.boldness * training.cycle.share(),
        }
    }

    /// The steps of the next iteration.
    pub(super) fn stride(&self) -> u64 {
        match self {
            Self::Newton(_) => STRIDE,
            Self::Training(training) => training.cycle.stride(),
        }
    }

    /// The most that a step moves a variable, against its size.
    pub(super) fn reach(&self) -> f64 {
        match self {
            Self::Newton(newton) => newton.region.reach,
            Self::Training(_) => f64::INFINITY,
        }
    }

    /// The longest step, against ‖x‖.
    pub(super) fn longest(&self) -> f64 {
        match self {
            Self::Newton(_) => f64::INFINITY,
            Self::Training(training) => training.longest(),
        }
    }

    /// The share of Md by which a step is taken to change the slope. Without any, the mean slope is a momentum.
    pub(super) fn carry(&self) -> f64 {
        f64::from(matches!(self, Self::Newton(_)))
    }

    /// The most that one step changes a sampled constraint's multiplier is this share of itself and of
    /// `fair_steps` fair prices.
    pub(super) fn price_rate(&self) -> f64 {
        match self {
            Self::Newton(newton) => newton.schedule.weight(),
            Self::Training(_) => PRICE_RATE,
        }
    }

    pub(super) fn fair_steps(&self) -> f64 {
        match self {
            Self::Newton(_) => FAIR_STEPS,
            Self::Training(_) => 1.0,
        }
    }

    /// Shortens the steps after one of this length, against the sizes, has left a function's domain.
    pub(super) fn retreat(&mut self, length: f64) {
        match self {
            Self::Newton(newton) => newton.region.shrink(length),
            Self::Training(training) => training.retreat(),
        }
    }
}
