//! Growing samples: one loop for finite sums, whatever their constraints.
//!
//! A *stage* takes the first rows of every sum for the whole, and is solved only as far as their sampling
//! error warrants. Every verdict comes from all the rows. docs/auto.md has the pseudocode.

pub(in crate::methods::auto) mod confidence;
mod curvature;
mod direction;
mod ending;
mod growth;
mod kinks;
mod paths;
mod point;
mod saddle;
mod search;
mod shape;
mod spikes;
mod spread;
mod start;

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use sqp_core::vector::{norm_2, scale};

pub(crate) use self::paths::Paths;
use self::{
    curvature::Curvature,
    direction::{Direction, Region},
    ending::Progress,
    growth::Origin,
    kinks::Kinks,
    point::Point,
    search::{Search, Trial},
    spread::{Spread, row_unit},
};
use super::subproblem::{Analysis, Holds};
use crate::{
    driver::Run,
    methods::auto::{
        CurvatureChoice,
        vectors::{difference, larger, times},
    },
    oracle::Oracle,
    status::Stop,
};

/// Once the rows' values are this share of their unit, as after a fall down an exponential, the scales
/// and the curvature from up there do not outlast a step that fails or is extended.
const OUTGROWN: f64 = 1e-3;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sums {
    /// The rows of this stage, and the iterations that it has had.
    rows: u64,
    stage_iterations: u32,
    point: Point,
    /// ∇f + Gᵀλ + z there, and the active set of the last step.
    residual: Vec<f64>,
    holds: Holds,
    origin: Origin,
    spread: Spread,
    /// The size of one row's value, and for each variable the change that alters it by about so much.
    unit: f64,
    scales: Vec<f64>,
    /// The largest size that each variable has had.
    largest: Vec<f64>,
    curvature: Curvature,
    region: Region,
    /// The merit function's price on the violation of each sampled constraint.
    penalties: Vec<f64>,
    kinks: Kinks,
    progress: Progress,
    #[serde(skip)]
    analysis: Analysis,
}

impl Sums {
    /// One iteration. It breaks at a point that only Newton's method can judge or leave.
    pub(in crate::methods::auto) fn step(
        &mut self,
        choice: CurvatureChoice,
        run: &mut Run,
    ) -> Result<ControlFlow<()>, Stop> {
        run.step.gradient_batch = Some(self.rows);
        self.refresh_curvature(choice, run)?;
        let mut direction = self.direction(run)?;
        if self.is_whole(&run.oracle)
            && let Some(direction) = &mut direction
            && self.judge(run, direction)?.is_break()
        {
            return Ok(ControlFlow::Break(()));
        }
        let before = self.slope();
        let mut accepted = None;
        match &direction {
            Some(direction) => accepted = self.follow(run, direction)?,
            None => self.fail(),
        }
        if accepted.is_none_or(|size| size < 1.0) {
            self.curvature.distrust();
        }
        self.stage_iterations += 1;
        if accepted.is_none_or(|size| size > 1.0) && self.has_outgrown_units(run) {
            self.start_afresh(run)?;
        } else if self.is_whole(&run.oracle) {
            let contraction = self.slope() / before;
            self.curvature.review(
                (&self.point.site.x, &self.scales),
                self.stage_iterations,
                contraction,
            );
            return self.watch(run);
        } else if self.is_stage_solved(run, direction.as_mut())? {
            self.grow(
                run,
                growth::next_size(self.rows, run.oracle.largest_population()),
            )?;
        }
        self.curvature.age(self.stage_iterations);
        Ok(ControlFlow::Continue(()))
    }

    /// Searches along the direction, learns from what that shows, and returns the size of the step.
    fn follow(&mut self, run: &mut Run, direction: &Direction) -> Result<Option<f64>, Stop> {
        self.price_violations(direction);
        let Search { accepted, rejected } = self.search(&run.oracle, direction)?;
        for trial in accepted.iter().chain(&rejected) {
            self.kinks.keep(&trial.point);
        }
        let Some(trial) = accepted else {
            self.fail();
            return Ok(None);
        };
        // A step that stops short of a kink has nothing to teach.
        let beyond = rejected.filter(|_| trial.is_steep && self.kinks.are_seen);
        self.learn(direction, beyond.as_ref().unwrap_or(&trial));
        self.count_progress(run, direction, &trial);
        run.step.size = Some(trial.size);
        run.step.length = Some(norm_2(&difference(&trial.point.site.x, &self.point.site.x)));
        self.holds.clone_from(&direction.holds);
        self.point = trial.point;
        run.move_to(&self.point.site.x);
        self.record(run)?;
        Ok(Some(trial.size))
    }

    fn learn(&mut self, direction: &Direction, trial: &Trial) {
        let (here, there, multipliers) = (&self.point, &trial.point, direction.row_multipliers());
        let step = difference(&there.site.x, &here.site.x);
        let change = difference(
            &there.lagrangian_gradient(multipliers),
            &here.lagrangian_gradient(multipliers),
        );
        let mut modelled = direction.residual.clone();
        scale(-trial.size, &mut modelled);
        self.curvature.learn(
            (step, change),
            &modelled,
            &self.scales,
            !self.kinks.are_seen && trial.size >= 1.0,
        );
    }

    fn fail(&mut self) {
        self.progress.failures += 1;
        self.curvature.forget(self.unit, &self.scales);
    }

    fn is_whole(&self, oracle: &Oracle) -> bool {
        oracle.has_exact_values() && self.rows >= oracle.largest_population()
    }

    fn has_outgrown_units(&self, run: &Run) -> bool {
        run.oracle.is_sampled()
            && !run.meets_tolerance()
            && row_unit(&self.point.sums[0]) < OUTGROWN * self.unit
    }

    /// The unit, or less if the rows' values have fallen since it was measured.
    fn present_unit(&self) -> f64 {
        self.unit.min(row_unit(&self.point.sums[0]))
    }

    /// The length of the residual, against the units.
    fn slope(&self) -> f64 {
        norm_2(&times(&self.residual, &self.scales)) / self.unit
    }

    /// Each variable's |x|, or more for one that has shrunk.
    fn sizes(&self) -> Vec<f64> {
        let entries = self
            .point
            .site
            .x
            .iter()
            .zip(&self.scales)
            .zip(&self.largest);
        entries
            .map(|((x, scale), largest)| larger(x.abs(), scale.min(*largest)))
            .collect()
    }
}

/// The norm of the trust region.
fn length(step: &[f64], scales: &[f64]) -> f64 {
    norm_2(&Vec::from_iter(
        step.iter().zip(scales).map(|(step, scale)| step / scale),
    ))
}
