//! Small operations on vectors and matrices that the ingredients share.

use std::ops::Range;

use sqp_core::{
    Matrix, derive_seed,
    vector::{axpy, dot, norm_2},
};

/// a − b.
pub(super) fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// The products aᵢbᵢ.
pub(super) fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

/// Takes out of v its part along each of these orthonormal vectors.
pub(super) fn orthogonalise(v: &mut [f64], basis: &[Vec<f64>]) {
    for unit in basis {
        axpy(-dot(unit, v), unit, v);
    }
}

/// The largest |aᵢbᵢ|.
pub(super) fn largest_product(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .fold(0.0, |largest, (a, b)| larger(largest, (a * b).abs()))
}

/// The maximum by a plain comparison, which is quicker than `f64::max`. A NaN in `b` is dropped.
#[inline]
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// Entries uniform on [−1, 1]. The seed is not the run's: an exact problem has one answer.
pub(super) fn random_vector(n: usize, seed: u64) -> Vec<f64> {
    (0..n as u64)
        .map(|index| derive_seed(seed, index) as i64 as f64 / i64::MAX as f64)
        .collect()
}

/// Where a row lies among a matrix's values.
pub(super) fn row_range(matrix: &Matrix, row: usize) -> Range<usize> {
    match matrix.pattern() {
        Some(pattern) => pattern.row_range(row),
        None => row * matrix.columns()..(row + 1) * matrix.columns(),
    }
}

/// The length of the vector of the products aᵢbᵢ.
pub(super) fn length_of_products(a: &[f64], b: &[f64]) -> f64 {
    let squares: f64 = a.iter().zip(b).map(|(a, b)| (a * b).powi(2)).sum();
    match (1e-280..f64::INFINITY).contains(&squares) || a.iter().all(|&a| a == 0.0) {
        true => squares.abs().sqrt(),
        false => norm_2(&times(a, b)),
    }
}

/// Σ shareₖ·vectorₖ.
pub(super) fn combination(shares: &[f64], vectors: &[Vec<f64>]) -> Vec<f64> {
    let mut sum = vec![0.0; vectors[0].len()];
    (shares.iter().zip(vectors)).for_each(|(share, vector)| axpy(*share, vector, &mut sum));
    sum
}
