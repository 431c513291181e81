//! The scaled KKT matrix [M + δI, Gᵀ; G, −δc I]: factored, or solved by MINRES if G is only products.
//!
//! The slacks are eliminated first. One whose entries are σ in M and a in G adds a²/σ to the dual shift
//! of its row; if σ is zero, its row drops out. The shift δ is not applied to them.

use sqp_core::{
    EvalError, Matrix, Pattern, SymmetricMatrix,
    vector::{axpy, norm_inf},
};
use sqp_linalg::{
    Inertia, KktSolver, LinalgError,
    krylov::{Acceptance, FnOperator, Minres},
};

use super::assembly;
use crate::{
    methods::auto::{site::Site, vectors::times},
    status::Stop,
};

/// The relative residual of a solve made from products.
const PRODUCT_TOLERANCE: f64 = 1e-12;

/// The backward error of a direct solve. The next step mends the rest for less than a refinement costs.
const DIRECT_TOLERANCE: f64 = 1e-11;

/// A workspace. Nothing in it affects what a later `load` leads to.
#[derive(Default)]
pub(in crate::methods::auto) struct Factors {
    /// The scale of each unknown, or zero for one that is held.
    pub(super) columns: Vec<f64>,
    pub(super) weights: Vec<f64>,
    /// The structure that `matrix` was made for: none, dense or sparse.
    source: Option<Option<Pattern>>,
    matrix: Option<SymmetricMatrix>,
    jacobian: Option<Matrix>,
    solver: Option<KktSolver>,
    shifts: (f64, f64),
    /// σ and a²/σ for each slack.
    slack_curvatures: Vec<f64>,
    relaxations: Vec<f64>,
    /// The weights, with zeros for the rows that drop out.
    kept_weights: Vec<f64>,
    minres: Minres,
}

impl Factors {
    /// Takes M = S H S / ω + `diagonal`, with the scales in `columns`. H needs a Jacobian matrix.
    pub(super) fn load(
        &mut self,
        site: Site,
        hessian: Option<&SymmetricMatrix>,
        unit: f64,
        diagonal: &[f64],
    ) -> Result<(), Stop> {
        let (diagonal, slack_curvatures) =
            diagonal.split_at(diagonal.len().min(site.form.variables));
        slack_curvatures.clone_into(&mut self.slack_curvatures);
        self.weights.clone_from(&site.units.weights);
        self.kept_weights.clone_from(&self.weights);
        self.relaxations.clear();
        for ((index, row), curvature) in site.form.slacks().zip(slack_curvatures) {
            let relaxation = (self.columns[index] * self.weights[row]).powi(2) / curvature;
            self.relaxations.push(if relaxation.is_finite() {
                relaxation
            } else {
                1.0
            });
            self.kept_weights[row] *= f64::from(u8::from(relaxation.is_finite()));
        }

        let source = hessian.map(|hessian| hessian.pattern().cloned());
        let is_needed = hessian.is_some() || !diagonal.is_empty();
        if source != self.source || is_needed != self.matrix.is_some() {
            self.matrix = is_needed
                .then(|| assembly::hessian_like(hessian, site.form))
                .transpose()?;
            (self.source, self.solver) = (source, None);
        }
        if let Some(matrix) = &mut self.matrix {
            assembly::fill_hessian(matrix, hessian, &self.columns, unit, diagonal);
        }
        if let Some(source) = &site.point.jacobian {
            let jacobian = self.jacobian.get_or_insert_with(|| source.clone());
            assembly::fill_jacobian(jacobian, source, &self.columns, &self.kept_weights);
        }
        Ok(())
    }

    /// The inertia, which is (n, m, 0) at a minimum.
    pub(super) fn factor(
        &mut self,
        site: Site,
        shift: f64,
        dual_shift: f64,
    ) -> Result<Inertia, Stop> {
        self.shifts = (shift, dual_shift);
        let (matrix, m) = (self.matrix.as_ref(), self.weights.len());
        let Some(jacobian) = self
            .jacobian
            .as_ref()
            .filter(|_| m > 0 || self.source.is_some())
        else {
            return Ok(Inertia::new(site.form.variables, m, 0));
        };
        let solver = match &mut self.solver {
            Some(solver) => solver,
            empty => empty.insert(
                KktSolver::with_relaxed_rows(matrix, jacobian, &site.form.slack_rows)?
                    .with_accuracy(DIRECT_TOLERANCE)
                    .with_usual_curvature((!site.form.sides.is_empty()).then_some(1.0)),
            ),
        };
        site.oracle().factor_by(solver, |solver| {
            match solver.factor_relaxed(matrix, jacobian, shift, dual_shift, &self.relaxations) {
                Err(LinalgError::Overflow) => Ok(Inertia::new(0, 0, site.form.variables + m)),
                inertia => inertia,
            }
        })
    }

    /// Overwrites a right-hand side, for the unknowns and then the rows, with its solution. Says
    /// whether that is finite.
    pub(super) fn solve(&mut self, site: Site, both: &mut [f64]) -> Result<bool, Stop> {
        let (form, n) = (site.form, site.form.variables);
        if form.slack_rows.is_empty() {
            return self.solve_reduced(site, both);
        }
        let (unknowns, rows) = both.split_at_mut(form.size());
        let (mut reduced, mut known) = ([&unknowns[..n], rows].concat(), vec![0.0; rows.len()]);
        // A loose slack all but fixes its row's multiplier, and a tight one is all but fixed itself.
        let is_loose = |this: &Self, index: usize| this.relaxations[index - n] >= 1.0;
        let entry =
            |this: &Self, index: usize, row: usize| -this.columns[index] * this.weights[row];
        for (index, row) in form.slacks() {
            if is_loose(self, index) {
                known[row] = unknowns[index] / entry(self, index, row);
                reduced[n + row] = if self.kept_weights[row] > 0.0 {
                    rows[row] + self.shifts.1 * known[row]
                } else {
                    0.0
                };
            } else {
                reduced[n + row] -=
                    entry(self, index, row) * unknowns[index] / self.slack_curvatures[index - n];
            }
        }
        axpy(
            -1.0,
            &self.backward(site, &known, &self.weights)?,
            &mut reduced[..n],
        );
        if !self.solve_reduced(site, &mut reduced)? {
            return Ok(false);
        }
        axpy(1.0, &reduced[n..], &mut known);
        let image = self.forward(site, &reduced[..n], &self.weights)?;
        for (index, row) in form.slacks() {
            unknowns[index] = match is_loose(self, index) {
                true => {
                    (rows[row] - image[row] + self.shifts.1 * known[row]) / entry(self, index, row)
                }
                false => {
                    (unknowns[index] - entry(self, index, row) * known[row])
                        / self.slack_curvatures[index - n]
                }
            };
        }
        unknowns[..n].copy_from_slice(&reduced[..n]);
        rows.copy_from_slice(&known);
        Ok(norm_inf(both).is_finite())
    }

    /// The step that removes a residual of the constraints, to first order, at least cost to the
    /// model that was factored last; `None` if there is none.
    pub(in crate::methods::auto) fn correction(
        &mut self,
        site: Site,
        residual: &[f64],
    ) -> Result<Option<Vec<f64>>, Stop> {
        if self.columns.is_empty() {
            return Ok(None);
        }
        let mut both = vec![0.0; self.columns.len()];
        both.extend(
            residual
                .iter()
                .zip(&self.weights)
                .map(|(value, weight)| -value * weight),
        );
        Ok(self
            .solve(site, &mut both)?
            .then(|| times(&both, &self.columns)))
    }

    /// That of the last solve with these factors, or zero if there has been none.
    pub(super) fn backward_error(&self) -> f64 {
        self.solver.as_ref().map_or(0.0, KktSolver::backward_error)
    }

    /// As `solve`, for the variables and the rows alone.
    fn solve_reduced(&mut self, site: Site, both: &mut [f64]) -> Result<bool, Stop> {
        match &mut self.solver {
            Some(solver) => Ok(site.oracle().back_solve(solver, both).is_ok()),
            None if norm_inf(both).is_finite() => {
                self.solve_by_products(site, both)?;
                Ok(norm_inf(both).is_finite())
            }
            None => Ok(false),
        }
    }

    /// W G S v, for a vector of the variables.
    fn forward(&self, site: Site, v: &[f64], weights: &[f64]) -> Result<Vec<f64>, Stop> {
        let mut unscaled = times(v, &self.columns);
        unscaled.resize(self.columns.len(), 0.0);
        Ok(times(
            &site
                .point
                .jacobian_product(site.oracle(), site.form, &unscaled)?,
            weights,
        ))
    }

    /// S Gᵀ W w, for the variables.
    fn backward(&self, site: Site, w: &[f64], weights: &[f64]) -> Result<Vec<f64>, Stop> {
        let image = site
            .point
            .transpose_product(site.oracle(), site.form, &times(w, weights))?;
        Ok(times(&image[..site.form.variables], &self.columns))
    }

    /// Eliminates the diagonal M, and solves with G M⁻¹ Gᵀ plus the dual shifts.
    fn solve_by_products(&mut self, site: Site, both: &mut [f64]) -> Result<(), Stop> {
        let (primal, dual) = both.split_at_mut(site.form.variables);
        let entry = |index: usize| {
            self.shifts.0
                + self
                    .matrix
                    .as_ref()
                    .map_or(0.0, |matrix| matrix.values()[index])
        };
        let inverse: Vec<f64> = (0..primal.len())
            .map(|index| entry(index).recip())
            .collect();
        primal.copy_from_slice(&times(primal, &inverse));
        if dual.is_empty() {
            return Ok(());
        }
        // Rows are divided by the roots of their large relaxations, which would spoil the conditioning.
        let (mut shifts, mut balance) = (vec![self.shifts.1; dual.len()], vec![1.0; dual.len()]);
        for (&row, relaxation) in site.form.slack_rows.iter().zip(&self.relaxations) {
            balance[row] = (1.0 + relaxation).sqrt().recip();
            shifts[row] = (shifts[row] + relaxation) / (1.0 + relaxation);
        }
        let (weights, mut minres) = (
            times(&self.kept_weights, &balance),
            std::mem::take(&mut self.minres),
        );
        let response =
            |w: &[f64]| Ok::<_, Stop>(times(&self.backward(site, w, &weights)?, &inverse));
        let mut rhs = self.forward(site, primal, &weights)?;
        axpy(-1.0, &times(dual, &balance), &mut rhs);
        dual.fill(0.0);
        let mut gram = FnOperator::new(
            dual.len(),
            |w: &[f64], out: &mut [f64]| -> Result<(), EvalError> {
                out.copy_from_slice(&self.forward(site, &response(w)?, &weights)?);
                axpy(1.0, &times(w, &shifts), out);
                Ok(())
            },
        );
        let report = minres.solve(
            &mut gram,
            &rhs,
            dual,
            Acceptance::relative(PRODUCT_TOLERANCE),
        )?;
        site.oracle().count(|counts| {
            counts.inner_iterations += report.iterations;
            counts.flops += report.flops as f64;
        });
        axpy(-1.0, &response(dual)?, primal);
        dual.copy_from_slice(&times(dual, &balance));
        self.minres = minres;
        Ok(())
    }
}
