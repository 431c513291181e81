//! The path for a small problem without second derivatives, where calls are what counts: steps from a
//! quadratic programme on a BFGS matrix (Powell's method). docs/derivatives.md has the pseudocode.
//!
//! It never calls a problem infeasible. What it cannot settle it leaves to the Newton path.

mod bundle;
mod ending;
mod inspection;
mod kinks;
mod line;
mod metric;
mod noise;
mod plan;
mod programme;
mod review;
mod rough;
mod start;
mod stored;

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use sqp_core::vector::{axpy, dot, norm_1, norm_2, norm_inf, scale};

pub(super) use self::stored::StoredSecant;
use self::{
    bundle::Bundle,
    line::{Found, Line, merit},
    metric::Metric,
    noise::{Noise, SlopeErrors},
    plan::Plan,
    rough::Region,
};
use super::{
    exact::Outset,
    formulation::Formulation,
    iterate::{Point, finite},
    quasi_newton::Secant,
    site::Site,
    units::Units,
    vectors::{difference, times},
    watch::Watch,
};
use crate::{driver::Run, status::Stop};

/// A violation weighs at least this many times its multiplier in the merit.
const WEIGHT: f64 = 1.5;

/// Where the first steps show no curvature, B shrinks by this factor with each.
const FLATTENING: f64 = 1e-2;

/// Where a step shows less curvature than B has, all of B shrinks by up to the first factor. Below the second
/// share that direction is flat by itself, and says nothing of the others.
const SHRINKING: f64 = 0.5;
const OUTLYING: f64 = 0.2;

/// A fall stands clear of the noise at this many times its error.
const CLEAR: f64 = 1.5;

/// Breaks when the Newton path should take over, from the run's iterate.
pub(super) type Flow = ControlFlow<Outset>;

/// Checkpoints store this, so its names are a file format.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Memory {
    /// λ, from the last plan that met the linearised constraints.
    multipliers: Vec<f64>,
    /// μ, the weights of the violations in the merit.
    weights: Vec<f64>,
    last_step: Vec<f64>,
    /// Whether B has taken its size from the functions.
    is_sized: bool,
    /// While the steps are among kinks, and whether they ever were.
    bundle: Option<Bundle>,
    was_kinked: bool,
    /// Whether kinks and noise have been looked for since the last progress.
    has_listened: bool,
    /// Steps in a row that could not meet the linearised constraints.
    relaxed: u32,
    /// The fall of the merit since the last progress, and the iterations.
    gain: f64,
    idle: usize,
    least_residual: Option<f64>,
    /// While the steps are on models of rough functions.
    region: Option<Region>,
    inspected: Option<review::Inspected>,
    /// How often B has been checked since the last progress.
    inspections: u32,
    /// No look for a kink is taken before this iteration, unless a search fails.
    next_look: u64,
}

pub(crate) struct SecantSteps {
    form: Formulation,
    point: Point,
    units: Units,
    watch: Watch,
    metric: Metric,
    memory: Memory,
    /// The next step, if it has been worked out.
    plan: Option<Plan>,
}

impl SecantSteps {
    pub(super) fn step(&mut self, run: &mut Run) -> Result<Flow, Stop> {
        if let Some(mut region) = self.memory.region.take() {
            let flow = self.step_on_models(run, &mut region);
            self.memory.region = Some(region);
            return flow;
        }
        if let Some(mut bundle) = self.memory.bundle.take() {
            let may_help = self.step_among_kinks(run, &mut bundle)?;
            self.memory.bundle = Some(bundle);
            return self.assess_among_kinks(run, may_help);
        }
        let Some(plan) = self.plan.take().or_else(|| self.planned(run)) else {
            return self.give_up(run);
        };
        if !plan.is_relaxed {
            self.weigh(&plan.multipliers);
        }
        self.memory.relaxed = (self.memory.relaxed + 1) * u32::from(plan.is_relaxed);
        self.memory.idle += 1;
        let noise = self.noise(run);
        let Some((point, alpha)) = self.search(run, &plan, &noise)? else {
            let has_failed = !self.diagnose(run)?;
            return self.assess(run, has_failed);
        };
        (run.step.size, run.step.penalty) = (Some(alpha), Some(norm_inf(&self.memory.weights)));
        self.advance(run, point)?;
        if alpha < 1.0 && !noise.is_rough {
            self.look_for_kink(run)?;
        }
        self.assess(run, false)
    }

    /// Powell's rule: each weight is above its multiplier, and comes down to it by halves.
    fn weigh(&mut self, multipliers: &[f64]) {
        multipliers.clone_into(&mut self.memory.multipliers);
        for (weight, multiplier) in self.memory.weights.iter_mut().zip(multipliers) {
            let least = WEIGHT * multiplier.abs();
            *weight = least.max(weight.midpoint(least));
        }
    }

    fn site<'s>(&'s self, run: &'s Run) -> Site<'s> {
        Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        }
    }

    fn noise(&self, run: &Run) -> Noise {
        Noise::at(
            self.site(run),
            &self.memory.weights,
            self.watch.start_objective,
        )
    }

    fn slope_errors(&self, run: &Run) -> SlopeErrors {
        SlopeErrors::at(self.site(run), &self.metric, &self.memory.multipliers)
    }

    fn planned(&self, run: &Run) -> Option<Plan> {
        Plan::new(self.site(run), &self.metric, self.noise(run).of_rows())
    }

    fn line<'l>(&'l self, run: &'l Run, plan: &'l Plan, noise: &'l Noise) -> Line<'l> {
        Line {
            site: self.site(run),
            plan,
            metric: &self.metric,
            weights: &self.memory.weights,
            noise,
        }
    }

    /// Whether a rough function's noise hides the fall that the plan promises.
    fn is_unjudged(&self, run: &Run, plan: &Plan, noise: &Noise) -> bool {
        let forecast = self.line(run, plan, noise).forecast();
        noise.is_rough
            && noise.excuses(&self.point.constraints)
            && forecast <= 2.0 * noise.of_merit(&self.memory.weights)
    }

    /// The next iterate, with its derivatives.
    fn search(&self, run: &Run, plan: &Plan, noise: &Noise) -> Result<Found, Stop> {
        let Some((mut point, alpha)) = self.line(run, plan, noise).search()? else {
            return Ok(None);
        };
        Ok(finite(self.differentiate(run, &mut point))?.then_some((point, alpha)))
    }

    fn differentiate(&self, run: &Run, point: &mut Point) -> Result<(), Stop> {
        let (oracle, n) = (&run.oracle, self.form.variables);
        oracle.gradient_knowing((&point.x[..n], point.objective), &mut point.gradient[..n])?;
        point.differentiate_constraints(oracle, &self.form)
    }

    /// Moves, and lets B learn from it.
    fn advance(&mut self, run: &mut Run, point: Point) -> Result<(), Stop> {
        let [old, new] = [&self.point, &point].map(|point| {
            self.site(run)
                .lagrangian_gradient(point, &self.memory.multipliers)
        });
        let (old, new, n) = (old?, new?, self.form.variables);
        let (step, prices) = (
            difference(&point.x[..n], &self.point.x),
            &self.memory.multipliers,
        );
        let ends = [(&self.point, &old), (&point, &new)];
        let [before, after] = ends.map(|(end, _)| dot(prices, &plan::values(&self.form, end)));
        let slopes = ends.map(|(end, all)| dot(&step, &difference(&all[..n], &end.gradient)));
        run.compare_row_slopes(after - before, slopes, norm_1(&times(prices, &point.terms)));
        self.move_to(run, point)?;
        self.learn(run, difference(&new[..n], &old))
    }

    fn move_to(&mut self, run: &mut Run, point: Point) -> Result<(), Stop> {
        let (n, memory) = (self.form.variables, &mut self.memory);
        memory.gain += merit(&self.point, &memory.weights) - merit(&point, &memory.weights);
        memory.last_step = difference(&point.x[..n], &self.point.x);
        run.step.length = Some(norm_2(&memory.last_step));
        run.move_to(&point.x[..n]);
        self.point = point;
        self.units.follow(&run.oracle, &self.form, &self.point)?;
        self.units.follow_drift(&self.form);
        if self.memory.gain > self.worthwhile(run) {
            let memory = &mut self.memory;
            (memory.gain, memory.idle) = (0.0, 0);
            (memory.has_listened, memory.inspections) = (false, 0);
        }
        Ok(())
    }

    /// Takes in the change of ∇L over the last step.
    fn learn(&mut self, run: &Run, mut change: Vec<f64>) -> Result<(), Stop> {
        let (step, scales) = (&self.memory.last_step, &self.units.scales[..change.len()]);
        for (index, change) in change.iter_mut().enumerate() {
            *change *= f64::from(!self.form.is_fixed(index));
        }
        let (measured, expected) = (dot(step, &change), self.metric.energy(step));
        let error = self.slope_errors(run).along(step);
        if measured.abs().max(expected) <= 2.0 * error {
            // Forward differences that can teach nothing more have served their time.
            return match run.oracle.takes_forward_differences() && self.noise(run).is_rough {
                true => self.sharpen(run),
                false => Ok(()),
            };
        }
        let ratio = measured / expected;
        if !self.memory.is_sized {
            self.memory.is_sized = measured > error && ratio > f64::EPSILON.sqrt();
            if !self.memory.is_sized {
                self.metric.scale(ratio.abs().clamp(FLATTENING, 1.0));
                return Ok(());
            }
            self.metric.scale(ratio);
        } else if (OUTLYING..1.0).contains(&ratio) {
            // BFGS is quick to raise a curvature that is too low, and slow to lower one.
            self.metric.scale(ratio.max(SHRINKING));
        }
        if let Some(secant) = Secant::damped(step.clone(), change, &self.metric.apply(step), scales)
        {
            self.metric.update(&secant.step, &secant.change);
        }
        Ok(())
    }

    /// Sets B's curvature along a direction to a multiple of what it is.
    fn rescale_along(&mut self, direction: &[f64], factor: f64) {
        let mut change = self.metric.apply(direction);
        scale(factor, &mut change);
        self.metric.update(direction, &change);
    }

    /// Sets the slope along each of these conjugate directions higher by its amendment.
    fn amend_gradient(&mut self, tangents: &[Vec<f64>], amendments: &[f64]) {
        let mut sum = vec![0.0; self.form.variables];
        (tangents.iter().zip(amendments))
            .for_each(|(tangent, share)| axpy(*share, tangent, &mut sum));
        axpy(
            1.0,
            &self.metric.apply(&sum),
            &mut self.point.gradient[..sum.len()],
        );
    }

    fn measure_objective(&mut self) {
        let curvatures = times(&self.metric.diagonal_entries(), &self.units.scales);
        self.units.measure_objective(&self.point, &curvatures);
    }

    /// The least fall of the merit that is progress: it matters at the tolerance, and stands clear of the noise.
    fn worthwhile(&self, run: &Run) -> f64 {
        self.worthwhile_above(run, CLEAR * self.noise(run).of_merit(&self.memory.weights))
    }

    fn worthwhile_above(&self, run: &Run, hidden: f64) -> f64 {
        let fallen = (self.watch.start_objective - self.point.objective).abs();
        let size = self
            .point
            .objective
            .abs()
            .clamp(run.tolerance.min(1.0) * fallen, fallen);
        (run.tolerance * size).max(hidden)
    }
}
