//! KKT factorizations and solves, counted, with their failures as stops.

use sqp_core::{Matrix, SymmetricMatrix};
use sqp_linalg::{Inertia, KktSolver, LinalgError, krylov::IterativeError};

use super::Oracle;
use crate::status::Stop;

impl Oracle<'_> {
    /// Factors [H + δw I, Gᵀ; G, −δc I], with H = 0 for `None`.
    pub(crate) fn factor(
        &self,
        solver: &mut KktSolver,
        hessian: Option<&SymmetricMatrix>,
        jacobian: &Matrix,
        primal_shift: f64,
        dual_shift: f64,
    ) -> Result<Inertia, Stop> {
        self.factor_by(solver, |solver| {
            solver.factor(hessian, jacobian, primal_shift, dual_shift)
        })
    }

    /// Counts the factorization that `factor` makes.
    pub(crate) fn factor_by(
        &self,
        solver: &mut KktSolver,
        factor: impl FnOnce(&mut KktSolver) -> Result<Inertia, LinalgError>,
    ) -> Result<Inertia, Stop> {
        self.check_clock()?;
        let before = solver.flops();
        let inertia = factor(solver)?;
        self.count(|counts| {
            counts.factorizations += 1;
            counts.flops += (solver.flops() - before) as f64;
        });
        Ok(inertia)
    }

    /// Overwrites a right-hand side with its solution.
    pub(crate) fn back_solve(&self, solver: &mut KktSolver, rhs: &mut [f64]) -> Result<(), Stop> {
        self.check_clock()?;
        let before = solver.flops();
        solver.solve(rhs)?;
        self.count(|counts| counts.flops += (solver.flops() - before) as f64);
        Ok(())
    }
}

impl From<LinalgError> for Stop {
    fn from(error: LinalgError) -> Self {
        Self::stalled(format!("the step cannot be computed: {error}"))
    }
}

impl From<IterativeError> for Stop {
    fn from(error: IterativeError) -> Self {
        match error {
            IterativeError::Product(error) => error.into(),
            IterativeError::System(error) => error.into(),
            other => Self::stalled(other.to_string()),
        }
    }
}
