//! Slopes from values alone.
//!
//! Differences are narrow and one-sided for as long as the values bear them out. Samples that jump, or that
//! do not replay, need wide central ones. Each variable's width then settles where the noise just fails to
//! hide the curvature or the slope, so that the bias falls with the noise. The two halves of a batch have
//! different widths, which shows the bias, and a width that has none goes on growing.

use serde::{Deserialize, Serialize};
use sqp_core::{Bounds, vector::dot};

use super::Reading;

/// A narrow difference, the first wide one and the widest, against a variable's size.
const NARROW: f64 = 1e-7;
const FIRST_WIDTH: f64 = 0.1;
const WIDEST: f64 = 5.0;

/// The second and the first difference that a width aims at, over their noise.
const CLEAR_BEND: f64 = 2.0;
const CLEAR_SLOPE: f64 = 8.0;

/// The widths of the two halves, over the nominal one.
pub(super) const STRETCHES: [f64; 2] = [0.7, 1.3];

/// The steps that the estimate of the bias remembers. A bias is harmless below the noise of their mean.
const MEMORY: f64 = 128.0;

/// The standard errors of that estimate that are put down to chance, and the most that a width misses for
/// want of any bias.
const CHANCE: f64 = 0.7;
const UNBIASED_MISS: f64 = 1.3;

/// The power of its miss by which a width changes in one step.
const WIDTH_RATE: f64 = 0.15;

/// The share of a change along a step that narrow slopes may fail to foretell.
const UNEXPLAINED: f64 = 0.1;

/// A contradiction counts twice what an agreement does, and twice again if it is this many times what the
/// change of the slope explains. That lead makes a function rough.
const FLAGRANT: f64 = 4.0;
const SIMILAR: f64 = 0.25;
const FLOOR: f64 = 0.5;
const ROUGH: u8 = 4;

#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Stencil {
    /// For each function, the lead of the contradictions, and the length of the step of the last.
    doubts: Vec<(u8, f64)>,
    /// Half of each variable's wide difference, over its size.
    shares: Vec<f64>,
    /// For each function, one for each variable once it is rough.
    skews: Vec<Vec<Skew>>,
    /// The fewest samples behind any value. Only a statistic needs more than one.
    pub(in super::super) least_group: u64,
}

/// A weighted fit of the halves' contrast to the square of the width.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Skew {
    sum: f64,
    weight: f64,
    variance: f64,
    /// The running mean of one sample's squared contrast, times the squared width.
    noise: f64,
}

impl Skew {
    /// Takes in a contrast of slopes, and returns the noise of the mean slope over its bias.
    fn room(&mut self, contrast: f64, width: f64, samples: f64) -> f64 {
        let (kept, weight) = (1.0 - MEMORY.recip(), samples * width.powi(4));
        self.sum = kept * self.sum + weight * contrast;
        self.weight = kept * self.weight + weight * width * width;
        self.variance = kept * kept * self.variance + (weight * contrast).powi(2);
        self.noise += (samples * (contrast * width).powi(2) - self.noise) / MEMORY.sqrt();
        let [narrow, wide] = STRETCHES.map(|stretch| stretch * stretch);
        let skew = (self.sum.abs() - CHANCE * self.variance.sqrt()).max(0.0) / self.weight;
        (self.noise / samples / MEMORY).sqrt()
            / (skew * width.powi(3) * (wide + narrow) / (wide - narrow))
    }
}

impl Stencil {
    pub(in super::super) fn new(functions: usize, n: usize) -> Self {
        Self {
            doubts: vec![(0, 0.0); functions],
            least_group: 1,
            shares: vec![FIRST_WIDTH; n],
            skews: vec![Vec::new(); functions],
        }
    }

    pub(in super::super) fn is_rough(&self, function: usize) -> bool {
        self.doubts[function].0 >= ROUGH
    }

    pub(in super::super) fn is_any_rough(&self) -> bool {
        (0..self.doubts.len()).any(|function| self.is_rough(function))
    }

    pub(in super::super) fn mark_rough(&mut self, function: usize) {
        self.doubts[function].0 = ROUGH;
    }

    pub(in super::super) fn widths(&self, sizes: &[f64]) -> Vec<f64> {
        crate::methods::auto::vectors::times(&self.shares, sizes)
    }

    /// The two ends of variable j's difference. Either may be x itself.
    pub(super) fn ends(
        &self,
        j: usize,
        (x, size, bounds): (f64, f64, Bounds),
        stretch: Option<f64>,
    ) -> [f64; 2] {
        if let Some(stretch) = stretch {
            return [-1.0, 1.0]
                .map(|side| bounds.nearest(x + side * stretch * self.shares[j] * size));
        }
        match bounds.upper() - x >= (NARROW * size).min(x - bounds.lower()) {
            true => [x, bounds.nearest(x + NARROW * size)],
            false => [bounds.nearest(x - NARROW * size), x],
        }
    }

    /// Holds a function's narrow slopes at both ends of a step against the change of its values on the
    /// same samples, and says whether that has shown it to be rough. Kinks keep the change between the two.
    pub(in super::super) fn is_contradicted(
        &mut self,
        function: usize,
        (step, length): (&[f64], f64),
        [new, old]: [&Reading; 2],
    ) -> bool {
        if self.is_rough(function) {
            return false;
        }
        let in_half = |sign: f64| {
            let [(value, slope), (old_value, old_slope)] = [new, old].map(|at| {
                let slope = |sheet: &super::Sheet| dot(&sheet.slopes[function], step);
                let value = at.mean.values[function] + sign * at.contrast.values[function];
                (value, slope(&at.mean) + sign * slope(&at.contrast))
            });
            let change = value - old_value;
            let rounding = f64::EPSILON * value.abs() * (1.0 + step.len() as f64 * length / NARROW);
            let unexplained = (change - slope.midpoint(old_slope)).abs()
                - UNEXPLAINED * change.abs()
                - 16.0 * rounding;
            [1.0, FLAGRANT].map(|times| u8::from(unexplained > times * (slope - old_slope).abs()))
        };
        let (doubt, doubted_length) = &mut self.doubts[function];
        match in_half(1.0).max(in_half(-1.0)) {
            // A much shorter step may only have missed the jumps.
            [0, _] => *doubt = doubt.saturating_sub(u8::from(length > SIMILAR * *doubted_length)),
            [_, flagrant] => (*doubt, *doubted_length) = (*doubt + 2 + flagrant, length),
        }
        self.is_rough(function)
    }

    /// Moves the widths by what a reading of so many samples shows. `noises` are the variances of the
    /// functions' values.
    pub(in super::super) fn review(
        &mut self,
        (reading, samples): (&Reading, u64),
        noises: &[f64],
        sizes: &[f64],
    ) {
        let rough =
            (0..noises.len()).filter(|&i| self.is_rough(i) && !reading.mean.bends[i].is_empty());
        let rough = Vec::from_iter(rough);
        for (j, share) in self
            .shares
            .iter_mut()
            .enumerate()
            .filter(|_| !rough.is_empty())
        {
            let blur = |part: fn(&super::Sheet) -> &Vec<Vec<f64>>, order: i32| {
                let size = |sheet| {
                    let weighted = |&i: &usize| {
                        part(sheet)[i][j].powi(2) / noises[i].max(f64::MIN_POSITIVE.sqrt())
                    };
                    rough.iter().map(weighted).sum::<f64>().sqrt()
                };
                // Halves that agree may only have missed every jump. One sample that jumps would do this much.
                let unseen = FLOOR
                    / (samples as f64 * sizes.len() as f64).sqrt()
                    / (*share * sizes[j]).powi(order);
                size(&reading.contrast).max(unseen) / size(&reading.mean)
            };
            let miss = (CLEAR_BEND * blur(|sheet| &sheet.bends, 2))
                .min(CLEAR_SLOPE * blur(|sheet| &sheet.slopes, 1));
            let room = |&i: &usize| {
                self.skews[i].resize(sizes.len(), Skew::default());
                self.skews[i][j].room(
                    reading.contrast.slopes[i][j],
                    *share * sizes[j],
                    samples as f64,
                )
            };
            let miss = miss.max(rough.iter().map(room).fold(UNBIASED_MISS, f64::min));
            *share = (*share
                * miss
                    .clamp(CLEAR_SLOPE.recip(), CLEAR_SLOPE)
                    .powf(WIDTH_RATE))
            .clamp(NARROW, WIDEST);
        }
    }
}
