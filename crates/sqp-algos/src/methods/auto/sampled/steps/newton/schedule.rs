//! How large the batch is, how much it counts in the means, and when it is replayed.

use serde::{Deserialize, Serialize};

use super::super::means::Weights;

/// A batch is the samples so far over this.
const STEPS_PER_GROWTH: f64 = 64.0;

/// Each batch of a statistic adds the same bias to a sum over the samples, whatever its size. With so few
/// of them that bias stays below the sum's noise.
const BIASED_STEPS_PER_GROWTH: f64 = 8.0;

/// The running means rest on at most one part in this many of the samples so far, which lets the steps
/// catch up where the metric is that many times too stiff.
const FORGETTING: f64 = 16.0;

/// A constraint's gradient is averaged over this many times as long as the slope.
const GRADIENT_MEMORY: f64 = 2.0;

/// The gap between two replays is one step in this many of those taken, and at most that.
const STEPS_PER_GAP: f64 = 3.0;
const LONGEST_GAP: f64 = 48.0;

/// While more than this share of a fresh slope is signal, the steps are travelling.
const TRAVEL: f64 = 0.5;

/// The share of noise is at first taken to be at least this.
const FIRST_QUIET: f64 = 0.25;

/// The most that a batch counts unless the steps are travelling.
const MOST_WEIGHT: f64 = 0.6;

/// Noise may move x by less in proportion to the root of the steps that the budget allows, from this many
/// up to that many; and by less as the batch grows, to this power.
const USUAL_RUN: f64 = 200.0;
const LONG_RUN: f64 = 1000.0;
const GROWTH_POWER: f64 = 0.2;

/// The batch grows by one part in this many for a sign that it is too small.
const ENLARGING: u64 = 4;

/// What the start knows of the batches.
pub(in super::super) struct Plan {
    pub(in super::super) least_batch: u64,
    /// How many of those the budget pays for.
    pub(in super::super) steps: f64,
    /// Whether a function is a statistic.
    pub(in super::super) is_biased: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Schedule {
    least_batch: u64,
    is_biased: bool,
    /// The more steps the budget allows, the less each needs to risk.
    patience: f64,
    variables: f64,
    counted: f64,
    steps: u64,
    next_pair: u64,
    /// The running mean of noise/(noise + surprise), which is ½ where all is noise. Being bounded, it is
    /// not ruled by rare samples.
    quiet: f64,
    /// The running means of the surprise and of the noise themselves, which rare samples do rule.
    totals: [f64; 2],
    /// The running mean of the squared length, in the metric, of the step that a batch's noise asks for.
    pub(in super::super) noise: f64,
}

impl Schedule {
    /// `quiet` is the first reading's share of noise in noise and slope.
    pub(in super::super) fn new(
        Plan {
            least_batch,
            steps,
            is_biased,
        }: Plan,
        variables: usize,
        quiet: f64,
    ) -> Self {
        Self {
            least_batch,
            is_biased,
            patience: (steps.min(LONG_RUN) / USUAL_RUN).sqrt(),
            variables: variables as f64,
            counted: 0.0,
            steps: 0,
            next_pair: 0,
            quiet: quiet.max(FIRST_QUIET),
            totals: [0.0; 2],
            noise: 0.0,
        }
    }

    /// Goes on as if so many samples had been averaged.
    pub(in super::super) fn inherit(&mut self, samples: f64) {
        (self.counted, self.quiet) = (samples, 0.5);
    }

    pub(in super::super) fn batch(&self) -> u64 {
        self.least_batch.max(match self.is_biased {
            // Compiled functions see few sizes.
            true => ((self.counted / BIASED_STEPS_PER_GROWTH) as u64).next_power_of_two(),
            false => (self.counted / STEPS_PER_GROWTH) as u64,
        })
    }

    /// After a sign that the batch is too small to show what matters.
    pub(super) fn enlarge(&mut self, most: u64) {
        self.least_batch = self
            .least_batch
            .max(most.min(self.batch() + self.batch().div_ceil(ENLARGING)));
    }

    /// The factor by which the moves that noise asks for count against the region.
    pub(super) fn caution(&self) -> f64 {
        let growth = self.batch() as f64 / self.least_batch as f64;
        self.patience * growth.powf(GROWTH_POWER)
    }

    /// The share of a fresh slope's surprise that is not noise.
    pub(super) fn signal(&self) -> f64 {
        let typical = self.quiet / (1.0 - self.quiet);
        (1.0 - typical.max(self.totals[1] / self.totals[0])).max(0.0)
    }

    pub(in super::super) fn is_pair_due(&self) -> bool {
        self.steps >= self.next_pair || self.signal() > TRAVEL
    }

    pub(in super::super) fn note_pair(&mut self) {
        self.next_pair =
            self.steps + 1 + (self.steps as f64 / STEPS_PER_GAP).min(LONGEST_GAP) as u64;
    }

    /// With b samples that each bend one of n directions, a weight above b/(b + n) adds more error than it removes.
    fn least_weight(&self) -> f64 {
        let batch = self.batch() as f64;
        (FORGETTING * batch / self.counted)
            .min(batch / (batch + self.variables))
            .min(MOST_WEIGHT)
    }

    pub(in super::super) fn weight(&self) -> f64 {
        self.signal().max(self.least_weight())
    }

    /// Takes in the squared lengths of the steps that a batch's surprise and its noise ask for: along the
    /// active limits, and as a `whole`.
    pub(in super::super) fn observe(
        &mut self,
        size: u64,
        [surprise, noise]: [f64; 2],
        whole: [f64; 2],
        recency: f64,
    ) -> Weights {
        let quiet = Some(noise / (noise + surprise)).filter(|quiet| quiet.is_finite());
        self.quiet += recency * (quiet.unwrap_or(0.5) - self.quiet);
        for (total, latest) in self.totals.iter_mut().zip(whole) {
            *total += recency * (latest - *total);
        }
        // The noise of a place that the steps have left is soon forgotten.
        let recency = if self.steps == 0 {
            1.0
        } else {
            recency.max(self.signal())
        };
        self.noise += recency * (noise - self.noise);
        self.counted += size as f64;
        self.steps += 1;
        Weights {
            slope: self.weight(),
            row_value: self.least_weight(),
            row_gradient: self.least_weight() / GRADIENT_MEMORY,
            noise: recency,
            may_leap: true,
        }
    }
}
