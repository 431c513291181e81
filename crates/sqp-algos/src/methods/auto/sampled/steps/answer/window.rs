//! Sums over blocks of recent steps, and how many of them the answer should rest on.
//!
//! The mean of the steps' points is as accurate as the samples allow even where the metric is well off the
//! Hessian (Polyak and Juditsky, "Acceleration of stochastic approximation by averaging").

use serde::{Deserialize, Serialize};
use sqp_core::vector::{axpy, dot, norm_2, norm_inf, scale};

use super::super::{reader::Reading, subproblem::ModelMatrix};
use crate::oracle::Tangent;

/// A block is closed once it has this share of the samples before it, and at least two steps.
const BLOCK_SHARE: f64 = 0.2;

/// Older blocks hold few of the samples, and were taken further from the solution.
const KEPT_BLOCKS: usize = 20;

/// A statistic's mean rests on this share of the samples. The older ones hold most of its batches, and so of its bias.
const UNBIASED_SHARE: f64 = 0.7;

/// The share of what the steps' scatter costs them that is taken to remain in their mean.
const SKEW: f64 = 0.03;

/// The fewest samples behind the spread of a constraint, if the window has so many.
const POOLED: f64 = 200.0;

/// The share by which a correction for curvature may be off, as the curvature is not constant.
const BENDING_ERROR: f64 = 0.25;

/// With 95% confidence, what none of S samples has shown happens less often than this many times in S.
const UNSEEN: f64 = 3.0;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(in super::super) struct Window {
    blocks: Vec<Block>,
    /// The largest difference that one sample has made to ∇L.
    largest_sample: f64,
    /// Whether any sample of the objective has had a slope.
    pub(super) has_sloped: bool,
}

/// Sums over steps, each weighted by its samples.
#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Block {
    pub(in super::super) samples: f64,
    steps: u64,
    /// The sum of the steps' weights, which is 1 once x has forgotten where it was.
    renewal: f64,
    x: Vec<f64>,
    /// Of the squared distances from the mean x.
    scatter: Vec<f64>,
    /// Of the steps over their weights: ∇L along the constraints, times −M⁻¹.
    drift: Vec<f64>,
    /// The variances of the sum of ∇L: as a step in the metric, and as it is.
    energy: f64,
    variance: f64,
    /// For each function: its slope, its level, its slope times x, and the variance of the levels' sum.
    slopes: Vec<Vec<f64>>,
    levels: Vec<f64>,
    moments: Vec<f64>,
    noises: Vec<f64>,
}

/// One step's part in a block.
pub(in super::super) struct Entry<'e> {
    pub(in super::super) x: &'e [f64],
    pub(in super::super) reading: &'e Reading,
    pub(in super::super) prices: &'e [f64],
    pub(in super::super) samples: f64,
    pub(in super::super) weight: f64,
    /// The step that led here over the weight that caused it, and the noise's squared length in the metric.
    pub(in super::super) drift: Vec<f64>,
    pub(in super::super) energy: f64,
}

impl Block {
    pub(in super::super) fn of(entry: Entry) -> Self {
        let (Reading { mean, contrast }, samples) = (entry.reading, entry.samples);
        let weighted = |values: &[f64]| Vec::from_iter(values.iter().map(|value| samples * value));
        Self {
            samples,
            steps: 1,
            renewal: entry.weight,
            x: weighted(entry.x),
            scatter: vec![0.0; entry.x.len()],
            drift: weighted(&entry.drift),
            energy: samples * samples * entry.energy,
            variance: (samples * norm_2(&contrast.slope(entry.prices))).powi(2),
            slopes: mean.slopes.iter().map(|slope| weighted(slope)).collect(),
            levels: weighted(&mean.levels),
            moments: mean
                .slopes
                .iter()
                .map(|slope| samples * dot(slope, entry.x))
                .collect(),
            noises: contrast
                .levels
                .iter()
                .map(|level| (samples * level).powi(2))
                .collect(),
        }
    }

    /// From means at x, and the variance of one sample of the gradient.
    pub(in super::super) fn of_averages(
        x: &[f64],
        gradient: &[f64],
        rows: &[Tangent],
        (samples, variance): (f64, f64),
    ) -> Self {
        let weighted = |values: &[f64]| Vec::from_iter(values.iter().map(|value| samples * value));
        let slopes = Vec::from_iter(
            [gradient]
                .into_iter()
                .chain(rows.iter().map(|row| &row.gradient[..]))
                .map(weighted),
        );
        let each = |of: &dyn Fn(&Tangent) -> f64| {
            Vec::from_iter([0.0].into_iter().chain(rows.iter().map(of)))
        };
        Self {
            samples,
            steps: u64::from(u32::MAX),
            renewal: samples,
            x: weighted(x),
            scatter: vec![0.0; x.len()],
            drift: vec![0.0; x.len()],
            energy: 0.0,
            variance: samples * variance,
            moments: slopes.iter().map(|slope| dot(slope, x)).collect(),
            slopes,
            levels: each(&|row| samples * row.value),
            noises: each(&|row| (samples * row.error).powi(2)),
        }
    }

    pub(in super::super) fn merge(&mut self, other: &Self) {
        let weight = self.samples * other.samples / (self.samples + other.samples);
        for (j, scatter) in self.scatter.iter_mut().enumerate() {
            *scatter += other.scatter[j]
                + weight * (self.x[j] / self.samples - other.x[j] / other.samples).powi(2);
        }
        let sums = [
            &mut self.x,
            &mut self.drift,
            &mut self.levels,
            &mut self.moments,
            &mut self.noises,
        ];
        let more = [
            &other.x,
            &other.drift,
            &other.levels,
            &other.moments,
            &other.noises,
        ];
        for (sum, more) in sums
            .into_iter()
            .chain(&mut self.slopes)
            .zip(more.into_iter().chain(&other.slopes))
        {
            axpy(1.0, more, sum);
        }
        self.samples += other.samples;
        self.steps += other.steps;
        self.renewal += other.renewal;
        self.energy += other.energy;
        self.variance += other.variance;
    }

    fn mean(&self, sum: &[f64]) -> Vec<f64> {
        let mut mean = sum.to_vec();
        scale(self.samples.recip(), &mut mean);
        mean
    }

    pub(super) fn x(&self) -> Vec<f64> {
        self.mean(&self.x)
    }

    /// The standard deviation of each variable over the steps.
    pub(super) fn deviations(&self) -> Vec<f64> {
        self.mean(&self.scatter)
            .into_iter()
            .map(f64::sqrt)
            .collect()
    }

    pub(in super::super) fn slope(&self) -> Vec<f64> {
        self.mean(&self.slopes[0])
    }

    /// The steps scatter about their mean x, so curvature moves a function's mean value: by half of the
    /// covariance of its gradient with x.
    fn bending(&self, function: usize, x: &[f64]) -> f64 {
        0.5 * (self.moments[function] - dot(&self.slopes[function], x)) / self.samples
    }

    /// Each sampled constraint at the mean x.
    pub(in super::super) fn tangents(&self) -> Vec<Tangent> {
        let x = self.x();
        let tangent = |function: usize| {
            let gradient = self.mean(&self.slopes[function]);
            let bending = self.bending(function, &x);
            let is_unseen = self.noises[function] == 0.0 && norm_inf(&gradient) == 0.0;
            let noise = if is_unseen {
                UNSEEN
            } else {
                self.noises[function].sqrt()
            };
            Tangent {
                value: self.levels[function] / self.samples - bending,
                gradient,
                error: (noise / self.samples).hypot(BENDING_ERROR * bending),
                deviation: noise / self.samples.sqrt(),
            }
        };
        (1..self.levels.len()).map(tangent).collect()
    }
}

impl Window {
    pub(in super::super) fn add(&mut self, step: Block) {
        self.largest_sample = self.largest_sample.max(step.variance.sqrt());
        // A slope after flat batches comes from rare samples, even if each half has had one.
        if (self.blocks.last()).is_some_and(|last| norm_inf(&last.slopes[0]) == 0.0) {
            self.largest_sample = self.largest_sample.max(norm_2(&step.slopes[0]));
        }
        self.has_sloped |= norm_inf(&step.slopes[0]) > 0.0;
        let total = self.samples();
        match self.blocks.last_mut() {
            Some(last) if last.steps < 2 || last.samples < BLOCK_SHARE * (total - last.samples) => {
                last.merge(&step)
            }
            _ => self.blocks.push(step),
        }
        if self.blocks.len() > KEPT_BLOCKS {
            self.blocks.remove(0);
        }
    }

    pub(super) fn samples(&self) -> f64 {
        self.blocks.iter().map(|block| block.samples).sum()
    }

    pub(in super::super) fn clear(&mut self) {
        self.blocks.clear();
    }

    /// The sampled constraints at the mean x of some blocks. A short stretch may have missed the rare samples
    /// that the newer half of the window has seen, so its errors are at least those of that half.
    pub(super) fn tangents(&self, sum: &Block) -> Vec<Tangent> {
        let (mut tangents, mut samples) = (sum.tangents(), 0.0);
        let (enough, mut noises) = (
            POOLED.max(0.5 * self.samples()),
            vec![0.0; sum.noises.len()],
        );
        for block in self.blocks.iter().rev() {
            if samples < enough {
                samples += block.samples;
                axpy(1.0, &block.noises, &mut noises);
            }
        }
        for (tangent, noise) in tangents.iter_mut().zip(&noises[1..]) {
            tangent.deviation = tangent.deviation.max((noise / samples).sqrt());
            tangent.error = tangent.error.max(tangent.deviation / sum.samples.sqrt());
        }
        tangents
    }

    /// The trace of the covariance of one sample's ∇L. Samples that agree do not rule out rare ones like
    /// those seen earlier.
    pub(super) fn variance(&self, sum: &Block) -> f64 {
        match sum.variance > 0.0 {
            true => sum.variance / sum.samples,
            false => (UNSEEN * self.largest_sample).powi(2) / sum.samples,
        }
    }

    pub(super) fn sum(&self) -> Option<Block> {
        let (newest, older) = self.blocks.split_last()?;
        let mut sum = newest.clone();
        older.iter().for_each(|block| sum.merge(block));
        Some(sum)
    }

    /// The sum of the last few blocks whose mean x has the least true gradient. That gradient is the net
    /// drift, which is large while the steps still travel, plus the noise, which more blocks lower. Points
    /// that lie far apart average poorly where curvature changes.
    pub(super) fn best(
        &self,
        matrix: &ModelMatrix,
        prices: &[f64],
        is_biased: bool,
    ) -> Option<Block> {
        let (newest, older) = self.blocks.split_last()?;
        let mut sums = vec![newest.clone()];
        for block in older.iter().rev() {
            if is_biased && sums[sums.len() - 1].samples >= UNBIASED_SHARE * self.samples() {
                break;
            }
            let mut sum = block.clone();
            sum.merge(&sums[sums.len() - 1]);
            sums.push(sum);
        }
        // A short stretch that happens to have little noise is not the better for it.
        let half = sums
            .iter()
            .find(|sum| 2.0 * sum.samples >= sums[sums.len() - 1].samples)?;
        let usual = half.energy / half.samples;
        let error = |sum: &Block| {
            let noise = sum.energy.max(usual * sum.samples);
            // Over a short stretch, noise shows as drift, and has had no time to move x.
            let drift = (matrix.energy(&sum.drift) - noise / (1.0 + sum.renewal)).max(0.0);
            let x = sum.x();
            let bending = (prices.iter().enumerate())
                .map(|(function, price)| price * sum.bending(function, &x))
                .sum::<f64>();
            (drift + noise * sum.renewal / (sum.renewal + 2.0)) / (sum.samples * sum.samples)
                + SKEW * bending.abs()
        };
        let scored = sums.into_iter().map(|sum| (error(&sum), sum));
        scored.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rare_slope_is_remembered_although_the_halves_agreed() {
        let block = |slope| Block::of_averages(&[1.0], &[slope], &[], (100.0, 0.0));
        let mut window = Window::default();
        for slope in [0.0, 2.0, 0.0] {
            window.add(block(slope));
        }
        assert_eq!(
            window.variance(&block(0.0)),
            (UNSEEN * 200.0).powi(2) / 100.0
        );
    }
}
