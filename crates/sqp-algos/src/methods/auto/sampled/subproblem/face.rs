//! The subproblem with some variables fixed and some rows held as equalities:
//! Mp + Aᵀλ = −slope on the free variables, and Ap − δλ = target on the held rows.

use std::{cell::Cell, iter::repeat, rc::Rc};

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, CowArray, Ix2};
use sqp_core::{
    Matrix, SymmetricMatrix,
    vector::{axpy, norm_inf},
};
use sqp_linalg::{KktSolver, matrix_product};

use super::general::GeneralFace;
use super::matrix::{Factors, Form, Inverse, ModelMatrix, flat, product};
use crate::{methods::auto::vectors::row_range, oracle::Oracle, status::Stop};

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
            let gradients = dense_rows(jacobian, &held);
            let mut inverse = Inverse::new(matrix, variables)?;
            let moves = inverse.apply(gradients.view())?;
            let softness = Array1::from_iter(held.iter().map(|&row| compliances[row]));
            let products = matrix_product(gradients.view(), moves.t());
            let gram = Factors::of(products + Array2::from_diag(&softness))?;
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
        let mut step = vec![0.0; self.is_held.len() - targets.len()];
        let multipliers = self.add_step(oracle, (slope, targets), &mut step)?;
        Ok((step, multipliers))
    }

    /// Adds p to `step`, and returns λ. An empty slope is zero.
    pub(super) fn add_step(
        &mut self,
        oracle: &Oracle,
        (slope, targets): (&[f64], &[f64]),
        step: &mut [f64],
    ) -> Result<Vec<f64>, Stop> {
        let n = step.len();
        let padded = || slope.iter().copied().chain(repeat(0.0)).take(n);
        match &mut self.solver {
            FaceSolver::General(face) => {
                let (more, multipliers) = face.solve(oracle, &Vec::from_iter(padded()), targets)?;
                axpy(1.0, &more, step);
                Ok(multipliers)
            }
            FaceSolver::Sparse(solver) => {
                let free = (padded().zip(&self.is_held)).map(|(s, &held)| -s * f64::from(!held));
                let held =
                    (targets.iter().zip(&self.is_held[n..])).map(|(t, &held)| t * f64::from(held));
                let mut both = Vec::from_iter(free.chain(held));
                oracle.back_solve(solver, &mut both)?;
                axpy(1.0, &both[..n], step);
                Ok(both.split_off(n))
            }
            FaceSolver::Range {
                inverse,
                held,
                moves,
                gram,
            } => {
                let mut rhs = Vec::from_iter(held.iter().map(|&row| -targets[row]));
                if norm_inf(slope) != 0.0 {
                    let rows = inverse.apply(ArrayView1::from(slope).insert_axis(Axis(0)))?;
                    axpy(-1.0, flat(&rows), step);
                    axpy(-1.0, &product(flat(moves), slope), &mut rhs);
                }
                let (pulls, mut multipliers) = (gram.solve(rhs)?, vec![0.0; targets.len()]);
                for ((&row, pull), moved) in held.iter().zip(pulls).zip(flat(moves).chunks_exact(n))
                {
                    axpy(-pull, moved, step);
                    multipliers[row] = pull;
                }
                Ok(multipliers)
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

fn dense_rows<'j>(jacobian: &'j Matrix, rows: &[usize]) -> CowArray<'j, f64, Ix2> {
    let shape = (rows.len(), jacobian.columns());
    if rows.len() == jacobian.rows()
        && let Ok(all) = ArrayView2::from_shape(shape, jacobian.values())
    {
        return all.into();
    }
    let mut gradients = Array2::zeros(shape);
    for (mut dense, &row) in gradients.rows_mut().into_iter().zip(rows) {
        (jacobian.row(row)).for_each(|(column, value)| dense[column] = value);
    }
    gradients.into()
}
