//! When to sample the objective's Hessian, and from how many rows.

use sqp_core::{Batch, Layout, SymmetricMatrix, vector::axpy};

use super::{GrowingBatches, spikes};
use crate::{
    driver::Run,
    methods::auto::{
        CurvatureChoice,
        growth::SMALLEST_BATCH,
        iterate::finite,
        sampled::model::{ASSEMBLY_LIMIT, length},
    },
    oracle::Oracle,
    status::Stop,
};

/// Rows enough for a Hessian that cuts the residual some thirty times a step.
const HESSIAN_ROWS: u64 = 4000;

/// Spikes are sought on one row in so many, and leave at least this share of each diagonal entry.
const ROWS_PER_SKETCHED: u64 = 8;
const LEAST_LEFT: f64 = 1e-3;

/// A step on the whole data that leaves this share of the residual is slow.
const SLOW: f64 = 0.3;

/// The same where a matrix has so many variables that it costs more than the passes that it would save.
const SLOW_FOR_WIDE: f64 = 0.6;

/// A diagonal serves until x has moved by this share of its length.
const MOVED: f64 = 0.5;

/// What stands for the objective's Hessian.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::methods::auto) enum Source {
    /// The Hessian of some rows.
    Matrix,
    /// The diagonal of the batch's Hessian, and its few largest directions.
    Diagonal,
    /// A multiple of the trust region's metric.
    Secants,
}

impl Source {
    pub(super) fn choose(choice: CurvatureChoice, oracle: &Oracle) -> Self {
        let (problem, n, population) = (oracle.problem(), oracle.n, oracle.capped(u64::MAX));
        match (choice, problem.objective().hessian_layout()) {
            (CurvatureChoice::QuasiNewton, _) => Self::Secants,
            (CurvatureChoice::Best, Layout::Dense | Layout::Sparse(_)) => Self::Matrix,
            // A matrix from products reads its rows n times.
            (_, Layout::Products) if n <= ASSEMBLY_LIMIT && (20 * n * n) as u64 <= population => {
                Self::Matrix
            }
            _ => Self::Diagonal,
        }
    }
}

impl GrowingBatches {
    /// On the whole data, slow progress calls for a fresh Hessian from more rows.
    pub(super) fn review_curvature(&mut self, run: &Run, contraction: f64) {
        self.hessian_due = match self.source {
            Source::Matrix if run.oracle.n > ASSEMBLY_LIMIT => contraction > SLOW_FOR_WIDE,
            Source::Matrix => contraction > SLOW,
            // A diagonal is rough anywhere, so slow steps alone do not show that it is stale.
            Source::Diagonal => self.stage >= 2 && contraction > SLOW && self.has_moved_far(run),
            Source::Secants => false,
        };
        if self.hessian_due {
            self.hessian_factor = self.hessian_factor.saturating_mul(2);
            // They are as stale as the diagonal.
            if self.source == Source::Diagonal {
                self.secants.0.clear();
            }
        }
    }

    /// Over the steps that the secants remember.
    fn has_moved_far(&self, run: &Run) -> bool {
        let (site, mut travel) = (self.at.site(run), vec![0.0; run.oracle.n]);
        for secant in &self.secants.0 {
            axpy(1.0, &secant.step, &mut travel);
        }
        length(site, &travel) > MOVED * length(site, run.x())
    }

    /// A Hessian's error falls as √(n/rows), and a row of it costs several of the gradient.
    fn usual_hessian_rows(&self, run: &Run) -> u64 {
        let (size, n) = (self.batch.size(), run.oracle.n as u64);
        match (
            self.source,
            run.oracle.problem().objective().hessian_layout(),
        ) {
            (Source::Matrix, Layout::Products) => (size / (2 * n)).max(8 * n),
            (Source::Matrix, _) => (size / 3)
                .min(HESSIAN_ROWS.max(size / 32))
                .max(2 * n)
                .max(SMALLEST_BATCH / 2),
            _ => size,
        }
    }

    pub(super) fn sample_curvature(&mut self, run: &Run) -> Result<(), Stop> {
        let (oracle, x) = (&run.oracle, run.x());
        let rows = self
            .usual_hessian_rows(run)
            .saturating_mul(self.hessian_factor);
        let batch = self.batch.with_positions(0..rows.min(self.batch.size()));

        match self.source {
            Source::Matrix => {
                if finite(
                    oracle
                        .objective_hessian(x, &batch)
                        .map(|matrix| self.model.curvature = matrix),
                )? {
                    self.secants.0.clear();
                }
            }
            Source::Diagonal => match self.diagonal_beside_spikes(run, &batch)? {
                Some(diagonal) => self.model.curvature = SymmetricMatrix::from_diagonal(&diagonal),
                None => (self.source, self.model.spikes) = (Source::Secants, Vec::new()),
            },
            Source::Secants => {}
        }
        Ok(())
    }

    /// Finds the spikes on part of the batch, and returns what they leave of its diagonal, if it has one.
    fn diagonal_beside_spikes(
        &mut self,
        run: &Run,
        batch: &Batch,
    ) -> Result<Option<Vec<f64>>, Stop> {
        let diagonal_of =
            |batch: &Batch| run.oracle.objective_hessian_diagonal(run.x(), Some(batch));
        let part = batch.with_positions(0..batch.size() / ROWS_PER_SKETCHED);
        // A Hessian that has shown none at the start of this batch is not searched again.
        let is_sought =
            part.size() >= SMALLEST_BATCH && (self.stage == 0 || !self.model.spikes.is_empty());
        self.model.spikes.clear();
        let Some(partial) = is_sought.then(|| diagonal_of(&part)).transpose()?.flatten() else {
            return diagonal_of(batch);
        };
        let scales = &self.at.units.scales[..run.oracle.n];
        finite(
            spikes::find(run, &part, &partial, scales, self.estimate.gradient())
                .map(|found| self.model.spikes = found),
        )?;
        // Rare features need all the rows.
        let is_enough = !self.model.spikes.is_empty() && !partial.contains(&0.0);
        let mut diagonal = if is_enough {
            Some(partial.clone())
        } else {
            diagonal_of(batch)?
        };
        for (index, entry) in diagonal.iter_mut().flatten().enumerate() {
            let taken: f64 = self
                .model
                .spikes
                .iter()
                .map(|spike| spike[index].powi(2))
                .sum();
            if partial[index] > 0.0 {
                *entry *= (1.0 - taken / partial[index]).max(LEAST_LEFT);
            }
        }
        Ok(diagonal)
    }
}
