//! How far the model is trusted, in each variable's own size.
//!
//! A damping on the metric's diagonal keeps a batch's noise from asking for more than a share of any
//! variable. It fades where the curvature does that by itself. A box holds whatever the damping does not.

use serde::{Deserialize, Serialize};
use sqp_core::vector::{dot, norm_2};

use crate::methods::auto::vectors::times;

/// The share of a variable that the first batch may ask for, through the damping and within the box.
const FIRST_LOOSENESS: f64 = 0.5;
const FIRST_REACH: f64 = 0.5;

/// Below this patience the first damping is looser.
const HASTE: f64 = 0.4;

const LONGEST_REACH: f64 = 2.0;
const LEAST_LOOSENESS: f64 = 0.01;
const MOST_LOOSENESS: f64 = 1e6;

/// The share of a variable that noise may ask for.
const WANDER: f64 = 0.5;

/// The most that the looseness grows in a step, at the full recency.
const EAGER: f64 = 1.5;

/// The factor by which the box follows a pair.
const WIDENING: f64 = 2.0;

/// A refusal tightens the damping by this factor, and an acceptance takes back that power of it.
const SHRINK: f64 = 1.3;
const RECOVERY: f64 = 0.3;

/// The share of a refused step that the box leaves, and the least share of itself.
const CUT: f64 = 0.3;
const DEEPEST_CUT: f64 = 0.1;

/// The weight of all variables' surprise in the damping of each, so that none is without.
const COMMON: f64 = 0.05;

/// The least surprise, against the objective's size, which keeps the metric definite.
const LEAST_SURPRISE: f64 = 1e-8;

#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Region {
    pub(in super::super) reach: f64,
    /// For each variable: the share of it that a usual surprise asks for against the damping alone, and the
    /// mean squares of the surprise in its slope and of the share that noise does ask for.
    looseness: Vec<f64>,
    pub(super) squares: Vec<f64>,
    wanders: Vec<f64>,
    least_surprise: f64,
    /// The share of a variable that noise may ask for, which refusals lower.
    leeway: f64,
}

impl Region {
    /// A run with little `patience` has no steps to spend on loosening.
    pub(super) fn new(squares: Vec<f64>, objective_size: f64, patience: f64) -> Self {
        let has_slope = squares.iter().any(|&square| square > 0.0);
        Self {
            reach: FIRST_REACH,
            looseness: vec![
                FIRST_LOOSENESS / (patience / HASTE).clamp(FIRST_LOOSENESS, 1.0);
                squares.len()
            ],
            wanders: vec![0.0; squares.len()],
            squares,
            least_surprise: objective_size * if has_slope { LEAST_SURPRISE } else { 1.0 },
            leeway: WANDER,
        }
    }

    pub(super) fn damping(&self, sizes: &[f64]) -> Vec<f64> {
        let common =
            (self.usual_surprise(sizes) / (sizes.len() as f64).sqrt()).max(self.least_surprise);
        let damping = |(j, size): (usize, &f64)| {
            let own = self.squares[j].sqrt() * size;
            (own + COMMON * (common - own)) / (self.looseness[j] * size * size)
        };
        sizes.iter().enumerate().map(damping).collect()
    }

    fn usual_surprise(&self, sizes: &[f64]) -> f64 {
        dot(&self.squares, &times(sizes, sizes)).sqrt()
    }

    /// The length of a surprise over that of the recent ones.
    pub(super) fn novelty(&self, surprise: &[f64], sizes: &[f64]) -> f64 {
        norm_2(&times(surprise, sizes)) / self.usual_surprise(sizes)
    }

    /// Takes in a surprise in ∇L.
    pub(super) fn observe(&mut self, surprise: &[f64], recency: f64, objective_size: f64) {
        if surprise.iter().any(|&entry| entry != 0.0) {
            for (square, entry) in self.squares.iter_mut().zip(surprise) {
                *square += recency * (entry * entry - *square);
            }
            self.least_surprise = LEAST_SURPRISE * objective_size;
        }
    }

    /// Takes in the share of each variable that a batch's noise asks for. Only a damping that acts is loosened.
    pub(super) fn hold(&mut self, shares: &[f64], recency: f64, is_acting: bool) {
        for ((looseness, wander), share) in
            self.looseness.iter_mut().zip(&mut self.wanders).zip(shares)
        {
            *wander += recency * (share * share - *wander);
            let factor =
                (self.leeway / wander.sqrt()).min(1.0 + f64::from(is_acting) * EAGER * recency);
            let factor = (factor * *looseness).clamp(LEAST_LOOSENESS, MOST_LOOSENESS) / *looseness;
            (*looseness, *wander) = (factor * *looseness, factor * factor * *wander);
        }
    }

    /// After a step of this length was refused.
    pub(in super::super) fn shrink(&mut self, length: f64) {
        self.reach = (CUT * length.min(self.reach)).max(DEEPEST_CUT * self.reach);
        (self.looseness.iter_mut().chain([&mut self.leeway])).for_each(|share| *share /= SHRINK);
    }

    /// After a step of this length has stood.
    pub(in super::super) fn accept(&mut self, length: f64) {
        self.leeway = (self.leeway * SHRINK.powf(RECOVERY)).min(WANDER);
        if WIDENING * length > self.reach {
            self.reach = (WIDENING * self.reach).min(LONGEST_REACH);
        }
    }
}
