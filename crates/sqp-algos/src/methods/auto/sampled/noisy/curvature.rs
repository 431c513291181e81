//! The running average of the objective's Hessian.

use sqp_core::{
    Layout,
    vector::{axpy, scale},
};

use super::{Averaging, SMALLEST_BATCH};
use crate::{
    driver::Run,
    methods::auto::{CurvatureChoice, formulation::has_bounds, iterate::finite},
    oracle::Oracle,
    status::Stop,
};

const GRADIENTS_PER_HESSIAN: u64 = 12;

/// The samples in the smallest Hessian.
const LEAST_SAMPLES: u64 = SMALLEST_BATCH / 2;

impl Averaging {
    /// Whether there are only equalities, and Hessians that a few samples can give in full: sparse ones,
    /// or ones so small that samples of rank one add up to them.
    pub(in crate::methods::auto) fn suits(choice: CurvatureChoice, oracle: &Oracle) -> bool {
        let is_reliable = match oracle.problem().objective().hessian_layout() {
            Layout::Sparse(_) => true,
            Layout::Dense | Layout::Products => oracle.n as u64 <= LEAST_SAMPLES,
            _ => false,
        };
        is_reliable
            && oracle.differenced_sources().is_empty()
            && !oracle.has_sampled_constraints()
            && choice != CurvatureChoice::QuasiNewton
            && !has_bounds(oracle)
    }

    /// The samples that the smallest Hessian reads.
    pub(super) fn least_cost(run: &Run) -> u64 {
        match run.oracle.problem().objective().hessian_layout() {
            Layout::Products => LEAST_SAMPLES / 2 * run.oracle.n as u64,
            _ => LEAST_SAMPLES,
        }
    }

    /// Averages in a Hessian that costs a small share of a gradient batch.
    pub(super) fn sample_curvature(&mut self, run: &Run, gradient_batch: u64) -> Result<(), Stop> {
        let (oracle, mut fresh) = (&run.oracle, None);
        let budget = (gradient_batch / GRADIENTS_PER_HESSIAN).max(Self::least_cost(run));
        let batch = oracle.draw(match oracle.problem().objective().hessian_layout() {
            Layout::Products => budget / oracle.n as u64,
            _ => budget,
        });
        let matrix = oracle.objective_hessian(run.x(), &batch);
        finite(matrix.map(|matrix| fresh = Some(matrix)))?;
        if let Some(mut fresh) = fresh {
            let size = batch.size() as f64;
            if self.hessian_weight > 0.0 {
                let share = size / (size + self.hessian_weight);
                scale(share, fresh.values_mut());
                axpy(
                    1.0 - share,
                    self.model.curvature.values(),
                    fresh.values_mut(),
                );
            }
            (self.model.curvature, self.hessian_weight) = (fresh, self.hessian_weight + size);
        }
        Ok(())
    }
}
