//! The exact constraints as a subproblem takes them, so that what differences have learnt is kept.

use sqp_core::{Constraints, EvalError, Layout, Pattern};

use crate::oracle::Oracle;

struct Completed<'o, 'a>(&'o Oracle<'a>);

impl Oracle<'_> {
    /// The exact constraints, with a Jacobian. Those that have proved linear say so.
    pub(crate) fn completed_constraints(&self) -> Box<dyn Constraints + '_> {
        match self.differences.has_rows() {
            true => Box::new(Completed(self)),
            false => Box::new(self.problem.constraints()),
        }
    }
}

impl Completed<'_, '_> {
    fn stated(&self) -> &dyn Constraints {
        self.0.problem.constraints()
    }

    fn is_linear(&self) -> bool {
        self.0.differences.linear_rows() == self.0.exact_rows
    }
}

impl Constraints for Completed<'_, '_> {
    fn variable_count(&self) -> usize {
        self.0.n
    }

    fn constraint_count(&self) -> usize {
        self.0.exact_rows
    }

    fn values(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        self.stated().values(x, values)
    }

    fn jacobian_layout(&self) -> Layout {
        match self.stated().jacobian_layout() {
            sparse @ Layout::Sparse(_) => sparse,
            _ => Layout::Dense,
        }
    }

    fn jacobian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        Ok(self.0.exact_jacobian((x, None), values)?)
    }

    fn hessian_layout(&self) -> Layout {
        match self.is_linear() {
            true => Layout::Sparse(Pattern::empty(self.0.n, self.0.n)),
            false => self.stated().hessian_layout(),
        }
    }

    fn hessian(&self, x: &[f64], multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        match values.is_empty() {
            true => Ok(()),
            false => self.stated().hessian(x, multipliers, values),
        }
    }

    fn hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        self.stated().hessian_product(x, multipliers, v, out)
    }
}
