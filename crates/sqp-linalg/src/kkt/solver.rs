//! The front door: scaling, factorization and iterative refinement.

use sqp_core::{Matrix, SymmetricMatrix, vector::norm_inf};

use super::{KktMethod, System, method::Backend, scaling};
use crate::{
    Inertia, LinalgError,
    error::{expect_finite, expect_size},
};

const MAX_REFINEMENTS: usize = 10;
/// Refinement ends at this backward error, unless a larger one is asked for.
const ACCURATE: f64 = 4e-15;
/// A singular system is inconsistent above this backward error.
const CONSISTENT: f64 = 1e-10;

/// Factors and solves systems with the matrix
///
/// ```text
/// K = [ H + δw I    Gᵀ   ]
///     [    G      −δc I  ]
/// ```
///
/// H is n × n and G is m × n, each dense or sparse. The structure is analysed once. Results depend
/// only on the structure and the current values: not on earlier factorizations, nor on the number
/// of threads.
///
/// With δc = 0, K has n positive eigenvalues exactly when H + δw I is positive definite on the
/// null space of G, and then one zero eigenvalue for each dependent row of G.
///
/// ```
/// use sqp_core::{Matrix, SymmetricMatrix};
/// use sqp_linalg::{Inertia, KktSolver};
///
/// let hessian = SymmetricMatrix::from_diagonal(&[2.0, -1.0]);
/// let jacobian = Matrix::dense(1, 2, vec![0.0, 1.0])?;
/// let mut solver = KktSolver::new(Some(&hessian), &jacobian)?;
/// let inertia = solver.factor(Some(&hessian), &jacobian, 0.0, 0.0)?;
/// assert_eq!(inertia, Inertia::new(2, 1, 0));
/// let mut step = [4.0, 0.0, 1.0];
/// solver.solve(&mut step)?;
/// assert_eq!(step, [2.0, 1.0, 1.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct KktSolver {
    system: System,
    backend: Backend,
    inertia: Option<Inertia>,
    /// Whether the backend holds a factorization that was tried and discarded.
    is_stale: bool,
    accuracy: f64,
    backward_error: f64,
    usual_curvature: Option<f64>,
    scales: Vec<f64>,
    solution: Vec<f64>,
    trial: Vec<f64>,
    residual: Vec<f64>,
    flops: u64,
    flops_per_solve: u64,
}

/// Backward errors in the scaled system.
#[derive(Clone, Copy)]
struct Errors {
    overall: f64,
    /// Also judges the constraint rows by themselves, where large multipliers would hide them.
    by_block: f64,
}

impl KktSolver {
    /// A solver for matrices with the structure of these, by the method that suits it.
    /// Their values do not matter.
    pub fn new(hessian: Option<&SymmetricMatrix>, jacobian: &Matrix) -> Result<Self, LinalgError> {
        let system = System::new(hessian, jacobian)?;
        Self::for_system(KktMethod::for_structure(&system), system)
    }

    /// Like [`new`](Self::new), by the given method.
    pub fn with_method(
        hessian: Option<&SymmetricMatrix>,
        jacobian: &Matrix,
        method: KktMethod,
    ) -> Result<Self, LinalgError> {
        Self::for_system(method, System::new(hessian, jacobian)?)
    }

    /// Like [`new`](Self::new), for matrices in which these rows, in rising order, have diagonal
    /// entries of their own: see [`factor_relaxed`](Self::factor_relaxed). An interior-point method
    /// gets such a row from each inequality, when it eliminates the slack.
    pub fn with_relaxed_rows(
        hessian: Option<&SymmetricMatrix>,
        jacobian: &Matrix,
        rows: &[usize],
    ) -> Result<Self, LinalgError> {
        if !rows.is_sorted_by(|a, b| a < b)
            || rows.last().is_some_and(|&last| last >= jacobian.rows())
        {
            return Err(LinalgError::Structure(
                "the relaxed rows, which must be rising rows of the Jacobian,",
            ));
        }
        let system = System {
            relaxed: rows.to_vec(),
            ..System::new(hessian, jacobian)?
        };
        Self::for_system(KktMethod::for_structure(&system), system)
    }

    fn for_system(method: KktMethod, system: System) -> Result<Self, LinalgError> {
        let vector = || vec![0.0; system.order()];
        Ok(Self {
            backend: Backend::new(method, &system)?,
            inertia: None,
            is_stale: false,
            accuracy: ACCURATE,
            backward_error: 0.0,
            usual_curvature: None,
            scales: vector(),
            solution: vector(),
            trial: vector(),
            residual: vector(),
            flops: 0,
            flops_per_solve: 0,
            system,
        })
    }

    /// Ends refinement at this backward error, and not at rounding error. That often saves half of
    /// the time of a [`solve`](Self::solve).
    #[must_use]
    pub fn with_accuracy(self, backward_error: f64) -> Self {
        Self {
            accuracy: backward_error.max(ACCURATE),
            ..self
        }
    }

    /// Says that entries of H are about this size at most, but for those that a barrier adds to its
    /// diagonal. Their rows are then scaled down one by one, which keeps the small pivots accurate.
    #[must_use]
    pub fn with_usual_curvature(self, size: Option<f64>) -> Self {
        Self {
            usual_curvature: size.filter(|size| size.is_normal()),
            ..self
        }
    }

    /// n.
    pub fn variable_count(&self) -> usize {
        self.system.variable_count()
    }

    /// m.
    pub fn constraint_count(&self) -> usize {
        self.system.constraint_count()
    }

    /// The method in use.
    pub fn method(&self) -> KktMethod {
        self.backend.method()
    }

    /// The inertia of the current factorization, if there is one.
    pub fn inertia(&self) -> Option<Inertia> {
        self.inertia
    }

    /// The backward error of the last [`solve`](Self::solve) with the current factorization, or zero.
    pub fn backward_error(&self) -> f64 {
        self.backward_error
    }

    /// The floating-point operations of all factorizations and solves so far.
    pub fn flops(&self) -> u64 {
        self.flops
    }

    /// Factors K, with H = 0 for `None`, and returns its inertia. A singular K is not an error.
    ///
    /// # Errors
    /// If the structure differs from the one analysed, or a number is not finite.
    pub fn factor(
        &mut self,
        hessian: Option<&SymmetricMatrix>,
        jacobian: &Matrix,
        primal_shift: f64,
        dual_shift: f64,
    ) -> Result<Inertia, LinalgError> {
        self.inertia = None;
        self.system
            .load(hessian, jacobian, primal_shift, dual_shift)?;
        self.factor_loaded()
    }

    /// Like [`factor`](Self::factor), with the k-th [relaxed row](Self::with_relaxed_rows)'s diagonal
    /// entry at −δc − `relaxations[k]`.
    pub fn factor_relaxed(
        &mut self,
        hessian: Option<&SymmetricMatrix>,
        jacobian: &Matrix,
        primal_shift: f64,
        dual_shift: f64,
        relaxations: &[f64],
    ) -> Result<Inertia, LinalgError> {
        self.inertia = None;
        self.system
            .load(hessian, jacobian, primal_shift, dual_shift)?;
        self.system.relax(relaxations)?;
        self.factor_loaded()
    }

    fn factor_loaded(&mut self) -> Result<Inertia, LinalgError> {
        self.scales.fill(1.0);
        let levels = (self.usual_curvature, self.backend.minds_delays());
        if levels != (None, false) {
            scaling::level_hessian(&self.system, levels, &mut self.scales, &mut self.residual);
        }
        scaling::equilibrate(&self.system, &mut self.scales, &mut self.residual);
        let mut inertia = self.factor_scaled()?;
        if inertia.zero > 0 {
            inertia = self.retry_in_other_units(inertia)?;
        }
        (self.inertia, self.backward_error) = (Some(inertia), 0.0);
        Ok(inertia)
    }

    fn factor_scaled(&mut self) -> Result<Inertia, LinalgError> {
        let inertia = self.backend.factor(&self.system, &self.scales)?;
        self.is_stale = false;
        let (factor, solve) = self.backend.flops(&self.system);
        self.flops = self.flops.saturating_add(factor);
        self.flops_per_solve = solve + 4 * self.system.entry_count() as u64;
        Ok(inertia)
    }

    /// Variables in wildly different units can lead to pivots that swamp the small entries.
    /// A pivot found nonzero under any scaling is nonzero, so the fewest zeros win.
    fn retry_in_other_units(&mut self, first: Inertia) -> Result<Inertia, LinalgError> {
        let n = self.variable_count();
        scaling::balance(
            &self.system,
            &mut self.trial,
            &mut self.residual,
            &mut self.solution,
        );
        scaling::equilibrate(&self.system, &mut self.trial, &mut self.residual);
        if !scaling::differ(&self.scales[..n], &self.trial[..n]) {
            return Ok(first);
        }
        std::mem::swap(&mut self.scales, &mut self.trial);
        match self.factor_scaled() {
            Ok(second) if second.zero < first.zero => Ok(second),
            _ => {
                std::mem::swap(&mut self.scales, &mut self.trial);
                // Most callers shift a singular matrix, and never solve with it.
                self.is_stale = true;
                Ok(first)
            }
        }
    }

    /// Overwrites b (n + m entries) with a solution z of Kz = b, refined iteratively.
    ///
    /// Returns the backward error reached, ‖b − Kz‖∞ / (‖z‖∞ + ‖b‖∞) in the equilibrated system,
    /// which is normally below 1e-14. A singular but consistent system gets one of its solutions.
    ///
    /// # Errors
    /// If the system is inconsistent or the solution overflows. Then b is left as it was.
    pub fn solve(&mut self, rhs: &mut [f64]) -> Result<f64, LinalgError> {
        let error = self.refine(rhs)?;
        if error > CONSISTENT.max(self.accuracy)
            && self.inertia.is_some_and(|inertia| inertia.zero > 0)
        {
            return Err(LinalgError::Inconsistent { residual: error });
        }
        rhs.copy_from_slice(&self.solution);
        Ok(error)
    }

    /// The best solution found, for a system that is consistent but for rounding error.
    pub(super) fn solve_consistent(&mut self, rhs: &[f64]) -> Result<&[f64], LinalgError> {
        self.refine(rhs)?;
        Ok(&self.solution)
    }

    fn refine(&mut self, rhs: &[f64]) -> Result<f64, LinalgError> {
        self.inertia.ok_or(LinalgError::NotFactored)?;
        expect_size("the right-hand side", self.system.order(), rhs.len())?;
        expect_finite("the right-hand side", rhs)?;
        if self.is_stale {
            self.factor_scaled()?;
        }
        self.solution.fill(0.0);
        self.residual.copy_from_slice(rhs);
        let mut best = self.try_correction(rhs);
        std::mem::swap(&mut self.solution, &mut self.trial);
        expect_finite("the solution", &self.solution)?;
        expect_finite("the residual", &[best.overall])?;
        for _ in 0..MAX_REFINEMENTS {
            if best.by_block <= self.accuracy {
                break;
            }
            let next = self.try_correction(rhs);
            let worthwhile = next.by_block < 0.5 * best.by_block;
            if next.overall.is_finite()
                && (next.by_block < best.by_block || next.overall < 0.5 * best.overall)
            {
                std::mem::swap(&mut self.solution, &mut self.trial);
                best = next;
            }
            if !worthwhile {
                break;
            }
        }
        self.backward_error = best.overall;
        Ok(best.overall)
    }

    /// Sets the trial point to the solution plus K⁻¹ times its residual, and measures it.
    fn try_correction(&mut self, rhs: &[f64]) -> Errors {
        self.flops = self.flops.saturating_add(self.flops_per_solve);
        self.backend
            .solve(&self.system, &self.scales, &mut self.residual);
        for ((trial, solution), correction) in self
            .trial
            .iter_mut()
            .zip(&self.solution)
            .zip(&self.residual)
        {
            *trial = solution + correction;
        }
        self.system.apply(&self.trial, &mut self.residual);
        self.residual
            .iter_mut()
            .zip(rhs)
            .for_each(|(residual, b)| *residual = b - *residual);
        let norms = |rows: std::ops::Range<usize>| {
            let vectors = [&self.residual, &self.trial, rhs].map(|vector| &vector[rows.clone()]);
            scaling::scaled_norms(vectors, &self.scales[rows])
        };
        let [top_residual, x, top_rhs] = norms(0..self.variable_count());
        let [bottom_residual, y, bottom_rhs] = norms(self.variable_count()..rhs.len());
        let size = x.max(y) + top_rhs.max(bottom_rhs) + f64::MIN_POSITIVE;
        let overall = norm_inf(&[top_residual, bottom_residual]) / size;
        Errors {
            overall,
            by_block: overall.max(bottom_residual / (x + bottom_rhs + 1e-6 * size)),
        }
    }
}
