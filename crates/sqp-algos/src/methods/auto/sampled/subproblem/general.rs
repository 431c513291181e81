//! A face of a model whose matrix, dense or sparse, need only be positive definite along that face.

use sqp_core::{EvalError, Matrix, Pattern, SymmetricMatrix};
use sqp_linalg::KktSolver;

use crate::{oracle::Oracle, status::Stop};

/// The dual shift. Each row is weighted so that this is its compliance.
const SHIFT: f64 = 1e-12;

pub(super) struct GeneralFace {
    /// The held rows, with their weights.
    held: Vec<(usize, f64)>,
    solver: KktSolver,
}

impl GeneralFace {
    /// It stalls if the model has no minimum on the face. `matrix` must store all of its diagonal.
    pub(super) fn new(
        oracle: &Oracle,
        (matrix, jacobian, compliances): (&SymmetricMatrix, &Matrix, &[f64]),
        is_held: &[bool],
    ) -> Result<Self, Stop> {
        let (variables, rows) = is_held.split_at(matrix.order());
        let masked = variables
            .contains(&true)
            .then(|| without(matrix, variables));
        let matrix = masked.as_ref().unwrap_or(matrix);
        let weighted = |row: usize| (row, (SHIFT / compliances[row]).sqrt());
        let held = Vec::from_iter((0..rows.len()).filter(|&row| rows[row]).map(weighted));
        let (mut places, mut values) = (Vec::new(), Vec::new());
        for (position, &(row, weight)) in held.iter().enumerate() {
            for (column, value) in jacobian.row(row) {
                places.extend(jacobian.pattern().map(|_| (position, column)));
                values.push(value * weight * f64::from(!variables[column]));
            }
        }
        let (height, n) = (held.len(), variables.len());
        let gradients = match jacobian.pattern() {
            Some(_) => Pattern::from_entries(height, n, places)
                .and_then(|pattern| Matrix::sparse(pattern, values)),
            None => Matrix::dense(height, n, values),
        };
        let gradients = gradients.map_err(EvalError::new)?;
        let mut solver = KktSolver::new(Some(matrix), &gradients)?;
        if oracle
            .factor(&mut solver, Some(matrix), &gradients, 0.0, SHIFT)?
            .positive
            < n
        {
            return Err(Stop::stalled("the model is not convex"));
        }
        Ok(Self { held, solver })
    }

    pub(super) fn solve(
        &mut self,
        oracle: &Oracle,
        is_held: &[bool],
        slope: &[f64],
        targets: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let free =
            (slope.iter().zip(is_held)).map(|(slope, &is_held)| -slope * f64::from(!is_held));
        let mut step = Vec::from_iter(
            free.chain(self.held.iter().map(|&(row, weight)| weight * targets[row])),
        );
        oracle.back_solve(&mut self.solver, &mut step)?;
        let mut multipliers = vec![0.0; targets.len()];
        for (&(row, weight), pull) in self.held.iter().zip(step.split_off(slope.len())) {
            multipliers[row] = weight * pull;
        }
        Ok((step, multipliers))
    }
}

/// The matrix with the identity's rows and columns for the held variables.
fn without(matrix: &SymmetricMatrix, is_held: &[bool]) -> SymmetricMatrix {
    let (mut masked, n) = (matrix.clone(), matrix.order());
    let mask = |(value, (row, column)): (&mut f64, (usize, usize))| {
        if is_held[row] || is_held[column] {
            *value = f64::from(row == column);
        }
    };
    let values = masked.values_mut().iter_mut();
    match matrix.pattern() {
        Some(pattern) => values.zip(pattern.entries()).for_each(mask),
        None => values
            .zip((0..n).flat_map(|row| (0..n).map(move |column| (row, column))))
            .for_each(mask),
    }
    masked
}
