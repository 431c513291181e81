//! Why a run stops.

use std::fmt;

use serde::{Deserialize, Serialize};
use sqp_core::EvalError;

/// Why a run stopped. How good its point is stands apart, in the [`Solution`](crate::Solution).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The violation is at most tol, and stationarity and complementarity are at most
    /// tol · max(1, ‖∇f‖∞), unless a note says that rounding prevents it. Each entry is also small
    /// against its own terms, so the verdict holds in any units. It holds on the whole data for a
    /// finite sum, and with 95% confidence for a sampled objective.
    Converged,
    /// The violation of the constraints has a local minimum that is not zero.
    Infeasible,
    /// The objective falls without limit over feasible points.
    Unbounded,
    /// The method can make no more progress.
    Stalled,
    /// The iterations ran out.
    IterationLimit,
    /// The next evaluation would exceed the limit on samples, or that on calls of the objective.
    SampleLimit,
    /// The time ran out.
    TimeLimit,
    /// The caller asked for the stop.
    Interrupted,
    /// A function failed, or was not finite where no step back was possible.
    EvaluationError,
}

impl Status {
    /// The name used in JSON and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration_limit",
            Self::SampleLimit => "sample_limit",
            Self::TimeLimit => "time_limit",
            Self::Interrupted => "interrupted",
            Self::EvaluationError => "evaluation_error",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The end of a run, passed up to the driver with `?`.
#[derive(Clone, Debug)]
pub(crate) struct Stop {
    pub(crate) status: Status,
    pub(crate) message: String,
    pub(crate) error: Option<EvalError>,
}

impl Stop {
    /// Methods never pass `Status::Converged`: only driver/convergence.rs grants that.
    pub(crate) fn new(status: Status, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
            error: None,
        }
    }

    pub(crate) fn stalled(message: impl Into<String>) -> Self {
        Self::new(Status::Stalled, message)
    }

    pub(crate) fn interrupted() -> Self {
        Self::new(Status::Interrupted, "the run was stopped on request")
    }

    pub(crate) fn not_finite(what: impl fmt::Display) -> Self {
        Self::new(Status::EvaluationError, format!("{what} is not finite"))
    }

    /// Whether this ends the whole run, and not just an attempt: a budget, a request or the user's own error.
    pub(crate) fn is_final(&self) -> bool {
        self.error.is_some()
            || matches!(
                self.status,
                Status::SampleLimit | Status::TimeLimit | Status::Interrupted
            )
    }

    /// Whether the problem does not supply what was asked for.
    pub(crate) fn is_unsupported(&self) -> bool {
        self.error.as_ref().is_some_and(EvalError::is_unsupported)
    }

    /// Whether this is a NaN or an infinity, from which a method may step back.
    pub(crate) fn is_not_finite(&self) -> bool {
        self.status == Status::EvaluationError && self.error.is_none()
    }
}

impl From<EvalError> for Stop {
    fn from(error: EvalError) -> Self {
        match error.downcast_ref::<Self>() {
            Some(stop) => stop.clone(),
            None => Self {
                status: Status::EvaluationError,
                message: error.to_string(),
                error: Some(error),
            },
        }
    }
}

impl From<sqp_merit::SearchFailure> for Stop {
    fn from(failure: sqp_merit::SearchFailure) -> Self {
        Self::stalled(failure.to_string())
    }
}

impl From<sqp_merit::ParameterError> for Stop {
    fn from(error: sqp_merit::ParameterError) -> Self {
        Self::stalled(error.to_string())
    }
}

impl From<sqp_sampling::ParameterError> for Stop {
    fn from(error: sqp_sampling::ParameterError) -> Self {
        Self::stalled(error.to_string())
    }
}

/// Lets a stop travel through an iterative solver's operator and come out unchanged.
impl From<Stop> for EvalError {
    fn from(stop: Stop) -> Self {
        Self::new(stop)
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Stop {}
