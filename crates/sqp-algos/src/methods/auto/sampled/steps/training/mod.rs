//! The policy for finite sums like a network's loss: many preconditioned steps with momentum, on small batches.
//!
//! The steps come in cycles of growing length. Once a cycle gains little, growing samples take over, and
//! every verdict is theirs.

mod cycle;
mod saddles;
mod whitening;

use serde::{Deserialize, Serialize};
use sqp_core::{
    Layout, Wanted,
    vector::{dot, norm_2},
};

pub(super) use self::cycle::STEPS_PER_VALUE;
use self::{cycle::Cycle, whitening::Whitening};
use super::{
    means::Weights,
    model::Minimum,
    reader::{Reading, differenced},
    subproblem::ModelMatrix,
};
use crate::{oracle::Oracle, status::Stop};

/// With fewer variables or rows, Newton steps are quicker.
const FEWEST_VARIABLES: usize = 16;
const FEWEST_ROWS: u64 = 128;

/// A budget must pay for this many samples.
const SMALLEST_BUDGET: u64 = 2048;

/// The weight of the latest batch in the momentum, in a sampled constraint's value and gradient, in the
/// mean of gᵀPg, and in that of the rows' spread.
const RECENT_SLOPE: f64 = 0.1;
const RECENT_VALUE: f64 = 0.02;
const RECENT_GRADIENT: f64 = 0.01;
const RECENT_ENERGY: f64 = 0.05;
const RECENT_SPREAD: f64 = 0.25;

/// The most that spare variables lengthen a step by.
const MOST_ROOM: f64 = 2.5;

/// At the pace of any step, noise alone would move x by at most this many times its length over the horizon.
const STRAY: f64 = 2.0;

/// No step is longer than this share of x.
const LONGEST: f64 = 0.05;

/// A cycle must lower f by this share of the spread of the rows' losses, or it is the last.
const WORTHWHILE: f64 = 0.02;

/// What is left of the step size after values that were not finite.
const RETREAT: f64 = 0.5;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Training {
    pub(super) cycle: Cycle,
    whitening: Whitening,
    /// ‖x‖.
    norm: f64,
    /// Running means of ∇LᵀP∇L, of ‖P∇L‖², and of the standard deviation of a row's loss.
    energy: f64,
    stride: f64,
    spread: f64,
    /// A factor on every step for the number of variables, and one for the failures so far.
    room: f64,
    pub(super) boldness: f64,
    /// f on all the rows at the end of the last cycle.
    last_value: f64,
}

/// Whether the problem's objective is like a network's loss at x.
pub(super) fn suits(oracle: &Oracle, x: &[f64]) -> Result<bool, Stop> {
    let rows = oracle.population().unwrap_or(0);
    let may_suit = rows >= FEWEST_ROWS
        && oracle.has_exact_values()
        && !oracle.has_statistic()
        && oracle.n >= FEWEST_VARIABLES.max(2 * oracle.m)
        && differenced(oracle).next().is_none()
        && !matches!(
            oracle.problem().objective().hessian_layout(),
            Layout::Sparse(_)
        )
        && oracle.remaining_samples() >= SMALLEST_BUDGET
        && norm_2(x).is_normal();
    match may_suit.then(|| saddles::has_saddles_for_rows(oracle, x, rows)) {
        Some(Err(stop)) if !stop.is_not_finite() => Err(stop),
        found => Ok(matches!(found, Some(Ok(true)))),
    }
}

impl Training {
    /// From a first slope and spread. It has no cycle yet.
    pub(super) fn new(oracle: &Oracle, x: &[f64], slope: &[f64], spread: f64) -> Self {
        let population = oracle.capped(u64::MAX);
        Self {
            cycle: Cycle::default(),
            whitening: Whitening::identity(oracle.n),
            norm: norm_2(x),
            energy: dot(slope, slope),
            stride: dot(slope, slope),
            spread,
            // With more variables than rows, a step for one batch disturbs the others less, and may be longer.
            room: (oracle.n as f64 / population as f64)
                .cbrt()
                .clamp(1.0, MOST_ROOM),
            boldness: 1.0,
            last_value: f64::INFINITY,
        }
    }

    /// A step along one batch's gradient would lower its loss by the spread of the rows' losses. That is
    /// Polyak's step with the spread for the gap to the optimum, so f may have any unit and offset.
    /// Noisy targets make that gap too large, so the steps are also kept from straying far by noise alone.
    fn size(&self) -> f64 {
        let lowering = self.room * self.spread / self.energy;
        let straying = STRAY * self.norm / (self.stride * self.cycle.horizon()).sqrt();
        let size = self.boldness * self.cycle.share() * lowering.min(straying);
        if size.is_normal() { size } else { f64::EPSILON }
    }

    pub(super) fn matrix(&self) -> ModelMatrix {
        self.whitening.matrix(self.size())
    }

    pub(super) fn longest(&self) -> f64 {
        self.boldness * LONGEST
    }

    pub(super) fn retreat(&mut self) {
        self.boldness *= RETREAT;
    }

    /// Takes in a fresh ∇L. Whatever of it the held limits take up is neither noise nor a way down.
    pub(super) fn observe(
        &mut self,
        oracle: &Oracle,
        minimum: &mut Minimum,
        (x, reading, lagrangian): (&[f64], &Reading, &[f64]),
    ) -> Result<Weights, Stop> {
        let (slope, step) = minimum
            .subproblem
            .reduced(oracle, &minimum.holds, lagrangian)?;
        let first = ((self.whitening.seen + 1) as f64).recip();
        let (size, recency) = (self.size(), RECENT_ENERGY.max(first));
        self.energy += recency * (-dot(&slope, &step) / size - self.energy);
        self.stride += recency * ((norm_2(&step) / size).powi(2) - self.stride);
        if self.cycle.wants_spread() && reading.mean.spread.is_normal() {
            self.spread += RECENT_SPREAD * (reading.mean.spread - self.spread);
        }
        self.norm = norm_2(x);
        self.whitening.absorb(&slope)?;
        self.cycle.taken += 1;
        Ok(Weights {
            slope: RECENT_SLOPE.max(first),
            // As the steps shrink, the constraints change less, and their values are averaged for longer.
            row_value: (RECENT_VALUE * self.cycle.share().sqrt()).max(first),
            row_gradient: RECENT_GRADIENT.max(first),
            noise: RECENT_VALUE.max(first),
            may_leap: false,
        })
    }

    /// Judges a cycle's last point on all the rows.
    pub(super) fn was_worthwhile(&mut self, oracle: &Oracle, x: &[f64]) -> Result<bool, Stop> {
        let value = oracle.read_each(None, &[(x, oracle.whole())], Wanted::Value)?[0][0].value();
        Ok(std::mem::replace(&mut self.last_value, value) - value > WORTHWHILE * self.spread)
    }
}
