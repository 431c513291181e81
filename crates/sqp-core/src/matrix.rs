//! Rectangular matrices, dense or sparse behind one type.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::{Pattern, ProblemError, error::expect_size, vector};

/// The form in which a problem supplies a Jacobian or a Hessian. It must not change between calls.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Layout {
    /// Every entry, row by row; both triangles of a Hessian.
    Dense,
    /// The entries of the pattern, in its order; the lower triangle of a Hessian.
    Sparse(Pattern),
    /// Only products with vectors.
    Products,
    /// Not at all: solvers use differences or quasi-Newton updates.
    Missing,
}

/// A matrix whose values lie row by row, either all of them or those of a [`Pattern`].
///
/// The products panic on vectors of the wrong length.
///
/// ```
/// let matrix = sqp_core::Matrix::dense(1, 2, vec![3.0, 4.0])?;
/// let mut product = [0.0];
/// matrix.apply(&[1.0, 1.0], &mut product);
/// assert_eq!(product, [7.0]);
/// # Ok::<(), sqp_core::ProblemError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "StoredMatrix", try_from = "StoredMatrix")]
pub struct Matrix {
    rows: usize,
    columns: usize,
    pattern: Option<Pattern>,
    values: Vec<f64>,
}

impl Matrix {
    /// A dense matrix from its values, row by row.
    pub fn dense(rows: usize, columns: usize, values: Vec<f64>) -> Result<Self, ProblemError> {
        expect_size(
            "values of a dense matrix",
            rows.saturating_mul(columns),
            values.len(),
        )?;
        Ok(Self {
            rows,
            columns,
            pattern: None,
            values,
        })
    }

    /// A sparse matrix from its values, in the pattern's order.
    pub fn sparse(pattern: Pattern, values: Vec<f64>) -> Result<Self, ProblemError> {
        expect_size(
            "values of a sparse matrix",
            pattern.entry_count(),
            values.len(),
        )?;
        Ok(Self {
            rows: pattern.rows(),
            columns: pattern.columns(),
            pattern: Some(pattern),
            values,
        })
    }

    /// A dense matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self {
            rows,
            columns,
            pattern: None,
            values: crate::memory::zeros(rows, columns),
        }
    }

    /// A sparse matrix with a zero at each entry of the pattern.
    pub fn sparse_zeros(pattern: Pattern) -> Self {
        let values = vec![0.0; pattern.entry_count()];
        Self {
            rows: pattern.rows(),
            columns: pattern.columns(),
            pattern: Some(pattern),
            values,
        }
    }

    /// The number of rows.
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    #[inline]
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The pattern, or `None` for a dense matrix.
    #[inline]
    pub fn pattern(&self) -> Option<&Pattern> {
        self.pattern.as_ref()
    }

    /// The stored values.
    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The stored values, to fill.
    #[inline]
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// The stored (column, value) pairs of a row.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (range, indices) = match &self.pattern {
            Some(pattern) => (pattern.row_range(row), Some(pattern.row(row))),
            None => (row * self.columns..(row + 1) * self.columns, None),
        };
        let values = self.values[range].iter().enumerate();
        values.map(move |(k, &value)| (indices.map_or(k, |indices| indices[k]), value))
    }

    /// Every stored (row, column, value), in the order of the values.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (0..self.rows).flat_map(|row| {
            self.row(row)
                .map(move |(column, value)| (row, column, value))
        })
    }

    /// out ← Av.
    pub fn apply(&self, v: &[f64], out: &mut [f64]) {
        assert_eq!(
            (out.len(), v.len()),
            (self.rows, self.columns),
            "shape of a product"
        );
        for (row, out) in out.iter_mut().enumerate() {
            *out = match &self.pattern {
                Some(pattern) => {
                    let entries = pattern
                        .row(row)
                        .iter()
                        .zip(&self.values[pattern.row_range(row)]);
                    entries.fold(0.0, |sum, (&column, value)| sum + value * v[column])
                }
                None => vector::dot(&self.values[row * self.columns..][..self.columns], v),
            };
        }
    }

    /// out ← Aᵀw.
    pub fn apply_transpose(&self, w: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        self.add_transpose_product(w, out);
    }

    /// out ← out + Aᵀw.
    pub fn add_transpose_product(&self, w: &[f64], out: &mut [f64]) {
        assert_eq!(
            (w.len(), out.len()),
            (self.rows, self.columns),
            "shape of a product"
        );
        for (row, &weight) in w.iter().enumerate() {
            match &self.pattern {
                Some(pattern) => {
                    for (&column, value) in pattern
                        .row(row)
                        .iter()
                        .zip(&self.values[pattern.row_range(row)])
                    {
                        out[column] += weight * value;
                    }
                }
                None => vector::axpy(
                    weight,
                    &self.values[row * self.columns..][..self.columns],
                    out,
                ),
            }
        }
    }

    /// A dense copy.
    pub fn to_array(&self) -> Array2<f64> {
        let mut array = Array2::zeros((self.rows, self.columns));
        self.entries()
            .for_each(|(row, column, value)| array[[row, column]] = value);
        array
    }
}

impl From<ArrayView2<'_, f64>> for Matrix {
    fn from(array: ArrayView2<'_, f64>) -> Self {
        let (rows, columns) = array.dim();
        Self {
            rows,
            columns,
            pattern: None,
            values: array.iter().copied().collect(),
        }
    }
}

/// The serialised form, which is checked again when it is read.
#[derive(Serialize, Deserialize)]
struct StoredMatrix {
    rows: usize,
    columns: usize,
    pattern: Option<(Vec<usize>, Vec<usize>)>,
    values: Vec<f64>,
}

impl From<Matrix> for StoredMatrix {
    fn from(
        Matrix {
            rows,
            columns,
            pattern,
            values,
        }: Matrix,
    ) -> Self {
        let pattern =
            pattern.map(|pattern| (pattern.offsets().to_vec(), pattern.indices().to_vec()));
        Self {
            rows,
            columns,
            pattern,
            values,
        }
    }
}

impl TryFrom<StoredMatrix> for Matrix {
    type Error = ProblemError;

    fn try_from(stored: StoredMatrix) -> Result<Self, ProblemError> {
        match stored.pattern {
            Some((offsets, indices)) => Self::sparse(
                Pattern::new(stored.columns, offsets, indices)?,
                stored.values,
            ),
            None => Self::dense(stored.rows, stored.columns, stored.values),
        }
    }
}
