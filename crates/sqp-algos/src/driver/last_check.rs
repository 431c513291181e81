//! The figures of a result that the method has not measured, from what the meter kept back.

use sqp_core::{Estimate, Wanted};
use sqp_sampling::variance_of_mean;

use super::{record::Residuals, run::Run};
use crate::{
    Status,
    oracle::{LAST_CHECK_PARTS, Oracle, split},
    status::Stop,
};

/// The fewest samples behind a result's estimated figures, budget allowing.
const FINAL_BATCH: u64 = 256;

/// They are read in pieces of this size, or in that many. A function that gives only means of batches shows its
/// spread by their scatter, and an error from few of them makes an interval too narrow.
const PIECES: (u64, u64) = (64, 16);

/// Those behind a value that has to be read after the time is up.
const LATE_BATCH: u64 = 16;

impl Run<'_> {
    /// Settles the returned point and its figures, and with them why the run has ended.
    pub(super) fn last_check(&mut self, mut stop: Stop) -> Stop {
        self.oracle.release_reserve(1);
        // A limit only cuts these short. A failure, or a verdict, replaces the reason.
        let revise = |stop: &mut Stop, outcome: Result<(), Stop>| match outcome {
            Err(last) if last.status == Status::Converged || last.error.is_some() => *stop = last,
            _ => {}
        };
        let can_call = |stop: &Stop| stop.status != Status::EvaluationError;
        if can_call(&stop) {
            let outcome = self.complete_residuals(stop.status);
            revise(&mut stop, outcome);
        }
        self.oracle.release_reserve(0);
        let is_verdict = matches!(stop.status, Status::Converged | Status::Unbounded);
        let is_level = (self.record.incumbent.as_ref().zip(self.record.residuals))
            .is_some_and(|(best, last)| best.residuals.is_level_with(&last, self.tolerance));
        if !is_verdict && (stop.status != Status::Infeasible || is_level) {
            self.record.return_to_incumbent();
        }
        if can_call(&stop) {
            match self
                .complete_objective()
                .and_then(|()| self.confirm_functions(is_verdict))
            {
                Err(last) if last.is_not_finite() => {
                    let message = format!("{last} at the returned point");
                    stop = Stop::new(Status::EvaluationError, message);
                    self.record.return_to_incumbent();
                }
                outcome => revise(&mut stop, outcome),
            }
        }
        self.check_differences(&mut stop);
        if can_call(&stop) {
            let outcome = self
                .check_slopes(&mut stop)
                .and_then(|()| self.complete_estimates());
            revise(&mut stop, outcome);
        }
        stop
    }

    /// The samples that the last check wants: its share of the run's.
    fn final_batch(&self) -> u64 {
        let spent = self.oracle.counts().samples();
        self.oracle
            .capped((spent / LAST_CHECK_PARTS).max(FINAL_BATCH))
    }

    /// Measures the final iterate as well as the budget allows, where the method has not.
    fn complete_residuals(&mut self, status: Status) -> Result<(), Stop> {
        let measured = (self.record.residuals).filter(|_| self.record.current_is_measured);
        if measured.is_some_and(|residuals| residuals.exact) {
            return Ok(());
        }
        let oracle = &self.oracle;
        let model = oracle.refocus(|focus| focus.model.take());
        let batch = match oracle.has_exact_values() && self.can_measure(&oracle.whole()) {
            true => oracle.whole(),
            false => {
                oracle.refocus(|focus| focus.model = model);
                // Half is left for the value.
                let cost = 2 * oracle.objective_cost(Wanted::ValueAndGradient).max(1);
                let size = oracle.last_batch().max(FINAL_BATCH);
                oracle.draw_for_check(size.min(oracle.remaining_samples() / cost))
            }
        };
        let exact = oracle.is_exact(&batch);
        if (measured.is_some() && !exact) || !self.can_measure(&batch) {
            return Ok(());
        }
        self.measure(&batch)?;
        // Only `auto` knows whether sampled constraints have been backed off as asked.
        if exact && status != Status::Interrupted && !self.oracle.has_sampled_constraints() {
            self.record.checks.last_audit = None;
            self.test_convergence()?;
        }
        Ok(())
    }

    /// Gives the returned point a value that can be trusted: exact, or from fresh samples.
    fn complete_objective(&mut self) -> Result<(), Stop> {
        if self.record.residuals.is_none() {
            self.record.residuals = Some(self.oracle.off_the_clock(|| self.unmeasured_start())?);
        }
        let (oracle, x) = (&self.oracle, &self.record.measured.x);
        let known = self
            .record
            .residuals
            .and_then(|residuals| residuals.objective);
        let is_exact = self
            .record
            .residuals
            .is_some_and(|residuals| residuals.exact);
        if known.is_some() && (is_exact || !oracle.is_sampled()) {
            return Ok(());
        }
        let affordable = oracle.remaining_samples() / oracle.objective_cost(Wanted::Value).max(1);
        let size = match oracle.population() {
            _ if !oracle.is_sampled() => 1,
            Some(rows) if is_exact => rows,
            _ => self.final_batch(),
        };
        let size = size.min(affordable);
        let enough = self
            .record
            .precision
            .map_or(0, |precision| precision.samples);
        if size <= enough {
            return Ok(());
        }
        // A statistic is read in one piece, and shows its error on as many samples again.
        let is_statistic = oracle.is_statistic(None) && oracle.population() != Some(size);
        let size = if is_statistic { size.div_ceil(2) } else { size };
        let (batch, mut estimate) = (
            oracle.draw_for_check(size),
            Estimate::new(oracle.n, Wanted::Value),
        );
        // In pieces, so that what has been read when the time is up still serves.
        let is_whole = oracle.population() == Some(size);
        let pieces = if is_whole || is_statistic {
            1
        } else {
            size.div_ceil(PIECES.0).min(PIECES.1)
        };
        let mut outcome = split(batch, pieces).try_for_each(|piece| {
            let mut part = Estimate::new(oracle.n, Wanted::Value);
            oracle
                .estimate(x, &piece, &mut part)
                .map(|()| estimate.merge(&part))
        });
        if estimate.count() == 0
            && known.is_none()
            && outcome.as_ref().is_err_and(|stop| stop.error.is_none())
        {
            let few = batch.with_positions(0..size.min(LATE_BATCH));
            outcome = oracle.off_the_clock(|| oracle.estimate(x, &few, &mut estimate));
        }
        oracle.expect_finite(estimate.value(), &[])?;
        if estimate.count() > enough {
            let (count, population) = (estimate.count(), oracle.population());
            let variance = match count {
                _ if !oracle.is_sampled() || population == Some(count) => 0.0,
                1 => f64::NAN,
                _ if is_statistic => match oracle.variance_of_statistic(x, count) {
                    Err(stop) if stop.error.is_some() => return Err(stop),
                    variance => variance.unwrap_or(f64::NAN),
                },
                _ => variance_of_mean(estimate.value_variance(), count, population),
            };
            self.set_objective_estimate(estimate.value(), variance.sqrt(), count);
        }
        outcome
    }

    /// What one call of the exact constraints tells of a start that a limit has left unmeasured.
    fn unmeasured_start(&self) -> Result<Residuals, Stop> {
        let (oracle, mut feasibility) = (&self.oracle, f64::NAN);
        if !oracle.has_sampled_constraints() {
            let mut values = vec![0.0; oracle.m];
            oracle.exact_constraints(&self.record.measured.x, &mut values)?;
            let pairs = oracle.constraint_bounds().zip(values);
            let gaps = pairs.map(|(bounds, value)| value - bounds.effective().nearest(value));
            feasibility = sqp_core::vector::norm_inf(&Vec::from_iter(gaps));
        }
        Ok(Residuals {
            objective: None,
            feasibility,
            stationarity: f64::NAN,
            complementarity: f64::NAN,
            gradient_norm: f64::NAN,
            exact: !oracle.is_sampled() && !oracle.has_sampled_constraints(),
        })
    }

    /// After values that were not finite, finds out whether a function has failed for good: it then
    /// fails where it once had a value.
    fn confirm_functions(&self, is_verdict: bool) -> Result<(), Stop> {
        let oracle = &self.oracle;
        if is_verdict || !oracle.has_failed() || self.record.iteration == 0 {
            return Ok(());
        }
        // A function that remembers its points is asked at a neighbour on each side.
        let at_neighbour = |neighbour: fn(f64) -> f64| {
            let pairs = oracle
                .problem()
                .variable_bounds()
                .zip(&self.record.measured.x);
            let x =
                Vec::from_iter(pairs.map(|(bounds, &x)| bounds.effective().nearest(neighbour(x))));
            let (mut estimate, mut values) = (
                Estimate::new(oracle.n, Wanted::Value),
                vec![0.0; oracle.exact_rows],
            );
            oracle.estimate(&x, &oracle.draw_for_check(1), &mut estimate)?;
            oracle.exact_constraints(&x, &mut values)?;
            oracle.expect_finite(estimate.value(), &values)
        };
        match at_neighbour(f64::next_up) {
            Err(stop) if stop.is_not_finite() => at_neighbour(f64::next_down),
            outcome => outcome,
        }
    }

    /// Finds the standard errors of finite sums that have given no scatter, from groups of their rows.
    fn complete_estimates(&mut self) -> Result<(), Stop> {
        const GROUPS: u64 = 256;
        let (oracle, record) = (&self.oracle, &mut self.record);
        if record.estimates.is_empty() {
            return Ok(());
        }
        for (index, set) in oracle.sets.iter().enumerate() {
            let estimates =
                &mut record.estimates[set.rows.start - oracle.exact_rows..][..set.rows.len()];
            let Some(rows) = set
                .population
                .filter(|_| estimates[0].standard_error.is_nan())
            else {
                continue;
            };
            let share = oracle.remaining_samples() / oracle.sample_cost(Wanted::Value);
            let (source, x) = (Some(index), &record.measured.x[..]);
            let is_statistic = oracle.is_statistic(source);
            let left_out = Oracle::groups_to_leave_out(rows, 1, share).filter(|_| is_statistic);
            let (mut batch, mut whole) = (oracle.draw_for_check_from(set.population, share), None);
            if left_out.is_some() {
                batch = oracle.all_rows(Some(rows));
                whole = oracle
                    .read_each(source, &[(x, batch)], Wanted::Value)?
                    .pop();
            }
            let groups = left_out.unwrap_or(match is_statistic {
                true => Oracle::groups_apart(batch.size()),
                false => GROUPS.min(batch.size()),
            });
            let batches = Vec::from_iter(split(batch, groups));
            let mut means = vec![Estimate::new(0, Wanted::Value); estimates.len()];
            for group in
                oracle.read_groups(source, (x, &batches), Wanted::Value, whole.as_deref())?
            {
                for (means, mean) in means.iter_mut().zip(group) {
                    means.push_group(mean.count(), (mean.value(), 0.0), (&[], 0.0));
                }
            }
            for (estimate, means) in estimates.iter_mut().zip(means) {
                estimate.standard_error =
                    (means.value_scatter() / (groups - 1) as f64 / rows as f64).sqrt();
            }
        }
        Ok(())
    }
}
