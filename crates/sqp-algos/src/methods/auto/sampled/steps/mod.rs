//! Stochastic steps: one trust-region loop for expectations, for sums under a small budget, and for networks.
//!
//! docs/auto.md has the pseudocode. `advance` is one step, `answer` turns the steps into the run's iterate,
//! and `policy` holds what differs between networks and the rest.

mod advance;
mod answer;
mod domain;
pub(in crate::methods::auto) mod legacy;
mod means;
mod model;
mod newton;
mod policy;
mod reader;
mod seeds;
mod sizes;
mod start;
mod training;
mod way_back;

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use self::{
    answer::Answer,
    domain::Domain,
    means::Means,
    newton::Probe,
    policy::Policy,
    reader::{Ask, Cursor, Reader, Stencil},
    site::Site,
    subproblem::{Analysis, Holds},
    training::STEPS_PER_VALUE,
};
use super::{foothold, site, subproblem};
use crate::{Status, driver::Run, methods::auto::exact::Outset, oracle::Oracle, status::Stop};
pub(super) use sizes::sizes_at;

/// A finite sum whose budget pays for fewer passes than this cannot be solved on all of its rows.
const FEWEST_PASSES: u64 = 3;

/// A variable's size is at least this share of the distance that probes find for it. A round of them
/// raises it by at most that factor.
const NATURAL: f64 = 0.3;
const RESIZING: f64 = 4.0;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Steps {
    /// Where the steps are, with the running means there and the last step's active set.
    site: Site,
    means: Means,
    holds: Holds,
    /// The size of each variable, which follows its magnitude, and the least that it may be.
    floors: Vec<f64>,
    sizes: Vec<f64>,
    policy: Policy,
    answer: Answer,
    stencil: Stencil,
    cursor: Cursor,
    /// Whether a step has shown that the exact constraints are not linear.
    is_bent: bool,
    /// Whether the means are of no use: their differences have proved too narrow, or x has left their place.
    is_stale: bool,
    domain: Domain,
    #[serde(skip)]
    analysis: Analysis,
}

impl Steps {
    /// `None` for a problem that can be solved on all of its rows.
    pub(in crate::methods::auto) fn start(run: &mut Run) -> Result<Option<Self>, Stop> {
        let oracle = &run.oracle;
        if Outset::of(oracle.problem()) == Outset::Cold && training::suits(oracle, run.x())? {
            return Self::at(run, run.x().to_vec(), true).map(Some);
        }
        let pass = oracle
            .largest_population()
            .saturating_mul(oracle.sample_cost(sqp_core::Wanted::ValueAndGradient));
        if oracle.has_exact_values() && oracle.remaining_samples() / FEWEST_PASSES >= pass {
            return Ok(None);
        }
        let x = foothold::find(run)?;
        Self::at(run, x, false).map(Some)
    }

    /// One iteration. It breaks if growing samples should take over.
    pub(in crate::methods::auto) fn step(
        &mut self,
        confidence: Option<f64>,
        run: &mut Run,
    ) -> Result<ControlFlow<()>, Stop> {
        self.test_seeds(run)?;
        if self.is_stale {
            self.look_again(run)?;
        }
        (run.step.gradient_batch, run.step.size) =
            (Some(self.policy.batch()), Some(self.policy.step_size()));
        if let Policy::Training(_) = self.policy {
            self.answer.window.clear();
        }
        let mut is_spent = false;
        for _ in 0..self.policy.stride() {
            self.probe(&run.oracle)?;
            is_spent = !self.advance(&run.oracle)?;
            if is_spent || self.is_stale {
                break;
            }
        }
        let cycle = match &self.policy {
            Policy::Training(training) => Some(&training.cycle).filter(|cycle| cycle.stride() == 0),
            Policy::Newton(_) => None,
        };
        let (ends_cycle, is_last) = (
            cycle.is_some(),
            is_spent || cycle.is_some_and(|cycle| cycle.is_last),
        );
        if is_last || ends_cycle || self.answer.is_due(&run.oracle) {
            self.review(run, confidence, is_last)?;
        }
        if is_last {
            return Err(Stop::new(Status::SampleLimit, "the samples are spent"));
        }
        if let Policy::Training(training) = &mut self.policy
            && ends_cycle
        {
            if !training.was_worthwhile(&run.oracle, &self.site.x)? {
                run.oracle
                    .refocus(|focus| (focus.model, focus.margins) = (None, Vec::new()));
                return Ok(ControlFlow::Break(()));
            }
            self.begin_cycle(&run.oracle);
        }
        Ok(ControlFlow::Continue(()))
    }

    fn reader<'r>(&'r self, oracle: &'r Oracle<'r>) -> Reader<'r> {
        Reader {
            oracle,
            stencil: &self.stencil,
            sizes: &self.sizes,
        }
    }

    fn probe(&mut self, oracle: &Oracle) -> Result<(), Stop> {
        let Policy::Newton(newton) = &mut self.policy else {
            return Ok(());
        };
        let (stencil, sizes) = (&self.stencil, &self.sizes[..]);
        let distances = newton.probe(&Probe {
            reader: Reader {
                oracle,
                stencil,
                sizes,
            },
            site: &self.site,
            prices: self.means.prices(),
            bent_multipliers: &self.means.multipliers
                [..oracle.exact_rows * usize::from(self.is_bent)],
        })?;
        let variables = self
            .floors
            .iter_mut()
            .zip(oracle.problem().variable_bounds());
        for (((floor, bounds), size), distance) in variables
            .zip(&self.sizes)
            .zip(distances.unwrap_or_default())
        {
            *floor = floor.max(
                (NATURAL * distance)
                    .min(RESIZING * size)
                    .min(bounds.upper() - bounds.lower()),
            );
        }
        Ok(())
    }

    fn begin_cycle(&mut self, oracle: &Oracle) {
        let cost = |objective_value| {
            let ask = Ask {
                sloped: 1,
                objective_value,
                levels: false,
            };
            self.reader(oracle).cost(1, ask) as f64
        };
        let each = cost(false) + (cost(true) - cost(false)) / STEPS_PER_VALUE as f64;
        let left = oracle
            .remaining_samples()
            .saturating_sub(self.reserve(oracle, false));
        if let Policy::Training(training) = &mut self.policy {
            let rows = answer::for_steps(left) as f64 / each;
            training.cycle = training.cycle.next(oracle.capped(u64::MAX), rows as u64);
        }
    }
}

/// The largest entry of a step, against its variable's size.
fn length(step: &[f64], sizes: &[f64]) -> f64 {
    (step.iter().zip(sizes)).fold(0.0, |length, (entry, size)| length.max(entry.abs() / size))
}
