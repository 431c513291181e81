//! Sample paths: a smooth statistic of draws is minimised on fixed draws, then on more, and so on.
//!
//! A mean of slopes on small batches keeps their bias, and a flat problem turns that into a large error of x.
//! The minimum on N fixed draws is off by about 1/√N, of which the bias is only about 1/N.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use sqp_core::vector::{dot, norm_1, scale};

use super::{
    super::{foothold, site::Site},
    Sums,
    curvature::Source,
    direction::Direction,
    growth::{GROWTH, MOST_ITERATIONS, SMALLEST_STAGE},
    kinks, length,
    point::Point,
};
use crate::{
    Status,
    driver::{Measurement, Run},
    methods::auto::{iterate, quasi_newton::DENSE_LIMIT, vectors::difference},
    status::Stop,
};

/// The first stage takes about one part in so many of the budget at most, and needs that many draws for each variable.
const FIRST_PARTS: u64 = 4;
const DRAWS_PER_VARIABLE: u64 = 8;

/// A stage is solved once what is left of its way adds this share to the variance of x.
const ADDED_VARIANCE: f64 = 0.003;

/// The start counts as the solution for so few draws. So the first stage is solved closely, and BFGS learns
/// the flat directions while that is cheap.
const START_WORTH: f64 = 1e-3;

/// A stage is expected to take as many gradients as the last, within these limits.
const GRADIENTS: (u64, u64) = (3, 7);

/// A stage's first step is damped by this share of the diagonal, and each later one by so many times less.
const DAMPING: (f64, f64) = (0.3, 10.0);

/// Smoothness is tested on so many panels, each one part in that many of a stage's way. The first stage's few
/// draws may miss every jump, so the second is tested too, if the budget pays for that many of its gradients.
const PANELS: (u32, f64) = (3, 16.0);
const AMPLE_GRADIENTS: u64 = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Paths {
    sums: Sums,
    stage: Stage,
}

/// Where a stage began. Its draws did not choose that point.
#[derive(Clone, Serialize, Deserialize)]
struct Stage {
    number: u32,
    x: Vec<f64>,
    residual: Vec<f64>,
    /// The draws for which that point is as good as the solution.
    worth: f64,
    /// The fall that the first step promised.
    fall: f64,
}

impl Paths {
    /// `None` unless the objective is the only sampled function, a statistic of draws with a budget that pays
    /// for solving it.
    pub(in crate::methods::auto) fn start(run: &mut Run) -> Result<Option<Self>, Stop> {
        let (oracle, n) = (&run.oracle, run.oracle.n as u64);
        let fewest = DRAWS_PER_VARIABLE * n;
        let rows = (affordable(run) / FIRST_PARTS / u64::from(most_iterations(run)))
            .min(SMALLEST_STAGE.max(fewest));
        if !oracle.is_statistic(None)
            || oracle.population().is_some()
            || oracle.has_sampled_constraints()
            || !oracle.has_budget()
            || rows < fewest
            || oracle.n > DENSE_LIMIT
            || !iterate::Point::has_jacobian_matrix(oracle)
        {
            return Ok(None);
        }
        let x = foothold::find(run)?;
        let sums = Site::at(&run.oracle, x)
            .and_then(|site| Sums::at(run, site, rows, Source::Secants))
            .and_then(|mut sums| sums.record(run).map(|()| sums));
        match sums {
            Err(stop) if stop.status == Status::Stalled || stop.is_not_finite() => Ok(None),
            sums => sums.map(|sums| {
                let stage = Stage::at(&sums, 0, START_WORTH);
                Some(Self { sums, stage })
            }),
        }
    }

    /// One iteration. It breaks, back at the start, if the statistic is one for stochastic steps.
    pub(in crate::methods::auto) fn step(
        &mut self,
        run: &mut Run,
    ) -> Result<ControlFlow<()>, Stop> {
        let (rows, iterations) = (self.sums.rows as f64, self.sums.stage_iterations);
        run.step.gradient_batch = Some(self.sums.rows);
        let direction = self.sums.direction(run)?;
        let left = direction.as_ref().map_or(1.0, |found| self.left(found));
        let worth = 1.0 / (1.0 / rows + left / self.stage.worth);
        run.set_averaged_samples(worth.max(self.stage.worth).max(1.0));
        let is_open = left * rows > ADDED_VARIANCE * self.stage.worth
            && iterations < most_iterations(run)
            && self.sums.progress.failures == 0
            && !self.sums.kinks.are_seen;
        let direction = direction.filter(|_| is_open);
        let is_tested = match self.stage.number {
            0 => iterations == 1 || direction.is_none(),
            1 => direction.is_none() && affordable(run) / self.sums.rows >= AMPLE_GRADIENTS,
            _ => false,
        };
        if self.sums.is_far() || (is_tested && !self.is_smooth(run)?) {
            run.oracle.refocus(|focus| focus.solves_draws = false);
            run.move_to(&self.sums.origin.x);
            return Ok(ControlFlow::Break(()));
        }
        match direction {
            Some(direction) => {
                let direction = self.damped(run)?.unwrap_or(direction);
                self.sums.follow(run, &direction)?;
                self.sums.stage_iterations += 1;
            }
            None => self.grow(run, worth.max(self.stage.worth))?,
        }
        self.record(run).map(ControlFlow::Continue)
    }

    /// New draws move the floor of a flat valley. Until x is on it again, the slope along it misleads.
    fn damped(&mut self, run: &Run) -> Result<Option<Direction>, Stop> {
        let (sums, n) = (&mut self.sums, run.oracle.n);
        let share = DAMPING.0 / DAMPING.1.powi(sums.stage_iterations as i32);
        let plain = sums.curvature.matrix.clone();
        (sums.curvature.matrix.values_mut().iter_mut().step_by(n + 1))
            .for_each(|entry| *entry *= 1.0 + share);
        let direction = sums.direction(run);
        sums.curvature.matrix = plain;
        direction
    }

    /// The share of the stage's way that the next step still has to go, squared. The fall shows it in the
    /// steep directions, and the length in the flat ones.
    fn left(&mut self, direction: &Direction) -> f64 {
        let (sums, stage) = (&self.sums, &mut self.stage);
        let fall = dot(&direction.residual, &direction.step).abs();
        if sums.stage_iterations == 0 {
            stage.fall = fall;
        }
        let gone = length(&difference(&sums.point.site.x, &stage.x), &sums.scales);
        let share = length(&direction.step, &sums.scales) / gone;
        match (fall / stage.fall).max(share * share) {
            left if left.is_nan() => 0.0,
            left => left.min(1.0),
        }
    }

    /// Whether the slopes explain the values, on the way back through the stage. Jumps, a quantile's kinks and
    /// draws that do not replay all break that.
    fn is_smooth(&self, run: &Run) -> Result<bool, Stop> {
        let (sums, oracle) = (&self.sums, &run.oracle);
        let mut panel = difference(&self.stage.x, &sums.point.site.x);
        scale(PANELS.1.recip(), &mut panel);
        let (mut last, mut errors, mut bends) = (sums.point.clone(), Vec::new(), 0.0);
        for _ in 0..PANELS.0 {
            let mut site = last.site.clone();
            site.shift(oracle, &panel);
            let Some(next) = Point::of_site(oracle, site, sums.rows)? else {
                return Ok(false);
            };
            let [error, bend] = kinks::trapezoid(&last, &next, &[]);
            errors.push(error);
            (last, bends) = (next, bends + bend.abs());
        }
        // A third derivative gives all the panels the same error.
        Ok(norm_1(&difference(&errors[1..], &errors[..errors.len() - 1])) < kinks::SMOOTH * bends)
    }

    /// Begins the next stage, which is the last if it takes all that the budget has left.
    fn grow(&mut self, run: &mut Run, worth: f64) -> Result<(), Stop> {
        let (rows, gradients) = (self.sums.rows, 1 + u64::from(self.sums.stage_iterations));
        let last = affordable(run) / gradients.clamp(GRADIENTS.0, GRADIENTS.1);
        let size = match last / rows {
            0 => return Err(Stop::new(Status::SampleLimit, "the samples are spent")),
            times if times < 2 * GROWTH => last,
            _ => (last / GROWTH).min(rows * GROWTH),
        };
        self.sums.grow(run, size)?;
        self.stage = Stage::at(&self.sums, self.stage.number + 1, worth);
        match run.meets_tolerance() {
            true => run.test_with_confidence(size),
            false => Ok(()),
        }
    }

    /// Steps cancel the residual on their own draws, so the one that is reported is from before them.
    fn record(&self, run: &mut Run) -> Result<(), Stop> {
        let Sums {
            point, curvature, ..
        } = &self.sums;
        run.oracle.refocus(|focus| {
            focus.solves_draws = true;
            if curvature.has_learnt() {
                focus.metric = Some(curvature.matrix.clone());
            }
        });
        run.record(Measurement {
            objective: Some(point.objective()),
            gradient: point.gradient(),
            lagrangian_gradient: &self.stage.residual,
            constraints: &point.site.violations(&run.oracle),
            exact: false,
        })
    }
}

impl Stage {
    fn at(sums: &Sums, number: u32, worth: f64) -> Self {
        Self {
            number,
            x: sums.point.site.x.clone(),
            residual: sums.residual.clone(),
            worth,
            fall: 0.0,
        }
    }
}

fn most_iterations(run: &Run) -> u32 {
    MOST_ITERATIONS.saturating_add(2 * run.oracle.n.min(DENSE_LIMIT) as u32)
}

/// The draws whose gradient the budget still pays for.
fn affordable(run: &Run) -> u64 {
    run.oracle.remaining_samples() / run.oracle.cost_on_draws().max(1)
}
