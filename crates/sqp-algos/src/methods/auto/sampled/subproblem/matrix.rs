//! The positive definite matrix M of a step's model, and its inverse on the free variables.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};
use sqp_core::{
    SymmetricMatrix,
    vector::{axpy, dot},
};
use sqp_linalg::{Cholesky, LinalgError, matrix_product};

use crate::methods::auto::vectors::times;

/// Added to a unit diagonal in turn, until rounding lets the matrix be factored.
const SHIFTS: [f64; 5] = [1e-13, 1e-10, 1e-7, 1e-4, 1e-1];

#[derive(Clone)]
pub(in super::super) struct ModelMatrix {
    /// M's diagonal; for `Spiked`, that of D².
    pub(in super::super) diagonal: Vec<f64>,
    pub(in super::super) form: Form,
}

#[derive(Clone)]
pub(in super::super) enum Form {
    Diagonal,
    Dense(Arc<Array2<f64>>),
    /// Dense or sparse, with all of its diagonal stored. It need only be positive definite on the faces that
    /// are tried, and `diagonal` has only the sizes of its entries.
    General(Arc<SymmetricMatrix>),
    /// D(I + Σ k uuᵀ)D, for orthonormal rows u with strengths k.
    Spiked(Arc<Vec<f64>>, Vec<f64>),
}

impl ModelMatrix {
    pub(in super::super) fn apply(&self, v: &[f64]) -> Vec<f64> {
        match &self.form {
            Form::Diagonal => times(&self.diagonal, v),
            Form::Dense(matrix) => product(flat(matrix), v),
            Form::General(matrix) => {
                let mut image = vec![0.0; v.len()];
                matrix.apply(v, &mut image);
                image
            }
            Form::Spiked(directions, strengths) => {
                let roots = Vec::from_iter(self.diagonal.iter().map(|entry| entry.sqrt()));
                let mut scaled = times(&roots, v);
                let weights = times(&product(directions, &scaled), strengths);
                add_rows(directions, &weights, &mut scaled);
                times(&roots, &scaled)
            }
        }
    }

    /// vᵀMv.
    pub(in super::super) fn energy(&self, v: &[f64]) -> f64 {
        dot(v, &self.apply(v))
    }
}

/// The inverse of M's block of free variables, with zeros for the others.
pub(super) enum Inverse {
    Diagonal(Vec<f64>),
    Dense(Vec<usize>, Factors),
    /// By Woodbury's formula: D⁻¹ with zeros, the rows U, and the factors of K⁻¹ + UUᵀ on the free variables.
    Spiked(Array1<f64>, Arc<Vec<f64>>, Factors),
}

impl Inverse {
    pub(super) fn new(matrix: &ModelMatrix, is_held: &[bool]) -> Result<Self, LinalgError> {
        let indices =
            |held: bool| Vec::from_iter((0..is_held.len()).filter(|&j| is_held[j] == held));
        let reciprocals = (matrix.diagonal.iter().zip(is_held))
            .map(|(entry, &is_held)| f64::from(!is_held) / entry);
        Ok(match &matrix.form {
            Form::Diagonal => Self::Diagonal(reciprocals.collect()),
            Form::General(_) => {
                return Err(LinalgError::Structure("a matrix that may be indefinite"));
            }
            Form::Dense(dense) => {
                let free = indices(false);
                let block = match free.len() == is_held.len() {
                    true => (**dense).clone(),
                    false => {
                        Array2::from_shape_fn([free.len(); 2], |(i, j)| dense[[free[i], free[j]]])
                    }
                };
                Self::Dense(free, Factors::of(block)?)
            }
            Form::Spiked(directions, strengths) => {
                let (held, n) = (indices(true), is_held.len());
                let held = Array2::from_shape_fn((strengths.len(), held.len()), |(row, j)| {
                    directions[row * n + held[j]]
                });
                let diagonal = Array1::from_iter(strengths.iter().map(|k| 1.0 + k.recip()));
                let core = Array2::from_diag(&diagonal) - held.dot(&held.t());
                let roots = reciprocals.map(f64::sqrt).collect();
                Self::Spiked(roots, directions.clone(), Factors::of(core)?)
            }
        })
    }

    /// Applies it to each row.
    pub(super) fn apply(&mut self, rows: ArrayView2<f64>) -> Result<Array2<f64>, LinalgError> {
        Ok(match self {
            Self::Diagonal(reciprocals) => &rows * &ArrayView1::from(&*reciprocals),
            Self::Dense(free, factors) => {
                let mut images = Array2::zeros(rows.dim());
                for (row, mut image) in rows.rows().into_iter().zip(images.rows_mut()) {
                    let solution = factors.solve(free.iter().map(|&j| row[j]).collect())?;
                    (free.iter().zip(solution)).for_each(|(&j, entry)| image[j] = entry);
                }
                images
            }
            Self::Spiked(roots, directions, factors) => {
                let mut rows = &rows * &*roots;
                let directions =
                    ArrayView2::from_shape((factors.scales.len(), roots.len()), directions)
                        .expect("a row for each strength");
                // The directions take most of the time to read, so all the rows share each pass.
                let mut along = matrix_product(rows.view(), directions.t());
                for mut row in along.rows_mut() {
                    let solution = factors.solve(row.to_vec())?;
                    row.assign(&Array1::from(solution));
                }
                rows -= &matrix_product(along.view(), directions);
                rows * &*roots
            }
        })
    }
}

/// Cholesky's factors of a matrix that is positive definite but for rounding, and may be empty.
pub(in super::super) struct Factors {
    /// What gives it a unit diagonal.
    scales: Vec<f64>,
    cholesky: Cholesky,
}

impl Factors {
    pub(in super::super) fn of(mut matrix: Array2<f64>) -> Result<Self, LinalgError> {
        let scales = matrix.diag().mapv(|entry| entry.sqrt().recip());
        for (mut row, &own) in matrix.rows_mut().into_iter().zip(&scales) {
            row.zip_mut_with(&scales, |entry, other| *entry *= own * other);
        }
        let (mut cholesky, mut outcome) = (Cholesky::new(scales.len()), Ok(()));
        for shift in SHIFTS.into_iter().filter(|_| !scales.is_empty()) {
            outcome = cholesky.factor_array(matrix.t(), shift);
            if outcome.is_ok() {
                break;
            }
        }
        let scales = scales.to_vec();
        outcome.map(|()| Self { scales, cholesky })
    }

    pub(super) fn solve(&mut self, rhs: Vec<f64>) -> Result<Vec<f64>, LinalgError> {
        let mut scaled = times(&rhs, &self.scales);
        if !scaled.is_empty() {
            self.cholesky.solve(&mut scaled)?;
        }
        Ok(times(&scaled, &self.scales))
    }

    /// L⁻¹ or L⁻ᵀ times each row.
    pub(in super::super) fn divide(
        &self,
        mut rows: Array2<f64>,
        is_transposed: bool,
    ) -> Result<Array2<f64>, LinalgError> {
        let scales = ArrayView1::from(&self.scales);
        if !is_transposed {
            rows *= &scales;
        }
        let entries = rows.as_slice_mut().expect("stored by rows");
        self.cholesky.solve_factor(entries, is_transposed)?;
        Ok(if is_transposed { rows * scales } else { rows })
    }

    /// L, with LLᵀ the matrix.
    pub(in super::super) fn lower(&self) -> Array2<f64> {
        let scales = ArrayView1::from(&self.scales).insert_axis(Axis(1));
        self.cholesky.lower().unwrap_or_default() / scales
    }
}

/// The entries of a matrix that is stored by rows.
pub(super) fn flat(matrix: &Array2<f64>) -> &[f64] {
    matrix.as_slice().expect("stored by rows")
}

/// Av.
pub(super) fn product(rows: &[f64], v: &[f64]) -> Vec<f64> {
    rows.chunks_exact(v.len()).map(|row| dot(row, v)).collect()
}

/// Adds Aᵀw.
fn add_rows(rows: &[f64], weights: &[f64], sum: &mut [f64]) {
    for (row, &weight) in rows.chunks_exact(sum.len()).zip(weights) {
        axpy(weight, row, sum);
    }
}
