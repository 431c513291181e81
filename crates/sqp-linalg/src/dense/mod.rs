//! Factorizations on LAPACK. They accept sparse matrices too, and treat them as dense.

mod cholesky;
mod indefinite;
mod nonnegative;
mod null_space;
mod product;
mod spectrum;

pub use cholesky::Cholesky;
pub use indefinite::SymmetricIndefinite;
pub use nonnegative::nonnegative_least_squares;
pub use null_space::NullSpace;
pub use product::{gram_matrix, matrix_product};
pub use spectrum::{rank, singular_values, symmetric_eigen, symmetric_eigenvalues};
use sqp_core::SymmetricMatrix;

use crate::{
    LinalgError,
    error::{expect_finite, expect_size},
};

/// Checks a matrix and copies it, with both triangles, into a square of the given order.
fn copy_symmetric(
    matrix: &SymmetricMatrix,
    order: usize,
    out: &mut [f64],
) -> Result<(), LinalgError> {
    expect_size("the order of the matrix", order, matrix.order())?;
    if order == 0 {
        return Err(LinalgError::Empty);
    }
    expect_finite("the matrix", matrix.values())?;
    if matrix.pattern().is_none() {
        out.copy_from_slice(matrix.values());
        return Ok(());
    }
    out.fill(0.0);
    for (row, column, value) in matrix.lower_entries() {
        out[row * order + column] = value;
        out[column * order + row] = value;
    }
    Ok(())
}
