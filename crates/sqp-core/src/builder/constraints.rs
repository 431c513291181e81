//! Constraints made of closures.

use super::closures::{Arguments, Closure, Stored};
use crate::{Constraints, EvalError, Layout, ProblemError, Proceed};

#[derive(Default)]
pub(super) struct ConstraintParts<'a> {
    pub count: usize,
    pub values: Closure<'a>,
    pub jacobian: Stored<'a>,
    pub product: Closure<'a>,
    pub transpose: Closure<'a>,
    pub hessian: Stored<'a>,
    pub hessian_product: Closure<'a>,
}

impl<'a> ConstraintParts<'a> {
    /// `None` if no closure was given.
    pub fn finish(mut self, n: usize) -> Result<Option<impl Constraints + 'a>, ProblemError> {
        if !self.values.is_given() {
            let derivatives = [
                &self.jacobian.values,
                &self.product,
                &self.hessian.values,
                &self.hessian_product,
            ];
            if derivatives.into_iter().any(Closure::is_given) {
                return Err(ProblemError::Missing(
                    "constraints to go with their derivatives",
                ));
            }
            return Ok(None);
        }
        Ok(Some(ClosureConstraints {
            n,
            jacobian_layout: self.jacobian.settle((self.count, n), &self.product)?,
            hessian_layout: self.hessian.settle((n, n), &self.hessian_product)?,
            parts: self,
        }))
    }
}

struct ClosureConstraints<'a> {
    n: usize,
    jacobian_layout: Layout,
    hessian_layout: Layout,
    parts: ConstraintParts<'a>,
}

fn arguments<'x>(x: &'x [f64], multipliers: &'x [f64], v: &'x [f64]) -> Arguments<'x> {
    Arguments {
        x,
        sample: 0,
        multipliers,
        v,
    }
}

impl Constraints for ClosureConstraints<'_> {
    fn variable_count(&self) -> usize {
        self.n
    }

    fn constraint_count(&self) -> usize {
        self.parts.count
    }

    fn values(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        let closure = &self.parts.values;
        closure.call("constraints", Arguments::at(x), values)
    }

    fn values_each(
        &self,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        (self.parts.values).call_each("constraints", (points, values), proceed)
    }

    fn jacobian_layout(&self) -> Layout {
        self.jacobian_layout.clone()
    }

    fn jacobian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        let closure = &self.parts.jacobian.values;
        closure.call("the constraints' Jacobian", Arguments::at(x), values)
    }

    fn jacobian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError> {
        let what = "products with the Jacobian";
        self.parts.product.call(what, arguments(x, &[], v), out)
    }

    fn jacobian_transpose_product(
        &self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        let what = "products with the transposed Jacobian";
        self.parts.transpose.call(what, arguments(x, &[], w), out)
    }

    fn hessian_layout(&self) -> Layout {
        self.hessian_layout.clone()
    }

    fn hessian(&self, x: &[f64], multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        let (closure, at) = (&self.parts.hessian.values, arguments(x, multipliers, &[]));
        closure.call("the constraints' Hessian", at, values)
    }

    fn hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        let (closure, at) = (&self.parts.hessian_product, arguments(x, multipliers, v));
        closure.call("products with the constraints' Hessian", at, out)
    }
}
