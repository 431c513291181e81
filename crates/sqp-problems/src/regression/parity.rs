//! Demographic parity: groups of rows whose mean predictions must be close.

use std::sync::Arc;

use sqp_core::Bounds;
use sqp_data::{DataError, Dataset, Groups};

use super::peers::Peers;

/// The mean predictions of any two groups differ by at most a gap. Means use the rows' weights,
/// unless the parity has [its own](Self::with_weights).
///
/// Each pair of groups gets one constraint, −gap ≤ mean₁ − mean₂ ≤ gap, sampled with the loss.
/// A gap of zero instead ties each group to the first.
#[derive(Clone, Debug)]
pub struct Parity {
    groups: Arc<Groups>,
    gap: f64,
    weights: Option<Arc<[f64]>>,
}

impl Parity {
    /// The most groups; the constraints grow with their square.
    pub const MAX_GROUPS: usize = 64;

    /// Parity within `gap` between `groups`.
    pub fn new(groups: Groups, gap: f64) -> Result<Self, DataError> {
        if !(gap >= 0.0 && gap.is_finite()) {
            return Err(DataError::new(format!(
                "the gap of a parity must be zero or more, not {gap}"
            )));
        }
        let count = groups.levels().len();
        if !(2..=Self::MAX_GROUPS).contains(&count) {
            return Err(DataError::new(format!(
                "parity needs from 2 to {} groups, and {:?} has {count}",
                Self::MAX_GROUPS,
                groups.name()
            )));
        }
        Ok(Self {
            groups: Arc::new(groups),
            gap,
            weights: None,
        })
    }

    /// Weighs the rows in a group's mean otherwise than in the loss, whose weights may balance classes.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self, DataError> {
        let is_valid = |weight: &f64| *weight >= 0.0 && weight.is_finite();
        if weights.len() != self.groups.row_count() || !weights.iter().all(is_valid) {
            return Err(DataError::new(
                "a parity needs one finite weight of zero or more for each row",
            ));
        }
        Ok(Self {
            weights: Some(weights.into()),
            ..self
        })
    }

    /// A row's weight in its group's mean.
    pub(super) fn weight(&self, data: &Dataset, row: usize) -> f64 {
        (self.weights.as_ref()).map_or_else(|| data.weight(row), |weights| weights[row])
    }

    /// The groups.
    pub fn groups(&self) -> &Groups {
        &self.groups
    }

    /// The largest difference allowed.
    pub fn gap(&self) -> f64 {
        self.gap
    }

    /// The two groups of each constraint.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let count = self.groups.levels().len();
        let firsts = if self.gap == 0.0 { 1 } else { count };
        (0..firsts).flat_map(move |first| (first + 1..count).map(move |second| (first, second)))
    }

    /// What each group's mean is multiplied by in λᵀc.
    pub(super) fn factors(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut factors = vec![0.0; self.groups.levels().len()];
        for ((first, second), multiplier) in self.pairs().zip(multipliers) {
            factors[first] += multiplier;
            factors[second] -= multiplier;
        }
        factors
    }

    /// The weight of each group, over all processes.
    pub(super) fn group_weights(&self, data: &Dataset, peers: &Peers) -> Vec<f64> {
        let mut totals = vec![0.0; self.groups.levels().len()];
        (0..data.row_count()).for_each(|row| totals[self.groups.of(row)] += self.weight(data, row));
        peers.sum(&mut totals);
        totals
    }

    /// The name and the interval of each constraint.
    pub(super) fn rows(&self) -> impl Iterator<Item = (String, Bounds)> + '_ {
        let (name, levels) = (self.groups.name(), self.groups.levels());
        self.pairs().map(move |(first, second)| {
            (
                format!("parity {name}: {} - {}", levels[first], levels[second]),
                Bounds::new(0.0 - self.gap, self.gap),
            )
        })
    }
}
