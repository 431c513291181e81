//! What the averages of an endless source say of the iterate, and when that ends the run.

use sqp_core::vector::norm_inf;

use super::super::site::Site;
use crate::{
    Status,
    driver::{Measurement, Run},
    oracle::Tangent,
    status::Stop,
};

/// Sample counts stay exact as floats below this.
const MOST_SAMPLES: f64 = 1e17;

/// A problem counts as unbounded once x has grown by the first factor while f fell by the second, or
/// f has fallen by the third.
const FAR: (f64, f64, f64) = (1e12, 1e6, 1e100);

/// A check is worth its samples once the tolerance is this many standard errors of the average.
const PROMISING: f64 = 8.0;

/// It takes this many times σ²/ε² samples, for a margin of a third of the tolerance.
const CHECK_SAMPLES: f64 = 160.0;

/// The share of all samples that an average must hold before it can foretell the rest of the run.
const SETTLED: f64 = 0.5;

/// Without a budget, a run gives up after so many samples that were all flat.
const FLAT_SAMPLES: f64 = 1e6;

pub(super) struct Evidence<'e> {
    pub(super) site: &'e Site,
    pub(super) rows: &'e [Tangent],
    pub(super) holds: &'e [i8],
    /// ∇f + Gᵀλ + z for the averaged gradient.
    pub(super) residual: &'e [f64],
    pub(super) gradient: &'e [f64],
    pub(super) value: f64,
    /// The trace of one gradient's covariance.
    pub(super) variance: f64,
    /// The number of samples that the average is worth.
    pub(super) samples: f64,
    /// Their share of those that the steps have drawn.
    pub(super) share: f64,
}

impl Evidence<'_> {
    /// The standard error of one entry of the average.
    fn entry_error(&self) -> f64 {
        (self.variance / (self.samples * self.gradient.len() as f64)).sqrt()
    }

    /// The stationarity that the tolerance allows.
    fn allowed(&self, run: &Run) -> f64 {
        run.tolerance * norm_inf(self.gradient).max(1.0)
    }

    /// Records the run's iterate. Steps cancel the average's residual, so its error is added to it.
    pub(super) fn record(&self, run: &mut Run) -> Result<(), Stop> {
        let likely: Vec<f64> = self
            .residual
            .iter()
            .map(|value| value.hypot(self.entry_error()))
            .collect();
        run.record(Measurement {
            objective: Some(self.value),
            gradient: self.gradient,
            lagrangian_gradient: &likely,
            constraints: &self.site.violations(&run.oracle),
            exact: false,
        })?;
        run.set_averaged_samples(self.samples);
        Ok(())
    }

    /// Whether fresh samples would probably show that the tolerance is met.
    pub(super) fn is_promising(&self, run: &Run) -> bool {
        2.0 * norm_inf(self.residual) + PROMISING * self.entry_error() <= self.allowed(run)
            && PROMISING * self.rows_against_tolerance(run).0 <= 1.0
            && norm_inf(&self.site.violations(&run.oracle)) <= run.tolerance
    }

    /// If a check of the recorded iterate is due, ends the run where fresh samples agree.
    pub(super) fn confirm(&self, run: &mut Run, next_check: &mut f64) -> Result<(), Stop> {
        let before = run.oracle.counts().samples() as f64;
        if run.meets_tolerance() && before >= *next_check {
            let needed = self.samples * (self.entry_error() / self.allowed(run)).powi(2);
            let needed = CHECK_SAMPLES * needed.max(self.rows_against_tolerance(run).1);
            run.test_with_confidence(needed.max(self.samples) as u64)?;
            *next_check = 2.0 * run.oracle.counts().samples() as f64 - before;
            self.record(run)?;
        }
        Ok(())
    }

    /// Stops a run whose objective falls for ever.
    pub(super) fn expect_bounded(&self, run: &Run, start_objective: f64) -> Result<(), Stop> {
        let is_far =
            norm_inf(&self.site.x) > FAR.0 * norm_inf(run.oracle.problem().start()).max(1.0);
        let fall = (start_objective - self.value) / start_objective.abs().max(1.0);
        let violations = self.site.violations(&run.oracle);
        let is_feasible = (violations[run.oracle.exact_rows..].iter().zip(self.rows))
            .all(|(violation, row)| violation.abs() <= row.error + run.tolerance);
        if is_feasible && ((is_far && fall > FAR.1) || fall > FAR.2) {
            let message = format!(
                "the objective has fallen to {:.3e} at feasible points",
                self.value
            );
            return Err(Stop::new(Status::Unbounded, message));
        }
        Ok(())
    }

    /// Stops a run whose tolerance is out of reach.
    pub(super) fn expect_end(&self, run: &Run, is_flat: bool) -> Result<(), Stop> {
        if self.samples > MOST_SAMPLES {
            return Err(Stop::stalled(
                "no number of samples can reach the tolerance",
            ));
        }
        if is_flat && self.samples > FLAT_SAMPLES && run.oracle.remaining_samples() == u64::MAX {
            return Err(Stop::stalled(format!(
                "the objective's slope was zero in all of {:.0e} samples: x is on a plateau, or what matters is rarer than that",
                self.samples
            )));
        }
        // While the steps still travel, the average rests on few of the samples, and its variance is not the last.
        if self.share < SETTLED {
            return Ok(());
        }
        let shortfall =
            (self.entry_error() / self.allowed(run)).max(self.rows_against_tolerance(run).0);
        let spent = run.oracle.counts().samples() as f64;
        run.oracle.expect_within_reach(
            (PROMISING * PROMISING + CHECK_SAMPLES) * spent * shortfall.powi(2),
        )
    }

    /// Over the sampled constraints, the largest standard error and the largest variance of one draw, each
    /// against the room that the tolerance leaves it.
    fn rows_against_tolerance(&self, run: &Run) -> (f64, f64) {
        let (oracle, mut worst) = (&run.oracle, (0.0_f64, 0.0_f64));
        let bounds = oracle.constraint_bounds().skip(oracle.exact_rows);
        for (((row, set), tangent), bounds) in oracle.sampled_rows().zip(self.rows).zip(bounds) {
            let inside = (tangent.value - bounds.lower()).min(bounds.upper() - tangent.value);
            let room = run.tolerance
                + if self.holds[oracle.n + row] == 0 {
                    inside.max(0.0)
                } else {
                    0.0
                };
            worst.0 = worst.0.max(tangent.error / room);
            if set.population.is_none() {
                worst.1 = worst.1.max((tangent.deviation / room).powi(2));
            }
        }
        worst
    }
}
