//! The losses, as functions of a row's score s = aᵀx and its response y.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use sqp_data::{DataError, Dataset, Response};

use super::link;

/// How a score s = aᵀx is judged against a response y. Each loss is half the unit deviance of a
/// generalised linear model with its canonical link, so it is zero for a perfect prediction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Loss {
    /// ln(1 + exp(−ys)), for labels y = ±1. It predicts the probability 1/(1 + exp(−s)) of +1.
    #[default]
    Logistic,
    /// ½(s − y)². It predicts s.
    Squared,
    /// exp(s) − ys + y ln y − y, for y ≥ 0. It predicts exp(s).
    Poisson,
}

impl Loss {
    const ALL: [Self; 3] = [Self::Logistic, Self::Squared, Self::Poisson];

    /// The name that [`FromStr`] reads.
    pub fn name(self) -> &'static str {
        match self {
            Self::Logistic => "logistic",
            Self::Squared => "squared",
            Self::Poisson => "poisson",
        }
    }

    /// What a file's label column must hold for this loss.
    pub fn response(self) -> Response {
        match self {
            Self::Logistic => Response::Classes,
            Self::Squared => Response::Numbers,
            Self::Poisson => Response::Counts,
        }
    }

    /// The prediction for a score.
    pub fn mean(self, score: f64) -> f64 {
        match self {
            Self::Logistic => 1.0 / (1.0 + (-score).exp()),
            Self::Squared => score,
            Self::Poisson => score.exp(),
        }
    }

    /// The score that predicts `mean`.
    pub(super) fn score(self, mean: f64) -> f64 {
        match self {
            Self::Logistic => (mean / (1.0 - mean)).ln(),
            Self::Squared => mean,
            Self::Poisson => mean.ln(),
        }
    }

    /// The prediction, and its first two derivatives in the score.
    pub(super) fn mean_and_derivatives(self, score: f64) -> [f64; 3] {
        let mean = self.mean(score);
        match self {
            Self::Logistic => {
                let slope = mean * (1.0 - mean);
                [mean, slope, slope * (1.0 - 2.0 * mean)]
            }
            Self::Squared => [mean, 1.0, 0.0],
            Self::Poisson => [mean; 3],
        }
    }

    /// The loss and its slope in the score. A logistic response is 0 or 1.
    #[inline]
    pub(super) fn value_and_slope(self, score: f64, response: f64) -> (f64, f64) {
        match self {
            Self::Logistic => {
                let label = 2.0 * response - 1.0;
                let margin = label * score;
                let value = (-margin).max(0.0) + (-margin.abs()).exp().ln_1p();
                (value, -label * self.mean(-margin))
            }
            Self::Squared => (0.5 * (score - response).powi(2), score - response),
            Self::Poisson if response == 0.0 => (score.exp(), score.exp()),
            // In terms of the excess over ln y, large counts do not cancel.
            Self::Poisson => {
                let excess = score - response.ln();
                let growth = excess.exp_m1();
                (response * (growth - excess), response * growth)
            }
        }
    }

    /// Replaces each score by the loss's second derivative, which no response changes.
    pub(super) fn curvatures(self, scores: &mut [f64]) {
        match self {
            Self::Logistic => link::curvatures(scores),
            Self::Squared => scores.fill(1.0),
            Self::Poisson => scores.iter_mut().for_each(|score| *score = score.exp()),
        }
    }

    /// Refuses responses for which the loss has no meaning.
    pub(super) fn check(self, data: &Dataset) -> Result<(), DataError> {
        if data.offsets().is_some() && self != Self::Poisson {
            return Err(DataError::new(format!(
                "exposures are for counts, and not for the {self} loss"
            )));
        }
        let (is_valid, wanted): (fn(f64) -> bool, _) = match self {
            Self::Logistic => (|y| y == 0.0 || y == 1.0, "0 or 1"),
            Self::Squared => return Ok(()),
            Self::Poisson => (|y| y >= 0.0, "zero or more"),
        };
        let responses = data.stated_responses().unwrap_or_default();
        match responses.iter().position(|&y| !is_valid(y)) {
            Some(row) => Err(DataError::new(format!(
                "row {row}: the {self} loss needs a response of {wanted}, not {}",
                responses[row]
            ))),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Loss {
    type Err = DataError;

    fn from_str(name: &str) -> Result<Self, DataError> {
        let is_named = |loss: &Self| loss.name().eq_ignore_ascii_case(name);
        Self::ALL.into_iter().find(is_named).ok_or_else(|| {
            let names = Self::ALL.map(Self::name).join(", ");
            DataError::new(format!("there is no loss {name:?}; the losses are {names}"))
        })
    }
}
