//! How far the model is trusted, in each variable's own size.
//!
//! A damping on the metric's diagonal keeps one batch from asking for more than a share of x. It fades
//! with the noise, and as pairs bear the metric out. A box holds whatever the damping does not.

use serde::{Deserialize, Serialize};
use sqp_core::vector::norm_2;

use crate::methods::auto::vectors::times;

/// The share of x that the first batch may ask for, through the damping and within the box.
const FIRST_LOOSENESS: f64 = 0.5;
const FIRST_REACH: f64 = 0.5;

const LONGEST_REACH: f64 = 2.0;
const MOST_LOOSENESS: f64 = 1e6;

/// The longest step that a batch's noise may ask for.
const SPARE: f64 = 1.0;
const EAGER: f64 = 1.0;
const LEAST_LOOSENESS: f64 = 0.2;
const COMMON: f64 = 0.05;
const SHRINK: f64 = 1.3;
const WANDER: f64 = 1.0;

/// The factor by which either follows a pair.
const WIDENING: f64 = 2.0;

/// The least and the most that is left of a step that was refused.
const DEEPEST_CUT: f64 = 0.1;
const LIGHTEST_CUT: f64 = 0.5;

/// The least weight of the latest surprise.
const LEAST_RECENCY: f64 = 0.03;

/// The damping acts on a step if it makes up this share of its length.
const BINDING: f64 = 0.1;

/// The least surprise, against the objective's size, which keeps the metric definite.
const LEAST_SURPRISE: f64 = 1e-8;

#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Region {
    pub(in super::super) reach: f64,
    pub(super) looseness: f64,
    /// The mean square of each entry of the fresh slopes' surprise.
    pub(super) squares: Vec<f64>,
    least_surprise: f64,
    /// The length of the steps that pairs have lately borne out.
    tried: f64,
    /// The mean square of the length of the step that a batch's noise asks for.
    wander: f64,
}

impl Region {
    pub(super) fn new(squares: Vec<f64>, objective_size: f64) -> Self {
        let has_slope = squares.iter().any(|&square| square > 0.0);
        Self {
            reach: FIRST_REACH,
            looseness: FIRST_LOOSENESS,
            squares,
            least_surprise: objective_size * if has_slope { LEAST_SURPRISE } else { 1.0 },
            tried: 0.0,
            wander: 0.0,
        }
    }

    /// Half of it follows the variable's own slopes and half follows those of all, so none is without.
    pub(super) fn damping(&self, sizes: &[f64]) -> Vec<f64> {
        let own = times(
            &Vec::from_iter(self.squares.iter().map(|square| square.sqrt())),
            sizes,
        );
        let common = (norm_2(&own) / (own.len() as f64).sqrt()).max(self.least_surprise);
        let damping = |(own, size): (&f64, &f64)| {
            (own + COMMON * (common - own)) / (self.looseness * size * size)
        };
        own.iter().zip(sizes).map(damping).collect()
    }

    pub(super) fn observe(&mut self, surprise: &[f64], weight: f64, objective_size: f64) {
        if surprise.iter().any(|&entry| entry != 0.0) {
            for (square, entry) in self.squares.iter_mut().zip(surprise) {
                *square += weight.max(LEAST_RECENCY) * (entry * entry - *square);
            }
            self.least_surprise = LEAST_SURPRISE * objective_size;
        }
    }

    /// Takes in the length of the step that a batch's noise asks for, and damps the next if those are too long.
    pub(super) fn hold(&mut self, length: f64, recency: f64, damped: f64) {
        self.wander += recency * (length * length - self.wander);
        let share = (WANDER / self.wander.sqrt())
            .max(LEAST_LOOSENESS / self.looseness)
            .min(1.0 + EAGER * recency)
            .min(MOST_LOOSENESS / self.looseness);
        if share < 1.0 || damped > BINDING {
            (self.looseness, self.wander) = (share * self.looseness, share * share * self.wander);
        }
    }

    /// The length of a surprise over that of the recent ones.
    pub(super) fn novelty(&self, surprise: &[f64], sizes: &[f64]) -> f64 {
        norm_2(&times(surprise, sizes))
            / sqp_core::vector::dot(&self.squares, &times(sizes, sizes)).sqrt()
    }

    pub(super) fn is_untried(&self, length: f64) -> bool {
        length > WIDENING * self.tried
    }

    /// After a step of this length was refused, of which a `share` would have been best.
    pub(in super::super) fn shrink(&mut self, length: f64, share: f64) {
        self.reach = length.min(self.reach) * share.clamp(DEEPEST_CUT, LIGHTEST_CUT);
        (self.looseness, self.tried) = (self.looseness / SHRINK, 0.0);
    }

    /// Noise is the damping's to hold, so the box leaves room for a usual step at this weight.
    pub(super) fn spare(&mut self, weight: f64) {
        self.reach = self
            .reach
            .max(SPARE * weight * self.wander.sqrt().min(WANDER));
    }

    /// After a pair has accepted a step of this length.
    pub(super) fn accept(&mut self, length: f64) {
        self.tried = length.max(self.tried / WIDENING);
        if WIDENING * length > self.reach {
            self.reach = (WIDENING * self.reach).min(LONGEST_REACH);
        }
    }

    /// After a pair has shown the model to be too cautious, by a damping with this share of the step.
    pub(super) fn loosen(&mut self, share: f64) {
        if share > BINDING
            && self.looseness < MOST_LOOSENESS
            && (self.looseness < FIRST_LOOSENESS || WIDENING * self.wander.sqrt() < WANDER)
        {
            self.wander *= WIDENING * WIDENING;
            (self.looseness, self.tried) = (WIDENING * self.looseness, self.tried / WIDENING);
        }
    }
}
