//! The errors of evaluating and of stating a problem.

use std::{error::Error, fmt, sync::Arc};

/// A failed evaluation. It keeps the caller's own error, and it ends a run.
///
/// To say only that a point is outside a function's domain, return NaN: solvers step back from it.
///
/// ```
/// let error = sqp_core::EvalError::new(std::fmt::Error);
/// assert!(error.downcast_ref::<std::fmt::Error>().is_some());
/// ```
#[derive(Clone, Debug)]
pub struct EvalError(Cause);

#[derive(Clone, Debug)]
enum Cause {
    Caller(Arc<dyn Error + Send + Sync>),
    Unsupported(&'static str),
}

impl EvalError {
    /// Wraps any error, or a message.
    pub fn new(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        match error.into().downcast::<Self>() {
            Ok(wrapped) => *wrapped,
            Err(error) => Self(Cause::Caller(error.into())),
        }
    }

    /// Says that the problem does not supply `what`. Solvers then use a substitute if one exists.
    pub fn unsupported(what: &'static str) -> Self {
        Self(Cause::Unsupported(what))
    }

    /// Whether this came from [`EvalError::unsupported`].
    pub fn is_unsupported(&self) -> bool {
        matches!(self.0, Cause::Unsupported(_))
    }

    /// The caller's error, if it has type `E`.
    pub fn downcast_ref<E: Error + 'static>(&self) -> Option<&E> {
        match &self.0 {
            Cause::Caller(error) => error.downcast_ref(),
            Cause::Unsupported(_) => None,
        }
    }
}

impl fmt::Display for EvalError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Cause::Caller(error) => error.fmt(f),
            Cause::Unsupported(what) => write!(f, "the problem does not supply {what}"),
        }
    }
}

impl Error for EvalError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match &self.0 {
            Cause::Caller(error) => error.source(),
            Cause::Unsupported(_) => None,
        }
    }
}

/// A problem or a matrix that is stated wrongly.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ProblemError {
    /// Two sizes that must agree do not.
    #[error("{what}: expected {expected}, found {found}")]
    #[non_exhaustive]
    Dimension {
        /// The size that is wrong.
        what: &'static str,
        /// What the rest of the problem implies.
        expected: usize,
        /// What was given.
        found: usize,
    },
    /// An input holds NaN or an infinity.
    #[error("entry {index} of {what} is not finite")]
    #[non_exhaustive]
    NotFinite {
        /// The input.
        what: &'static str,
        /// The zero-based position.
        index: usize,
    },
    /// A sparse pattern is malformed.
    #[error("invalid sparse pattern: {0}")]
    Pattern(String),
    /// A needed part is absent.
    #[error("the problem has no {0}")]
    Missing(&'static str),
    /// One part is stated in two ways.
    #[error("the problem mixes {0}")]
    Conflict(&'static str),
    /// The inequalities that must hold at every point leave no room.
    #[error("no point is strictly inside the constraints that must be kept feasible")]
    EmptyDomain,
}

pub(crate) fn expect_size(
    what: &'static str,
    expected: usize,
    found: usize,
) -> Result<(), ProblemError> {
    if expected == found {
        return Ok(());
    }
    Err(ProblemError::Dimension {
        what,
        expected,
        found,
    })
}
