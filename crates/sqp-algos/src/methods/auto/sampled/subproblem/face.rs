//! The subproblem with some variables fixed and some rows held as equalities:
//! Mp + Aᵀλ = −slope on the free variables, and Ap − δλ = target on the held rows.

use std::{cell::Cell, rc::Rc};

use ndarray::{Array1, Array2, Axis};
use sqp_core::{
    Matrix, SymmetricMatrix,
    vector::{norm_inf, scale},
};
use sqp_linalg::KktSolver;

use super::general::GeneralFace;
use super::matrix::{Factors, Form, Inverse, ModelMatrix, add_rows, flat, product};
use crate::{
    methods::auto::vectors::{difference, row_range},
    oracle::Oracle,
    status::Stop,
};

/// Up to this many rows, even sparse ones are eliminated as a dense block.
const FEW_ROWS: usize = 100;

/// The solvers that outlast a step: the sparse one for its analysis, and the dense one for its memory.
pub(in super::super) type Analysis = Rc<Solvers>;

#[derive(Default)]
pub(in super::super) struct Solvers {
    sparse: Cell<Option<KktSolver>>,
    pub(super) dense: Cell<Option<KktSolver>>,
}

/// Whether these rows need a sparse factorization, which in turn needs a diagonal M.
pub(in super::super) fn has_many_sparse_rows(jacobian: &Matrix) -> bool {
    jacobian.pattern().is_some() && jacobian.rows() > FEW_ROWS.max(jacobian.columns() / 4)
}

pub(super) struct Face {
    /// For the variables, and then the rows.
    pub(super) is_held: Vec<bool>,
    solver: FaceSolver,
}

enum FaceSolver {
    /// The held rows, M⁻¹ times each, and the factors of AM⁻¹Aᵀ + δ.
    Range {
        inverse: Inverse,
        held: Vec<usize>,
        moves: Array2<f64>,
        gram: Factors,
    },
    Sparse(KktSolver),
    General(GeneralFace),
}

impl Face {
    pub(super) fn new(
        oracle: &Oracle,
        (matrix, jacobian, compliances): (&ModelMatrix, &Matrix, &[f64]),
        is_held: Vec<bool>,
        analysis: &Analysis,
    ) -> Result<Self, Stop> {
        oracle.check_clock()?;
        let (variables, rows) = is_held.split_at(jacobian.columns());
        let is_sparse = jacobian.pattern().is_some() && jacobian.rows() > FEW_ROWS;
        let solver = if let Form::General(matrix) = &matrix.form {
            FaceSolver::General(GeneralFace::new(
                oracle,
                (matrix, jacobian, compliances),
                &is_held,
                analysis,
            )?)
        } else if is_sparse && matches!(matrix.form, Form::Diagonal) {
            // Zeros take the fixed variables and the free rows out, and leave the structure as it is.
            let mut masked = jacobian.clone();
            for (row, &is_held) in rows.iter().enumerate() {
                let values = &mut masked.values_mut()[row_range(jacobian, row)];
                for (value, (column, _)) in values.iter_mut().zip(jacobian.row(row)) {
                    *value *= f64::from(is_held && !variables[column]);
                }
            }
            let diagonal = SymmetricMatrix::from_diagonal(&matrix.diagonal);
            let mut solver = match analysis.sparse.take() {
                Some(solver) => solver,
                None => {
                    let all = Vec::from_iter(0..rows.len());
                    KktSolver::with_relaxed_rows(Some(&diagonal), &masked, &all)?
                }
            };
            oracle.factor_by(&mut solver, |solver| {
                solver.factor_relaxed(Some(&diagonal), &masked, 0.0, 0.0, compliances)
            })?;
            FaceSolver::Sparse(solver)
        } else {
            let held = Vec::from_iter((0..rows.len()).filter(|&row| rows[row]));
            let mut gradients = Array2::zeros((held.len(), variables.len()));
            for (mut dense, &row) in gradients.rows_mut().into_iter().zip(&held) {
                (jacobian.row(row)).for_each(|(column, value)| dense[column] = value);
            }
            let mut inverse = Inverse::new(matrix, variables)?;
            let moves = inverse.apply(gradients.clone())?;
            let softness = Array1::from_iter(held.iter().map(|&row| compliances[row]));
            let gram = Factors::of(gradients.dot(&moves.t()) + Array2::from_diag(&softness))?;
            oracle.count(|counts| counts.factorizations += 1);
            FaceSolver::Range {
                inverse,
                held,
                moves,
                gram,
            }
        };
        Ok(Self { is_held, solver })
    }

    /// p and λ, which are zero for the fixed variables and the free rows.
    pub(super) fn solve(
        &mut self,
        oracle: &Oracle,
        slope: &[f64],
        targets: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let n = slope.len();
        match &mut self.solver {
            FaceSolver::General(face) => face.solve(oracle, slope, targets),
            FaceSolver::Sparse(solver) => {
                let free =
                    (slope.iter().zip(&self.is_held)).map(|(s, &held)| -s * f64::from(!held));
                let held =
                    (targets.iter().zip(&self.is_held[n..])).map(|(t, &held)| t * f64::from(held));
                let mut step = Vec::from_iter(free.chain(held));
                oracle.back_solve(solver, &mut step)?;
                let multipliers = step.split_off(n);
                Ok((step, multipliers))
            }
            FaceSolver::Range {
                inverse,
                held,
                moves,
                gram,
            } => {
                let mut step = slope.to_vec();
                let mut rhs = Vec::from_iter(held.iter().map(|&row| -targets[row]));
                if norm_inf(slope) != 0.0 {
                    let rows = inverse.apply(Array1::from(step).insert_axis(Axis(0)))?;
                    (step, rhs) = (
                        rows.row(0).to_vec(),
                        difference(&rhs, &product(flat(moves), slope)),
                    );
                }
                let pulls = gram.solve(rhs)?;
                add_rows(flat(moves), &pulls, &mut step);
                scale(-1.0, &mut step);
                let mut multipliers = vec![0.0; targets.len()];
                (held.iter().zip(pulls)).for_each(|(&row, pull)| multipliers[row] = pull);
                Ok((step, multipliers))
            }
        }
    }

    /// Hands the solver on to the next face.
    pub(super) fn release(self, analysis: &Analysis) {
        match self.solver {
            FaceSolver::Sparse(solver) => analysis.sparse.set(Some(solver)),
            FaceSolver::General(face) => face.release(analysis),
            FaceSolver::Range { .. } => {}
        }
    }
}
