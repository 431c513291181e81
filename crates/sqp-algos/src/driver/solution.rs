//! The result of a run.

mod sequel;

use sqp_core::{EvalError, Problem, ProblemError};

use super::{
    record::{Iterate, Residuals},
    run::Run,
    standard_errors::ErrorBars,
};
use crate::{Counts, Method, Options, Status, status::Stop};

/// A sampled constraint at a solution.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ConstraintEstimate {
    /// Its position among the problem's constraints.
    pub row: usize,
    /// Its mean at x: that of all rows if the solution [is exact](Solution::is_exact), else an estimate.
    pub value: f64,
    /// The standard error of `value`. For a finite sum it is that of an estimate for the population
    /// that the rows came from.
    pub standard_error: f64,
}

/// The point that a run returns, how good it is, and why the run stopped.
///
/// A figure that could never be measured, as when the start point fails to evaluate, is NaN.
#[derive(Clone, Debug)]
pub struct Solution {
    method: Method,
    stop: Stop,
    iterate: Iterate,
    residuals: Option<Residuals>,
    objective_standard_error: f64,
    gradient: Vec<f64>,
    error_bars: Option<ErrorBars>,
    constraint_estimates: Vec<ConstraintEstimate>,
    iterations: u64,
    /// Those of the runs that shared its budgets.
    later_iterations: u64,
    counts: Counts,
    seconds: f64,
    notes: Vec<String>,
}

impl Solution {
    pub(super) fn new(options: &Options, stop: Stop, mut run: Run) -> Self {
        run.oracle.clock.start();
        let stop = run.last_check(stop);
        let is_exact = !run.oracle.is_sampled()
            || run
                .record
                .residuals
                .is_some_and(|residuals| residuals.exact);
        let objective_standard_error = match run.record.precision {
            Some(precision) => precision.standard_error,
            None if is_exact => 0.0,
            None => f64::NAN,
        };
        let error_bars = options
            .standard_errors()
            .then(|| run.error_bars(stop.status))
            .and_then(|errors| {
                errors
                    .map_err(|reason| run.note(&format!("there are no standard errors: {reason}")))
                    .ok()
            });
        run.oracle.clock.pause();
        run.record
            .measured
            .bound_multipliers
            .resize(run.oracle.n, 0.0);
        Self {
            method: options.method(),
            stop,
            residuals: run.record.residuals,
            objective_standard_error,
            gradient: run.record.gradient,
            error_bars,
            constraint_estimates: run.record.estimates,
            iterations: run.record.iteration,
            later_iterations: 0,
            counts: run.oracle.counts(),
            seconds: run.oracle.clock.seconds(),
            iterate: run.record.measured,
            notes: run.record.notes,
        }
    }

    /// The method that ran.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Why the run stopped.
    pub fn status(&self) -> Status {
        self.stop.status
    }

    /// Why the run stopped, in words.
    pub fn message(&self) -> &str {
        &self.stop.message
    }

    /// The error that one of the problem's functions returned, if that ended the run.
    pub fn error(&self) -> Option<&EvalError> {
        self.stop.error.as_ref()
    }

    /// The point.
    pub fn x(&self) -> &[f64] {
        &self.iterate.x
    }

    /// The multipliers λ of L = f + λᵀc + zᵀx. That of an inequality is ≥ 0 at its upper bound, ≤ 0 at
    /// its lower one, and zero if it is inactive.
    pub fn multipliers(&self) -> &[f64] {
        &self.iterate.multipliers
    }

    /// The multipliers z of the variables' bounds, with the same signs.
    pub fn bound_multipliers(&self) -> &[f64] {
        &self.iterate.bound_multipliers
    }

    /// f(x). Unless it [is exact](Self::is_exact), it is the mean of samples that did not choose x.
    pub fn objective(&self) -> f64 {
        self.residuals
            .and_then(|residuals| residuals.objective)
            .unwrap_or(f64::NAN)
    }

    /// The standard error of [`objective`](Self::objective): zero if that is exact or the mean of
    /// all rows, and NaN if a limit or a failure left no samples for it.
    pub fn objective_standard_error(&self) -> f64 {
        self.objective_standard_error
    }

    /// ∇f(x), if the run has had it exactly.
    pub fn gradient(&self) -> Option<&[f64]> {
        (!self.gradient.is_empty()).then_some(&self.gradient)
    }

    /// The largest distance of a constraint from its interval: ‖c‖∞ for c(x) = 0.
    pub fn feasibility(&self) -> f64 {
        self.residuals
            .map_or(f64::NAN, |residuals| residuals.feasibility)
    }

    /// ‖∇f + Gᵀλ + z‖∞.
    pub fn stationarity(&self) -> f64 {
        self.residuals
            .map_or(f64::NAN, |residuals| residuals.stationarity)
    }

    /// The largest product of a multiplier with the distance from its bound.
    pub fn complementarity(&self) -> f64 {
        self.residuals
            .map_or(f64::NAN, |residuals| residuals.complementarity)
    }

    /// Whether the objective and the residuals are exact, and not estimated from a batch.
    pub fn is_exact(&self) -> bool {
        self.residuals.is_some_and(|residuals| residuals.exact)
    }

    /// The standard error of each entry of x, if [asked for](crate::Options::with_standard_errors).
    /// Where they do not exist, the [notes](Self::notes) say why.
    pub fn standard_errors(&self) -> Option<&[f64]> {
        self.error_bars.as_ref().map(|bars| &bars.errors[..])
    }

    /// The n by n covariance of x, row by row. It comes with the standard errors, for up to 1,000 variables.
    pub fn covariance(&self) -> Option<&[f64]> {
        self.error_bars.as_ref()?.covariance.as_deref()
    }

    /// An upper 95% bound on f(x) less the local minimum. It comes with the standard errors. For a
    /// finite sum, f is that of the population which the rows came from.
    pub fn gap_bound(&self) -> Option<f64> {
        self.error_bars.as_ref().map(|bars| bars.gap_bound)
    }

    /// The value of each sampled constraint at x, with its standard error.
    pub fn constraint_estimates(&self) -> &[ConstraintEstimate] {
        &self.constraint_estimates
    }

    /// The number of iterations.
    pub fn iterations(&self) -> u64 {
        self.iterations
    }

    /// The work done.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The time in the solver, without observers.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Remarks on the run, such as a safeguard that took effect.
    pub fn notes(&self) -> impl Iterator<Item = &str> {
        self.notes.iter().map(String::as_str)
    }

    /// Makes a problem of the same size start from this point and its multipliers.
    pub fn warm_start<'a>(&self, problem: Problem<'a>) -> Result<Problem<'a>, ProblemError> {
        problem
            .with_start(self.x().to_vec())?
            .with_start_bound_multipliers(self.bound_multipliers().to_vec())?
            .with_start_multipliers(self.multipliers().to_vec())
    }
}
