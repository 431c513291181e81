//! Eigenvalues, singular values and rank.

use ndarray::Array2;
use ndarray_linalg::{EigValsh, SVD, UPLO};
use sqp_core::{Matrix, SymmetricMatrix};

use crate::{LinalgError, blas, error::expect_finite};

fn prepare(values: &[f64], is_empty: bool) -> Result<(), LinalgError> {
    if is_empty {
        return Err(LinalgError::Empty);
    }
    expect_finite("the matrix", values)
}

fn failed(error: ndarray_linalg::error::LinalgError) -> LinalgError {
    LinalgError::Failed(error.to_string())
}

/// The eigenvalues, in ascending order.
pub fn symmetric_eigenvalues(matrix: &SymmetricMatrix) -> Result<Vec<f64>, LinalgError> {
    prepare(matrix.values(), matrix.order() == 0)?;
    let _held = blas::one_thread();
    Ok(matrix
        .to_array()
        .eigvalsh(UPLO::Lower)
        .map_err(failed)?
        .to_vec())
}

/// The eigenvalues in ascending order, and orthonormal eigenvectors as the columns of an array.
pub fn symmetric_eigen(matrix: &SymmetricMatrix) -> Result<(Vec<f64>, Array2<f64>), LinalgError> {
    prepare(matrix.values(), matrix.order() == 0)?;
    let (mut values, mut vectors) = (vec![0.0; matrix.order()], matrix.to_array());
    match (vectors.as_slice_mut()).is_some_and(|entries| blas::syevd(entries, &mut values)) {
        true => Ok((values, vectors.reversed_axes())),
        false => Err(LinalgError::Failed(
            "the eigenvalues did not converge".into(),
        )),
    }
}

/// The min(rows, columns) singular values, in descending order.
pub fn singular_values(matrix: &Matrix) -> Result<Vec<f64>, LinalgError> {
    prepare(matrix.values(), matrix.rows() == 0 || matrix.columns() == 0)?;
    let _held = blas::one_thread();
    let (_, values, _) = matrix.to_array().svd(false, false).map_err(failed)?;
    Ok(values.to_vec())
}

/// The number of singular values above max(rows, columns) · ε times the largest.
pub fn rank(matrix: &Matrix) -> Result<usize, LinalgError> {
    if matrix.rows() == 0 || matrix.columns() == 0 {
        return Ok(0);
    }
    let values = singular_values(matrix)?;
    let floor = matrix.rows().max(matrix.columns()) as f64 * f64::EPSILON * values[0];
    Ok(values.iter().filter(|&&value| value > floor).count())
}
