//! The scale of each variable, read off the samples of its derivatives.

use serde::{Deserialize, Serialize};
use sqp_core::{
    Estimate, Wanted,
    vector::{axpy, norm_1},
};

use super::curvature::Source;
use super::growth::SMALLEST_STAGE;
use super::point::{Point, objective_rows, positions};
use crate::{
    methods::auto::vectors::{larger, times},
    oracle::{Oracle, split, within},
    status::Stop,
};

/// Rows are read in this many groups, whose means show how each derivative varies.
const GROUPS: u64 = 6;

/// Rows beyond these teach little more, and are quicker to read in one piece.
const ROWS_PER_VARIABLE: u64 = 12;

/// The largest mean square that each derivative of one row has shown.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Spread {
    objective: Vec<f64>,
    /// Of any sampled constraint, against the square of that constraint's size.
    constraints: Vec<f64>,
}

impl Spread {
    pub(super) fn new(n: usize) -> Self {
        Self {
            objective: vec![0.0; n],
            constraints: vec![0.0; n],
        }
    }

    /// Reads the point's rows up to these, and learns from the first of the new ones.
    pub(super) fn read(
        &mut self,
        oracle: &Oracle,
        point: &mut Point,
        rows: u64,
    ) -> Result<(), Stop> {
        let studied = |start: u64, population| {
            let least = SMALLEST_STAGE * u64::from(oracle.has_statistic());
            let end = rows.min(start + least.max(ROWS_PER_VARIABLE * oracle.n as u64));
            let batch = within(&positions(oracle, start, end), population);
            split(batch, GROUPS.min(batch.size()))
        };
        let (x, mut groups) = (&point.site.x, Vec::new());
        // Constraints may share the objective's pass, and then need its very batches.
        let is_kept = !oracle.has_sampled_constraints() && !oracle.is_statistic(None);
        for batch in studied(point.sums[0].count(), objective_rows(oracle)) {
            let mut group = Estimate::new(oracle.n, Wanted::ValueAndGradient);
            match oracle.estimate(x, &batch, &mut group) {
                Err(stop) if stop.is_not_finite() && !is_kept => continue,
                outcome => outcome?,
            }
            if is_kept {
                point.sums[0].merge(&group);
            }
            groups.push(group);
        }
        raise(&mut self.objective, &mean_squares(&groups), 1.0);
        // The constraints speak for the variables that the objective's rows say nothing of.
        let is_silent = !oracle.is_sampled() || self.objective.contains(&0.0);
        for set in oracle
            .sets
            .iter()
            .filter(|_| is_silent && point.sums[1].count() == 0)
        {
            let mut groups = vec![Vec::new(); set.rows.len()];
            for batch in studied(0, set.population) {
                match oracle.read(set, x, &batch, Wanted::ValueAndGradient) {
                    Err(stop) if stop.is_not_finite() => {}
                    read => groups
                        .iter_mut()
                        .zip(read?)
                        .for_each(|(groups, group)| groups.push(group)),
                }
            }
            for groups in groups.iter().filter(|groups| !groups.is_empty()) {
                raise(
                    &mut self.constraints,
                    &mean_squares(groups),
                    size_at(&merged(groups), x).powi(-2),
                );
            }
        }
        point.read(oracle, rows)?;
        // The groups may have missed every row that has a slope.
        raise(
            &mut self.objective,
            &times(point.gradient(), point.gradient()),
            1.0,
        );
        Ok(())
    }

    /// The size of each derivative of one row of the objective.
    pub(super) fn sizes(&self) -> Vec<f64> {
        self.objective.iter().map(|square| square.sqrt()).collect()
    }

    /// For each variable, the change that alters a row's value by about `unit`.
    pub(super) fn scales(&self, unit: f64, source: Source, x: &[f64]) -> Vec<f64> {
        let (mut squares, alike) = (self.objective.clone(), source.alike());
        raise(&mut squares, &self.constraints, unit * unit);
        let known = || {
            squares
                .iter()
                .copied()
                .zip(x)
                .filter(|(square, _)| square.is_normal())
        };
        let (Some(low), Some(median)) = (
            ranked(known().map(|pair| pair.0), 10),
            ranked(known().map(|pair| pair.0), 2),
        ) else {
            return x.iter().map(|x| or_one(x.abs())).collect();
        };
        let term = ranked(known().map(|(square, x)| square * x * x), 2).unwrap_or(0.0);
        let scale = |(&square, x): (&f64, &f64)| {
            // The smallest derivatives are often those of variables that these rows hardly touch. One that
            // they do not touch at all is given a typical term.
            let square = match term / x / x {
                _ if square.is_normal() => square.max(low),
                guess if guess.is_normal() && source == Source::Secants => guess,
                _ => median,
            };
            unit / median.clamp(square / alike, square * alike).sqrt()
        };
        squares.iter().zip(x).map(scale).collect()
    }
}

/// The entry that one part in so many is below.
fn ranked(entries: impl Iterator<Item = f64>, part: usize) -> Option<f64> {
    let mut entries = Vec::from_iter(entries);
    let rank = entries.len() / part;
    (!entries.is_empty()).then(|| *entries.select_nth_unstable_by(rank, f64::total_cmp).1)
}

fn raise(squares: &mut [f64], others: &[f64], factor: f64) {
    (squares.iter_mut().zip(others))
        .for_each(|(square, other)| *square = larger(*square, factor * other));
}

fn merged(groups: &[Estimate]) -> Estimate {
    let mut all = groups[0].clone();
    groups[1..].iter().for_each(|group| all.merge(group));
    all
}

/// A group's squared mean is the variance over its size, plus the squared mean of all.
fn mean_squares(groups: &[Estimate]) -> Vec<f64> {
    if groups.is_empty() {
        return Vec::new();
    }
    let all = merged(groups);
    let mut squares = times(all.gradient(), all.gradient());
    let mut variances = vec![0.0; squares.len()];
    for group in groups {
        let entries = variances
            .iter_mut()
            .zip(group.gradient())
            .zip(all.gradient());
        entries
            .for_each(|((sum, entry), mean)| *sum += group.count() as f64 * (entry - mean).powi(2));
    }
    axpy((groups.len() as f64).recip(), &variances, &mut squares);
    squares
}

/// The size of one row's value.
pub(super) fn row_unit(estimate: &Estimate) -> f64 {
    or_one(estimate.value().abs().max(estimate.value_variance().sqrt()))
}

/// The same for a function whose value may be near zero by design, or by chance.
pub(super) fn size_at(estimate: &Estimate, x: &[f64]) -> f64 {
    let terms = norm_1(&times(estimate.gradient(), x));
    or_one(
        terms
            .max(estimate.value().abs())
            .max(estimate.value_variance().sqrt()),
    )
}

fn or_one(size: f64) -> f64 {
    if size.is_normal() { size } else { 1.0 }
}
