//! The paths for sampled objectives.
//!
//! Exact constraints are cheap beside the objective, so the steps keep to them. No merit
//! function then has to weigh a noisy objective against a violation.

mod foothold;
mod site;
mod steps;
mod subproblem;
mod sums;
mod surrogate;

pub(super) use steps::{Steps, legacy};
pub(super) use sums::{Paths, Sums, confidence};

use ndarray::Array2;
use sqp_core::{EvalError, Matrix, SymmetricMatrix};

use crate::status::Stop;

/// The symmetric part of a square.
fn symmetric(square: &Array2<f64>) -> Result<SymmetricMatrix, Stop> {
    let mean = 0.5 * (square + &square.t());
    Ok(SymmetricMatrix::new(Matrix::from(mean.view())).map_err(EvalError::new)?)
}
