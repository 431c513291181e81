//! A view of a run between two steps.

use super::run::Run;
use crate::Counts;

/// A view of a run between two steps.
///
/// The residuals are the latest that the method measured. One that samples at the start of a step
/// has them for the iterate before [`x`](Self::x), and none before its first step.
#[derive(Clone, Copy)]
pub struct Progress<'a> {
    pub(super) run: &'a Run<'a>,
}

impl<'a> Progress<'a> {
    /// The number of finished iterations.
    pub fn iteration(&self) -> u64 {
        self.run.iteration()
    }

    /// The iterate.
    pub fn x(&self) -> &'a [f64] {
        self.run.x()
    }

    /// The multipliers λ of L = f + λᵀc.
    pub fn multipliers(&self) -> &'a [f64] {
        self.run.multipliers()
    }

    /// The objective, if the method evaluates it.
    pub fn objective(&self) -> Option<f64> {
        self.run.record.residuals?.objective
    }

    /// The largest distance of a constraint from its interval: ‖c‖∞ for c(x) = 0.
    pub fn feasibility(&self) -> Option<f64> {
        Some(self.run.record.residuals?.feasibility)
    }

    /// ‖∇f + Gᵀλ + z‖∞.
    pub fn stationarity(&self) -> Option<f64> {
        Some(self.run.record.residuals?.stationarity)
    }

    /// The largest product of a multiplier with the distance from its bound.
    pub fn complementarity(&self) -> Option<f64> {
        Some(self.run.record.residuals?.complementarity)
    }

    /// Whether the objective and stationarity are exact, and not estimated from a batch.
    pub fn is_exact(&self) -> bool {
        self.run
            .record
            .residuals
            .is_some_and(|residuals| residuals.exact)
    }

    /// The last step's size α.
    pub fn step_size(&self) -> Option<f64> {
        self.run.step.size
    }

    /// The Euclidean length of the last step.
    pub fn step_length(&self) -> Option<f64> {
        self.run.step.length
    }

    /// The size of the last step's gradient batch.
    pub fn gradient_batch(&self) -> Option<u64> {
        self.run.step.gradient_batch
    }

    /// The size of the last step's batch for function values.
    pub fn value_batch(&self) -> Option<u64> {
        self.run.step.value_batch
    }

    /// The merit function's penalty parameter.
    pub fn penalty(&self) -> Option<f64> {
        self.run.step.penalty
    }

    /// One of the [`details`](Self::details), by name.
    pub fn detail(&self, name: &str) -> Option<f64> {
        self.details()
            .filter(|detail| detail.0 == name)
            .last()
            .map(|detail| detail.1)
    }

    /// The quantities of the last step that are the method's own, with their names.
    pub fn details(&self) -> impl Iterator<Item = (&'static str, f64)> + 'a {
        self.run.details.iter().copied()
    }

    /// The work so far.
    pub fn counts(&self) -> Counts {
        self.run.oracle.counts()
    }

    /// The time in the solver so far.
    pub fn seconds(&self) -> f64 {
        self.run.oracle.clock.seconds()
    }
}
