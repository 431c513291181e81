//! Linear equalities and a sphere.

use sqp_core::{Constraints, EvalError, Layout, Matrix, Pattern, Sphere, vector};

use crate::DataError;

/// The constraints Ax = b, then ‖x‖² = R² if a norm is set. The sphere's multiplier comes last.
///
/// The Jacobian is dense or sparse, as A is.
#[derive(Clone, Debug, PartialEq)]
pub struct WeightConstraints {
    matrix: Matrix,
    right_side: Vec<f64>,
    norm: Option<f64>,
    /// How many of the last weights the sphere leaves out.
    outside_norm: usize,
}

impl WeightConstraints {
    /// No constraints on `n` weights.
    pub fn none(n: usize) -> Self {
        Self {
            matrix: Matrix::zeros(0, n),
            right_side: Vec::new(),
            norm: None,
            outside_norm: 0,
        }
    }

    /// The constraints Ax = b.
    pub fn linear(matrix: Matrix, right_side: Vec<f64>) -> Result<Self, DataError> {
        if matrix.rows() != right_side.len() {
            let (rows, found) = (matrix.rows(), right_side.len());
            return Err(DataError::new(format!(
                "{rows} linear constraints have {found} right-hand sides"
            )));
        }
        let is_finite = |&row: &usize| {
            right_side[row].is_finite() && matrix.row(row).all(|(_, a)| a.is_finite())
        };
        if let Some(row) = (0..matrix.rows()).find(|row| !is_finite(row)) {
            return Err(DataError::new(format!(
                "linear constraint {row} holds a number that is not finite"
            )));
        }
        Ok(Self {
            matrix,
            right_side,
            norm: None,
            outside_norm: 0,
        })
    }

    /// Adds ‖x‖² = `norm`².
    pub fn with_norm(self, norm: f64) -> Result<Self, DataError> {
        if !(norm > 0.0 && (norm * norm).is_normal()) {
            return Err(DataError::new(format!(
                "the norm must be positive with a finite, non-zero square, not {norm:?}"
            )));
        }
        Ok(Self {
            norm: Some(norm),
            ..self
        })
    }

    /// Adds a sphere on the first `count` weights alone.
    pub fn with_norm_of_first(self, norm: f64, count: usize) -> Result<Self, DataError> {
        Ok(Self {
            outside_norm: self.variable_count().saturating_sub(count),
            ..self.with_norm(norm)?
        })
    }

    fn norm_length(&self) -> usize {
        self.variable_count() - self.outside_norm
    }

    /// A.
    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// b.
    pub fn right_side(&self) -> &[f64] {
        &self.right_side
    }

    /// R, if there is a sphere.
    pub fn norm(&self) -> Option<f64> {
        self.norm
    }

    /// The sphere's Hessian is this multiple of the identity, on the weights that it holds.
    fn curvature(&self, multipliers: &[f64]) -> f64 {
        self.norm
            .map_or(0.0, |_| 2.0 * multipliers[self.right_side.len()])
    }
}

impl Constraints for WeightConstraints {
    fn variable_count(&self) -> usize {
        self.matrix.columns()
    }

    fn constraint_count(&self) -> usize {
        self.right_side.len() + usize::from(self.norm.is_some())
    }

    fn values(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        let (linear, sphere) = values.split_at_mut(self.right_side.len());
        self.matrix.apply(x, linear);
        vector::axpy(-1.0, &self.right_side, linear);
        if let Some(norm) = self.norm {
            let x = &x[..self.norm_length()];
            sphere[0] = vector::dot(x, x) - norm * norm;
        }
        Ok(())
    }

    fn jacobian_layout(&self) -> Layout {
        let Some(linear) = self.matrix.pattern() else {
            return Layout::Dense;
        };
        let sphere = self.norm.iter().flat_map(|_| 0..self.norm_length());
        let entries = linear.entries().chain(sphere.map(|j| (linear.rows(), j)));
        let pattern = Pattern::from_entries(self.constraint_count(), linear.columns(), entries);
        Layout::Sparse(pattern.expect("the entries lie within the Jacobian"))
    }

    fn jacobian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        let (linear, sphere) = values.split_at_mut(self.matrix.values().len());
        linear.copy_from_slice(self.matrix.values());
        sphere.fill(0.0);
        sphere
            .iter_mut()
            .zip(&x[..self.norm_length()])
            .for_each(|(entry, x)| *entry = 2.0 * x);
        Ok(())
    }

    fn hessian_layout(&self) -> Layout {
        let n = self.variable_count();
        Layout::Sparse(
            self.norm
                .map_or_else(|| Pattern::empty(n, n), |_| Pattern::diagonal(n)),
        )
    }

    fn hessian(&self, _: &[f64], multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        let (inside, outside) = values.split_at_mut(self.norm_length().min(values.len()));
        inside.fill(self.curvature(multipliers));
        outside.fill(0.0);
        Ok(())
    }

    fn hessian_product(
        &self,
        _: &[f64],
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        out.copy_from_slice(v);
        vector::scale(self.curvature(multipliers), out);
        out[self.norm_length()..].fill(0.0);
        Ok(())
    }

    fn sphere(&self) -> Option<Sphere> {
        Some(Sphere::new(
            self.right_side.len(),
            self.norm?,
            self.norm_length(),
        ))
    }
}
