//! The paths for sampled objectives.
//!
//! Exact constraints are cheap beside the objective, so the steps keep to them. No merit
//! function then has to weigh a noisy objective against a violation.

mod feasible;
mod finite_sum;
mod model;
mod spread;
mod start;
mod steps;
pub(super) mod stored;
mod surrogate;
mod unbent;

pub(super) use finite_sum::GrowingBatches;
pub(super) use steps::{Steps, legacy};
pub(super) use stored::StoredBatches;

use ndarray::Array2;
use sqp_core::{EvalError, Matrix, SymmetricMatrix};

use crate::status::Stop;

/// The symmetric part of a square.
fn symmetric(square: &Array2<f64>) -> Result<SymmetricMatrix, Stop> {
    let mean = 0.5 * (square + &square.t());
    Ok(SymmetricMatrix::new(Matrix::from(mean.view())).map_err(EvalError::new)?)
}
