//! Reporting each iterate, finding out what is in the way, and the endings that prove nothing.

use sqp_core::vector::norm_inf;

use super::{Flow, SecantSteps, kinks, plan::Plan};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        exact::Outset, iterate::finite, residuals::Residuals, vectors::largest_product,
    },
    status::Stop,
};

/// Newton's steps take over after so many iterations for each variable, and so many more, ...
const ITERATIONS: (u64, u64) = (10, 200);
/// ... or after so many in a row that could not meet the linearised constraints.
const RELAXED_STEPS: u32 = 10;

/// A step for each variable may pass without progress, and so many more; among kinks, that many times both.
const PATIENCE: usize = 10;
const PATIENCE_AMONG_KINKS: usize = 3;

/// Where more than this share of a function's change is noise, models take over at once.
const COARSE: f64 = 1e-6;

/// A kink can be told from curvature within this distance, against the scales.
const SHORT: f64 = 3e-3;

/// The end of a run on a rough function.
pub(super) fn hidden_fall(error: f64) -> Stop {
    Stop::stalled(format!(
        "errors of about {error:.0e} in the values hide any further fall of the objective"
    ))
}

impl SecantSteps {
    /// Plans the next step, reports the iterate, and ends the run if there is nothing more to do.
    /// `has_failed` says that no step was found, and that nothing has been learnt from that.
    pub(super) fn assess(&mut self, run: &mut Run, has_failed: bool) -> Result<Flow, Stop> {
        if self.memory.bundle.is_some() {
            return self.assess_among_kinks(run, true);
        }
        let Some((plan, residuals)) = self.report(run)? else {
            return self.give_up(run);
        };
        let (mut watch, site) = (self.watch.clone(), self.site(run));
        let stationarity = largest_product(&residuals.stationarity, &self.units.first);
        watch.observe(
            site,
            stationarity,
            self.units.length(&self.memory.last_step),
        );
        let is_running_away = watch.is_running_away(site, false);
        self.watch = watch;
        // The gradient does not vanish at a kink.
        self.memory.was_kinked &= !residuals.meet(&self.point, run.tolerance.sqrt());
        // A gradient of the user's can go on falling where the values no longer show it.
        let residual = residuals.largest(&self.point);
        if !run.oracle.has_differenced()
            && self
                .memory
                .least_residual
                .is_none_or(|least| residual < 0.5 * least)
        {
            (self.memory.least_residual, self.memory.idle) = (Some(residual), 0);
        }
        let (each, more) = ITERATIONS;
        let is_late = run.iteration() > each * run.oracle.n as u64 + more;
        let is_idle = self.memory.idle >= self.patience(run);
        let is_rough = self.noise(run).is_rough;
        let is_coarse = is_rough && self.may_fit(run) && norm_inf(&run.oracle.roughness()) > COARSE;
        if is_running_away
            || is_coarse
            || is_late
            || self.memory.relaxed >= RELAXED_STEPS
            || (has_failed && (plan.is_relaxed || self.memory.was_kinked))
            || (is_idle && self.memory.was_kinked)
            || (is_rough && self.memory.idle >= PATIENCE)
        {
            return self.give_up(run);
        }
        if is_idle {
            self.memory.idle = 0;
            if kinks::is_kinked(self.site(run), &self.memory.weights, 0.0)? {
                self.open_bundle(run)?;
                return self.assess_among_kinks(run, true);
            }
        }
        self.review(run, (plan, residuals), has_failed)
    }

    /// How many iterations may pass without progress.
    pub(super) fn patience(&self, run: &Run) -> usize {
        run.oracle.n + PATIENCE
    }

    /// Reports an iterate of the bundle's. Once that can do no more, the run ends, unless it has left the kinks.
    pub(super) fn assess_among_kinks(
        &mut self,
        run: &mut Run,
        may_help: bool,
    ) -> Result<Flow, Stop> {
        self.record(run)?;
        if self.watch.is_running_away(self.site(run), false) {
            return self.give_up(run);
        }
        if may_help && self.memory.idle < PATIENCE_AMONG_KINKS * self.patience(run) {
            return Ok(Flow::Continue(()));
        }
        if kinks::is_kinked(self.site(run), &self.memory.weights, 0.0)? {
            return self.give_up(run);
        }
        run.oracle.narrow_differences(false);
        (
            self.memory.bundle,
            self.memory.idle,
            self.memory.has_listened,
        ) = (None, 0, true);
        self.sharpen(run)?;
        self.assess(run, false)
    }

    /// After a step that was cut and short. Near a kink BFGS would go on like that for long.
    pub(super) fn look_for_kink(&mut self, run: &mut Run) -> Result<(), Stop> {
        let length = self.units.length(&self.memory.last_step);
        if length <= SHORT && run.iteration() >= self.memory.next_look && !self.memory.has_listened
        {
            self.memory.next_look = run.iteration() + 1 + run.iteration() / 8;
            if kinks::is_kinked(self.site(run), &self.memory.weights, length)? {
                self.open_bundle(run)?;
            }
        }
        Ok(())
    }

    pub(super) fn record(&self, run: &mut Run) -> Result<Residuals, Stop> {
        let residuals = Residuals::at(self.site(run), &self.memory.multipliers)?;
        residuals.record(run, &self.point, Some(self.point.objective), true)?;
        Ok(residuals)
    }

    /// Makes the point the run's iterate, with the multipliers of a new plan.
    pub(super) fn report(&mut self, run: &mut Run) -> Result<Option<(Plan, Residuals)>, Stop> {
        self.measure_objective();
        run.oracle.count(|counts| counts.factorizations += 1);
        let plan = self.planned(run);
        if let Some(plan) = plan.as_ref().filter(|plan| !plan.is_relaxed) {
            self.memory.multipliers.clone_from(&plan.multipliers);
        }
        let residuals = self.record(run)?;
        Ok(plan.map(|plan| (plan, residuals)))
    }

    /// Looks for a kink or for noise where the values have belied the derivatives, and makes differences
    /// central. Says whether anything has changed.
    pub(super) fn diagnose(&mut self, run: &mut Run) -> Result<bool, Stop> {
        if std::mem::replace(&mut self.memory.has_listened, true) {
            return Ok(false);
        }
        if !self.noise(run).is_rough && kinks::is_kinked(self.site(run), &self.memory.weights, 0.0)?
        {
            return self.open_bundle(run).map(|()| true);
        }
        let (oracle, n) = (&run.oracle, self.form.variables);
        let rows = self.memory.weights.iter().zip(&self.point.constraints);
        let binds =
            Vec::from_iter(rows.map(|(&weight, &violation)| weight > 0.0 || violation != 0.0));
        let at = (&self.point.x[..n], self.point.objective);
        let is_louder = oracle.listen(at, &self.units.scales[..n], &binds)?;
        tracing::debug!(is_louder, "listened");
        if is_louder {
            self.memory.inspected = None;
        }
        self.sharpen(run)?;
        Ok(is_louder || oracle.has_differenced())
    }

    /// Takes the differences at the iterate again, and from now on, as central ones.
    pub(super) fn sharpen(&mut self, run: &Run) -> Result<(), Stop> {
        run.oracle.take_forward_differences(false);
        let mut point = self.point.clone();
        if run.oracle.has_differenced() && finite(self.differentiate(run, &mut point))? {
            self.point = point;
        }
        Ok(())
    }

    /// Ends the run if f has fallen so far that rounding now hides the way on.
    pub(super) fn expect_bounded(&self, run: &Run) -> Result<(), Stop> {
        let site = self.site(run);
        let is_feasible = site.is_feasible()
            || (run.oracle.has_linear_constraints()
                && self.planned(run).is_some_and(|plan| !plan.is_relaxed));
        if is_feasible && self.watch.is_running_away(site, true) {
            let message = format!(
                "the objective has fallen to {:.3e} at feasible points",
                self.point.objective
            );
            return Err(Stop::new(Status::Unbounded, message));
        }
        Ok(())
    }

    /// Ends the run at a feasible point of an irregular function, where Newton's steps would do no better.
    pub(super) fn give_up(&mut self, run: &mut Run) -> Result<Flow, Stop> {
        self.expect_bounded(run)?;
        let (noise, violations) = (self.noise(run), &self.point.constraints);
        let is_feasible = noise.excuses(violations)
            || largest_product(violations, &self.units.weights) <= run.tolerance.sqrt();
        tracing::debug!(is_feasible, noise.is_rough, "given up");
        let (site, memory) = (self.site(run), &self.memory);
        if is_feasible
            && memory.was_kinked
            && (memory.bundle.is_some()
                || memory.idle >= PATIENCE
                || kinks::is_kinked(site, &memory.weights, 0.0)?)
        {
            return Err(Stop::stalled(
                "the steps have settled at a kink, where no derivative can prove a minimum",
            ));
        }
        if noise.is_rough && self.may_fit(run) {
            self.open_region_here(run)?;
            return Ok(Flow::Continue(()));
        }
        if is_feasible && noise.is_rough {
            run.forget_lucky_incumbent();
            return Err(hidden_fall(noise.of_merit(&self.memory.multipliers)));
        }
        run.oracle.take_forward_differences(false);
        run.oracle.narrow_differences(false);
        if !noise.is_rough {
            self.remove_bias(run)?;
        }
        if !self.watch.is_running_away(self.site(run), true) {
            if is_feasible {
                return Ok(Flow::Break(Outset::Warm));
            } else if run.oracle.has_linear_constraints() {
                return Ok(Flow::Break(Outset::Cold));
            }
        }
        // Curved constraints may have trapped these steps. And far out, rounding would pass for convergence.
        run.place(&self.form.embed(run.oracle.problem().start())[..run.oracle.n]);
        run.set_multipliers(&vec![0.0; run.oracle.m]);
        Ok(Flow::Break(Outset::Cold))
    }
}
