//! A stretch of steps over which the step size falls linearly to nothing (Defazio, Cutkosky, Mehta and
//! Mishchenko, "Optimal linear decay learning rate schedules and further refinements").

use serde::{Deserialize, Serialize};

/// A cycle is shown to observers in this many iterations.
const ITERATIONS: u64 = 32;

/// The first cycle reads this many rows, but within those numbers of passes.
const FIRST_ROWS: u64 = 1 << 16;
const FIRST_PASSES: (u64, u64) = (2, 16);

/// Each cycle is this many times as long as the last.
const GROWTH: u64 = 4;

/// A batch is the root of the cycle's rows over this, and at least that.
const BATCH_DIVISOR: u64 = 11;
const SMALLEST_BATCH: u64 = 8;

/// The steps over which the size first rises, while the preconditioner learns.
const WARM_UP: f64 = 50.0;

/// One step in so many takes the rows' values too.
pub(in super::super) const STEPS_PER_VALUE: u64 = 16;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(in super::super) struct Cycle {
    pub(in super::super) batch: u64,
    steps: u64,
    pub(super) taken: u64,
    /// Whether the budget ends with it.
    pub(in super::super) is_last: bool,
}

impl Cycle {
    /// The one after this, for a sum with this `population` and a budget that pays for so many rows. A
    /// cycle that the budget cut short would end with long steps, so the last takes all that is left.
    pub(in super::super) fn next(&self, population: u64, affordable: u64) -> Self {
        let [least, most] =
            [FIRST_PASSES.0, FIRST_PASSES.1].map(|passes| population.saturating_mul(passes));
        let wanted = match self.steps {
            0 => FIRST_ROWS.clamp(least, most),
            steps => (self.batch * steps).saturating_mul(GROWTH),
        };
        let is_last = affordable / (1 + GROWTH) < wanted;
        let rows = if is_last { affordable } else { wanted };
        let batch = (rows.isqrt() / BATCH_DIVISOR)
            .max(SMALLEST_BATCH)
            .min(population)
            / 2
            * 2;
        Self {
            batch,
            steps: rows / batch / STEPS_PER_VALUE * STEPS_PER_VALUE,
            taken: 0,
            is_last,
        }
    }

    /// The next step's share of the full size.
    pub(in super::super) fn share(&self) -> f64 {
        let left = (self.steps - self.taken).max(1) as f64 / self.steps.max(1) as f64;
        ((self.taken + 1) as f64 / WARM_UP).min(1.0) * left
    }

    /// The full steps that the present pace is taken to last for: twice those so far, since it soon falls
    /// while the loss does, and at most the sum of the cycle's squared shares.
    pub(super) fn horizon(&self) -> f64 {
        (2.0 * (self.taken as f64 + WARM_UP)).min(self.steps as f64 / 3.0)
    }

    pub(in super::super) fn wants_spread(&self) -> bool {
        self.taken.is_multiple_of(STEPS_PER_VALUE)
    }

    /// The steps of the next iteration.
    pub(in super::super) fn stride(&self) -> u64 {
        self.steps.div_ceil(ITERATIONS).min(self.steps - self.taken)
    }
}
