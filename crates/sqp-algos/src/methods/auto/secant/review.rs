//! Whether an iterate that looks final is: its true curvature is measured, and the stopping rule applied.

use serde::{Deserialize, Serialize};
use sqp_core::vector::{norm_inf, scale};

use super::{
    Flow, SecantSteps,
    inspection::{Bend, Inspection},
    metric::add_square,
    plan::Plan,
};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        curvature::Curvature,
        examination::{self, Finding, THRESHOLD},
        feasible_side,
        formulation::is_point,
        iterate::Point,
        residuals::Residuals,
        system::Factors,
        vectors::difference,
        verdict::{self, Demand, Standing, Verdict},
    },
    status::Stop,
};

/// Curvature that has been measured holds this far, against the scales.
const NEAR: f64 = 1e-3;

/// Where so many measurements have led to no progress, the functions are flat.
const MOST_INSPECTIONS: u32 = 3;

/// Differences of first derivatives do not resolve a curvature below this, against the units.
const FLAT: f64 = 3e-9;

/// One measurement resolves curvatures down to this share of the largest, ...
const RESOLVED: f64 = 1e-4;
/// ... and is taken again if it finds one below this share of B's.
const TRUSTED: f64 = 1e-2;
const ROUNDS: usize = 4;

/// A variable with less room than so many steps of a difference is left out of it.
const ROOM: f64 = 2.0;

/// Where B was last checked. Checkpoints store this.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Inspected {
    x: Vec<f64>,
    held: Vec<bool>,
    is_flat: bool,
    /// Whether B has turned out nearly right.
    is_trusted: bool,
}

/// An iterate as B sees it.
struct View {
    plan: Plan,
    residuals: Residuals,
    standing: Standing,
    /// For each unknown, whether a multiplier clearly holds it.
    held: Vec<bool>,
    /// Whether it would have converged if B were true.
    is_promising: bool,
    /// Whether the errors of differences explain all of the step.
    is_lost: bool,
}

impl SecantSteps {
    pub(super) fn review(
        &mut self,
        run: &mut Run,
        mut reported: (Plan, Residuals),
        mut has_failed: bool,
    ) -> Result<Flow, Stop> {
        for _ in 0..ROUNDS {
            let ((plan, residuals), noise) = (reported, self.noise(run));
            let step = &plan.step[..self.form.variables];
            let error = self.slope_errors(run).along(step);
            let is_lost = noise.excuses(&self.point.constraints)
                && self.metric.energy(step) <= error
                && self.line(run, &plan, &noise).forecast()
                    <= error + noise.of_merit(&self.memory.weights);
            let is_unjudged = self.is_unjudged(run, &plan, &noise);
            let is_stuck = has_failed || is_lost || is_unjudged || self.watch.is_stuck();
            if plan.is_relaxed || !(is_stuck || run.meets_tolerance()) {
                self.plan = Some(plan);
                break;
            }
            let view = self.view(run, (plan, residuals), is_lost)?;
            tracing::debug!(
                view.is_promising,
                is_lost,
                is_unjudged,
                has_failed,
                noise.is_rough,
                "review"
            );
            if !(is_stuck || view.is_promising) {
                self.plan = Some(view.plan);
                break;
            }
            if noise.is_rough && is_stuck && !view.is_promising && self.may_fit(run) {
                return self.give_up(run);
            }
            let is_inspected = self.memory.inspected.as_ref().is_some_and(|last| {
                let distance = self.units.length(&difference(&last.x, &self.point.x));
                self.memory.inspections >= MOST_INSPECTIONS
                    || (distance <= NEAR && (last.held == view.held || noise.is_rough))
            });
            // Noise in a gradient would swamp its differences.
            let is_blind =
                noise.is_rough && !run.oracle.differences_objective() && !view.is_promising;
            // What looks flat to differences may be a stair.
            let is_stair = is_inspected
                && self.is_flat()
                && run.oracle.has_differenced()
                && !self.is_linear(run);
            let is_doubted = (noise.is_rough || is_stair || run.oracle.has_stated_steps())
                && self.diagnose(run)?;
            if !(is_doubted || (is_inspected && !noise.is_rough && self.remove_bias(run)?)) {
                let escape = match is_inspected || is_blind {
                    true => match self.conclude(run, &view)? {
                        None if has_failed || self.watch.has_stalled() => {
                            return self.give_up(run);
                        }
                        None => break,
                        escape => escape,
                    },
                    false => self.inspect(run, &view)?,
                };
                if let Some(point) = escape {
                    run.detail("negative_curvature", 1.0);
                    self.move_to(run, point)?;
                    run.oracle.take_forward_differences(true);
                    self.memory.is_sized = false;
                    (self.memory.inspected, self.watch.idle) = (None, 0);
                    self.report(run)?;
                    break;
                }
            }
            if self.memory.bundle.is_some() {
                return self.assess_among_kinks(run, true);
            }
            let Some(again) = self.report(run)? else {
                return self.give_up(run);
            };
            (reported, has_failed) = (again, false);
        }
        Ok(Flow::Continue(()))
    }

    fn view(
        &self,
        run: &Run,
        (plan, residuals): (Plan, Residuals),
        is_lost: bool,
    ) -> Result<View, Stop> {
        let (site, curvature) = (self.site(run), Curvature::Matrix(self.metric.matrix()));
        let standing = Standing::of(site, &residuals, &curvature, &[], Demand::of(run.tolerance))?;
        Ok(View {
            held: standing.firmly_held(site, &residuals)?,
            is_promising: run.meets_tolerance()
                && standing.is_met()
                && standing.is_settled_by(site, &plan.step),
            plan,
            residuals,
            standing,
            is_lost,
        })
    }

    /// Extrapolates differences from now on, if their bias could pass the tolerance. Says whether that is new.
    pub(super) fn remove_bias(&mut self, run: &Run) -> Result<bool, Stop> {
        let is_biased = !run.oracle.extrapolates_differences()
            && super::noise::bias(self.site(run), &self.metric, &self.memory.multipliers)
                > run.tolerance * norm_inf(&self.point.gradient).max(1.0);
        if is_biased {
            run.oracle.extrapolate_differences();
            self.sharpen(run)?;
        }
        Ok(is_biased)
    }

    /// Ends the run if the iterate has converged, by a B that has been checked. Where the functions are
    /// flat it may instead find a lower point at some distance.
    fn conclude(&self, run: &mut Run, view: &View) -> Result<Option<Point>, Stop> {
        let (site, step, demand) = (self.site(run), &view.plan.step, Demand::of(run.tolerance));
        let (negligible, length) = (self.watch.negligible_fall(site), self.units.length(step));
        let mut verdict = view
            .standing
            .verdict(site, &view.residuals, step, Some(negligible))?;
        // B's terms and B's step cannot vouch for residuals that miss the tolerance.
        verdict = verdict.filter(|&verdict| verdict != Verdict::Rounding);
        let is_trusted = self
            .memory
            .inspected
            .as_ref()
            .is_some_and(|last| last.is_trusted && !last.is_flat);
        if view.is_lost && verdict::is_feasible_enough(site, &view.residuals, demand)? {
            verdict = match run.meets_tolerance() {
                true if length <= demand.accuracy => Some(Verdict::Solved),
                true => Some(Verdict::Flat),
                false => (is_trusted && length <= NEAR).then_some(Verdict::Rounding),
            };
        }
        if self.noise(run).is_rough {
            let errors = self.slope_errors(run);
            let is_resolved = errors.largest()
                <= run.tolerance * norm_inf(&self.point.gradient).max(1.0)
                && errors.along(&self.units.scales) <= demand.accuracy * self.units.objective;
            verdict = verdict.filter(|&verdict| is_resolved && verdict == Verdict::Solved);
        }
        let Some(verdict) = verdict else {
            return Ok(None);
        };
        // The way off each bound that x is on for no reason.
        let inwards = |(index, (x, scale)): (usize, (&f64, &f64))| {
            let bounds = self.form.interval(index);
            let side = f64::from(*x - bounds.lower() < THRESHOLD * scale)
                - f64::from(bounds.upper() - *x < THRESHOLD * scale);
            scale * side * f64::from(view.held.get(index) == Some(&false))
        };
        let inwards = Vec::from_iter(
            self.point
                .x
                .iter()
                .zip(&self.units.scales)
                .enumerate()
                .map(inwards),
        );
        let is_weak = norm_inf(&inwards[..self.form.variables]) > 0.0;
        let is_flat = verdict == Verdict::Flat || self.is_flat();
        if (is_flat || is_weak) && !self.is_linear(run) {
            let direction = if is_weak { &inwards } else { step };
            let found = examination::probe(
                site,
                &view.residuals,
                &view.held,
                &mut Factors::default(),
                (direction, negligible),
            )?;
            if found.is_some() {
                return Ok(found);
            }
        }
        if verdict != Verdict::Solved {
            self.expect_bounded(run)?;
        }
        if verdict == Verdict::Rounding {
            view.standing.expect_resolved(site, &view.residuals)?;
        }
        if is_flat && run.oracle.differences_objective() && norm_inf(&self.point.gradient) == 0.0 {
            run.note("the objective is constant around this point, and wider probes have found nothing lower");
        }
        let (granted, factors) = (
            verdict.grant(run),
            [&mut Factors::default(), &mut Factors::default()],
        );
        if granted.status == Status::Converged
            && let Some((point, residuals)) =
                feasible_side::cross(self.site(run), &self.memory.multipliers, factors)?
        {
            residuals.record(run, &point, Some(point.objective), true)?;
        }
        Err(granted)
    }

    fn is_flat(&self) -> bool {
        self.memory
            .inspected
            .as_ref()
            .is_some_and(|last| last.is_flat)
    }

    fn is_linear(&self, run: &Run) -> bool {
        run.oracle.has_linear_objective() && run.oracle.has_linear_constraints()
    }

    /// Measures the curvature along the limits that hold x, and mends B by it. From values it mends the
    /// gradient too. Returns a lower point, if negative curvature leads to one.
    fn inspect(&mut self, run: &mut Run, view: &View) -> Result<Option<Point>, Stop> {
        let (oracle, n, limits) = (&run.oracle, self.form.variables, &view.plan.limits);
        let mut is_held = Vec::from_iter(limits.iter().map(|limit| is_point(limit.bounds)));
        for (index, _) in view.held.iter().enumerate().filter(|held| *held.1) {
            is_held[self.form.row_of(index).map_or(index, |row| n + row)] = true;
        }
        let (by_values, was_forward) = (
            oracle.differences_objective(),
            oracle.takes_forward_differences(),
        );
        let errors = self.slope_errors(run);
        oracle.take_forward_differences(false);
        let steps = oracle.difference_steps(&self.point.x[..n], &self.memory.multipliers);
        let mut is_unchecked = !by_values && !oracle.has_linear_constraints();
        for index in (0..n).filter(|_| by_values) {
            let room = self
                .form
                .room(index, self.point.x[index])
                .unwrap_or(f64::INFINITY);
            if !is_held[index] && room < ROOM * steps[index] {
                (is_held[index], is_unchecked) = (true, is_unchecked || room > 0.0);
            }
        }
        if is_unchecked && was_forward {
            self.sharpen(run)?;
        }
        let mut face = view.plan.face.clone();
        face.hold_only(limits, &is_held);
        let (noise, tangents) = (self.noise(run), face.tangents());
        let inspection = Inspection {
            site: self.site(run),
            multipliers: &self.memory.multipliers,
            tangents,
            errors: &errors,
            is_rough: noise.is_rough,
        };
        let bends = if tangents.is_empty() || self.is_linear(run) {
            Vec::new()
        } else if by_values {
            let survey = inspection.by_values(&steps, noise.of_merit(&self.memory.multipliers))?;
            if survey.is_misfit && self.diagnose(run)? {
                return Ok(None);
            }
            if !run.oracle.extrapolates_differences() {
                self.amend_gradient(tangents, &survey.amendments);
            }
            survey.bends
        } else {
            inspection.by_gradients()?
        };
        self.take_in(run, view, &bends)
    }

    fn take_in(&mut self, run: &Run, view: &View, bends: &[Bend]) -> Result<Option<Point>, Stop> {
        let largest = bends
            .iter()
            .fold(0.0, |largest: f64, bend| largest.max(bend.curvature.abs()));
        let (mut is_flat, mut is_trusted, mut concave) = (false, true, Vec::new());
        for bend in bends {
            let flat = FLAT * self.units.objective * self.units.length(&bend.direction).powi(2);
            let error = bend.error.max(flat.min(1.0));
            tracing::debug!(bend.curvature, bend.error, flat, "inspected");
            let curvature = bend.curvature.max(RESOLVED * largest).max(error.min(1.0));
            if bend.curvature < -error {
                let mut pull = self.metric.apply(&bend.direction);
                scale((curvature - bend.curvature).sqrt(), &mut pull);
                concave.push(pull);
            }
            is_flat |= curvature <= error;
            is_trusted &= curvature <= error || curvature >= TRUSTED.max(2.0 * RESOLVED * largest);
            if (curvature - 1.0).abs() > bend.error {
                self.rescale_along(&bend.direction, curvature);
            }
        }
        self.memory.inspections += 1;
        let is_last = self.memory.inspections >= MOST_INSPECTIONS;
        is_flat |= !is_trusted;
        self.memory.inspected = (is_trusted || is_last).then(|| Inspected {
            x: self.point.x.clone(),
            held: view.held.clone(),
            is_flat,
            is_trusted,
        });
        if concave.is_empty() {
            return Ok(None);
        }
        let mut hessian = self.metric.matrix();
        (concave.iter()).for_each(|pull| add_square(-1.0, pull, &mut hessian));
        let factors = [&mut Factors::default(), &mut Factors::default()];
        let hessian = Curvature::Matrix(hessian);
        Ok(
            match examination::examine(
                self.site(run),
                &view.residuals,
                &view.held,
                &hessian,
                factors,
                true,
            )? {
                Finding::Escape(point) => Some(point),
                _ => None,
            },
        )
    }
}
