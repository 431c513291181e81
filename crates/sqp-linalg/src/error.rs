//! What can go wrong in a factorization or a solve.

/// Why a system could not be factored or solved.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LinalgError {
    /// A vector or matrix has the wrong size.
    #[error("wrong size for {what}: expected {expected}, found {found}")]
    Dimension {
        /// What was measured.
        what: &'static str,
        /// The size that fits.
        expected: usize,
        /// The size that was given.
        found: usize,
    },
    /// The system has no unknowns.
    #[error("the system is empty")]
    Empty,
    /// The named input or result holds an infinity or a NaN.
    #[error("{0} holds a number that is not finite")]
    NonFinite(&'static str),
    /// The factors of a finite matrix are not finite, so it is as good as singular.
    #[error("the factorization has overflowed")]
    Overflow,
    /// The method needs the named matrix to be positive definite.
    #[error("{0} is not positive definite")]
    NotPositiveDefinite(&'static str),
    /// The matrix is singular and the right-hand side is outside its range.
    #[error("the system is singular and has no solution (relative residual {residual:.1e})")]
    Inconsistent {
        /// The relative residual that was reached.
        residual: f64,
    },
    /// The named matrix is not laid out as the solver expects.
    #[error("{0} does not have the structure that the solver was built for")]
    Structure(&'static str),
    /// A solve came before a successful factorization.
    #[error("there is no factorization to solve with")]
    NotFactored,
    /// A parameter is outside its range.
    #[error("{name} must be {rule}, but is {value}")]
    Parameter {
        /// The parameter.
        name: &'static str,
        /// Its range, in words.
        rule: &'static str,
        /// The value that was given.
        value: f64,
    },
    /// A library routine failed, or the problem is beyond its limits.
    #[error("the factorization failed: {0}")]
    Failed(String),
}

pub(crate) fn expect_size(
    what: &'static str,
    expected: usize,
    found: usize,
) -> Result<(), LinalgError> {
    if expected == found {
        return Ok(());
    }
    Err(LinalgError::Dimension {
        what,
        expected,
        found,
    })
}

pub(crate) fn expect_finite(what: &'static str, values: &[f64]) -> Result<(), LinalgError> {
    // No early exit, so that the loop vectorises.
    if values.iter().fold(true, |all, x| all & x.is_finite()) {
        Ok(())
    } else {
        Err(LinalgError::NonFinite(what))
    }
}
