//! Products of large dense matrices.

use ndarray::{Array2, ArrayView2};

use crate::blas::{self, View};

/// AB, by OpenBLAS on one thread, which for large matrices is several times as fast as `ndarray`'s `dot`.
///
/// ```
/// let a = ndarray::array![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]];
/// assert_eq!(sqp_linalg::matrix_product(a.view(), a.t()), a.dot(&a.t()));
/// ```
///
/// # Panics
///
/// If A has not as many columns as B has rows.
pub fn matrix_product(a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) -> Array2<f64> {
    let (mut product, columns) = (Array2::zeros((a.nrows(), b.ncols())), b.ncols());
    if let Some(entries) = product.as_slice_mut() {
        // By columns, this is BᵀAᵀ.
        with_transpose(a, |a| {
            with_transpose(b, |b| blas::gemm(1.0, b, a, 0.0, entries, columns))
        });
    }
    product
}

/// AAᵀ, in half the operations of [`matrix_product`], and exactly symmetric.
///
/// ```
/// let a = ndarray::array![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]];
/// assert_eq!(sqp_linalg::gram_matrix(a.view()), a.dot(&a.t()));
/// assert_eq!(sqp_linalg::gram_matrix(a.t()), a.t().dot(&a));
/// ```
pub fn gram_matrix(a: ArrayView2<'_, f64>) -> Array2<f64> {
    let order = a.nrows();
    let mut gram = Array2::zeros((order, order));
    if let Some(entries) = gram.as_slice_mut() {
        with_transpose(a, |a| blas::syrk(1.0, a.t(), 0.0, entries, order));
    }
    for (row, column) in (0..order).flat_map(|row| (0..row).map(move |column| (row, column))) {
        gram[[row, column]] = gram[[column, row]];
    }
    gram
}

/// Lends the transpose, without a copy if the entries are contiguous by rows or by columns.
fn with_transpose(matrix: ArrayView2<'_, f64>, read: impl FnOnce(View)) {
    let (rows, columns) = matrix.dim();
    match (matrix.to_slice(), matrix.reversed_axes().to_slice()) {
        (Some(entries), _) => read(View::new(entries, columns, rows)),
        (_, Some(entries)) => read(View::new(entries, rows, columns).t()),
        _ => with_transpose(matrix.as_standard_layout().view(), read),
    }
}
