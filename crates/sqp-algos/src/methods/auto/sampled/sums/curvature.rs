//! What stands for the Lagrangian's Hessian: where it comes from, when it is sampled again, and the
//! matrix that a step's model makes of it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sqp_core::{
    Batch, EvalError, Layout, Matrix, Objective, Pattern, SymmetricMatrix,
    vector::{axpy, dot, norm_inf, scale},
};

use super::{
    super::subproblem::{Form, ModelMatrix, has_many_sparse_rows},
    Sums,
    growth::SMALLEST_STAGE,
    length,
    point::positions,
    shape, spikes,
};
use crate::{
    driver::Run,
    methods::auto::{
        CurvatureChoice,
        iterate::finite,
        quasi_newton::{self, Bfgs, Secant, Secants, learn_diagonal},
    },
    oracle::{Oracle, within},
    status::Stop,
};

/// Up to this order, a Hessian that comes as products or differences is made into a matrix.
const ASSEMBLY_LIMIT: usize = 200;

/// Rows enough for a Hessian that cuts the residual some thirty times a step.
const HESSIAN_ROWS: u64 = 4000;

/// A stage's Hessian usually takes at most one row in so many.
const HESSIAN_SHARE: u64 = 3;

/// A row of a matrix that costs more than so many of the gradient is dear. The matrix is then put off until
/// the diagonal has had that many iterations on all the rows.
const DEAR: f64 = 10.0;
const DIAGONAL_ITERATIONS: u32 = 25;

/// BFGS is scaled down to the curvature that a step has met, by this factor at most (Al-Baali).
const MOST_SHRINKING: f64 = 0.5;

/// Spikes are sought on one row in so many, and leave at least this share of each diagonal entry.
const ROWS_PER_SKETCHED: u64 = 8;
const LEAST_LEFT: f64 = 1e-3;

/// A step on the whole data that leaves this share of the residual is slow.
const SLOW: f64 = 0.3;

/// A diagonal serves until x has moved by this share of its length.
const MOVED: f64 = 0.5;

/// This share of each diagonal entry, and of the scales' own curvature, keeps a singular Hessian convex.
const FLOOR: f64 = 1e-12;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Source {
    /// The Hessian of some rows.
    Matrix,
    /// The diagonal of the stage's Hessian, and its few largest directions.
    Diagonal,
    /// The steps alone.
    Secants,
}

impl Source {
    pub(super) fn choose(choice: CurvatureChoice, oracle: &Oracle) -> Self {
        let (n, layout) = (oracle.n, oracle.problem().objective().hessian_layout());
        // A matrix from products reads its rows n times.
        let can_assemble =
            n <= ASSEMBLY_LIMIT && (20 * n * n) as u64 <= oracle.largest_population();
        match choice {
            CurvatureChoice::QuasiNewton => Self::Secants,
            CurvatureChoice::Best if is_matrix_dear(oracle) => Self::Diagonal,
            CurvatureChoice::Best if oracle.has_sampled_hessian_matrices() => Self::Matrix,
            _ if can_assemble
                && oracle.has_sampled_hessians()
                && (choice == CurvatureChoice::Best || layout == Layout::Products) =>
            {
                Self::Matrix
            }
            _ if oracle.is_sampled() && (layout != Layout::Missing || n > ASSEMBLY_LIMIT) => {
                Self::Diagonal
            }
            _ => Self::Secants,
        }
    }

    /// A diagonal cannot fit the rows as closely as a matrix, and so needs fewer.
    pub(super) fn fitted_variables(self, n: usize) -> usize {
        if self == Self::Diagonal { n / 2 } else { n }
    }

    /// The factor within which derivatives' mean squares count as equal. They tell of how often a variable
    /// occurs as much as of its units, and chance differences would spoil the multipliers. But secants
    /// have nothing else to start from.
    pub(super) fn alike(self) -> f64 {
        if self == Self::Secants { 4.0 } else { 100.0 }
    }
}

/// `matrix`, plus vvᵀ for each of the `spikes`, mended by the `secants`. A small matrix of BFGS takes
/// them in instead.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Curvature {
    pub(super) source: Source,
    pub(super) matrix: SymmetricMatrix,
    spikes: Vec<Vec<f64>>,
    pub(super) secants: Secants,
    has_learnt: bool,
    is_due: bool,
    /// How many times the usual rows a Hessian uses; it rises when the usual ones mislead.
    factor: u64,
}

impl Curvature {
    /// Until it is sampled, a move by its scale changes any variable's slope by one row's.
    pub(super) fn new(source: Source, unit: f64, scales: &[f64]) -> Self {
        let dense = (source == Source::Secants)
            .then(|| Bfgs::new(scales, unit).matrix().cloned())
            .flatten();
        let diagonal = || {
            SymmetricMatrix::from_diagonal(&Vec::from_iter(
                scales.iter().map(|scale| unit / scale / scale),
            ))
        };
        Self {
            source,
            matrix: dense.unwrap_or_else(diagonal),
            spikes: Vec::new(),
            secants: Secants::default(),
            has_learnt: false,
            is_due: true,
            factor: 1,
        }
    }

    /// For a run that begins on all the rows, where the Hessian's error alone sets the pace.
    pub(super) fn widen(&mut self) {
        self.factor = HESSIAN_SHARE;
    }

    pub(super) fn has_learnt(&self) -> bool {
        self.has_learnt
    }

    fn is_dense_bfgs(&self) -> bool {
        self.source == Source::Secants && self.matrix.pattern().is_none()
    }

    /// Takes in a step with the change of ∇L along it, and the change that the model foretold.
    pub(super) fn learn(
        &mut self,
        (step, change): (Vec<f64>, Vec<f64>),
        modelled: &[f64],
        scales: &[f64],
        is_smooth: bool,
    ) {
        if self.is_dense_bfgs() {
            let mut image = vec![0.0; step.len()];
            self.matrix.apply(&step, &mut image);
            let factor = match dot(&step, &change) / dot(&step, &image) {
                ratio if !(ratio > 0.0 && ratio.is_finite()) => 1.0,
                ratio if !std::mem::replace(&mut self.has_learnt, true) => ratio,
                ratio if is_smooth => ratio.clamp(MOST_SHRINKING, 1.0),
                _ => 1.0,
            };
            scale(factor, self.matrix.values_mut());
            let form = quasi_newton::Form::Dense(std::mem::replace(
                &mut self.matrix,
                SymmetricMatrix::zeros(0),
            ));
            let mut bfgs = Bfgs {
                updated: true,
                form,
            };
            bfgs.update(step, change, scales);
            if let quasi_newton::Form::Dense(matrix) = bfgs.form {
                self.matrix = matrix;
            }
        } else if let Some(secant) = Secant::damped(step, change, modelled, scales) {
            if self.source == Source::Secants {
                learn_diagonal(self.matrix.values_mut(), &secant);
            }
            self.secants.push(secant);
            self.has_learnt = true;
        }
    }

    /// After a step that has failed.
    pub(super) fn forget(&mut self, unit: f64, scales: &[f64]) {
        match self.source {
            Source::Secants => *self = Self::new(self.source, unit, scales),
            _ => self.secants.0.clear(),
        }
    }

    /// After a step that had to be cut.
    pub(super) fn distrust(&mut self) {
        self.factor = self.factor.saturating_mul(2);
    }

    /// On part of the rows, where a Hessian is cheap.
    pub(super) fn age(&mut self, iterations: u32) {
        self.is_due = match self.source {
            Source::Matrix => true,
            Source::Diagonal => (iterations + 1).is_power_of_two(),
            Source::Secants => self.is_due,
        };
    }

    /// On the whole data, slow progress calls for a fresh Hessian from more rows.
    pub(super) fn review(
        &mut self,
        (x, scales): (&[f64], &[f64]),
        iterations: u32,
        contraction: f64,
    ) {
        let has_moved_far = || {
            let mut travel = vec![0.0; x.len()];
            (self.secants.0.iter()).for_each(|secant| axpy(1.0, &secant.step, &mut travel));
            length(&travel, scales) > MOVED * length(x, scales)
        };
        self.is_due = match self.source {
            Source::Matrix => contraction > SLOW,
            // A diagonal is rough anywhere, so slow steps alone do not show that it is stale.
            Source::Diagonal => iterations >= 2 && contraction > SLOW && has_moved_far(),
            Source::Secants => false,
        };
        if self.is_due {
            self.distrust();
            self.secants.0.clear();
        }
    }
}

impl Sums {
    pub(super) fn refresh_curvature(
        &mut self,
        choice: CurvatureChoice,
        run: &Run,
    ) -> Result<(), Stop> {
        let has_matrix =
            choice == CurvatureChoice::Best && run.oracle.has_sampled_hessian_matrices();
        if self.curvature.source == Source::Diagonal
            && has_matrix
            && self.stage_iterations == DIAGONAL_ITERATIONS
            && self.is_whole(&run.oracle)
        {
            self.curvature = Curvature::new(Source::Matrix, self.unit, &self.scales);
            self.curvature.factor = self.rows / HESSIAN_ROWS + 3;
        }
        if !std::mem::take(&mut self.curvature.is_due) {
            return Ok(());
        }
        let (oracle, x) = (&run.oracle, &self.point.site.x);
        let rows = self
            .usual_hessian_rows(oracle)
            .saturating_mul(self.curvature.factor);
        let batch = positions(oracle, 0, rows.min(self.rows));
        if self.curvature.source == Source::Diagonal {
            match self.diagonal_beside_spikes(run, &within(&batch, oracle.population()))? {
                Some(diagonal) => self.curvature.matrix = SymmetricMatrix::from_diagonal(&diagonal),
                None => {
                    self.curvature.source = Source::Secants;
                    self.measure_units(oracle);
                }
            }
            return Ok(());
        }
        if self.curvature.source == Source::Secants {
            if self.curvature.is_dense_bfgs() && !self.curvature.has_learnt {
                shape::fit(oracle, x, self.unit, &mut self.curvature.matrix)?;
            }
            return Ok(());
        }
        self.scale_differences(oracle);
        let sampled = || {
            // Among many variables, the secants must stand in for constraints that have no matrix.
            if !oracle.has_hessian_matrix() && oracle.n > ASSEMBLY_LIMIT {
                return oracle.objective_hessian(x, &within(&batch, oracle.population()));
            }
            let mut hessian = oracle.new_hessian()?;
            oracle.hessian(x, run.multipliers(), Some(&batch), &mut hessian)?;
            Ok(hessian)
        };
        match sampled() {
            Err(stop) if stop.is_not_finite() => {}
            hessian => {
                let mut matrix = with_diagonal(hessian?)?;
                // That part follows the multipliers, and is added afresh for each step.
                let is_included = oracle.has_hessian_matrix() || oracle.n <= ASSEMBLY_LIMIT;
                for (row, entry) in self
                    .constraint_diagonal(run)?
                    .into_iter()
                    .enumerate()
                    .filter(|_| is_included)
                {
                    let position = diagonal_position(&matrix, row);
                    matrix.values_mut()[position] -= entry;
                }
                (self.curvature.matrix, self.curvature.secants) = (matrix, Secants::default());
            }
        }
        Ok(())
    }

    /// Gives differences of gradients a size for each variable, within reach of the largest.
    pub(super) fn scale_differences(&self, oracle: &Oracle) {
        let reach = Some(norm_inf(&self.largest))
            .filter(|reach| reach.is_normal())
            .unwrap_or(f64::INFINITY);
        let entries = self.point.site.x.iter().zip(&self.scales);
        oracle.set_scales(&Vec::from_iter(
            entries.map(|(x, scale)| scale.min(reach).max(x.abs())),
        ));
    }

    /// A Hessian's error falls as √(n/rows), and a row of it costs several of the gradient.
    fn usual_hessian_rows(&self, oracle: &Oracle) -> u64 {
        let (rows, n) = (self.rows, oracle.n as u64);
        match self.curvature.source {
            Source::Matrix if oracle.has_sampled_hessian_matrices() => (rows / HESSIAN_SHARE)
                .min(HESSIAN_ROWS.max(rows / 32))
                .max(2 * n)
                .max(SMALLEST_STAGE / 2),
            Source::Matrix => (rows / (2 * n)).max(8 * n),
            _ => rows,
        }
    }

    /// Finds the spikes on part of the batch, and returns what they leave of its diagonal, if it has one.
    fn diagonal_beside_spikes(
        &mut self,
        run: &Run,
        batch: &Batch,
    ) -> Result<Option<Vec<f64>>, Stop> {
        let diagonal_of =
            |batch: &Batch| run.oracle.objective_hessian_diagonal(run.x(), Some(batch));
        let (part, spikes) = (
            batch.with_positions(0..batch.size() / ROWS_PER_SKETCHED),
            &mut self.curvature.spikes,
        );
        // A Hessian that has shown none at the start of this stage is not searched again.
        let is_sought = part.size() >= SMALLEST_STAGE
            && (self.stage_iterations == 0 || !spikes.is_empty())
            && !has_many_sparse_rows(&self.point.site.jacobian);
        spikes.clear();
        let Some(partial) = is_sought.then(|| diagonal_of(&part)).transpose()?.flatten() else {
            return diagonal_of(batch);
        };
        finite(
            spikes::find(run, &part, &partial, &self.scales, self.point.gradient())
                .map(|found| *spikes = found),
        )?;
        // Rare features need all the rows.
        let is_enough = !spikes.is_empty() && !partial.contains(&0.0);
        let mut diagonal = if is_enough {
            Some(partial.clone())
        } else {
            diagonal_of(batch)?
        };
        for (index, entry) in diagonal.iter_mut().flatten().enumerate() {
            let taken: f64 = spikes.iter().map(|spike| spike[index].powi(2)).sum();
            if partial[index] > 0.0 {
                *entry *= (1.0 - taken / partial[index]).max(LEAST_LEFT);
            }
        }
        Ok(diagonal)
    }

    /// The diagonal of the exact constraints' part of the Hessian, where they give that as a sparse matrix.
    pub(super) fn constraint_diagonal(&self, run: &Run) -> Result<Vec<f64>, Stop> {
        let (oracle, mut diagonal) = (&run.oracle, Vec::new());
        let is_sparse = matches!(
            oracle.problem().constraints().hessian_layout(),
            Layout::Sparse(_)
        );
        if self.curvature.source != Source::Secants && is_sparse && !oracle.has_linear_constraints()
        {
            let hessian =
                oracle.constraint_hessian(run.x(), &run.multipliers()[..oracle.exact_rows], false);
            finite(
                hessian.map(|hessian| diagonal = hessian.as_ref().map_or(Vec::new(), diagonal_of)),
            )?;
        }
        Ok(diagonal)
    }

    /// The curvature without its secants, plus `more` on the diagonal and `shift`/sⱼ².
    pub(super) fn model_matrix(&self, more: &[f64], shift: f64) -> Result<ModelMatrix, Stop> {
        let Curvature {
            source,
            matrix,
            spikes,
            ..
        } = &self.curvature;
        let mut diagonal = diagonal_of(matrix);
        (diagonal.iter_mut().zip(more)).for_each(|(entry, more)| *entry += more);
        let unit = self.present_unit();
        let added =
            |entry: f64, scale: f64| FLOOR * entry.abs() + (shift + FLOOR * unit) / scale / scale;
        let form = match source {
            Source::Matrix => {
                let mut sum = matrix.clone();
                for (index, (&entry, &scale)) in diagonal.iter().zip(&self.scales).enumerate() {
                    sum.values_mut()[diagonal_position(matrix, index)] +=
                        more.get(index).unwrap_or(&0.0) + added(entry, scale);
                }
                Form::General(Arc::new(sum))
            }
            _ if matrix.pattern().is_none() => {
                let form = Form::Dense(Arc::new(matrix.to_array()));
                return Ok(ModelMatrix { diagonal, form });
            }
            _ => Form::Diagonal,
        };
        (diagonal.iter_mut().zip(&self.scales))
            .for_each(|(entry, &scale)| *entry = entry.abs() + added(*entry, scale));
        let form = if spikes.is_empty() {
            form
        } else {
            spikes::form(spikes, &diagonal)?
        };
        Ok(ModelMatrix { diagonal, form })
    }
}

/// Whether a matrix would cost more than the passes that it saves, unless the problem is hard.
fn is_matrix_dear(oracle: &Oracle) -> bool {
    let Objective::Sampled(objective) = oracle.problem().objective() else {
        return false;
    };
    oracle.n > ASSEMBLY_LIMIT
        && !oracle.has_sampled_constraints()
        && objective.hessian_cost().is_some_and(|cost| cost > DEAR)
}

fn diagonal_of(matrix: &SymmetricMatrix) -> Vec<f64> {
    let entry = |row: usize| match matrix.pattern() {
        Some(pattern) if pattern.row(row).last() != Some(&row) => 0.0,
        _ => matrix.values()[diagonal_position(matrix, row)],
    };
    (0..matrix.order()).map(entry).collect()
}

fn diagonal_position(matrix: &SymmetricMatrix, row: usize) -> usize {
    (matrix.pattern()).map_or(row * (matrix.order() + 1), |pattern| {
        pattern.row_range(row).end - 1
    })
}

/// The same matrix, with room for every diagonal entry.
fn with_diagonal(matrix: SymmetricMatrix) -> Result<SymmetricMatrix, Stop> {
    let (n, Some(old)) = (matrix.order(), matrix.pattern()) else {
        return Ok(matrix);
    };
    let pattern = Pattern::from_entries(n, n, old.entries().chain((0..n).map(|j| (j, j))))
        .map_err(EvalError::new)?;
    let entry = |(row, column)| {
        old.position(row, column)
            .map_or(0.0, |position| matrix.values()[position])
    };
    let values = pattern.entries().map(entry).collect();
    Ok(Matrix::sparse(pattern, values)
        .and_then(SymmetricMatrix::new)
        .map_err(EvalError::new)?)
}
