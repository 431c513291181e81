//! What an algorithm works with: the oracle, the iterate and the means to report on it.

use sqp_core::{
    Batch, Estimate, Problem,
    vector::{axpy, norm_2, norm_inf},
};

use super::record::{Iterate, Precision, Record, Residuals};
use crate::{Options, oracle::Oracle, status::Stop};

/// An endless source's batch beyond this size is drawn in pieces that double.
const FIRST_PIECE: u64 = 1 << 17;

/// What a method knows at the current iterate.
pub(crate) struct Measurement<'m> {
    /// f, if the method has it.
    pub(crate) objective: Option<f64>,
    /// ∇f.
    pub(crate) gradient: &'m [f64],
    /// ∇f + Gᵀλ + z, at the run's current multipliers.
    pub(crate) lagrangian_gradient: &'m [f64],
    /// c, or for an inequality its distance from its interval.
    pub(crate) constraints: &'m [f64],
    /// Whether these have no sampling error: `Oracle::is_exact` or `Oracle::has_exact_values`.
    pub(crate) exact: bool,
}

/// The part of the stopping rule that holds in any units. It lives with the methods.
#[derive(Clone, Copy)]
pub(crate) struct Audit {
    /// Ends the run if its exact iterate has converged. If patient, a flat point will do.
    pub(crate) exact: fn(&mut Run, is_patient: bool) -> Result<(), Stop>,
    pub(crate) sampled: SampledAudit,
    pub(crate) record: RecordGradient,
}

/// Whether the residuals of a mean gradient, widened by margins, are small against their own terms.
type SampledAudit =
    fn(&Run, gradient: &[f64], margins: &[f64], spread: &[f64]) -> Result<bool, Stop>;

/// Records the residuals that go with a gradient at the iterate, and returns ∇f + Gᵀλ + z.
type RecordGradient =
    fn(&mut Run, objective: Option<f64>, gradient: &[f64], exact: bool) -> Result<Vec<f64>, Stop>;

/// What observers learn of the latest step. The driver clears it before each one.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StepInfo {
    /// The step size α; `Run::advance` sets it.
    pub(crate) size: Option<f64>,
    /// The Euclidean length of the move in x and λ together; `Run::advance` sets it.
    pub(crate) length: Option<f64>,
    pub(crate) gradient_batch: Option<u64>,
    pub(crate) value_batch: Option<u64>,
    /// The merit function's penalty parameter.
    pub(crate) penalty: Option<f64>,
}

pub(crate) struct Run<'a> {
    pub(crate) oracle: Oracle<'a>,
    pub(crate) tolerance: f64,
    pub(crate) step: StepInfo,
    pub(super) details: Vec<(&'static str, f64)>,
    pub(super) record: Record,
    pub(super) audit: Audit,
    /// Whether the result is the best point so far. The papers' methods return their last.
    pub(super) keeps_best: bool,
    pub(super) moved: bool,
    /// The complementarity that goes with the next record.
    complementarity: f64,
}

impl<'a> Run<'a> {
    pub(super) fn new(problem: &'a Problem<'a>, options: &Options) -> Self {
        let multipliers = problem
            .start_multipliers()
            .map_or(vec![0.0; problem.constraint_count()], <[f64]>::to_vec);
        let start = Iterate {
            x: start_within_bounds(problem),
            multipliers,
            bound_multipliers: problem
                .start_bound_multipliers()
                .unwrap_or_default()
                .to_vec(),
        };
        Self {
            oracle: Oracle::new(problem, options),
            tolerance: options.tolerance(),
            step: StepInfo::default(),
            details: Vec::new(),
            record: Record::at(start),
            audit: options.method().audit(),
            keeps_best: options.method().keeps_best(),
            moved: false,
            complementarity: 0.0,
        }
    }

    /// The number of finished iterations: k, during step k.
    pub(crate) fn iteration(&self) -> u64 {
        self.record.iteration
    }

    pub(crate) fn x(&self) -> &[f64] {
        &self.record.current.x
    }

    /// λ: the problem's start multipliers, or zero, until a method sets them.
    pub(crate) fn multipliers(&self) -> &[f64] {
        &self.record.current.multipliers
    }

    /// z, or nothing if there are none.
    pub(crate) fn bound_multipliers(&self) -> &[f64] {
        &self.record.current.bound_multipliers
    }

    /// (x, λ) ← (x, λ) + α (Δx, Δλ). An empty Δλ leaves λ alone.
    pub(crate) fn advance(&mut self, alpha: f64, primal: &[f64], dual: &[f64]) {
        axpy(alpha, primal, &mut self.record.current.x);
        if !dual.is_empty() {
            axpy(alpha, dual, &mut self.record.current.multipliers);
        }
        self.step.size = Some(alpha);
        self.step.length = Some(alpha * norm_2(&[norm_2(primal), norm_2(dual)]));
        (self.moved, self.record.current_is_measured) = (true, false);
    }

    pub(crate) fn move_to(&mut self, x: &[f64]) {
        self.place(x);
        self.moved = true;
    }

    /// Sets x without counting that as a step.
    pub(crate) fn place(&mut self, x: &[f64]) {
        self.record.current.x.copy_from_slice(x);
        self.record.current_is_measured = false;
    }

    /// Sets z, and the largest product of a multiplier with its gap.
    pub(crate) fn set_bound_multipliers(&mut self, multipliers: &[f64], complementarity: f64) {
        multipliers.clone_into(&mut self.record.current.bound_multipliers);
        (self.complementarity, self.record.current_is_measured) = (complementarity, false);
    }

    pub(crate) fn set_multipliers(&mut self, multipliers: &[f64]) {
        self.record.current.multipliers.copy_from_slice(multipliers);
        self.record.current_is_measured = false;
    }

    /// Records the residuals at the iterate, which becomes the last good one; they must be finite.
    pub(crate) fn record(&mut self, measurement: Measurement) -> Result<(), Stop> {
        if self.keeps_best && measurement.exact {
            self.compare_slopes(&measurement);
        }
        let record = &mut self.record;
        if !norm_inf(&record.current.x).is_finite() {
            return Err(Stop::stalled("the iterates diverged"));
        }
        self.oracle.expect_finite(
            measurement.objective.unwrap_or(0.0),
            measurement.constraints,
        )?;
        let stationarity = norm_inf(measurement.lagrangian_gradient);
        if !stationarity.is_finite() || !norm_inf(&record.current.multipliers).is_finite() {
            return Err(Stop::stalled("the multipliers diverged"));
        }
        let estimates = match self.oracle.has_sampled_constraints() {
            true => self.oracle.constraint_estimates(&record.current.x)?,
            false => Vec::new(),
        };
        let residuals = Residuals {
            objective: measurement.objective,
            feasibility: norm_inf(measurement.constraints),
            stationarity,
            complementarity: self.complementarity,
            gradient_norm: norm_inf(measurement.gradient),
            exact: measurement.exact,
        };
        if self.keeps_best {
            record.defend_incumbent(&residuals, self.tolerance);
        }
        record.measured.x.clone_from(&record.current.x);
        record
            .measured
            .multipliers
            .clone_from(&record.current.multipliers);
        (record.measured.bound_multipliers).clone_from(&record.current.bound_multipliers);
        record.gradient.clear();
        if measurement.exact {
            record
                .gradient
                .extend(measurement.gradient.iter().take(self.oracle.n));
        }
        (record.residuals, record.precision, record.estimates) = (Some(residuals), None, estimates);
        record.current_is_measured = true;
        Ok(())
    }

    /// Gives f at the recorded iterate, from `samples` that did not choose it. If they are enough, the
    /// result needs no more.
    pub(crate) fn set_objective_estimate(&mut self, value: f64, standard_error: f64, samples: u64) {
        if let Some(residuals) = &mut self.record.residuals {
            residuals.objective = Some(value);
            self.record.precision = Some(Precision {
                standard_error,
                samples,
            });
        }
    }

    /// For a problem whose limits have moved, so that earlier points no longer compare.
    pub(crate) fn forget_incumbent(&mut self) {
        self.record.incumbent = None;
        if let Some(residuals) = &mut self.record.residuals {
            residuals.feasibility = f64::INFINITY;
        }
    }

    /// Where noise outweighs the differences between values, a lower one is only luck.
    pub(crate) fn forget_lucky_incumbent(&mut self) {
        self.record.incumbent = None;
    }

    /// Says that the recorded iterate is as accurate as the solution for the mean of so many samples.
    pub(crate) fn set_averaged_samples(&mut self, samples: f64) {
        self.record.averaged_samples = Some(samples);
    }

    /// Shows observers a quantity of this step that is the method's own.
    pub(crate) fn detail(&mut self, name: &'static str, value: f64) {
        self.details.retain(|detail| detail.0 != name);
        self.details.push((name, value));
    }

    /// Adds a remark to the result, once however often it is made.
    pub(crate) fn note(&mut self, remark: &str) {
        if !self.record.notes.iter().any(|note| note == remark) {
            tracing::debug!(iteration = self.record.iteration, remark);
            self.record.notes.push(remark.to_owned());
        }
    }

    /// Adds the samples of `batch` that `estimate` still lacks. The batch-size rules have no bound,
    /// so the clock is read on the way.
    pub(crate) fn complete_estimate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), Stop> {
        let (mut done, size) = (estimate.count(), batch.size());
        while done < size {
            let end = if self.oracle.has_exact_values() {
                size
            } else {
                done.saturating_mul(2).max(FIRST_PIECE).min(size)
            };
            self.oracle
                .accumulate(x, &batch.with_positions(done..end), estimate)?;
            done = end;
        }
        Ok(())
    }

    /// Stops if the run is interrupted or out of time, within long work that asks the oracle for
    /// nothing. It may talk to other ranks.
    pub(crate) fn check_clock(&self) -> Result<(), Stop> {
        self.oracle.check_clock()
    }
}

/// The point within the variables' bounds that is nearest to the problem's start.
pub(super) fn start_within_bounds(problem: &Problem) -> Vec<f64> {
    let pairs = problem.variable_bounds().zip(problem.start());
    pairs
        .map(|(bounds, &x)| bounds.effective().nearest(x))
        .collect()
}
