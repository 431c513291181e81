//! A batch names its samples without holding them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// A seed for sub-stream `index` of `seed`; different indices give unrelated seeds.
#[inline]
pub fn derive_seed(seed: u64, index: u64) -> u64 {
    scramble(scramble(seed).wrapping_add(index.wrapping_mul(0xd134_2543_de82_ef95)))
}

/// The SplitMix64 output function (Steele, Lea and Flood).
#[inline]
fn scramble(z: u64) -> u64 {
    let z = z.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// A range of positions in a seeded stream of samples.
///
/// The seed and a position fix a sample. So one batch can be evaluated at several points, it can
/// grow by evaluating only the new positions, and threads or ranks can split it without talking.
///
/// ```
/// use sqp_core::Batch;
///
/// let first = Batch::new(7, 10);
/// let more = first.with_positions(10..25);
/// let mut rows: Vec<u64> = first.rows(25).chain(more.rows(25)).collect();
/// rows.sort();
/// assert_eq!(rows, (0..25).collect::<Vec<_>>());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Batch {
    seed: u64,
    start: u64,
    end: u64,
    replacement: bool,
    #[serde(default)]
    mean_only: bool,
}

impl Batch {
    /// The first `size` samples of the stream `seed`. Rows are drawn without replacement.
    pub const fn new(seed: u64, size: u64) -> Self {
        Self {
            seed,
            start: 0,
            end: size,
            replacement: false,
            mean_only: false,
        }
    }

    /// The same positions, with rows drawn with replacement or without.
    #[must_use]
    pub const fn with_replacement(self, replacement: bool) -> Self {
        Self {
            replacement,
            ..self
        }
    }

    /// The same positions, for a solver that wants the samples' scatter or only their mean. A function
    /// that splits a batch to find the scatter can read the second kind in one call.
    #[must_use]
    pub const fn with_scatter(self, scatter: bool) -> Self {
        Self {
            mean_only: !scatter,
            ..self
        }
    }

    /// Whether the solver looks at the samples' scatter, as it does by default.
    pub const fn wants_scatter(&self) -> bool {
        !self.mean_only
    }

    /// Other positions of the same stream.
    #[must_use]
    pub fn with_positions(self, positions: Range<u64>) -> Self {
        Self {
            start: positions.start,
            end: positions.end.max(positions.start),
            ..self
        }
    }

    /// The stream's seed.
    pub const fn seed(&self) -> u64 {
        self.seed
    }

    /// The positions in the stream.
    pub const fn positions(&self) -> Range<u64> {
        self.start..self.end
    }

    /// The number of samples.
    pub const fn size(&self) -> u64 {
        self.end.saturating_sub(self.start)
    }

    /// Whether a row can occur more than once.
    pub const fn has_replacement(&self) -> bool {
        self.replacement
    }

    /// Whether the batch is every row of a finite sum exactly once, so that its mean is exact.
    pub const fn covers(&self, population: u64) -> bool {
        !self.replacement && self.start == 0 && self.end == population
    }

    /// One seed for each sample, from which a simulator draws its ξ.
    pub fn sample_seeds(&self) -> impl Iterator<Item = u64> + use<> {
        let seed = self.seed;
        self.positions()
            .map(move |position| derive_seed(seed, position))
    }

    /// The batch's rows among `population`, in O(1) time each and no memory.
    ///
    /// Without replacement, positions index a random permutation, which repeats after
    /// `population`. A batch that [covers](Self::covers) the population comes in storage order.
    pub fn rows(&self, population: u64) -> impl Iterator<Item = u64> + use<> {
        let (batch, in_order) = (*self, self.covers(population));
        let shuffle = Shuffle::new(self.seed, population);
        let positions = if population == 0 {
            0..0
        } else {
            self.positions()
        };
        positions.map(move |position| {
            if in_order {
                position
            } else if batch.replacement {
                below(derive_seed(batch.seed, position), population)
            } else if position < population {
                shuffle.apply(position)
            } else {
                shuffle.apply(position % population)
            }
        })
    }
}

/// A point, and the batch to evaluate there.
pub type Request<'x> = (&'x [f64], Batch);

/// Maps uniform bits to `0..bound`.
#[inline]
fn below(bits: u64, bound: u64) -> u64 {
    ((u128::from(bits) * u128::from(bound)) >> 64) as u64
}

/// A keyed permutation of `0..size`: a Feistel network on a grid just larger than `size`, walked
/// until it lands inside (Black and Rogaway, "Ciphers with arbitrary finite domains").
#[derive(Clone, Copy)]
struct Shuffle {
    size: u64,
    low_bits: u32,
    high_count: u64,
    keys: [[u64; 2]; 4],
    double_rounds: usize,
    rotation: u64,
}

impl Shuffle {
    fn new(seed: u64, size: u64) -> Self {
        // A grid with short sides mixes slowly, so tiny populations walk a larger one.
        let cells = size.max(256);
        let low_bits = cells.ilog2() / 2;
        Self {
            size,
            low_bits,
            high_count: cells.div_ceil(1 << low_bits),
            keys: [0, 2, 4, 6].map(|round| [round, round + 1].map(|i| derive_seed(seed, i))),
            // Each double round after the first divides the dependence between two rows, which
            // inflates the variance of a mean, by the grid's side. This leaves under 2⁻¹⁰ of it.
            double_rounds: 1 + 10_usize.div_ceil(low_bits as usize),
            rotation: below(derive_seed(seed, 8), size),
        }
    }

    #[inline]
    fn apply(&self, position: u64) -> u64 {
        let round = |key: u64, half: u64| {
            let z = (half ^ key).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            (z ^ (z >> 32)).wrapping_mul(0x94d0_49bb_1331_11eb)
        };
        let mask = (1 << self.low_bits) - 1;
        let (mut high, mut low) = (position >> self.low_bits, position & mask);
        loop {
            for keys in &self.keys[..self.double_rounds] {
                high = add_modulo(
                    high,
                    below(round(keys[0], low), self.high_count),
                    self.high_count,
                );
                low ^= round(keys[1], high) >> (64 - self.low_bits);
            }
            let cell = high << self.low_bits | low;
            if cell < self.size {
                // The uniform rotation makes each row exactly equally likely: means are unbiased.
                return add_modulo(cell, self.rotation, self.size);
            }
        }
    }
}

#[inline]
fn add_modulo(a: u64, b: u64, modulus: u64) -> u64 {
    if a >= modulus - b {
        a - (modulus - b)
    } else {
        a + b
    }
}
