//! The constraint functions.

use crate::{DifferencedRows, EvalError, Layout, Pattern, Proceed, objective::in_turn};

/// The functions c(x), with Jacobian G. Only the values are required.
///
/// Methods overwrite the whole of the buffer they are given. Second derivatives always come
/// weighted and summed, as Σ λᵢ ∇²cᵢ; linear constraints state an [empty](Pattern::empty) pattern.
#[allow(unused_variables)]
pub trait Constraints {
    /// The number of variables, n.
    fn variable_count(&self) -> usize;

    /// The number of constraints, m.
    fn constraint_count(&self) -> usize;

    /// c(x).
    fn values(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError>;

    /// c at several points, which may be worked on at once: m values for the first, then m for the
    /// second, and so on. The result is that of `values` at each.
    fn values_each(
        &self,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let pairs = (points.iter()).zip(values.chunks_mut(self.constraint_count().max(1)));
        in_turn(pairs, proceed, |(x, values)| self.values(x, values))
    }

    /// How the m by n Jacobian is supplied.
    fn jacobian_layout(&self) -> Layout {
        Layout::Missing
    }

    /// The values of G(x), for a dense or sparse layout.
    fn jacobian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported("the constraints' Jacobian"))
    }

    /// The rows that have no derivatives, in rising order. Solvers difference each piece alone, and
    /// overwrite its entries of a dense or sparse Jacobian, whose pattern saves evaluations.
    fn differenced_rows(&self) -> Vec<DifferencedRows> {
        Vec::new()
    }

    /// As `values_each`, for one piece of the [differenced rows](Self::differenced_rows).
    fn differenced_values(
        &self,
        piece: usize,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let rows = self.differenced_rows().swap_remove(piece).rows;
        let mut all = vec![0.0; self.constraint_count()];
        let pairs = points.iter().zip(values.chunks_mut(rows.len().max(1)));
        in_turn(pairs, proceed, |(x, values)| {
            self.values(x, &mut all)?;
            values.copy_from_slice(&all[rows.clone()]);
            Ok(())
        })
    }

    /// G(x) v. Required for [`Layout::Products`].
    fn jacobian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported("products with the Jacobian"))
    }

    /// G(x)ᵀw. Required for [`Layout::Products`].
    fn jacobian_transpose_product(
        &self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        Err(EvalError::unsupported(
            "products with the transposed Jacobian",
        ))
    }

    /// How Σ λᵢ ∇²cᵢ is supplied. [`Layout::Dense`] or [`Layout::Products`] without its method asks
    /// for differences of the Jacobian.
    fn hessian_layout(&self) -> Layout {
        Layout::Missing
    }

    /// The values of Σ λᵢ ∇²cᵢ(x), for a dense or sparse layout.
    fn hessian(&self, x: &[f64], multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported("the constraints' Hessian"))
    }

    /// Σ λᵢ ∇²cᵢ(x) v. Required for [`Layout::Products`], optional otherwise.
    fn hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        Err(EvalError::unsupported(
            "products with the constraints' Hessian",
        ))
    }

    /// The constraint that fixes the length of x, if there is one.
    fn sphere(&self) -> Option<crate::Sphere> {
        None
    }
}

/// No constraints on this many variables.
pub(crate) struct Unconstrained(pub(crate) usize);

impl Constraints for Unconstrained {
    fn variable_count(&self) -> usize {
        self.0
    }

    fn constraint_count(&self) -> usize {
        0
    }

    fn values(&self, _: &[f64], _: &mut [f64]) -> Result<(), EvalError> {
        Ok(())
    }

    fn jacobian_layout(&self) -> Layout {
        Layout::Sparse(Pattern::empty(0, self.0))
    }

    fn jacobian(&self, _: &[f64], _: &mut [f64]) -> Result<(), EvalError> {
        Ok(())
    }

    fn hessian_layout(&self) -> Layout {
        Layout::Sparse(Pattern::empty(self.0, self.0))
    }

    fn hessian(&self, _: &[f64], _: &[f64], _: &mut [f64]) -> Result<(), EvalError> {
        Ok(())
    }
}
