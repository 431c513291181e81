//! The policy for expectations, and for sums under a small budget: damped Newton steps on running means.

mod metric;
mod probes;
mod region;
mod rough;
mod schedule;

use serde::{Deserialize, Serialize};
use sqp_core::vector::dot;

use self::{
    metric::{Metric, Secant},
    probes::Rounds,
    region::Region,
    rough::Stretch,
    schedule::Schedule,
};
pub(super) use self::{probes::Probe, schedule::Plan};
use super::{
    means::{Means, Weights},
    model::Minimum,
    reader::Reading,
    site::Site,
    subproblem::{ModelMatrix, has_many_sparse_rows},
};
use crate::{
    methods::auto::vectors::{difference, times},
    oracle::Oracle,
    status::Stop,
};

/// B is a full matrix from the start for up to this many variables, and once probes can fill it for up to that.
const FEW_VARIABLES: usize = 128;
const MOST_VARIABLES: usize = 1000;

/// A step is refused if it raises the Lagrangian by this many times what noise explains.
const REFUSAL: f64 = 2.0;

/// A rise below this share of what noise costs in the long run refuses no step.
const TRIFLE: f64 = 0.7;

/// A surprise of this many times the usual one gets its step judged, and counts as at most that many.
const STARTLE: f64 = 4.0;
const LARGEST_SURPRISE: f64 = 30.0;

/// The region's running means give the latest step this share of the signal, and at least that weight.
const SIGNAL_RECENCY: f64 = 0.6;
const LEAST_RECENCY: f64 = 0.03;

/// The damping acts on a step if it makes up this share of its length.
const BINDING: f64 = 0.1;

/// A batch that grows for showing no slope leaves samples for at least this many steps.
const STEPS_LEFT: u64 = 64;

/// A probe is this many times as long as the step that a batch's noise asks for.
const PROBE_LENGTH: f64 = 2.0;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Newton {
    metric: Metric,
    pub(super) region: Region,
    pub(super) schedule: Schedule,
    rounds: Rounds,
    stretch: Stretch,
}

/// The same samples at both ends of a step, the new one first.
pub(super) struct Pair<'p> {
    pub(super) ends: [(&'p Site, &'p Reading); 2],
    pub(super) has_slopes: bool,
    /// Against the variables' sizes.
    pub(super) length: f64,
    /// The noise that the same samples do not cancel.
    pub(super) own_noise: f64,
}

impl Newton {
    /// `squares` are the mean squares of the first slopes' entries.
    pub(super) fn new(
        (site, sizes): (&Site, &[f64]),
        [squares, noises]: [Vec<f64>; 2],
        objective_size: f64,
        plan: Plan,
    ) -> Self {
        let [whole, noise] = [&squares, &noises].map(|squares| dot(squares, &times(sizes, sizes)));
        let schedule = Schedule::new(plan, sizes.len(), noise / whole);
        let region = Region::new(squares, objective_size, schedule.caution());
        let is_dense = sizes.len() <= FEW_VARIABLES && !has_many_sparse_rows(&site.jacobian);
        Self {
            metric: Metric::new(region.damping(sizes), is_dense),
            region,
            schedule,
            rounds: Rounds::default(),
            stretch: Stretch::default(),
        }
    }

    pub(super) fn matrix(&self, sizes: &[f64]) -> ModelMatrix {
        self.metric.damped(self.region.damping(sizes))
    }

    /// Whether a surprise in ∇L is far beyond the recent ones.
    pub(super) fn is_startled(&self, surprise: &[f64], sizes: &[f64]) -> bool {
        self.region.novelty(surprise, sizes) > STARTLE
    }

    /// Cuts a surprise that would otherwise rule the means for long after the steps have left its place.
    pub(super) fn temper(&self, surprise: &mut [f64], sizes: &[f64]) {
        let share = LARGEST_SURPRISE / self.region.novelty(surprise, sizes);
        if share.is_normal() && share < 1.0 {
            sqp_core::vector::scale(share, surprise);
        }
    }

    /// Makes a round of probes, if one is due. If they see clear curvature, it returns for each variable the
    /// distance over which that changes the slope by as much as single samples differ.
    pub(super) fn probe(&mut self, probe: &Probe) -> Result<Option<Vec<f64>>, Stop> {
        let sizes = probe.reader.sizes;
        let may_be_dense =
            sizes.len() <= MOST_VARIABLES && !has_many_sparse_rows(&probe.site.jacobian);
        let length = PROBE_LENGTH * self.schedule.noise.sqrt();
        // Where samples do not replay, a probe shows their noise and not their curvature.
        if !length.is_normal() || sizes.len() == 1 || probe.reader.stencil.is_any_rough() {
            return Ok(None);
        }
        let Some(round) = self.rounds.due(&probe.reader, may_be_dense) else {
            return Ok(None);
        };
        let is_clear = self
            .metric
            .probe(probe, (&self.matrix(sizes), length), round)?;
        let distance = |(square, curvature): (&f64, f64)| {
            (square * self.schedule.batch() as f64).sqrt() / curvature
        };
        Ok(is_clear.then(|| {
            self.region
                .squares
                .iter()
                .zip(self.metric.diagonal(sizes.len()))
                .map(distance)
                .collect()
        }))
    }

    /// Whether the step stands. Either way the pair teaches the metric and the region.
    pub(super) fn judge(
        &mut self,
        oracle: &Oracle,
        means: &Means,
        minimum: &mut Minimum,
        pair: &Pair,
    ) -> Result<bool, Stop> {
        let [new, old] = pair.ends;
        let step = &difference(&new.0.x, &old.0.x);
        let (energy, [rise, noise]) = (
            minimum.subproblem.matrix.energy(step),
            means.rise(pair.ends),
        );
        if !energy.is_normal() {
            return Ok(true);
        }
        let rounding = 16.0
            * f64::EPSILON
            * dot(
                &Vec::from_iter(means.prices().iter().map(|price| price.abs())),
                &Vec::from_iter(old.1.mean.values.iter().map(|value| value.abs())),
            );
        let chance = (REFUSAL * pair.own_noise.sqrt()).max(noise);
        // Noise keeps the steps this far above the minimum anyway, unless the values are far surer than the slopes.
        let trifle =
            (TRIFLE * self.schedule.weight() * self.schedule.noise).min(means.value_noise());
        let stands =
            rise <= chance.max(trifle) + rounding && !overshoots_a_limit(oracle, means, pair);
        if pair.has_slopes {
            let change = &difference(
                &means.fresh_lagrangian(new.0, new.1),
                &means.fresh_lagrangian(old.0, old.1),
            );
            let [at_new, at_old] = [new, old].map(|end| end.1.contrast.slope(&means.prices()));
            let (contrast, misses) = (difference(&at_new, &at_old), vec![0.0; oracle.m]);
            let mut effect = |slope: &[f64]| {
                minimum
                    .subproblem
                    .effect(oracle, &minimum.holds, (slope, &misses))
            };
            let secant = Secant {
                step,
                change,
                energy,
                noise: dot(step, &contrast).abs(),
                surprise: [
                    effect(&difference(change, &self.metric.apply(step)))?.1,
                    effect(&contrast)?.1,
                ],
            };
            self.metric.learn(&secant, &minimum.subproblem.matrix);
            self.schedule.note_pair();
        }
        match stands {
            true => self.region.accept(pair.length),
            false => self.region.shrink(pair.length),
        }
        Ok(stands)
    }

    /// What stands in for pairs of slopes if a function is rough. Second differences tell B's diagonal only if
    /// they have seen all of the curvature.
    pub(super) fn learn_roughly(
        &mut self,
        oracle: &Oracle,
        (means, minimum): (&Means, &mut Minimum),
        at: (&Site, &Reading),
        sees_all: bool,
    ) -> Result<(), Stop> {
        self.stretch.teach(
            oracle,
            (&mut self.metric, minimum),
            at,
            (means, self.schedule.noise),
        )?;
        if sees_all {
            self.stretch
                .fit_diagonal(&mut self.metric, at.1, &means.prices());
        }
        Ok(())
    }

    /// Weighs a fresh reading by how far its `surprise` in ∇L, and that in the constraints, stand out from its noise.
    pub(super) fn observe(
        &mut self,
        oracle: &Oracle,
        (means, minimum): (&Means, &mut Minimum),
        (site, reading, size): (&Site, &Reading, u64),
        (surprise, sizes): (&[f64], &[f64]),
    ) -> Result<(Weights, f64), Stop> {
        let [misses, contrasts] = means.misses(site, reading);
        let mut effect =
            |errors: (&[f64], &[f64])| minimum.subproblem.effect(oracle, &minimum.holds, errors);
        let contrast = reading.contrast.slope(&means.prices());
        let (wander, noise) = effect((&contrast, &contrasts))?;
        let energies = [effect((surprise, &misses))?.1, noise];
        // Noise that a limit holds back now may yet free it.
        let diagonal = &minimum.subproblem.matrix.diagonal;
        let alone = |slope: &[f64]| {
            slope
                .iter()
                .zip(diagonal)
                .map(|(entry, weight)| entry * entry / weight)
                .sum::<f64>()
        };
        let whole = [
            energies[0] + alone(surprise),
            energies[1] + alone(&contrast),
        ];
        let weights = self
            .schedule
            .observe(size, energies, whole, means.recency());
        let is_flat = [&reading.mean, &reading.contrast]
            .iter()
            .all(|sheet| sqp_core::vector::norm_inf(&sheet.slope(&means.prices())) == 0.0);
        if is_flat {
            self.schedule
                .enlarge(oracle.remaining_samples() / STEPS_LEFT);
            return Ok((weights, 0.0));
        }
        let damped = dot(
            &minimum.step,
            &times(&self.region.damping(sizes), &minimum.step),
        );
        let factor = self.schedule.caution();
        let share = |j: usize| factor * wander[j].abs() / sizes[j];
        let recency = (SIGNAL_RECENCY * self.schedule.signal())
            .max(2.0 / (means.steps + 4) as f64)
            .max(LEAST_RECENCY);
        self.region.observe(surprise, recency, means.objective_size);
        self.region.hold(
            &Vec::from_iter((0..sizes.len()).map(share)),
            recency,
            damped > BINDING * minimum.subproblem.matrix.energy(&minimum.step),
        );
        Ok((weights, energies[1]))
    }
}

/// Whether the step has gone further beyond a sampled constraint's limit than it began from it. The
/// Lagrangian does not show that while the price is too low.
fn overshoots_a_limit(oracle: &Oracle, means: &Means, pair: &Pair) -> bool {
    let [new, old] = pair.ends;
    let rows = oracle
        .constraint_bounds()
        .enumerate()
        .skip(oracle.exact_rows);
    (1..).zip(rows).any(|(function, (row, bounds))| {
        let before = old.0.values[row];
        let [change, noise] = [
            (&new.1.mean, &old.1.mean),
            (&new.1.contrast, &old.1.contrast),
        ]
        .map(|(new, old)| new.values[function] - old.values[function]);
        let bound = bounds.effective().nearest(before + change);
        let noise = (REFUSAL * means.level_noises[function].sqrt()).max(noise.abs());
        (before + change - bound).abs() > noise + (before - bound).abs()
    })
}
