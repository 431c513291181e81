//! The point that would be returned now, and the comparison that a challenger must pass to replace it.
//!
//! Both are read on the same fresh samples, which chose neither. The start must be beaten. A later
//! incumbent rests on fewer samples than its challenger, so it stays only if it is clearly better, or if the
//! doubt is as large as its lead over the start.

use serde::{Deserialize, Serialize};
use sqp_core::{Bounds, Estimate, Wanted};

use super::super::reader::{Ask, Cursor, Reader};
use crate::{oracle::Tangent, status::Stop};

/// A comparison reads its samples in this many groups at a time.
const GROUPS: u64 = 8;

/// A lead of this many standard errors is clear. When no more samples will come, that many beat the start.
const CLEAR: f64 = 2.5;
const LIKELY: f64 = 1.0;

/// The relative error of a value.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Serialize, Deserialize)]
pub(in super::super) struct Incumbent {
    pub(in super::super) x: Vec<f64>,
    /// The constraints there, as far as they are known.
    pub(in super::super) levels: Vec<f64>,
    pub(in super::super) is_start: bool,
    /// By how much it has been seen to be better than the start.
    pub(super) lead: f64,
}

pub(super) struct Challenger<'c> {
    pub(super) x: &'c [f64],
    /// What the steps' own samples say of each sampled constraint there, with the price of its violation.
    pub(super) rows: &'c [Tangent],
    pub(super) prices: Vec<f64>,
}

pub(super) struct Comparison {
    /// By how much the challenger is better, with the standard error of that.
    gain: f64,
    error: f64,
    /// The challenger's objective.
    pub(super) value: f64,
}

/// The means of one function's groups: at the challenger, at the incumbent, and their difference.
#[derive(Clone)]
struct Tally([Estimate; 3]);

impl Incumbent {
    /// Reads `first` samples at each point. Against the start it reads as many again, up to `most` in all,
    /// until one of them clearly leads.
    pub(super) fn compare(
        &self,
        reader: &Reader,
        challenger: &Challenger,
        (first, most): (u64, u64),
    ) -> Result<Comparison, Stop> {
        let empty = Tally([(); 3].map(|()| Estimate::new(0, Wanted::Value)));
        let (mut tallies, mut groups, mut size) =
            (vec![empty; 1 + challenger.rows.len()], 0, first);
        loop {
            let count = GROUPS.min(size / reader.stencil.least_group);
            let draw = Cursor::new(reader.oracle).draw(count, size / count);
            let sheets = reader.groups(&[challenger.x, &self.x], draw, Ask::VALUES)?;
            for (new, old) in sheets[0].iter().zip(&sheets[1]) {
                for (tally, (&new, &old)) in
                    tallies.iter_mut().zip(new.values.iter().zip(&old.values))
                {
                    for (estimate, value) in tally.0.iter_mut().zip([new, old, new - old]) {
                        estimate.push_group(draw.each, (value, 0.0), (&[], 0.0));
                    }
                }
            }
            groups += draw.groups;
            let bounds = reader
                .oracle
                .constraint_bounds()
                .skip(reader.oracle.exact_rows);
            let comparison = Comparison::of(&tallies, groups, challenger, bounds);
            let read = tallies[0].0[0].count();
            size = read.min(most.saturating_sub(read));
            if self.yields_to(&comparison, false)
                || comparison.is_clear_loss()
                || size < GROUPS * reader.stencil.least_group
            {
                return Ok(comparison);
            }
        }
    }

    pub(super) fn yields_to(&self, comparison: &Comparison, is_last: bool) -> bool {
        let least_gain = comparison.gain
            - comparison.error
                * if is_last || !self.is_start {
                    LIKELY
                } else {
                    CLEAR
                };
        let rounding = f64::from(!self.is_start) * ROUNDING * comparison.value.abs();
        !comparison.is_clear_loss() && least_gain > -self.lead - rounding
    }

    pub(super) fn replace(&mut self, x: &[f64], levels: &[f64], comparison: &Comparison) {
        let sure = (comparison.gain - LIKELY * comparison.error).max(0.0);
        *self = Self {
            x: x.to_vec(),
            levels: levels.to_vec(),
            is_start: false,
            lead: self.lead + sure,
        };
    }
}

impl Comparison {
    pub(super) fn is_clear_loss(&self) -> bool {
        self.gain < -CLEAR * self.error - ROUNDING * self.value.abs()
    }

    /// Whether the loss that was seen, chance or not, is more than a tolerance excuses.
    pub(super) fn loses_over(&self, tolerance: f64) -> bool {
        -self.gain > tolerance * self.value.abs().max(1.0)
    }

    pub(super) fn is_gain(&self) -> bool {
        self.gain > 0.0
    }

    /// The merit of a point is its objective plus the price of the violations to be expected.
    fn of(
        tallies: &[Tally],
        groups: u64,
        challenger: &Challenger,
        bounds: impl Iterator<Item = Bounds>,
    ) -> Self {
        let variance = |estimate: &Estimate| {
            estimate.value_scatter() / (groups.max(2) - 1) as f64 / estimate.count() as f64
        };
        let [value, _, change] = &tallies[0].0;
        let (mut gain, mut squared_error) = (-change.value(), variance(change));
        let rows = challenger.rows.iter().zip(&challenger.prices).zip(bounds);
        for (Tally([new, old, change]), ((row, price), bounds)) in tallies[1..].iter().zip(rows) {
            // The steps have seen far more of the challenger, but these samples overrule a clear error.
            let (known, fresh) = (
                row.error.powi(2),
                variance(new).max(row.deviation.powi(2) / new.count() as f64),
            );
            let miss = new.value() - row.value;
            let known = known.max(miss * miss - CLEAR * CLEAR * (known + fresh));
            let weight = if known > 0.0 {
                known / (known + fresh)
            } else {
                0.0
            };
            let new = (row.value + weight * miss, (1.0 - weight) * known);
            let (old, doubt) = match variance(old) < new.1 + variance(change) {
                true => ((old.value(), variance(old)), variance(old)),
                false => ((new.0 - change.value(), new.1), variance(change)),
            };
            let [(at_new, _), (at_old, chance)] =
                [new, old].map(|level| expected_violation(level, bounds.effective()));
            gain += price * (at_old - at_new);
            squared_error += price
                * price
                * (chance * doubt + 0.25 * new.1 * expected_violation(new, bounds.effective()).1);
        }
        Self {
            gain,
            error: squared_error.sqrt(),
            value: value.value(),
        }
    }
}

/// For a value with this mean and variance, the mean violation and the chance of any. A logistic
/// distribution stands in for the normal one.
fn expected_violation((mean, variance): (f64, f64), bounds: Bounds) -> (f64, f64) {
    let width = (3.0 * variance).sqrt() / std::f64::consts::PI + f64::MIN_POSITIVE;
    let beyond = [bounds.lower() - mean, mean - bounds.upper()];
    let violation = |by: f64| by.max(0.0) + width * (-by.abs() / width).exp().ln_1p();
    let chance = |by: f64| (1.0 + (-by / width).exp()).recip();
    (
        beyond.map(violation).iter().sum(),
        beyond.map(chance).iter().sum(),
    )
}
