//! Slopes from values alone.
//!
//! Differences are narrow and one-sided for as long as the values bear them out. Samples that jump, or that
//! do not replay, make a function rough, and it then gets wide central ones.

use serde::{Deserialize, Serialize};
use sqp_core::{Bounds, vector::dot};

use super::{super::means::Means, Reading, widths::Widths};
use crate::oracle::Oracle;

/// A narrow difference, against a variable's size.
const NARROW: f64 = 1e-7;

/// A statistic takes too few steps to measure the bias of a width. On b draws the width is at most this over √b,
/// which leaves a bias like the statistic's own, of about 1/b.
const STATISTIC_WIDTH: f64 = 2.0;

/// The share of a width below which a function's detail is smoothed away.
const DETAIL: f64 = 0.1;

/// The share of a change along a step that narrow slopes may fail to foretell.
const UNEXPLAINED: f64 = 0.1;

/// A contradiction counts twice what an agreement does, and three times if it is this many times what the
/// change of the slope explains. That lead makes a function rough.
const FLAGRANT: f64 = 4.0;
const ROUGH: u8 = 4;

/// An agreement counts if its step has this share of the length of the last contradicted one.
const SIMILAR: f64 = 0.25;

#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Stencil {
    /// For each function, the lead of the contradictions, and the length of the step of the last.
    doubts: Vec<(u8, f64)>,
    widths: Widths,
    /// Whether one draw gives the same sample at any point, and for which functions that is known.
    pub(in super::super) replays: bool,
    pub(in super::super) is_seed_tested: Vec<bool>,
    /// The fewest samples behind any value. Only a statistic needs more than one.
    pub(in super::super) least_group: u64,
}

impl Stencil {
    pub(in super::super) fn new(functions: usize) -> Self {
        Self {
            doubts: vec![(0, 0.0); functions],
            least_group: 1,
            replays: true,
            is_seed_tested: vec![false; functions],
            widths: Widths::default(),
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

    /// The variance of a change in the Lagrangian that the same samples do not cancel.
    pub(in super::super) fn own_noise(&self, means: &Means) -> f64 {
        (means.prices().iter().zip(&means.value_noises).enumerate())
            .filter(|&(function, _)| self.is_rough(function))
            .map(|(_, (price, noise))| 2.0 * price * price * noise)
            .sum()
    }

    pub(in super::super) fn widths(&self, sizes: &[f64]) -> Vec<f64> {
        (sizes.iter().enumerate())
            .map(|(j, &size)| self.widths.half(j, size))
            .collect()
    }

    /// Whether values can judge a step. Wide slopes are those of the function smoothed over their widths, and
    /// its finer detail may well rise against them.
    pub(in super::super) fn resolves(&self, step: &[f64], sizes: &[f64]) -> bool {
        (step.iter().zip(self.widths(sizes))).any(|(entry, width)| entry.abs() > DETAIL * width)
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
                .map(|side| bounds.nearest(x + side * stretch * self.widths.half(j, size)));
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
        oracle: &Oracle,
        (reading, samples): (&Reading, u64),
        noises: &[f64],
        sizes: &[f64],
    ) {
        let rough =
            (0..noises.len()).filter(|&i| self.is_rough(i) && !reading.mean.bends[i].is_empty());
        let rough = Vec::from_iter(rough);
        if !rough.is_empty() {
            self.widths
                .review((reading, samples as f64), &rough, noises, sizes);
            if oracle.has_statistic() && self.replays {
                self.widths.limit(STATISTIC_WIDTH / (samples as f64).sqrt());
            }
        }
    }
}
