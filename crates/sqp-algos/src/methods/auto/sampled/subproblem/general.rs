//! A face of a model whose matrix, dense or sparse, need only be positive definite along that face.

use sqp_core::{EvalError, Matrix, Pattern, SymmetricMatrix};
use sqp_linalg::KktSolver;

use super::face::Analysis;
use crate::{oracle::Oracle, status::Stop};

/// The dual shift. Each row is weighted so that this is its compliance.
const SHIFT: f64 = 1e-12;

pub(super) struct GeneralFace {
    /// The free variables, and the held rows with their weights.
    free: Vec<usize>,
    held: Vec<(usize, f64)>,
    solver: KktSolver,
    is_dense: bool,
}

impl GeneralFace {
    /// It stalls if the model has no minimum on the face. `matrix` must store all of its diagonal.
    pub(super) fn new(
        oracle: &Oracle,
        (matrix, jacobian, compliances): (&SymmetricMatrix, &Matrix, &[f64]),
        is_held: &[bool],
        analysis: &Analysis,
    ) -> Result<Self, Stop> {
        let (variables, rows) = is_held.split_at(matrix.order());
        let free = Vec::from_iter((0..variables.len()).filter(|&j| !variables[j]));
        let mut places = vec![None; variables.len()];
        (free.iter().enumerate()).for_each(|(place, &j)| places[j] = Some(place));
        let block = (variables.contains(&true))
            .then(|| block_of(matrix, &free, &places))
            .transpose()?;
        let matrix = block.as_ref().unwrap_or(matrix);
        let weighted = |row: usize| (row, (SHIFT / compliances[row]).sqrt());
        let held = Vec::from_iter((0..rows.len()).filter(|&row| rows[row]).map(weighted));
        let (height, n, places) = (held.len(), matrix.order(), &places);
        let entries = held.iter().enumerate().flat_map(|(place, &(row, weight))| {
            let entry = move |(j, value): (usize, f64)| Some((place, places[j]?, weight * value));
            jacobian.row(row).filter_map(entry)
        });
        let is_dense = matrix.pattern().is_none() && height <= n;
        let gradients = if is_dense {
            let mut dense = Matrix::zeros(height, n);
            entries.for_each(|(row, j, value)| dense.values_mut()[row * n + j] = value);
            dense
        } else {
            sparse([height, n], entries)?
        };
        let fits = |solver: &KktSolver| {
            is_dense && (solver.constraint_count(), solver.variable_count()) == (height, n)
        };
        let mut solver = match analysis.dense.take().filter(fits) {
            Some(solver) => solver,
            None => KktSolver::new(Some(matrix), &gradients)?,
        };
        let inertia = oracle.factor(&mut solver, Some(matrix), &gradients, 0.0, SHIFT)?;
        let face = Self {
            free,
            held,
            solver,
            is_dense,
        };
        if inertia.positive < n {
            face.release(analysis);
            return Err(Stop::stalled("the model is not convex"));
        }
        Ok(face)
    }

    pub(super) fn solve(
        &mut self,
        oracle: &Oracle,
        slope: &[f64],
        targets: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let order = self.solver.variable_count();
        let mut solution = Vec::from_iter(self.free.iter().map(|&j| -slope[j]));
        solution.resize(order, 0.0);
        solution.extend(self.held.iter().map(|&(row, weight)| weight * targets[row]));
        oracle.back_solve(&mut self.solver, &mut solution)?;
        let (mut step, mut multipliers) = (vec![0.0; slope.len()], vec![0.0; targets.len()]);
        (self.free.iter().zip(&solution)).for_each(|(&j, &entry)| step[j] = entry);
        for (&(row, weight), pull) in self.held.iter().zip(&solution[order..]) {
            multipliers[row] = weight * pull;
        }
        Ok((step, multipliers))
    }

    pub(super) fn release(self, analysis: &Analysis) {
        analysis.dense.set(self.is_dense.then_some(self.solver));
    }
}

/// The block of the free variables, which have these places in it. A system needs a variable, so an idle one
/// stands in if none is free.
fn block_of(
    matrix: &SymmetricMatrix,
    free: &[usize],
    places: &[Option<usize>],
) -> Result<SymmetricMatrix, Stop> {
    let (order, n) = (free.len(), matrix.order());
    let block = match matrix.pattern() {
        _ if order == 0 => Matrix::dense(1, 1, vec![1.0]).map_err(EvalError::new)?,
        Some(_) => {
            let entry = |(i, j, value): (usize, usize, f64)| Some((places[i]?, places[j]?, value));
            sparse([order; 2], matrix.lower_entries().filter_map(entry))?
        }
        None => {
            let row = |&i: &usize| free.iter().map(move |&j| matrix.values()[i * n + j]);
            let values = free.iter().flat_map(row).collect();
            Matrix::dense(order, order, values).map_err(EvalError::new)?
        }
    };
    Ok(SymmetricMatrix::new(block).map_err(EvalError::new)?)
}

/// From entries that come row by row.
fn sparse(
    [height, width]: [usize; 2],
    entries: impl Iterator<Item = (usize, usize, f64)>,
) -> Result<Matrix, Stop> {
    let (places, values): (Vec<_>, Vec<_>) = entries.map(|(i, j, value)| ((i, j), value)).unzip();
    let pattern = Pattern::from_entries(height, width, places).map_err(EvalError::new)?;
    Ok(Matrix::sparse(pattern, values).map_err(EvalError::new)?)
}
