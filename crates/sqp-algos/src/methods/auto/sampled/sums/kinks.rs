//! Sums whose rows have kinks, as for a median or a conditional value at risk.
//!
//! Their minimum lies on some of the kinks, where no gradient is small. But a mix of the gradients around
//! it is, and steps of BFGS keep crossing those kinks. So the gradients near x are kept, and x is a solution
//! once a mix of them is stationary.

use serde::{Deserialize, Serialize};
use sqp_core::{
    Bounds, Estimate,
    vector::{axpy, dot, norm_2, scale},
};
use sqp_linalg::nonnegative_least_squares;

use super::{Sums, point::Point};
use crate::{
    driver::Run,
    methods::auto::{
        vectors::{difference, times},
        verdict::Demand,
    },
    oracle::Oracle,
    status::Stop,
};

/// Over a step this short, against the variables' sizes, a smooth function obeys the trapezoid rule to
/// within this share of its change, or to that many times its rounding error.
const SHORT: f64 = 1e-3;
pub(super) const SMOOTH: f64 = 0.05;
const ROUNDING_MARGIN: f64 = 1e3;

/// A mix takes about n gradients, and n³ operations. It is sought up to this many variables.
const MOST_VARIABLES: usize = 500;

/// The points kept for each variable, and beyond.
const KEPT: (usize, usize) = (4, 20);

/// For each variable, the iterations without a fall that it may take to surround a solution.
const PATIENCE: u32 = 6;

/// A mix is sought again after one new point for each so many variables.
const VARIABLES_PER_ATTEMPT: usize = 4;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Kinks {
    pub(super) are_seen: bool,
    /// The latest trials since then, and how many of them have come since a mix was sought.
    neighbours: Vec<Neighbour>,
    fresh: usize,
}

#[derive(Clone, Serialize, Deserialize)]
struct Neighbour {
    x: Vec<f64>,
    /// Of the objective, and then of each sampled constraint.
    values: Vec<f64>,
    gradients: Vec<Vec<f64>>,
}

/// A gradient that may enter the mix with a weight of this sign.
struct Ingredient {
    /// `None` for the objective; else the variable, or n plus the row.
    limit: Option<usize>,
    sign: f64,
    gradient: Vec<f64>,
}

impl Kinks {
    /// Keeps the gradients of a trial that ended a search, in place of the oldest.
    pub(super) fn keep(&mut self, trial: &Point) {
        let n = trial.site.x.len();
        if !self.are_seen || n > MOST_VARIABLES {
            return;
        }
        if self.neighbours.len() == KEPT.0 * n + KEPT.1 {
            self.neighbours.remove(0);
        }
        self.neighbours.push(Neighbour {
            x: trial.site.x.clone(),
            values: trial.sums.iter().map(Estimate::value).collect(),
            gradients: trial
                .sums
                .iter()
                .map(|sum| sum.gradient().to_vec())
                .collect(),
        });
        self.fresh += 1;
    }

    /// The further iterations without a fall that kinks earn.
    pub(super) fn patience(&self, n: usize) -> u32 {
        u32::from(self.are_seen && n <= MOST_VARIABLES) * PATIENCE * n as u32
    }
}

impl Sums {
    /// Takes in a trial, whose step has promised this `fall`.
    pub(super) fn look_for_kinks(
        &mut self,
        oracle: &Oracle,
        trial: &Point,
        multipliers: &[f64],
        (fall, noise): (f64, f64),
    ) {
        let step = difference(&trial.site.x, &self.point.site.x);
        if !self.kinks.are_seen && is_within(&step, SHORT, &self.sizes()) {
            let [error, bend] = trapezoid(&self.point, trial, &multipliers[oracle.exact_rows..]);
            self.kinks.are_seen =
                error.abs() > (SMOOTH * fall.max(bend.abs())).max(ROUNDING_MARGIN * noise);
            oracle.refocus(|focus| focus.may_have_kinks |= self.kinks.are_seen);
        }
    }

    /// Ends the run if the gradients within its accuracy of x have a mix that meets the stopping rule. Those
    /// a short step away may join, if their tangents miss the merit at x by less than `gap`.
    pub(super) fn judge_kinks(&mut self, run: &mut Run, gap: f64) -> Result<(), Stop> {
        let (n, accuracy) = (run.oracle.n, Demand::of(run.tolerance).accuracy);
        if self.kinks.fresh == 0
            || (self.kinks.fresh <= n / VARIABLES_PER_ATTEMPT && self.progress.failures == 0)
        {
            return Ok(());
        }
        self.kinks.fresh = 0;
        let Some(ingredients) = self.ingredients(&run.oracle, accuracy, gap) else {
            return Ok(());
        };
        let weights = self.mix(&ingredients);
        let (mut gradient, mut multipliers) = (vec![0.0; n], vec![0.0; n + run.oracle.m]);
        let (mut residual, mut terms) = (vec![0.0; n], self.spread.sizes());
        for (
            Ingredient {
                limit,
                gradient: part,
                ..
            },
            weight,
        ) in ingredients.iter().zip(weights)
        {
            axpy(weight, part, &mut residual);
            (terms.iter_mut().zip(part))
                .for_each(|(terms, entry)| *terms += (weight * entry).abs());
            match limit {
                Some(index) => multipliers[*index] += weight,
                None => axpy(weight, part, &mut gradient),
            }
        }
        if !residual
            .iter()
            .zip(&terms)
            .all(|(entry, terms)| entry.abs() <= accuracy * terms)
        {
            return Ok(());
        }
        self.report(run, &gradient, &multipliers, &residual)?;
        if !run.meets_tolerance() {
            return self.record(run);
        }
        run.note("the functions have kinks here, so the residuals are those of a mix of gradients from both sides");
        Err(run.converged(false))
    }

    /// `None` if no other point is near, or x is not feasible to the accuracy.
    fn ingredients(&self, oracle: &Oracle, accuracy: f64, gap: f64) -> Option<Vec<Ingredient>> {
        let (site, sizes, n) = (&self.point.site, self.sizes(), oracle.n);
        let is_near = |other: &&Neighbour| {
            let way = difference(&site.x, &other.x);
            let miss = |(function, price): (usize, &f64)| {
                let tangent = other.values[function] + dot(&other.gradients[function], &way);
                price * (self.point.sums[function].value() - tangent).abs()
            };
            let misses = std::iter::once(&1.0)
                .chain(&self.penalties)
                .enumerate()
                .map(miss);
            let is_tangent = || is_within(&way, SHORT, &sizes) && misses.sum::<f64>() < gap;
            other.x != site.x && (is_within(&way, accuracy, &sizes) || is_tangent())
        };
        let near = Vec::from_iter(self.kinks.neighbours.iter().filter(is_near));
        let gradients = |function: usize| {
            let mut all = vec![self.point.sums[function].gradient().to_vec()];
            all.extend(near.iter().map(|other| other.gradients[function].clone()));
            all.dedup();
            all
        };
        let of_objective = |gradient| Ingredient {
            limit: None,
            sign: 1.0,
            gradient,
        };
        let mut ingredients = Vec::from_iter(gradients(0).into_iter().map(of_objective));
        for (index, room) in site.room(oracle).into_iter().enumerate() {
            let slack = accuracy
                * index
                    .checked_sub(n)
                    .map_or_else(|| sizes[index], |row| site.terms(row, &sizes));
            if near.is_empty() || room.nearest(0.0).abs() > slack {
                return None;
            }
            for sign in sides_within(room, slack) {
                let mut gradient = vec![0.0; n];
                let all = match index.checked_sub(n) {
                    Some(row) if row >= oracle.exact_rows => gradients(1 + row - oracle.exact_rows),
                    Some(row) => {
                        site.jacobian
                            .row(row)
                            .for_each(|(column, entry)| gradient[column] = entry);
                        vec![gradient]
                    }
                    None => {
                        gradient[index] = 1.0;
                        vec![gradient]
                    }
                };
                ingredients.extend(all.into_iter().map(|gradient| Ingredient {
                    limit: Some(index),
                    sign,
                    gradient,
                }));
            }
        }
        Some(ingredients)
    }

    /// The weights, with their signs, that leave the least residual. The objective's add up to 1.
    fn mix(&self, ingredients: &[Ingredient]) -> Vec<f64> {
        let scaled = |ingredient: &Ingredient| times(&ingredient.gradient, &self.scales);
        let of_objective = || {
            ingredients
                .iter()
                .take_while(|ingredient| ingredient.limit.is_none())
        };
        let size = of_objective()
            .map(|ingredient| norm_2(&scaled(ingredient)))
            .fold(f64::MIN_POSITIVE, f64::max);
        let column = |ingredient: &Ingredient| {
            let mut column = scaled(ingredient);
            scale(ingredient.sign / size, &mut column);
            column.push(f64::from(ingredient.limit.is_none()));
            column
        };
        let mut target = vec![0.0; self.scales.len()];
        target.push(1.0);
        let weights =
            nonnegative_least_squares(&Vec::from_iter(ingredients.iter().map(column)), &target);
        let total: f64 = weights[..of_objective().count()].iter().sum();
        (weights.iter().zip(ingredients))
            .map(|(weight, ingredient)| ingredient.sign * weight / total)
            .collect()
    }
}

/// Between two points, what the trapezoid rule misses of the change of the Lagrangian's sampled part, and the
/// change of its slope.
pub(super) fn trapezoid(from: &Point, to: &Point, multipliers: &[f64]) -> [f64; 2] {
    let (step, mut error, mut bend) = (difference(&to.site.x, &from.site.x), 0.0, 0.0);
    let weights = std::iter::once(&1.0).chain(multipliers);
    for ((here, there), weight) in from.sums.iter().zip(&to.sums).zip(weights) {
        let [start, end] = [here, there].map(|sum| dot(sum.gradient(), &step));
        error += weight * (there.value() - here.value() - start.midpoint(end));
        bend += weight * (end - start);
    }
    [error, bend]
}

fn is_within(step: &[f64], share: f64, sizes: &[f64]) -> bool {
    step.iter()
        .zip(sizes)
        .all(|(entry, size)| entry.abs() <= share * size)
}

/// The signs of the multipliers of those limits that are this near.
fn sides_within(room: Bounds, slack: f64) -> impl Iterator<Item = f64> {
    let sides = [(-1.0, -room.lower()), (1.0, room.upper())];
    sides
        .into_iter()
        .filter(move |side| side.1 <= slack)
        .map(|side| side.0)
}
