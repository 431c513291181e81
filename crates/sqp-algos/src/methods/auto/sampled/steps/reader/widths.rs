//! The widths of central differences, for samples that jump or do not replay.
//!
//! A variable's width settles where the noise just fails to hide the curvature or the slope, so that the
//! bias falls with the noise. The two halves of a batch have different widths, which shows the bias: a width
//! that has none goes on growing, and one that reaches past the function's quadratic part shrinks.

use serde::{Deserialize, Serialize};

use super::{Reading, Sheet};

/// The first width, the narrowest and the widest, against the largest size that a variable has had.
const FIRST_WIDTH: f64 = 0.2;
const NARROWEST: f64 = 1e-7;
const WIDEST: f64 = 5.0;

/// The widths of the two halves, over the nominal one.
pub(super) const STRETCHES: [f64; 2] = [0.7, 1.3];

/// The second and the first difference that a width aims at, over their noise.
const CLEAR_BEND: f64 = 2.0;
const CLEAR_SLOPE: f64 = 8.0;

/// The size of a jump, against the standard deviation of one sample shared among the variables.
const JUMP: f64 = 0.5;

/// The steps that the estimate of the bias remembers. A bias is harmless below the noise of their mean.
const MEMORY: f64 = 128.0;

/// The standard errors of that estimate that are put down to chance.
const CHANCE: f64 = 1.5;

/// A width is too large if the halves' second differences differ by this share, over so many steps.
const UNEVEN: f64 = 0.1;
const BEND_MEMORY: f64 = 12.0;

/// The ceiling on a width is at first this share of the size. It rises by that factor for each step, and by
/// less for one of fewer samples than those, which says little of the bias.
const FIRST_CEILING: f64 = 0.3;
const RELENTING: f64 = 1.025;
const TELLING: f64 = 32.0;

/// The factor by which a width is taken to miss if it shows no bias.
const PLAIN_MISS: f64 = 1.7;

/// The power of its miss by which a width changes in one step.
const RATE: f64 = 0.15;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Widths(Vec<Width>);

#[derive(Clone, Serialize, Deserialize)]
struct Width {
    /// Half of the difference, and the largest size that the variable has had.
    half: f64,
    scale: f64,
    /// It stays below this, which falls whenever it is too large and then slowly rises.
    ceiling: f64,
    /// One for each function.
    skews: Vec<Skew>,
}

/// What the contrast of the halves says of a function's terms beyond the second.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Skew {
    /// That of the slopes against the squared width, and that of the second differences against themselves.
    third: Fit,
    fourth: Fit,
    /// The running mean of one sample's squared contrast of slopes, times the squared width.
    noise: f64,
}

/// A weighted estimate of the ratio of a contrast to something else.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Fit {
    contrast: f64,
    other: f64,
    variance: f64,
}

impl Fit {
    /// Returns the size of the ratio, less so many standard errors.
    fn add(
        &mut self,
        [contrast, other]: [f64; 2],
        weight: f64,
        (memory, errors): (f64, f64),
    ) -> f64 {
        let kept = 1.0 - memory.recip();
        self.contrast = kept * self.contrast + weight * contrast;
        self.other = kept * self.other + weight * other;
        self.variance = kept * kept * self.variance + (weight * contrast).powi(2);
        (self.contrast.abs() - errors * self.variance.sqrt()).max(0.0) / self.other.abs()
    }
}

impl Skew {
    /// Takes in function i's differences by variable j. Returns the noise of the mean slope over its bias,
    /// and whether the width is too large.
    fn add(
        &mut self,
        (reading, samples): (&Reading, f64),
        (i, j): (usize, usize),
        width: f64,
    ) -> (f64, bool) {
        let (contrast, weight) = (reading.contrast.slopes[i][j], samples * width.powi(4));
        let third = self
            .third
            .add([contrast, width * width], weight, (MEMORY, CHANCE));
        let bends = [&reading.contrast, &reading.mean].map(|sheet| sheet.bends[i][j]);
        self.noise += (samples * (contrast * width).powi(2) - self.noise) / MEMORY.sqrt();
        let [narrow, wide] = STRETCHES.map(|stretch| stretch * stretch);
        let bias = third * width * width * (wide + narrow) / (wide - narrow);
        let is_too_large = self.fourth.add(bends, weight, (BEND_MEMORY, 2.0)) > UNEVEN;
        if is_too_large {
            self.fourth = Fit::default();
        }
        (
            (self.noise / samples / MEMORY).sqrt() / width / bias,
            is_too_large,
        )
    }
}

impl Widths {
    /// Half of the difference by variable j, which has this size.
    pub(super) fn half(&self, j: usize, size: f64) -> f64 {
        self.0.get(j).map_or(FIRST_WIDTH * size, |width| width.half)
    }

    /// Keeps each below this share of its variable's size.
    pub(super) fn limit(&mut self, share: f64) {
        for width in &mut self.0 {
            width.half = width.half.min(share * width.scale);
        }
    }

    /// Moves them by what a reading of so many samples shows of the `rough` functions. `noises` are the
    /// variances of all the functions' values.
    pub(super) fn review(
        &mut self,
        (reading, samples): (&Reading, f64),
        rough: &[usize],
        noises: &[f64],
        sizes: &[f64],
    ) {
        if self.0.is_empty() {
            self.0.extend(sizes.iter().map(|&scale| Width {
                half: FIRST_WIDTH * scale,
                scale,
                ceiling: FIRST_CEILING * scale,
                skews: vec![Skew::default(); noises.len()],
            }));
        }
        for (
            j,
            Width {
                half,
                scale,
                ceiling,
                skews,
            },
        ) in self.0.iter_mut().enumerate()
        {
            let blur = |part: fn(&Sheet) -> &Vec<Vec<f64>>, order: i32| {
                let size = |sheet| {
                    let weighted = |&i: &usize| {
                        part(sheet)[i][j].powi(2) / noises[i].max(f64::MIN_POSITIVE.sqrt())
                    };
                    rough.iter().map(weighted).sum::<f64>().sqrt()
                };
                // Halves that agree may only have missed every jump. One sample that jumps would do this much.
                let unseen = JUMP / (samples * sizes.len() as f64).sqrt() / half.powi(order);
                size(&reading.contrast).max(unseen) / size(&reading.mean)
            };
            let hidden = (CLEAR_BEND * blur(|sheet| &sheet.bends, 2))
                .min(CLEAR_SLOPE * blur(|sheet| &sheet.slopes, 1));
            let mut room = PLAIN_MISS;
            for &i in rough {
                let (own, is_too_large) = skews[i].add((reading, samples), (i, j), *half);
                room = room.min(own);
                if is_too_large {
                    *ceiling = STRETCHES[0] * *half;
                }
            }
            let miss = hidden.max(room).clamp(CLEAR_SLOPE.recip(), CLEAR_SLOPE);
            *scale = scale.max(sizes[j]);
            *ceiling =
                (RELENTING.powf((samples / TELLING).min(1.0)) * *ceiling).min(WIDEST * *scale);
            *half = (*half * miss.powf(RATE))
                .min(*ceiling)
                .max(NARROWEST * *scale);
        }
    }
}
