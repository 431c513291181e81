//! The run's iterate: a challenger from the mean of recent steps, held against the incumbent.

mod deadlock;
mod evidence;
mod incumbent;
mod window;

use serde::{Deserialize, Serialize};
use sqp_core::{
    Batch, Bounds, SymmetricMatrix, Wanted,
    vector::{axpy, norm_2},
};
use sqp_sampling::normal_quantile;

use self::{deadlock::Deadlock, evidence::Evidence, incumbent::Challenger};
pub(super) use self::{
    incumbent::Incumbent,
    window::{Block, Entry, Window},
};
use super::{
    super::symmetric,
    Steps,
    policy::Policy,
    reader::{Ask, Source, sources},
    site::{Landing, Site},
    subproblem::{Form, Holds, Subproblem},
};
use crate::{
    driver::Run,
    methods::auto::{formulation::is_point, vectors::difference},
    oracle::{Model, Oracle, Tangent},
    status::Stop,
};

/// A review is due once the samples have grown by one part in this many.
const REVIEW_PARTS: u64 = 8;

/// Under a budget, reviews are also at least one part in this many of it apart, within those limits.
const REVIEWS_PER_BUDGET: u64 = 3;
const LEAST_GAP: (u64, u64) = (64, 512);

/// A comparison takes one part in this many of the samples since the last, or reads that many at each point.
const COMPARISON_PARTS: u64 = 40;
const SMALLEST_COMPARISON: u64 = 8;

/// One against the start takes at first one part in this many of the budget, but reads no more than that many
/// at each point. In all it may take one part in those many of the samples so far.
const FIRST_PARTS: u64 = 24;
const FIRST_SIZE: u64 = 64;
const START_PARTS: u64 = 8;

/// A constraint over rows is read whole if that takes one part in this many of the samples; or in that
/// many, at the end of the budget.
const WHOLE_PARTS: (u64, u64) = (64, 16);

/// A violation costs this many times its multiplier, so that the solution has the best merit.
const PENALTY: f64 = 2.0;
const SCATTER: f64 = 0.4;
const LEAST_REACH: f64 = 0.1;
const LEAST_STEPS: u64 = 8;
const FAIR: f64 = 0.5;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Answer {
    pub(super) window: Window,
    pub(super) incumbent: Incumbent,
    deadlock: Deadlock,
    start_objective: f64,
    /// The samples at the last review, and those at which fresh ones may next check for convergence.
    reviewed: u64,
    /// The steps since then.
    pub(super) steps: u64,
    next_check: f64,
}

/// A point with what the samples say of it.
struct Candidate {
    site: Site,
    slope: Vec<f64>,
    rows: Vec<Tangent>,
    holds: Holds,
    samples: f64,
    share: f64,
    variance: f64,
}

impl Answer {
    pub(super) fn new(x: Vec<f64>, start_objective: f64) -> Self {
        Self {
            window: Window::default(),
            incumbent: Incumbent {
                x,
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

    pub(super) fn is_due(&self, oracle: &Oracle) -> bool {
        let (spent, left) = (oracle.counts().samples(), oracle.remaining_samples());
        let budget = if left == u64::MAX { 0 } else { spent + left };
        let least = (budget / REVIEWS_PER_BUDGET).clamp(LEAST_GAP.0, LEAST_GAP.1);
        self.steps >= LEAST_STEPS
            && spent - self.reviewed >= least.max(self.reviewed / REVIEW_PARTS)
    }
}

/// What the reviews on the way leave of so many samples.
pub(super) fn for_steps(samples: u64) -> u64 {
    samples - samples / COMPARISON_PARTS
}

impl Steps {
    /// What the steps must leave of a budget for the last review.
    pub(super) fn reserve(&self, oracle: &Oracle, is_against_start: bool) -> u64 {
        let budget = oracle
            .counts()
            .samples()
            .saturating_add(oracle.remaining_samples());
        let cost = self.reader(oracle).cost(2, Ask::VALUES);
        let comparison = match is_against_start {
            true => budget / START_PARTS,
            false => (budget / REVIEW_PARTS / COMPARISON_PARTS)
                .max(cost * SMALLEST_COMPARISON * self.stencil.least_group)
                .min(budget / START_PARTS),
        };
        let whole = whole_sources(oracle, budget / WHOLE_PARTS.1)
            .into_iter()
            .map(|source| source.1);
        comparison.max(2 * cost) + whole.sum::<u64>()
    }

    /// Records the start, from the first look at it.
    pub(super) fn record_start(&mut self, run: &mut Run, first: &Block) -> Result<(), Stop> {
        let start = Candidate {
            site: self.site.clone(),
            slope: first.slope(),
            rows: first.tangents(),
            holds: vec![0; self.holds.len()],
            samples: first.samples,
            share: 1.0,
            variance: self.answer.window.variance(first),
        };
        let (residual, multipliers) = self.residual(&run.oracle, &start)?;
        self.record(
            run,
            &start,
            (&residual, &multipliers),
            self.answer.start_objective,
        )
    }

    /// Lets a challenger meet the incumbent, and ends the run if the samples show how it ends.
    pub(super) fn review(
        &mut self,
        run: &mut Run,
        confidence: Option<f64>,
        is_last: bool,
    ) -> Result<(), Stop> {
        let spent = run.oracle.counts().samples();
        self.answer.steps = 0;
        let since = spent - std::mem::replace(&mut self.answer.reviewed, spent);
        let candidate = match self.candidate(run, confidence, is_last) {
            Err(stop) if stop.is_not_finite() => None,
            candidate => candidate?,
        };
        let Some(candidate) = candidate else {
            return Ok(());
        };
        let (residual, multipliers) = self.residual(&run.oracle, &candidate)?;
        let comparison = match self.compare(
            &run.oracle,
            (&candidate, &multipliers[run.oracle.n..]),
            since,
            is_last,
        ) {
            Err(stop) if stop.is_not_finite() => return Ok(()),
            comparison => comparison?,
        };
        let evidence = candidate.evidence(&residual, comparison.value);
        // Only all of its rows can settle a finite sum, and samples that were all flat settle nothing.
        let is_endless = !run.oracle.has_exact_values();
        let is_flat = run.oracle.is_sampled() && !self.answer.window.has_sloped;
        let is_promising = is_endless && !is_flat && evidence.is_promising(run);
        let wins = match &self.policy {
            // A cycle's first, long steps lose some of what the last has gained.
            Policy::Training(training) if training.cycle.stride() > 0 => comparison.is_gain(),
            _ => self.answer.incumbent.yields_to(&comparison, is_last) || is_promising,
        };
        //DBG "REVIEW S{} window {} wins {} {:?} rows {:?} x {:.4?}", spent, candidate.samples, wins, comparison, Vec::from_iter(candidate.rows.iter().map(|r| (r.value, r.error))), &candidate.site.x[..run.oracle.n.min(5)]
        if wins {
            self.answer
                .incumbent
                .replace(&candidate.site.x, &comparison);
            self.record(run, &candidate, (&residual, &multipliers), comparison.value)?;
        }
        // Steps that have lost much of what was gained were misled by their samples.
        self.is_lost = !is_last
            && self.answer.incumbent.has_routed(&comparison)
            && matches!(self.policy, Policy::Newton(_));
        if !is_endless {
            return Ok(());
        }
        let prices = (&self.means.multipliers[..], self.means.objective_size);
        (self.answer.deadlock).review(&run.oracle, (&candidate.rows, candidate.samples), prices)?;
        if is_promising {
            evidence.confirm(run, &mut self.answer.next_check)?;
        }
        evidence.expect_end(run, self.answer.start_objective, is_flat)
    }

    /// A step from the mean x along the mean slope. That step is tiny, but it puts the answer on the
    /// constraints and on its bounds.
    fn candidate(
        &mut self,
        run: &Run,
        confidence: Option<f64>,
        is_last: bool,
    ) -> Result<Option<Candidate>, Stop> {
        let (oracle, exact) = (&run.oracle, run.oracle.exact_rows);
        let Some(sum) = self.answer.window.best(
            &self.policy.matrix(&self.sizes),
            &self.means.prices(),
            oracle.has_statistic(),
        ) else {
            return Ok(None);
        };
        let (mut x, mut slope, mut rows) = (sum.x(), sum.slope(), sum.tangents());
        if let Policy::Training(training) = &self.policy
            && training.cycle.stride() == 0
        {
            x.clone_from(&self.site.x);
        }
        // A mean is within the bounds, but for rounding.
        (x.iter_mut().zip(oracle.problem().variable_bounds()))
            .for_each(|(x, bounds)| *x = bounds.nearest(*x));
        let mut site = Site::at(oracle, x)?;
        let (spent, left) = (oracle.counts().samples(), oracle.remaining_samples());
        let allowance = if is_last {
            spent.saturating_add(left) / WHOLE_PARTS.1
        } else {
            spent / WHOLE_PARTS.0
        };
        for (source, _) in whole_sources(oracle, allowance.min(left)) {
            let whole = [(&site.x[..], Batch::new(0, source.population.unwrap_or(0)))];
            let estimates = source.read(oracle, &whole, whole_wanted(&source))?;
            for (function, estimate) in source.functions.iter().zip(&estimates[0]) {
                let row = &mut rows[function - 1];
                (row.value, row.error) = (estimate.value(), 0.0);
                if !source.is_differenced {
                    row.gradient = estimate.gradient().to_vec();
                }
            }
        }
        if let Some(z) = confidence.map(normal_quantile) {
            let errors = (oracle.sampled_rows().zip(&rows))
                .map(|((_, set), row)| row.standard_error(set.population));
            let margins = errors.map(|error| [z * error; 2]).collect();
            oracle.refocus(|focus| focus.margins = margins);
        }
        for (row, tangent) in (exact..).zip(&rows) {
            site.values[row] = tangent.value;
            site.gradient_mut(row).copy_from_slice(&tangent.gradient);
        }
        oracle.expect_finite(0.0, &site.values)?;

        let errors = Vec::from_iter(rows.iter().map(|row| row.error));
        let reaches = Vec::from_iter(
            self.sizes
                .iter()
                .map(|size| self.policy.reach().max(LEAST_REACH) * size),
        );
        let is_newton = matches!(self.policy, Policy::Newton(_));
        let mut minimum = self.minimise(oracle, (&site, &vec![0.0; oracle.n], &reaches), None)?;
        site.shift(oracle, &minimum.step);
        if is_newton {
            // The slope is only known where the steps have been.
            axpy(
                1.0,
                &minimum.subproblem.matrix.apply(&minimum.step),
                &mut slope,
            );
            let reaches = Vec::from_iter(
                (sum.deviations().iter().zip(&site.x))
                    .map(|(deviation, x)| SCATTER * deviation + super::site::ROUNDING * x.abs()),
            );
            minimum = self.minimise(oracle, (&site, &slope, &reaches), Some(&errors))?;
            site.shift(oracle, &minimum.step);
        } else {
            minimum.holds[oracle.n..][..exact].copy_from_slice(&self.holds[oracle.n..][..exact]);
        }
        site.evaluate(oracle)?;
        let landing = Landing::exact(&self.sizes, self.policy.longest());
        let has_landed = site.land(oracle, &mut minimum.subproblem, &minimum.holds, landing)?;
        if !has_landed
            && sqp_core::vector::norm_inf(&site.violations(oracle)[..exact]) > run.tolerance
        {
            return Ok(None);
        }
        if self.is_bent {
            site.differentiate(oracle)?;
        }
        (rows.iter_mut().zip(&site.values[exact..])).for_each(|(row, &value)| row.value = value);
        // The slope where the step has led, by the model.
        let before = &minimum.subproblem;
        if let Policy::Newton(_) = self.policy {
            let opposite = Vec::from_iter(minimum.multipliers.iter().map(|multiplier| -multiplier));
            axpy(1.0, &before.matrix.apply(&minimum.step), &mut slope);
            before
                .jacobian
                .add_transpose_product(&minimum.multipliers, &mut slope);
            site.jacobian.add_transpose_product(&opposite, &mut slope);
        }
        Ok(Some(Candidate {
            site,
            slope,
            rows,
            holds: minimum.holds,
            samples: sum.samples,
            share: sum.samples / self.answer.window.samples(),
            variance: self.answer.window.variance(&sum),
        }))
    }

    fn compare(
        &self,
        oracle: &Oracle,
        (candidate, multipliers): (&Candidate, &[f64]),
        since: u64,
        is_last: bool,
    ) -> Result<incumbent::Comparison, Stop> {
        let (reader, matrix) = (self.reader(oracle), self.policy.matrix(&self.sizes));
        let (spent, left, cost) = (
            oracle.counts().samples(),
            oracle.remaining_samples(),
            reader.cost(2, Ask::VALUES).max(1),
        );
        let mut first =
            (since / COMPARISON_PARTS / cost).max(SMALLEST_COMPARISON * self.stencil.least_group);
        if self.answer.incumbent.is_start {
            first = first.max((spent.saturating_add(left) / FIRST_PARTS / cost).min(FIRST_SIZE));
        }
        let most = if is_last {
            left
        } else {
            left.min(since / START_PARTS)
        } / cost;
        let price = |(row, tangent): (usize, &Tangent)| {
            let fair = self
                .fair_price(&matrix, &tangent.gradient, tangent.deviation)
                .min(f64::MAX.sqrt().sqrt());
            PENALTY
                * Some(
                    self.means.multipliers[row]
                        .abs()
                        .max(multipliers[row].abs()),
                )
                .filter(|&price| price > 0.0)
                .unwrap_or(FAIR * fair)
        };
        let challenger = Challenger {
            x: &candidate.site.x,
            rows: &candidate.rows,
            prices: (oracle.exact_rows..)
                .zip(&candidate.rows)
                .map(price)
                .collect(),
        };
        (self.answer.incumbent).compare(&reader, &challenger, (first.min(left / cost).max(2), most))
    }

    /// ∇f + Aᵀλ + z, and then z and λ, for the multipliers of the active limits that leave the least of it.
    fn residual(
        &self,
        oracle: &Oracle,
        candidate: &Candidate,
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let (site, n) = (&candidate.site, oracle.n);
        let mut holds = [&site.touched(oracle), &candidate.holds[n..]].concat();
        let cone = |(room, &hold): (Bounds, &i8)| match hold {
            _ if is_point(room) => Bounds::ZERO,
            0 => Bounds::FREE,
            1 => Bounds::at_most(0.0),
            _ => Bounds::at_least(0.0),
        };
        let limits = Vec::from_iter(site.room(oracle).into_iter().zip(&holds).map(cone));
        let (matrix, jacobian) = (self.policy.matrix(&self.sizes), site.jacobian.clone());
        let mut subproblem =
            Subproblem::new(matrix, jacobian, vec![0.0; oracle.m], self.analysis.clone());
        let multipliers = subproblem
            .solve(oracle, &candidate.slope, &limits, &mut holds)?
            .multipliers;
        let mut residual = candidate.slope.clone();
        site.jacobian
            .add_transpose_product(&multipliers[n..], &mut residual);
        axpy(1.0, &multipliers[..n], &mut residual);
        Ok((residual, multipliers))
    }

    /// Makes a candidate the run's iterate, and leaves the driver what its checks and standard errors need.
    fn record(
        &self,
        run: &mut Run,
        candidate: &Candidate,
        (residual, multipliers): (&[f64], &[f64]),
        value: f64,
    ) -> Result<(), Stop> {
        let (oracle, x) = (&run.oracle, &candidate.site.x);
        let matrix = self.policy.matrix(&self.sizes);
        let metric = match &matrix.form {
            _ if oracle.has_sampled_hessians() || oracle.has_exact_values() => None,
            Form::Dense(dense) => Some(symmetric(dense)?),
            _ => Some(SymmetricMatrix::from_diagonal(&matrix.diagonal)),
        };
        oracle.refocus(|focus| {
            focus.metric = metric;
            focus.model = (!candidate.rows.is_empty()).then(|| Model {
                centre: x.clone(),
                rows: candidate.rows.clone(),
            });
        });
        for source in sources(oracle)
            .iter()
            .filter(|source| source.is_differenced && source.population.is_none())
        {
            if source
                .functions
                .iter()
                .any(|&function| self.stencil.is_rough(function))
            {
                (source.parts.iter())
                    .for_each(|&part| oracle.set_widths(part, self.stencil.widths(&self.sizes)));
            }
        }
        let (pressures, multipliers) = multipliers.split_at(oracle.n);
        run.step.length = Some(norm_2(&difference(x, run.x())));
        run.detail("averaged_samples", candidate.samples);
        run.move_to(x);
        run.set_multipliers(multipliers);
        run.set_bound_multipliers(pressures, 0.0);
        candidate.evidence(residual, value).record(run)
    }
}

impl Candidate {
    fn evidence<'e>(&'e self, residual: &'e [f64], value: f64) -> Evidence<'e> {
        Evidence {
            site: &self.site,
            rows: &self.rows,
            holds: &self.holds,
            residual,
            gradient: &self.slope,
            value,
            variance: self.variance,
            samples: self.samples,
            share: self.share,
        }
    }
}

fn whole_wanted(source: &Source) -> Wanted {
    if source.is_differenced {
        Wanted::Value
    } else {
        Wanted::ValueAndGradient
    }
}

/// The sets of constraints over rows that an allowance can read whole, each with its cost.
fn whole_sources(oracle: &Oracle, mut allowance: u64) -> Vec<(Source, u64)> {
    let affordable = |source: Source| {
        let cost = source
            .population?
            .saturating_mul(oracle.sets[source.parts[0]?].cost(whole_wanted(&source)));
        allowance = allowance.checked_sub(cost)?;
        Some((source, cost))
    };
    sources(oracle).into_iter().filter_map(affordable).collect()
}
