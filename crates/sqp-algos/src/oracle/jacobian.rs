//! The constraints' Jacobian, from whichever form the problem has.

use sqp_core::{
    EvalError, Layout, Matrix, Pattern,
    vector::{axpy, dot},
};

use super::{Oracle, expect_room, finite_or_zero, first_not_finite};
use crate::status::Stop;

impl Oracle<'_> {
    /// A matrix for `jacobian` to fill: sparse if the problem's is, otherwise dense.
    pub(crate) fn new_jacobian(&self) -> Result<Matrix, Stop> {
        self.new_rows(self.m)
    }

    /// The same for the exact constraints alone, or for all.
    pub(crate) fn new_rows(&self, rows: usize) -> Result<Matrix, Stop> {
        match self.problem.constraints().jacobian_layout() {
            Layout::Sparse(pattern) if rows == self.exact_rows => {
                return Ok(Matrix::sparse_zeros(pattern));
            }
            Layout::Sparse(pattern) if self.exact_rows > 0 => {
                let full = (self.exact_rows..rows)
                    .flat_map(|row| (0..self.n).map(move |column| (row, column)));
                let pattern = Pattern::from_entries(rows, self.n, pattern.entries().chain(full));
                return Ok(Matrix::sparse_zeros(pattern.map_err(EvalError::new)?));
            }
            Layout::Dense | Layout::Sparse(_) => {}
            _ => expect_room("the Jacobian", self.exact_rows, self.n)?,
        }
        Ok(Matrix::zeros(rows, self.n))
    }

    /// G(x), into a matrix from `new_jacobian`.
    pub(crate) fn jacobian(&self, x: &[f64], jacobian: &mut Matrix) -> Result<(), Stop> {
        self.jacobian_knowing((x, None), jacobian)
    }

    /// The same, where differences may be spared c(x).
    pub(crate) fn jacobian_knowing(
        &self,
        (x, known): (&[f64], Option<&[f64]>),
        jacobian: &mut Matrix,
    ) -> Result<(), Stop> {
        self.count(|counts| counts.jacobians += 1);
        let exact_entries = jacobian.values().len() - (jacobian.rows() - self.exact_rows) * self.n;
        let (values, sampled) = jacobian.values_mut().split_at_mut(exact_entries);
        if !sampled.is_empty() {
            for (row, tangent) in sampled.chunks_exact_mut(self.n).zip(self.tangents(x)?) {
                row.copy_from_slice(&tangent.gradient);
            }
        }
        self.exact_jacobian((x, known), values)?;
        if first_not_finite(jacobian.values()).is_none() {
            return Ok(());
        }
        let matters = |column: &usize| self.stencil.fixed().binary_search(column).is_err();
        let fault = jacobian
            .entries()
            .find(|(_, column, value)| !value.is_finite() && matters(column));
        if let Some((row, column, _)) = fault {
            return Err(Stop::not_finite(format_args!(
                "the derivative of constraint {} by {}",
                self.problem.constraint_name(row),
                self.problem.variable_name(column)
            )));
        }
        for value in jacobian.values_mut() {
            *value = finite_or_zero(*value);
        }
        Ok(())
    }

    /// The entries of the exact constraints: the problem's, and differences for the rest.
    pub(super) fn exact_jacobian(
        &self,
        (x, known): (&[f64], Option<&[f64]>),
        values: &mut [f64],
    ) -> Result<(), Stop> {
        let constraints = self.problem.constraints();
        match constraints.jacobian_layout() {
            Layout::Dense | Layout::Sparse(_) => {
                self.call_constraints(|| constraints.jacobian(x, values))?
            }
            Layout::Products => {
                let mut unit = vec![0.0; self.exact_rows];
                for (index, row) in values.chunks_exact_mut(self.n).enumerate() {
                    unit[index] = 1.0;
                    self.call_constraints(|| {
                        constraints.jacobian_transpose_product(x, &unit, row)
                    })?;
                    unit[index] = 0.0;
                }
            }
            _ => {}
        }
        self.difference_constraints((x, known), values)
    }

    /// The derivative of G(x)v along `direction`, by differences. `scratch` is from `new_jacobian`.
    pub(crate) fn jacobian_derivative(
        &self,
        x: &[f64],
        direction: &[f64],
        v: &[f64],
        scratch: &mut Matrix,
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let product =
            |x: &[f64], out: &mut [f64]| self.jacobian(x, scratch).map(|()| scratch.apply(v, out));
        self.stencil.along(x, direction, product, out)?;
        first_not_finite(out).map_or(Ok(()), |row| {
            Err(Stop::not_finite(format_args!(
                "the curvature of constraint {}",
                self.problem.constraint_name(row)
            )))
        })
    }

    /// G(x)v, for exact constraints that offer products.
    pub(crate) fn jacobian_product(
        &self,
        x: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let (exact, sampled) = out.split_at_mut(self.exact_rows);
        for (entry, tangent) in sampled.iter_mut().zip(self.tangents(x)?) {
            *entry = dot(&tangent.gradient, v);
        }
        self.call_constraints(|| self.problem.constraints().jacobian_product(x, v, exact))
    }

    /// G(x)ᵀw, where the method holds no Jacobian at x. w may end with the exact constraints.
    pub(crate) fn jacobian_transpose_product(
        &self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let (constraints, (exact, sampled)) =
            (self.problem.constraints(), w.split_at(self.exact_rows));
        if constraints.jacobian_layout() == Layout::Products {
            self.call_constraints(|| constraints.jacobian_transpose_product(x, exact, out))?;
        } else {
            let mut jacobian = self.new_rows(self.exact_rows)?;
            self.jacobian(x, &mut jacobian)?;
            jacobian.apply_transpose(exact, out);
        }
        if sampled.iter().any(|&weight| weight != 0.0) {
            for (&weight, tangent) in sampled.iter().zip(self.tangents(x)?) {
                axpy(weight, &tangent.gradient, out);
            }
        }
        Ok(())
    }
}
