//! Dense LDLᵀ by LAPACK. Rook pivoting bounds L, so a zero pivot does no harm to the others.

use std::ffi::c_int;

use super::{Factors, Inertia, Panel};
use crate::{LinalgError, blas};

/// Factors with a single panel, and LAPACK's workspace.
#[derive(Clone, Debug, Default)]
pub(crate) struct DenseLdl {
    pub factors: Factors,
    swaps: Vec<c_int>,
    work: Vec<f64>,
}

impl DenseLdl {
    /// Returns a column-major matrix of zeros whose lower triangle the caller fills.
    pub(crate) fn reset(&mut self, order: usize) -> &mut [f64] {
        self.factors.resize(order);
        self.swaps.resize(order, 0);
        self.work.resize(
            if order > blas::BLOCK {
                order * blas::BLOCK
            } else {
                1
            },
            0.0,
        );
        self.factors.panels.clear();
        self.factors.panels.push(Panel {
            width: order,
            ..Panel::default()
        });
        self.factors.values.resize_with(1, Vec::new);
        self.factors.values[0].clear();
        sqp_core::memory::reserve(&mut self.factors.values[0], order * order);
        self.factors.values[0].resize(order * order, 0.0);
        self.matrix()
    }

    /// The matrix, between a reset and the factorization.
    pub(crate) fn matrix(&mut self) -> &mut [f64] {
        &mut self.factors.values[0]
    }

    /// Factors the matrix in place. For `summed`, see [`Factors::invert_pivots`].
    pub(crate) fn factor(&mut self, summed: Option<&[f64]>) -> Result<Inertia, LinalgError> {
        let (factors, order) = (&mut self.factors, self.swaps.len());
        if order == 0 {
            return Ok(Inertia::default());
        }
        factors.subdiagonal.fill(0.0);
        blas::sytrf_rook(
            &mut factors.values[0],
            &mut factors.subdiagonal,
            &mut self.swaps,
            &mut self.work,
        );
        for k in 0..order {
            factors.order[k] = k as u32;
            factors.diagonal[k] = factors.values[0][k * order + k];
        }
        for (k, swap) in self.swaps.iter().enumerate() {
            factors.order.swap(k, swap.unsigned_abs() as usize - 1);
        }
        factors.invert_pivots(summed)
    }
}
