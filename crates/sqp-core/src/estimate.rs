//! Sample means with their variances, in a form that merges.

use serde::{Deserialize, Serialize};

/// Which quantities an [`Estimate`] is to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Wanted {
    /// The value alone.
    Value,
    /// The gradient alone.
    Gradient,
    /// Both, from the same samples.
    ValueAndGradient,
}

impl Wanted {
    /// Whether the value is wanted.
    pub fn value(self) -> bool {
        self != Self::Gradient
    }

    /// Whether the gradient is wanted.
    pub fn gradient(self) -> bool {
        self != Self::Value
    }
}

/// The mean value and mean gradient of some samples, each with its scatter: the sum of squared
/// distances from the mean. Updates follow Welford, and Chan, Golub and LeVeque, so a large mean
/// does not cancel a small variance.
///
/// ```
/// use sqp_core::{Estimate, Wanted};
///
/// let mut estimate = Estimate::new(1, Wanted::ValueAndGradient);
/// estimate.push(1.0, &[2.0]);
/// estimate.push(3.0, &[6.0]);
/// assert_eq!((estimate.value(), estimate.value_variance()), (2.0, 2.0));
/// assert_eq!((estimate.gradient()[0], estimate.gradient_variance()), (4.0, 8.0));
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    wanted: Wanted,
    count: u64,
    value: f64,
    value_scatter: f64,
    gradient: Vec<f64>,
    gradient_scatter: f64,
}

impl Estimate {
    /// An estimate from no samples, for `n` variables.
    pub fn new(n: usize, wanted: Wanted) -> Self {
        let gradient = vec![0.0; if wanted.gradient() { n } else { 0 }];
        Self {
            wanted,
            count: 0,
            value: 0.0,
            value_scatter: 0.0,
            gradient,
            gradient_scatter: 0.0,
        }
    }

    /// Forgets every sample.
    pub fn clear(&mut self) {
        (
            self.count,
            self.value,
            self.value_scatter,
            self.gradient_scatter,
        ) = (0, 0.0, 0.0, 0.0);
        self.gradient.fill(0.0);
    }

    /// Adds one sample. A part that is not [wanted](Self::wanted) is ignored.
    ///
    /// # Panics
    /// If the gradient is wanted and has the wrong length.
    pub fn push(&mut self, value: f64, gradient: &[f64]) {
        self.push_group(1, (value, 0.0), (gradient, 0.0));
    }

    /// Adds `count` samples at once, given the (mean, scatter) of their values and gradients.
    ///
    /// # Panics
    /// If the gradient is wanted and has the wrong length.
    pub fn push_group(&mut self, count: u64, value: (f64, f64), gradient: (&[f64], f64)) {
        if count == 0 {
            return;
        }
        let share = count as f64 / (self.count as f64 + count as f64);
        let weight = self.count as f64 * share;
        // The first group has no distance from the mean, even where its square overflows.
        let between = |squared_gap: f64| {
            if weight > 0.0 {
                weight * squared_gap
            } else {
                0.0
            }
        };
        if self.wanted.value() {
            let gap = value.0 - self.value;
            self.value += share * gap;
            self.value_scatter += value.1 + between(gap * gap);
        }
        if self.wanted.gradient() {
            assert_eq!(
                gradient.0.len(),
                self.gradient.len(),
                "length of a sample's gradient"
            );
            let mut squared_gap = 0.0;
            for (mean, other) in self.gradient.iter_mut().zip(gradient.0) {
                let gap = other - *mean;
                *mean += share * gap;
                squared_gap += gap * gap;
            }
            self.gradient_scatter += gradient.1 + between(squared_gap);
        }
        self.count = self.count.saturating_add(count);
    }

    /// Adds the samples of `other`.
    ///
    /// # Panics
    /// If the gradient is wanted and `other` has none of the same length.
    pub fn merge(&mut self, other: &Self) {
        self.push_group(
            other.count,
            (other.value, other.value_scatter),
            (&other.gradient, other.gradient_scatter),
        );
    }

    /// What this estimate holds.
    pub fn wanted(&self) -> Wanted {
        self.wanted
    }

    /// The number of samples.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The mean value; zero if it is not wanted.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The mean gradient; empty if it is not wanted.
    pub fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    /// Σ (Fᵢ − mean)².
    pub fn value_scatter(&self) -> f64 {
        self.value_scatter
    }

    /// Σ ‖∇Fᵢ − mean‖².
    pub fn gradient_scatter(&self) -> f64 {
        self.gradient_scatter
    }

    /// The unbiased variance of one sample's value; zero with fewer than two samples.
    pub fn value_variance(&self) -> f64 {
        self.variance(self.value_scatter)
    }

    /// The unbiased trace of one sample's gradient covariance; zero with fewer than two samples.
    pub fn gradient_variance(&self) -> f64 {
        self.variance(self.gradient_scatter)
    }

    fn variance(&self, scatter: f64) -> f64 {
        if self.count < 2 {
            0.0
        } else {
            scatter / (self.count - 1) as f64
        }
    }
}
