//! The stopping rule. Nothing else may say `Converged`.
//!
//! Here the residuals are held against the tolerance in the user's units. The rest of the rule, which
//! holds in any units, is `auto`'s verdict: `auto` applies it as it goes, and other methods get an audit.

use sqp_core::{Batch, Estimate, Wanted};
use sqp_sampling::student_bound;

use super::{
    fresh_samples::{FreshSamples, GROUPS},
    run::{Measurement, Run},
};
use crate::{Status, oracle::Model, status::Stop};

/// The chance, over a whole run, that a sampled problem is called converged wrongly.
const RISK: f64 = 0.05;

const SMALLEST_GROUP: u64 = 8;

/// After a failed audit, the next waits until the residual has fallen to this share, or the
/// iterations have doubled.
const AUDIT_PROGRESS: f64 = 0.1;

/// After this many, a point where the functions are flat will do.
const AUDIT_PATIENCE: u32 = 6;

impl Run<'_> {
    /// Records the residuals at the iterate, and ends the run if it has converged.
    pub(crate) fn report(&mut self, measurement: Measurement) -> Result<(), Stop> {
        self.record(measurement)?;
        self.test_convergence()
    }

    /// Whether the recorded residuals, exact or not, meet the rule.
    pub(crate) fn meets_tolerance(&self) -> bool {
        self.record.current_is_measured
            && self
                .record
                .residuals
                .is_some_and(|residuals| residuals.largest() <= self.tolerance)
    }

    /// Ends the run if the recorded iterate has converged. Estimates that meet the rule are
    /// first checked: on the whole of a finite sum, or on fresh samples.
    pub(crate) fn test_convergence(&mut self) -> Result<(), Stop> {
        if !self.meets_tolerance() {
            return Ok(());
        }
        if let Some(residuals) = self.record.residuals.filter(|residuals| residuals.exact) {
            return self.audit(residuals.largest());
        }
        let before = self.oracle.counts().estimated();
        if before < self.record.checks.not_before {
            return Ok(());
        }
        if self.oracle.has_exact_values() {
            if self.can_measure(&self.oracle.whole()) {
                self.measure(&self.oracle.whole())?;
                self.test_convergence()?;
            }
        } else {
            self.test_with_confidence(self.oracle.last_batch().saturating_mul(4))?;
        }
        let after = self.oracle.counts().estimated();
        self.record.checks.not_before = after.saturating_add(after - before);
        Ok(())
    }

    fn audit(&mut self, residual: f64) -> Result<(), Stop> {
        let (checks, iteration) = (self.record.checks, self.iteration());
        if checks
            .last_audit
            .is_some_and(|last| residual > AUDIT_PROGRESS * last.0 && iteration <= 2 * last.1)
        {
            return Ok(());
        }
        self.record.checks.failed_audits += 1;
        self.record.checks.last_audit = Some((residual, iteration));
        (self.audit.exact)(self, checks.failed_audits >= AUDIT_PATIENCE)
    }

    /// The end of a run whose recorded iterate has passed `auto`'s verdict. Unless that found only
    /// rounding error in the residuals, they must meet the tolerance too.
    pub(crate) fn converged(&self, is_rounding: bool) -> Stop {
        match (self.meets_tolerance(), is_rounding) {
            (true, _) => Stop::new(Status::Converged, "the residuals meet the tolerance"),
            (false, true) => Stop::new(Status::Converged, "the residuals are only rounding error"),
            (false, false) => Stop::stalled("the residuals do not meet the tolerance"),
        }
    }

    /// Ends the run if about `samples` fresh samples bound the true residuals below the tolerance.
    ///
    /// The bound holds for all entries at once, and check j risks `RISK / (j (j + 1))`, so that
    /// trying again and again does not wear the confidence away.
    pub(crate) fn test_with_confidence(&mut self, samples: u64) -> Result<(), Stop> {
        let group = (samples / GROUPS).max(SMALLEST_GROUP);
        if FreshSamples::cost(&self.oracle, group) > self.oracle.remaining_samples() {
            return Ok(());
        }
        self.record.checks.count += 1;
        let fresh = self.oracle.extrapolating(|| {
            FreshSamples::draw(&self.oracle, self.x(), self.multipliers(), group)
        })?;
        let model = Model {
            centre: self.x().to_vec(),
            rows: fresh.rows.clone(),
        };
        let model = self.oracle.has_sampled_constraints().then_some(model);
        let averaged = self
            .oracle
            .refocus(|focus| std::mem::replace(&mut focus.model, model));
        self.judge(&fresh, group)?;
        self.oracle.refocus(|focus| focus.model = averaged);
        Ok(())
    }

    fn judge(&mut self, fresh: &FreshSamples, group: u64) -> Result<(), Stop> {
        let FreshSamples {
            gradient: mean,
            spread,
            rows,
        } = fresh;
        let (entries, check) = (
            (mean.len() + rows.len()) as f64,
            self.record.checks.count as f64,
        );
        let quantile = student_bound(GROUPS - 1, RISK / (check * (check + 1.0) * entries));
        let margins: Vec<f64> = spread
            .iter()
            .map(|spread| quantile * spread / ((group * GROUPS) as f64).sqrt())
            .collect();

        let objective = self
            .record
            .residuals
            .filter(|_| self.record.current_is_measured)
            .and_then(|residuals| residuals.objective);
        let residual = (self.audit.record)(self, objective, mean, false)?;
        let (mut upper_residual, mut lower_gradient) = (0.0_f64, 1.0_f64);
        for ((residual, gradient), margin) in residual.iter().zip(mean).zip(&margins) {
            upper_residual = upper_residual.max(residual.abs() + margin);
            lower_gradient = lower_gradient.max(gradient.abs() - margin);
        }
        let (mut upper_violation, mut upper_product) = (0.0_f64, 0.0_f64);
        let limits = self.oracle.constraint_bounds().zip(self.multipliers());
        for (row, (bounds, &multiplier)) in rows.iter().zip(limits.skip(self.oracle.exact_rows)) {
            for end in [
                row.value - quantile * row.error,
                row.value + quantile * row.error,
            ] {
                upper_violation = upper_violation.max((end - bounds.nearest(end)).abs());
                if multiplier != 0.0 && bounds.lower() < bounds.upper() {
                    let bound = if multiplier > 0.0 {
                        bounds.upper()
                    } else {
                        bounds.lower()
                    };
                    upper_product = upper_product.max(multiplier * (bound - end));
                }
            }
        }
        if self.meets_tolerance()
            && upper_violation <= self.tolerance
            && upper_residual.max(upper_product) <= self.tolerance * lower_gradient
            && (self.audit.sampled)(self, mean, &margins, spread)?
        {
            let mut message =
                format!("with 95% confidence the true stationarity is below {upper_residual:.2e}");
            if !rows.is_empty() {
                message += &format!(
                    ", and no sampled constraint is violated by more than {upper_violation:.2e}"
                );
            }
            return Err(Stop::new(Status::Converged, message));
        }
        Ok(())
    }

    pub(super) fn can_measure(&self, batch: &Batch) -> bool {
        let (oracle, both) = (&self.oracle, Wanted::ValueAndGradient);
        let size = if oracle.is_sampled() { batch.size() } else { 1 };
        let is_read = oracle.focus().model.is_none();
        let sets = oracle.sets.iter().filter(|_| is_read);
        let sets = sets.map(|set| set.population.unwrap_or(0).saturating_mul(set.cost(both)));
        sets.fold(
            size.saturating_mul(oracle.objective_cost(both)),
            u64::saturating_add,
        ) <= oracle.remaining_samples()
    }

    /// Records the residuals at the iterate from the driver's own evaluation.
    pub(super) fn measure(&mut self, batch: &Batch) -> Result<(), Stop> {
        let mut estimate = Estimate::new(self.oracle.n, Wanted::ValueAndGradient);
        self.oracle.estimate(self.x(), batch, &mut estimate)?;
        let exact = self.oracle.is_exact(batch);
        (self.audit.record)(self, Some(estimate.value()), estimate.gradient(), exact).map(drop)
    }
}
