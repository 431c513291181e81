//! Running means of the slope and of the sampled constraints, and how noisy the samples behind them are.

use serde::{Deserialize, Serialize};
use sqp_core::vector::{axpy, dot, norm_2};

use super::{reader::Reading, site::Site};
use crate::{
    methods::auto::vectors::{difference, random_vector, times},
    oracle::Oracle,
};

/// A running mean of the noise spans one step in so many of those taken, within these limits.
const STEPS_PER_MEMORY: f64 = 4.0;
const SHORTEST_MEMORY: f64 = 2.0;
const LONGEST_MEMORY: f64 = 16.0;

/// A constraint's mean yields to a reading that is this many variances from it.
const SURPRISE: f64 = 9.0;

/// A batch counts as at most this many times the objective's size. Prices follow that size, so a constraint
/// that pushes x up a wall of the objective would otherwise raise its own price without limit.
const STEEPENING: f64 = 2.0;

/// The size of a nudge, against that of the objective's slope.
const NUDGE: f64 = 0.02;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Means {
    /// ∇f. With the site's Jacobian and these multipliers it gives the running mean of ∇L.
    pub(super) slope: Vec<f64>,
    pub(super) multipliers: Vec<f64>,
    /// For each function, the variances of a batch's value, of its level, and of its slope in the sizes.
    pub(super) value_noises: Vec<f64>,
    pub(super) level_noises: Vec<f64>,
    pub(super) slope_noises: Vec<f64>,
    /// By about how much the objective changes when x changes by its own size.
    pub(super) objective_size: f64,
    pub(super) steps: u64,
}

/// The least weights of a fresh reading.
#[derive(Clone, Copy)]
pub(super) struct Weights {
    pub(super) slope: f64,
    pub(super) row_value: f64,
    pub(super) row_gradient: f64,
    /// In the means of the noise.
    pub(super) noise: f64,
    /// Whether the steps are long enough to outdate a constraint's means at once.
    pub(super) may_leap: bool,
}

impl Means {
    /// The weight of each function in the Lagrangian.
    pub(super) fn prices(&self) -> Vec<f64> {
        [&[1.0], &self.multipliers[self.exact_rows()..]].concat()
    }

    /// The standard deviation of the Lagrangian's value on a batch.
    pub(super) fn value_noise(&self) -> f64 {
        dot(&times(&self.prices(), &self.prices()), &self.value_noises).sqrt()
    }

    fn exact_rows(&self) -> usize {
        self.multipliers.len() + 1 - self.value_noises.len()
    }

    /// The weight of the latest step in a running mean of noise.
    pub(super) fn recency(&self) -> f64 {
        (self.steps as f64 / STEPS_PER_MEMORY)
            .clamp(SHORTEST_MEMORY, LONGEST_MEMORY)
            .recip()
    }

    /// A slope with a small random part, so that no symmetry holds x on a saddle.
    pub(super) fn nudged(&self, oracle: &Oracle, slope: &[f64], sizes: &[f64]) -> Vec<f64> {
        let share = NUDGE * self.objective_size / (sizes.len() as f64).sqrt();
        let nudges = random_vector(sizes.len(), oracle.sketch_seed());
        (slope.iter().zip(nudges).zip(sizes))
            .map(|((slope, nudge), size)| slope + share * nudge / size)
            .collect()
    }

    /// The running mean of ∇L.
    pub(super) fn lagrangian(&self, site: &Site) -> Vec<f64> {
        let mut slope = self.slope.clone();
        site.jacobian
            .add_transpose_product(&self.multipliers, &mut slope);
        slope
    }

    /// ∇L on a reading's samples.
    pub(super) fn fresh_lagrangian(&self, site: &Site, reading: &Reading) -> Vec<f64> {
        let (mut slope, mut exact) = (reading.mean.slope(&self.prices()), self.multipliers.clone());
        exact[self.exact_rows()..].fill(0.0);
        site.jacobian.add_transpose_product(&exact, &mut slope);
        slope
    }

    /// By how much a reading's constraints differ from their means, and by how much they do so by chance.
    pub(super) fn misses(&self, site: &Site, reading: &Reading) -> [Vec<f64>; 2] {
        let exact = vec![0.0; self.exact_rows()];
        let surprise = difference(&reading.mean.levels[1..], &site.values[exact.len()..]);
        [
            [&exact, &surprise[..]].concat(),
            [&exact, &reading.contrast.levels[1..]].concat(),
        ]
    }

    /// Blends a reading at the site into the means. `lagrangian` is ∇L, already blended.
    pub(super) fn blend(
        &mut self,
        (site, sizes): (&mut Site, &[f64]),
        lagrangian: Vec<f64>,
        Reading { mean, contrast }: &Reading,
        weights: Weights,
    ) {
        let square = |slope: &[f64]| norm_2(&times(slope, sizes)).powi(2);
        let follow = |mean: &mut f64, latest: f64| {
            *mean += weights.noise * (latest - *mean);
            mean.max(latest)
        };
        let size = square(&mean.slopes[0]).sqrt();
        if size > 0.0 {
            let size = size.min(STEEPENING * self.objective_size);
            follow(&mut self.objective_size, size);
        }
        for function in 0..self.value_noises.len() {
            follow(
                &mut self.value_noises[function],
                contrast.values[function].powi(2),
            );
            if function == 0 {
                continue;
            }
            let row = self.exact_rows() + function - 1;
            let weight = |least: f64, noise: f64, surprise: f64| {
                least.max(f64::from(weights.may_leap) * (1.0 - SURPRISE * noise / surprise))
            };

            let noise = follow(
                &mut self.level_noises[function],
                contrast.levels[function].powi(2),
            );
            let miss = mean.levels[function] - site.values[row];
            site.values[row] += weight(weights.row_value, noise, miss * miss) * miss;

            let noise = follow(
                &mut self.slope_noises[function],
                square(&contrast.slopes[function]),
            );
            let miss = difference(&mean.slopes[function], site.gradient(row));
            axpy(
                weight(weights.row_gradient, noise, square(&miss)),
                &miss,
                site.gradient_mut(row),
            );
        }
        let opposite = Vec::from_iter(self.multipliers.iter().map(|multiplier| -multiplier));
        self.slope = lagrangian;
        site.jacobian
            .add_transpose_product(&opposite, &mut self.slope);
        self.steps += 1;
    }

    /// The change of the Lagrangian between two readings on the same samples, and its noise. A constraint of
    /// which no sample has changed says nothing against its tangent.
    pub(super) fn rise(&self, [new, old]: [(&Site, &Reading); 2]) -> [f64; 2] {
        let changes = difference(&new.1.mean.values, &old.1.mean.values);
        let contrasts = difference(&new.1.contrast.values, &old.1.contrast.values);
        let mut rows = difference(&new.0.values, &old.0.values);
        for (function, row) in (1..).zip(&mut rows[self.exact_rows()..]) {
            if changes[function] != 0.0 || contrasts[function] != 0.0 {
                *row = changes[function];
            }
        }
        [
            changes[0] + dot(&self.multipliers, &rows),
            dot(&self.prices(), &contrasts).abs(),
        ]
    }
}
