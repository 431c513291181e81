//! The null-space method (Nocedal and Wright, *Numerical Optimization*, section 16.2).

use std::ffi::c_int;

use ndarray::{ArrayView2, ShapeBuilder};
use sqp_core::{
    Matrix, SymmetricMatrix,
    vector::{axpy, dot, norm_2, norm_inf},
};

use crate::{
    Cholesky, LinalgError,
    blas::{self, View},
    error::{expect_finite, expect_size},
};

/// The relative residual above which dependent rows contradict each other.
const CONSISTENT: f64 = 1e-10;

/// An orthonormal basis Z of the null space of G, from a pivoted QR factorization of Gᵀ, and the
/// solution of KKT systems through the reduced Hessian ZᵀHZ. G may have any rank and shape.
///
/// It costs O(n³), but never squares the condition number of G.
///
/// ```
/// use sqp_core::{Matrix, SymmetricMatrix};
///
/// let mut null_space = sqp_linalg::NullSpace::new(2, 1);
/// assert_eq!(null_space.factor(&Matrix::dense(1, 2, vec![0.0, 1.0])?)?, 1);
/// null_space.factor_hessian(&SymmetricMatrix::from_diagonal(&[4.0, -1.0]))?;
/// let mut step = [4.0, 0.0, 1.0];
/// null_space.solve(&mut step)?;
/// assert_eq!(step, [1.0, 1.0, 1.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct NullSpace {
    /// `None` until G is factored.
    rank: Option<usize>,
    /// R, in the upper triangle of an n × m array.
    triangle: Vec<f64>,
    /// Q = [Y Z].
    orthogonal: Vec<f64>,
    /// The constraint of each column of R, counted from 1.
    pivots: Vec<c_int>,
    row_norms: Vec<f64>,
    reflectors: Vec<f64>,
    hessian: SymmetricMatrix,
    reduced: SymmetricMatrix,
    cholesky: Cholesky,
    has_hessian: bool,
    work: Vec<f64>,
    flops: u64,
}

impl NullSpace {
    /// A workspace for n variables and m constraints.
    pub fn new(variable_count: usize, constraint_count: usize) -> Self {
        let (n, m) = (variable_count, constraint_count);
        Self {
            rank: None,
            triangle: sqp_core::memory::zeros(n, m),
            orthogonal: sqp_core::memory::zeros(n, n),
            pivots: vec![0; m],
            row_norms: vec![0.0; m],
            reflectors: vec![0.0; n.min(m)],
            hessian: SymmetricMatrix::zeros(n),
            reduced: SymmetricMatrix::zeros(n.saturating_sub(m)),
            cholesky: Cholesky::new(n.saturating_sub(m)),
            has_hessian: false,
            work: sqp_core::memory::zeros(1, (n * n).max((n + m + 1) * blas::BLOCK)),
            flops: 0,
        }
    }

    /// Factors G and returns its numerical rank, which does not depend on the scale of the rows.
    pub fn factor(&mut self, jacobian: &Matrix) -> Result<usize, LinalgError> {
        (self.rank, self.has_hessian) = (None, false);
        let (n, m) = (self.hessian.order(), self.pivots.len());
        expect_size("the rows of the Jacobian", m, jacobian.rows())?;
        expect_size("the columns of the Jacobian", n, jacobian.columns())?;
        expect_finite("the Jacobian", jacobian.values())?;
        if n == 0 {
            return Err(LinalgError::Empty);
        }
        self.triangle.fill(0.0);
        for (row, out) in self.triangle.chunks_exact_mut(n).enumerate() {
            jacobian
                .row(row)
                .for_each(|(column, value)| out[column] = value);
            let norm = Some(norm_2(out)).filter(|&norm| norm > 0.0).unwrap_or(1.0);
            out.iter_mut().for_each(|value| *value /= norm);
            self.row_norms[row] = norm;
        }
        blas::geqp3(
            &mut self.triangle,
            n,
            &mut self.pivots,
            &mut self.reflectors,
            &mut self.work,
        );
        let floor = 8.0 * n.max(m) as f64 * f64::EPSILON;
        let rank = (0..n.min(m))
            .take_while(|k| self.triangle[k * n + k].abs() > floor)
            .count();
        self.orthogonal[..n * rank].copy_from_slice(&self.triangle[..n * rank]);
        blas::orgqr(
            &mut self.orthogonal,
            n,
            &self.reflectors[..rank],
            &mut self.work,
        );
        self.flops += (2 * n * m * n.min(m) + 4 * n * n * rank) as u64;
        self.rank = Some(rank);
        Ok(rank)
    }

    /// Z, with n rows and n − rank columns, if G has been factored.
    pub fn basis(&self) -> Option<ArrayView2<'_, f64>> {
        let (n, rank) = (self.hessian.order(), self.rank?);
        ArrayView2::from_shape((n, n - rank).f(), &self.orthogonal[n * rank..]).ok()
    }

    /// Computes ZᵀHZ.
    pub fn reduced_hessian(
        &mut self,
        hessian: &SymmetricMatrix,
    ) -> Result<&SymmetricMatrix, LinalgError> {
        self.has_hessian = false;
        let (n, rank) = (
            self.hessian.order(),
            self.rank.ok_or(LinalgError::NotFactored)?,
        );
        super::copy_symmetric(hessian, n, self.hessian.values_mut())?;
        let free = n - rank;
        if self.reduced.order() != free {
            self.flops += self.cholesky.flops();
            (self.reduced, self.cholesky) = (SymmetricMatrix::zeros(free), Cholesky::new(free));
        }
        let (basis, reduced) = (
            View::new(&self.orthogonal[n * rank..], n, free),
            self.reduced.values_mut(),
        );
        blas::gemm(
            1.0,
            View::new(self.hessian.values(), n, n),
            basis,
            0.0,
            &mut self.work,
            n,
        );
        blas::gemm(
            1.0,
            basis.t(),
            View::new(&self.work, n, free),
            0.0,
            reduced,
            free,
        );
        for row in 0..free {
            (0..row).for_each(|column| reduced[row * free + column] = reduced[column * free + row]);
        }
        self.flops += (2 * n * free * (n + free)) as u64;
        Ok(&self.reduced)
    }

    /// Factors ZᵀHZ, or reports that it is not positive definite.
    pub fn factor_hessian(&mut self, hessian: &SymmetricMatrix) -> Result<(), LinalgError> {
        if self.reduced_hessian(hessian)?.order() > 0 {
            let not_convex = |_| LinalgError::NotPositiveDefinite("the reduced Hessian");
            self.cholesky.factor(&self.reduced).map_err(not_convex)?;
        }
        self.has_hessian = true;
        Ok(())
    }

    /// Overwrites b (n + m entries) with a solution of [H Gᵀ; G 0] z = b. Dependent rows get the
    /// multiplier zero. After an error, such as an inconsistent system, b is as it was.
    pub fn solve(&mut self, rhs: &mut [f64]) -> Result<(), LinalgError> {
        let rank = self
            .rank
            .filter(|_| self.has_hessian)
            .ok_or(LinalgError::NotFactored)?;
        let (n, m) = (self.hessian.order(), self.pivots.len());
        expect_size("the right-hand side", n + m, rhs.len())?;
        expect_finite("the right-hand side", rhs)?;
        self.solve_constraints(rank, &rhs[n..])?;
        let [coordinates, x, rest] = self
            .work
            .get_disjoint_mut([0..n, n..2 * n, 2 * n..3 * n])
            .expect("the workspace holds three vectors");
        let (range, null) = self.orthogonal.split_at(n * rank);
        let (fixed, free) = coordinates.split_at_mut(rank);
        // The coordinates of b − Hx in a part of Q.
        let mut remainder = |x: &[f64], basis: &[f64], out: &mut [f64]| {
            self.hessian.apply(x, rest);
            rest.iter_mut()
                .zip(&*rhs)
                .for_each(|(rest, b)| *rest = b - *rest);
            out.iter_mut()
                .zip(basis.chunks(n))
                .for_each(|(out, column)| *out = dot(column, rest));
        };
        x.fill(0.0);
        range
            .chunks(n)
            .zip(&*fixed)
            .for_each(|(column, &weight)| axpy(weight, column, x));
        if rank < n {
            remainder(x, null, free);
            self.cholesky.solve(free)?;
            null.chunks(n)
                .zip(&*free)
                .for_each(|(column, &weight)| axpy(weight, column, x));
        }
        remainder(x, range, fixed);
        for (k, column) in self.triangle.chunks_exact(n).enumerate().take(rank).rev() {
            fixed[k] /= column[k];
            axpy(-fixed[k], &column[..k], &mut fixed[..k]);
        }
        let rows = self.pivots.iter().map(|&pivot| pivot as usize - 1);
        fixed
            .iter_mut()
            .zip(rows.clone())
            .for_each(|(value, row)| *value /= self.row_norms[row]);
        expect_finite("the solution", x).and(expect_finite("the solution", fixed))?;
        rhs[..n].copy_from_slice(x);
        rhs[n..].fill(0.0);
        rows.zip(&*fixed)
            .for_each(|(row, &value)| rhs[n + row] = value);
        self.flops += (8 * n * n + 2 * m * rank) as u64;
        Ok(())
    }

    /// Leaves the u with G(Yu) = b at the start of the workspace.
    fn solve_constraints(&mut self, rank: usize, b: &[f64]) -> Result<(), LinalgError> {
        let n = self.hessian.order();
        let u = &mut self.work[..rank];
        for (k, column) in self.triangle.chunks_exact(n).enumerate() {
            let (row, known) = (self.pivots[k] as usize - 1, k.min(rank));
            let target = b[row] / self.row_norms[row];
            let rest = target - dot(&column[..known], &u[..known]);
            if k < rank {
                u[k] = rest / column[k];
            } else if rest.abs() > CONSISTENT * (target.abs() + norm_inf(u)) {
                return Err(LinalgError::Inconsistent {
                    residual: rest.abs() / (target.abs() + norm_inf(u)),
                });
            }
        }
        Ok(())
    }

    /// The floating-point operations of all factorizations and solves so far.
    pub fn flops(&self) -> u64 {
        self.flops + self.cholesky.flops()
    }
}
