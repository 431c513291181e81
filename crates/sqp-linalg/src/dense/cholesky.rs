//! A = LLᵀ for a positive definite A.

use ndarray::{Array2, ArrayView2, ArrayViewMut1, s};
use sqp_core::{
    SymmetricMatrix,
    vector::{axpy, dot},
};

use crate::{
    LinalgError, blas,
    error::{expect_finite, expect_size},
};

/// A reusable Cholesky factorization.
///
/// ```
/// let mut cholesky = sqp_linalg::Cholesky::new(2);
/// cholesky.factor(&sqp_core::SymmetricMatrix::from_diagonal(&[4.0, 16.0]))?;
/// let mut x = [2.0, 4.0];
/// cholesky.solve(&mut x)?;
/// assert_eq!(x, [0.5, 0.25]);
/// # Ok::<(), sqp_linalg::LinalgError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Cholesky {
    /// Column-major.
    lower: Vec<f64>,
    work: Vec<f64>,
    factored: bool,
    flops: u64,
}

impl Cholesky {
    /// A workspace for matrices of this order.
    pub fn new(order: usize) -> Self {
        Self {
            lower: sqp_core::memory::zeros(order, order),
            work: vec![0.0; order],
            factored: false,
            flops: 0,
        }
    }

    /// Factors A, or reports that it is not positive definite beyond rounding error.
    pub fn factor(&mut self, matrix: &SymmetricMatrix) -> Result<(), LinalgError> {
        self.factor_shifted(matrix, 0.0)
    }

    /// Factors A + shift·I.
    pub fn factor_shifted(
        &mut self,
        matrix: &SymmetricMatrix,
        shift: f64,
    ) -> Result<(), LinalgError> {
        self.factored = false;
        super::copy_symmetric(matrix, self.work.len(), &mut self.lower)?;
        self.factor_in_place(shift)
    }

    /// Factors the square matrix A + shift·I, reading only the lower triangle of A.
    pub fn factor_array(
        &mut self,
        matrix: ArrayView2<'_, f64>,
        shift: f64,
    ) -> Result<(), LinalgError> {
        self.factored = false;
        let order = self.work.len();
        expect_size("the rows of the matrix", order, matrix.nrows())?;
        expect_size("the columns of the matrix", order, matrix.ncols())?;
        if order == 0 {
            return Err(LinalgError::Empty);
        }
        for (j, column) in self.lower.chunks_exact_mut(order).enumerate() {
            column[..j].fill(0.0);
            ArrayViewMut1::from(&mut column[j..]).assign(&matrix.slice(s![j.., j]));
        }
        expect_finite("the matrix", &self.lower)?;
        self.factor_in_place(shift)
    }

    fn factor_in_place(&mut self, shift: f64) -> Result<(), LinalgError> {
        expect_finite("the shift", &[shift])?;
        let order = self.work.len();
        for (entry, saved) in self.lower.iter_mut().step_by(order + 1).zip(&mut self.work) {
            *entry += shift;
            *saved = *entry;
        }
        self.flops += (order as u64).pow(3) / 3;
        let rounding = 4.0 * (order as f64).sqrt() * f64::EPSILON;
        self.factored = blas::potrf(&mut self.lower, order, order)
            && self
                .lower
                .iter()
                .step_by(order + 1)
                .zip(&self.work)
                .all(|(root, entry)| root * root > rounding * entry);
        if self.factored {
            Ok(())
        } else {
            Err(LinalgError::NotPositiveDefinite("the matrix"))
        }
    }

    /// Overwrites b with A⁻¹b. After an error, b is as it was.
    pub fn solve(&mut self, rhs: &mut [f64]) -> Result<(), LinalgError> {
        if !self.factored {
            return Err(LinalgError::NotFactored);
        }
        let (order, x) = (self.work.len(), &mut self.work);
        expect_size("the right-hand side", order, rhs.len())?;
        expect_finite("the right-hand side", rhs)?;
        x.copy_from_slice(rhs);
        let columns = self.lower.chunks_exact(order).enumerate();
        for (j, column) in columns.clone() {
            x[j] /= column[j];
            axpy(-x[j], &column[j + 1..], &mut x[j + 1..]);
        }
        for (j, column) in columns.rev() {
            x[j] = (x[j] - dot(&column[j + 1..], &x[j + 1..])) / column[j];
        }
        self.flops += 2 * (order as u64).pow(2);
        expect_finite("the solution", x)?;
        rhs.copy_from_slice(x);
        Ok(())
    }

    /// Overwrites each of the vectors b, which follow each other, with L⁻¹b, or with L⁻ᵀb if `transposed`.
    ///
    /// ```
    /// let mut cholesky = sqp_linalg::Cholesky::new(2);
    /// cholesky.factor_array(ndarray::array![[4.0, 2.0], [2.0, 2.0]].view(), 0.0)?;
    /// let (mut plain, mut transposed) = ([2.0, 3.0, 4.0, 2.0], [3.0, 1.0]);
    /// cholesky.solve_factor(&mut plain, false)?;
    /// cholesky.solve_factor(&mut transposed, true)?;
    /// assert_eq!((plain, transposed), ([1.0, 2.0, 2.0, 0.0], [1.0, 1.0]));
    /// # Ok::<(), sqp_linalg::LinalgError>(())
    /// ```
    pub fn solve_factor(&self, vectors: &mut [f64], transposed: bool) -> Result<(), LinalgError> {
        if !self.factored {
            return Err(LinalgError::NotFactored);
        }
        let order = self.work.len();
        let whole = vectors.len().next_multiple_of(order);
        expect_size("the vectors", whole, vectors.len())?;
        let lower = blas::View::new(&self.lower, order, order);
        blas::solve_columns(if transposed { lower.t() } else { lower }, vectors);
        Ok(())
    }

    /// A copy of L, if there is a factorization.
    pub fn lower(&self) -> Option<Array2<f64>> {
        let order = self.work.len();
        let entry = |(row, column)| {
            if row >= column {
                self.lower[column * order + row]
            } else {
                0.0
            }
        };
        self.factored
            .then(|| Array2::from_shape_fn((order, order), entry))
    }

    /// The floating-point operations of all factorizations and solves so far.
    pub fn flops(&self) -> u64 {
        self.flops
    }
}
