//! What is read of the checkpoints of formats 1 and 2 that sampled without end, or trained a network.
//!
//! x, the multipliers and the counts are in the driver's record. The averaged gradient is carried over
//! from here, and the metric and the region start afresh.

use serde::{Deserialize, Serialize};
use sqp_core::vector::{axpy, scale};

use super::{Steps, answer::Block, policy::Policy};
use crate::{driver::Run, status::Stop};

/// The newest blocks of format 2, which hold most of the samples.
const KEPT_BLOCKS: usize = 4;

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Noisy {
    at: Feasible,
    weight: f64,
    variance: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Averages {
    at: Feasible,
    sums: Sums,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Descent {
    blocks: Vec<BlockSums>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::methods::auto) struct Training {}

#[derive(Clone, Serialize, Deserialize)]
struct Feasible {
    point: Point,
}

#[derive(Clone, Serialize, Deserialize)]
struct Point {
    gradient: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Sums {
    weight: f64,
    variance: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct BlockSums {
    samples: f64,
    gradient: Vec<f64>,
    variance: f64,
}

impl Noisy {
    pub(in crate::methods::auto) fn migrate(self, run: &mut Run) -> Result<Steps, Stop> {
        inherit(run, self.at.point.gradient, (self.weight, self.variance))
    }
}

impl Averages {
    pub(in crate::methods::auto) fn migrate(self, run: &mut Run) -> Result<Steps, Stop> {
        inherit(
            run,
            self.at.point.gradient,
            (self.sums.weight, self.sums.variance),
        )
    }
}

impl Descent {
    pub(in crate::methods::auto) fn migrate(self, run: &mut Run) -> Result<Steps, Stop> {
        let (mut gradient, mut samples, mut variance) = (vec![0.0; run.oracle.n], 0.0, 0.0);
        for block in self.blocks.iter().rev().take(KEPT_BLOCKS) {
            axpy(1.0, &block.gradient, &mut gradient);
            (samples, variance) = (samples + block.samples, variance + block.variance);
        }
        scale(f64::recip(samples), &mut gradient);
        inherit(run, gradient, (samples, variance / samples))
    }
}

impl Training {
    pub(in crate::methods::auto) fn migrate(self, run: &mut Run) -> Result<Steps, Stop> {
        Steps::at(run, run.x().to_vec(), true)
    }
}

/// Steps from the run's iterate, where the gradient has been averaged over samples with this variance.
fn inherit(
    run: &mut Run,
    gradient: Vec<f64>,
    (samples, variance): (f64, f64),
) -> Result<Steps, Stop> {
    if samples == 0.0 {
        return Steps::at(run, run.x().to_vec(), false);
    }
    let (x, rows) = (run.x().to_vec(), run.oracle.tangents(run.x())?);
    let mut steps = Steps::unrecorded(run, x, false)?.0;
    let block = Block::of_averages(&steps.site.x, &gradient, &rows, (samples, variance));
    steps.answer.window.add(block);
    steps.answer.incumbent.is_start = false;
    if let Policy::Newton(newton) = &mut steps.policy {
        newton.schedule.inherit(samples);
    }
    Ok(steps)
}
