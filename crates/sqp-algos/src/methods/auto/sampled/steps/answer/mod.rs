//! The run's iterate: a challenger from the mean of recent steps, held against the incumbent.

mod candidate;
mod deadlock;
mod evidence;
mod incumbent;
mod record;
mod window;

use serde::{Deserialize, Serialize};

use self::{
    candidate::{Candidate, whole_sources},
    deadlock::Deadlock,
    incumbent::{Challenger, Comparison},
};
pub(super) use self::{
    incumbent::Incumbent,
    window::{Block, Entry, Window},
};
use super::{Steps, policy::Policy, reader::Ask};
use crate::{
    driver::Run,
    oracle::{Oracle, Tangent},
    status::Stop,
};

/// A review is due once the samples have grown by one part in this many, after at least that many steps.
const REVIEW_PARTS: u64 = 8;
const LEAST_STEPS: u64 = 8;

/// Under a budget, reviews are also at least one part in this many of it apart, within those limits.
const REVIEWS_PER_BUDGET: u64 = 3;
const LEAST_GAP: (u64, u64) = (64, 512);

/// Fewer draws of a constraint may have missed its tail, so only the last review goes by them.
const FEWEST_DRAWS: f64 = 400.0;

/// A comparison takes one part in this many of the samples since the last, or reads that many at each point.
const COMPARISON_PARTS: u64 = 80;
const SMALLEST_COMPARISON: u64 = 8;

/// An undecided one against the start may take one part in this many of the samples.
const START_PARTS: u64 = 8;

/// A constraint over rows is read whole if that takes one part in this many of the samples; or in that
/// many, at the end of the budget.
const WHOLE_PARTS: (u64, u64) = (64, 16);

/// A violation costs this many times its multiplier, so that the solution has the best merit. Few steps may
/// not have raised that, so it counts as at least the fair price.
const PENALTY: f64 = 3.0;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Answer {
    pub(super) window: Window,
    pub(super) incumbent: Incumbent,
    deadlock: Deadlock,
    start_objective: f64,
    /// The samples at the last review, and the steps since then.
    reviewed: u64,
    pub(super) steps: u64,
    /// The samples at which fresh ones may next check for convergence.
    next_check: f64,
}

impl Answer {
    pub(super) fn new(x: Vec<f64>, levels: Vec<f64>, start_objective: f64) -> Self {
        Self {
            window: Window::default(),
            incumbent: Incumbent {
                x,
                levels,
                is_start: true,
                lead: 0.0,
            },
            deadlock: Deadlock::default(),
            start_objective,
            reviewed: 0,
            steps: 0,
            next_check: 0.0,
        }
    }

    /// Forgets the steps so far, for ones that begin with this block.
    pub(super) fn begin_again(&mut self, first: Block) {
        self.deadlock = Deadlock::default();
        self.window.clear();
        self.window.add(first);
    }

    pub(super) fn is_due(&self, oracle: &Oracle) -> bool {
        let (spent, left) = (oracle.counts().samples(), oracle.remaining_samples());
        let budget = if left == u64::MAX { 0 } else { spent + left };
        let least = (budget / REVIEWS_PER_BUDGET).clamp(LEAST_GAP.0, LEAST_GAP.1);
        self.steps >= LEAST_STEPS
            && spent - self.reviewed >= least.max(self.reviewed / REVIEW_PARTS)
            && (!oracle.has_sampled_constraints() || self.window.samples() >= FEWEST_DRAWS)
    }
}

/// What the reviews on the way leave of so many samples.
pub(super) fn for_steps(samples: u64) -> u64 {
    samples - samples / COMPARISON_PARTS
}

fn budget(oracle: &Oracle) -> u64 {
    oracle
        .counts()
        .samples()
        .saturating_add(oracle.remaining_samples())
}

impl Steps {
    /// What the steps must leave of a budget for the last review.
    pub(super) fn reserve(&self, oracle: &Oracle, is_against_start: bool) -> u64 {
        let (budget, cost) = (budget(oracle), self.reader(oracle).cost(2, Ask::VALUES));
        let comparison = match is_against_start {
            true => budget / START_PARTS,
            false => (budget / REVIEW_PARTS / COMPARISON_PARTS)
                .max(cost * SMALLEST_COMPARISON * self.stencil.least_group)
                .min(budget / START_PARTS),
        };
        let whole: u64 = whole_sources(oracle, budget / WHOLE_PARTS.1)
            .iter()
            .map(|source| source.1)
            .sum();
        comparison.max(2 * cost) + whole * self.last_corrections()
    }

    /// A network's last point is further from its sampled constraints than a long mean, and they bend more.
    fn last_corrections(&self) -> u64 {
        1 + u64::from(matches!(self.policy, Policy::Training(_)))
    }

    fn challenger(
        &mut self,
        run: &Run,
        confidence: Option<f64>,
        is_last: bool,
    ) -> Result<Option<Candidate>, Stop> {
        let oracle = &run.oracle;
        let allowance = || match is_last {
            true => (budget(oracle) / WHOLE_PARTS.1).min(oracle.remaining_samples()),
            false => (oracle.counts().samples() / WHOLE_PARTS.0).min(oracle.remaining_samples()),
        };
        let mut candidate = self.candidate(run, confidence, allowance())?;
        for _ in 1..self.last_corrections() {
            if let Some(first) = candidate
                .as_ref()
                .filter(|_| is_last && !whole_sources(oracle, allowance()).is_empty())
            {
                self.site.clone_from(&first.site);
                candidate = self.candidate(run, confidence, allowance())?.or(candidate);
            }
        }
        Ok(candidate)
    }

    /// Lets a challenger meet the incumbent, and ends the run if the samples show how it ends.
    pub(super) fn review(
        &mut self,
        run: &mut Run,
        confidence: Option<f64>,
        is_last: bool,
    ) -> Result<(), Stop> {
        let spent = run.oracle.counts().samples();
        let since = spent - self.answer.reviewed;
        (self.answer.reviewed, self.answer.steps) = (spent, 0);
        let candidate = match self.challenger(run, confidence, is_last) {
            Ok(Some(candidate)) => candidate,
            Err(stop) if !stop.is_not_finite() => return Err(stop),
            _ => return Ok(()),
        };
        let (residual, multipliers) = self.residual(&run.oracle, &candidate)?;
        let priced = (&candidate, &multipliers[run.oracle.n..]);
        let comparison = match self.compare(&run.oracle, priced, since, is_last) {
            Err(stop) if stop.is_not_finite() => return Ok(()),
            comparison => comparison?,
        };
        let evidence = candidate.evidence(&residual, comparison.value);
        // Only all of its rows can settle a finite sum, and samples that were all flat settle nothing.
        let is_endless = !run.oracle.has_exact_values();
        let is_flat = run.oracle.is_sampled() && !self.answer.window.has_sloped;
        let is_promising = is_endless && !is_flat && evidence.is_promising(run);
        let is_worse = comparison.loses_over(run.tolerance);
        if is_promising && is_worse && comparison.is_clear_loss() {
            // The steps have come to rest in a minimum that is worse than the incumbent.
            self.site.x.clone_from(&self.answer.incumbent.x);
            self.is_stale = true;
            return Ok(());
        }
        let is_promising = is_promising && !is_worse;
        let wins = match &self.policy {
            // A cycle's first, long steps lose some of what the last has gained.
            Policy::Training(training) if training.cycle.stride() > 0 => comparison.is_gain(),
            _ => self.answer.incumbent.yields_to(&comparison, is_last) || is_promising,
        };
        if wins {
            self.answer
                .incumbent
                .replace(&candidate.site.x, &candidate.site.values, &comparison);
            self.record(run, &candidate, (&residual, &multipliers), comparison.value)?;
        }
        if !is_endless {
            return Ok(());
        }
        self.expect_no_deadlock(&run.oracle, &candidate)?;
        if is_promising {
            evidence.confirm(run, &mut self.answer.next_check)?;
        }
        if wins {
            evidence.expect_bounded(run, self.answer.start_objective)?;
        }
        evidence.expect_end(run, is_flat)
    }

    fn compare(
        &self,
        oracle: &Oracle,
        (candidate, multipliers): (&Candidate, &[f64]),
        since: u64,
        is_last: bool,
    ) -> Result<Comparison, Stop> {
        let (reader, left) = (self.reader(oracle), oracle.remaining_samples());
        let cost = reader.cost(2, Ask::VALUES).max(1);
        let first =
            (since / COMPARISON_PARTS / cost).max(SMALLEST_COMPARISON * self.stencil.least_group);
        let most = left.min(if is_last { left } else { since / START_PARTS }) / cost;
        let price = |(row, tangent): (usize, &Tangent)| {
            let fair = self.fair_price(&tangent.gradient, tangent.deviation);
            let known = self.means.multipliers[row]
                .abs()
                .max(multipliers[row].abs());
            // A constraint that has shown no slope or spread has an endless fair price.
            (PENALTY * known.max(fair)).min(f64::MAX.sqrt().sqrt())
        };
        let challenger = Challenger {
            x: &candidate.site.x,
            rows: &candidate.rows,
            prices: (oracle.exact_rows..)
                .zip(&candidate.rows)
                .map(price)
                .collect(),
        };
        (self.answer.incumbent).compare(
            &reader,
            &challenger,
            (
                first.min(left / cost).max(2 * self.stencil.least_group),
                most,
            ),
        )
    }
}
