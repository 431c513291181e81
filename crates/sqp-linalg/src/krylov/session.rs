//! What every iterative solve shares: input checks, counts, and restarts from the true residual.

use sqp_core::vector::{norm_2, norm_inf};

use super::{
    Acceptance, Iterate, IterativeError, Operator, Report, Stop, Verdict, kernels,
    report::{finite, setting},
};
use crate::{LinalgError, error::expect_size};

/// Cycles in a row that may fail to lower the true residual before a solve gives up.
const STRIKES: u32 = 3;

/// Why a cycle handed back to [`Session::run`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CycleEnd {
    /// By its recurrences the iterate is acceptable, or as good as rounding allows.
    Solved,
    /// A method that lowers the residual at every step has used up its space or its iterations.
    Restart,
    /// A method whose residual may rise has paused.
    Pause,
    /// The residual is orthogonal to the matrix's range.
    Singular,
    Aborted,
}

impl Verdict {
    pub(crate) fn cycle_end(self) -> Option<CycleEnd> {
        match self {
            Self::Continue => None,
            Self::Accept => Some(CycleEnd::Solved),
            Self::Abort => Some(CycleEnd::Aborted),
        }
    }
}

/// One solve of Ax = b.
pub(crate) struct Session<'a, 't> {
    pub operator: &'a mut dyn Operator,
    preconditioner: Option<&'a mut dyn Operator>,
    pub rhs: &'a [f64],
    acceptance: Acceptance<'t>,
    /// No larger residual norm is acceptable.
    pub bound: f64,
    limit: u64,
    pub iterations: u64,
    pub products: u64,
    pub flops: u64,
}

impl<'a, 't> Session<'a, 't> {
    pub fn new(
        operator: &'a mut dyn Operator,
        rhs: &'a [f64],
        x: &[f64],
        acceptance: Acceptance<'t>,
        default_limit: u64,
    ) -> Result<Self, IterativeError> {
        let order = checked_order(operator)?;
        expect_size("length of the right-hand side", order, rhs.len())?;
        expect_size("length of the solution", order, x.len())?;
        for tolerance in [acceptance.relative, acceptance.absolute] {
            setting(tolerance >= 0.0, "the tolerance", "zero or more", tolerance)?;
        }
        finite(norm_inf(x), "the starting guess")?;
        let rhs_norm = finite(norm_2(rhs), "the right-hand side")?;
        Ok(Self {
            operator,
            preconditioner: None,
            rhs,
            bound: acceptance.absolute.max(acceptance.relative * rhs_norm),
            limit: acceptance.max_iterations.unwrap_or(default_limit),
            acceptance,
            iterations: 0,
            products: 0,
            flops: 0,
        })
    }

    /// With the default limit of MINRES and GMRES.
    pub fn of_krylov(
        operator: &'a mut dyn Operator,
        rhs: &'a [f64],
        x: &[f64],
        acceptance: Acceptance<'t>,
    ) -> Result<Self, IterativeError> {
        Self::new(operator, rhs, x, acceptance, 20 * rhs.len() as u64 + 100)
    }

    pub fn apply(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), IterativeError> {
        self.products += 1;
        self.flops += self.operator.flops();
        Ok(self.operator.apply(v, out)?)
    }

    /// Takes the operator that applies M⁻¹.
    pub fn with_preconditioner(
        self,
        preconditioner: &'a mut dyn Operator,
    ) -> Result<Self, IterativeError> {
        preconditioner.validate()?;
        expect_size(
            "order of the preconditioner",
            self.rhs.len(),
            preconditioner.order(),
        )?;
        Ok(Self {
            preconditioner: Some(preconditioner),
            ..self
        })
    }

    pub fn is_preconditioned(&self) -> bool {
        self.preconditioner.is_some()
    }

    /// out ← M⁻¹v. Without a preconditioner it does nothing, and says so.
    pub fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> Result<bool, IterativeError> {
        let Some(preconditioner) = &mut self.preconditioner else {
            return Ok(false);
        };
        self.flops += preconditioner.flops();
        preconditioner.apply(v, out)?;
        Ok(true)
    }

    /// Counts `count` operations for each unknown.
    pub fn count_vector_flops(&mut self, count: usize) {
        self.flops += (count * self.rhs.len()) as u64;
    }

    pub fn iterations_left(&self) -> u64 {
        self.limit.saturating_sub(self.iterations)
    }

    pub fn has_test(&self) -> bool {
        self.acceptance.test.is_some()
    }

    pub fn judge(&mut self, solution: &[f64], residual: &[f64], residual_norm: f64) -> Verdict {
        let iterate = Iterate {
            iteration: self.iterations,
            solution,
            residual,
            residual_norm,
            variable_count: self.operator.variable_count().min(solution.len()),
        };
        match self
            .acceptance
            .test
            .as_mut()
            .map_or(Verdict::Accept, |test| test(&iterate))
        {
            Verdict::Accept if residual_norm > self.bound => Verdict::Continue,
            verdict => verdict,
        }
    }

    /// residual ← Ax − b; returns its norm.
    pub fn true_residual(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
    ) -> Result<f64, IterativeError> {
        if x.iter().all(|&x| x == 0.0) {
            residual.fill(0.0);
        } else {
            self.apply(x, residual)?;
        }
        self.count_vector_flops(3);
        let squares = kernels::axpy_squares(-1.0, self.rhs, residual);
        Ok(finite(kernels::norm(squares, residual), PRODUCT)?)
    }

    /// Runs `cycle` on (x, its true residual, that residual's norm) until the solve ends.
    pub fn run(
        &mut self,
        x: &mut [f64],
        residual: &mut [f64],
        mut cycle: impl FnMut(
            &mut Self,
            &mut [f64],
            &mut [f64],
            f64,
        ) -> Result<CycleEnd, IterativeError>,
    ) -> Result<Report, IterativeError> {
        let (mut end, mut least, mut strikes) = (CycleEnd::Pause, f64::INFINITY, 0);
        loop {
            let norm = self.true_residual(x, residual)?;
            strikes = match end {
                CycleEnd::Solved | CycleEnd::Singular if norm > 0.5 * least => strikes + 1,
                CycleEnd::Restart if norm > (1.0 - 1e-12) * least => strikes + 1,
                CycleEnd::Pause => strikes,
                _ => 0,
            };
            least = least.min(norm);
            let verdict = match end {
                CycleEnd::Aborted => Verdict::Abort,
                _ => self.judge(x, residual, norm),
            };
            let stop = match verdict {
                Verdict::Accept => Stop::Accepted,
                Verdict::Abort => Stop::Aborted,
                _ if end == CycleEnd::Singular && strikes > 0 => self.singular_stop(norm),
                _ if norm == 0.0 || strikes == STRIKES => Stop::Stagnated,
                _ if self.iterations_left() == 0 => Stop::IterationLimit,
                _ => {
                    end = cycle(self, x, residual, norm)?;
                    continue;
                }
            };
            return Ok(self.report(stop, norm));
        }
    }

    /// Rounding alone leaves a little of any right-hand side outside a singular matrix's range.
    fn singular_stop(&self, residual_norm: f64) -> Stop {
        if residual_norm > 1e-12 * norm_2(self.rhs) {
            Stop::Inconsistent
        } else {
            Stop::Stagnated
        }
    }

    pub fn report(&self, stop: Stop, residual_norm: f64) -> Report {
        Report {
            stop,
            residual_norm,
            iterations: self.iterations,
            products: self.products,
            flops: self.flops,
        }
    }
}

pub(crate) const PRODUCT: &str = "a product with the matrix";

pub(crate) fn checked_order(operator: &dyn Operator) -> Result<usize, LinalgError> {
    operator.validate()?;
    match operator.order() {
        0 => Err(LinalgError::Empty),
        order => Ok(order),
    }
}

/// Gives a Krylov method its two public solves, from its `run` on a session.
macro_rules! public_solves {
    ($(#[$plain:meta])* solve; $(#[$preconditioned:meta])* solve_preconditioned;) => {
        $(#[$plain])*
        pub fn solve(
            &mut self,
            operator: &mut dyn Operator,
            rhs: &[f64],
            x: &mut [f64],
            acceptance: Acceptance<'_>,
        ) -> Result<Report, IterativeError> {
            self.run(Session::of_krylov(operator, rhs, x, acceptance)?, x)
        }

        $(#[$preconditioned])*
        ///
        /// The acceptance test still sees the residual of the original system.
        pub fn solve_preconditioned(
            &mut self,
            operator: &mut dyn Operator,
            preconditioner: &mut dyn Operator,
            rhs: &[f64],
            x: &mut [f64],
            acceptance: Acceptance<'_>,
        ) -> Result<Report, IterativeError> {
            let session = Session::of_krylov(operator, rhs, x, acceptance)?;
            self.run(session.with_preconditioner(preconditioner)?, x)
        }
    };
}
pub(super) use public_solves;
