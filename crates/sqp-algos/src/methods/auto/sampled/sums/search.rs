//! The line search along the exact constraints, on the rows that chose the step.
//!
//! The merit is f plus a price on each sampled constraint's violation. A step that leaves the slope as it
//! was is made longer (the weak Wolfe condition), which lets BFGS learn kinks too (Lewis and Overton).

use sqp_core::{
    Bounds,
    vector::{dot, norm_1},
};
use sqp_merit::Armijo;

use super::{
    super::subproblem::Holds, Sums, curvature::Source, direction::Direction, length, point::Point,
};
use crate::{
    methods::auto::vectors::{difference, times},
    oracle::Oracle,
    status::Stop,
};

/// The shortest trial, as a share of the first.
const SHORTEST: f64 = 1e-8;

/// The most trials after one that will do, while none has been too long. Otherwise there is one.
const MOST_EXTENSIONS: u32 = 8;

/// A price is this many times its multiplier. Below 2, a convex constraint lets every Newton step pass.
const MARKUP: f64 = 1.5;

/// A step that keeps this share of the slope is too short.
const STEEP: f64 = 0.9;

/// Newton's step gains half of what its slope promises on a parabola, and 1 − 1/e on an exponential.
const EXPONENTIAL_FALL: f64 = 0.6;

/// The rounding error of the merit, against its terms.
const NOISE: f64 = 1e-13;

pub(super) struct Trial {
    pub(super) size: f64,
    pub(super) point: Point,
    /// Of the merit.
    pub(super) rise: f64,
    /// Whether the Lagrangian falls there nearly as it did at x.
    pub(super) is_steep: bool,
}

pub(super) struct Search {
    pub(super) accepted: Option<Trial>,
    /// The shortest trial that was too long, and has changed the slope.
    pub(super) rejected: Option<Trial>,
}

/// What all trials along a direction share.
struct Line<'l> {
    direction: &'l Direction,
    /// The limits that x is on and stays on, and their exact rows' multipliers. With λᵀc in the merit,
    /// what a landing leaves of c does not count as a change of f.
    kept: Holds,
    weights: Vec<f64>,
    /// The slopes at x of the merit and of the Lagrangian.
    slope: f64,
    start_slope: f64,
    noise: f64,
    /// The largest size that meets no further limit, or 1.
    longest: f64,
}

impl Sums {
    pub(super) fn price_violations(&mut self, direction: &Direction) {
        let multipliers = direction.row_multipliers();
        let sampled = &multipliers[multipliers.len() - self.penalties.len()..];
        for (penalty, multiplier) in self.penalties.iter_mut().zip(sampled) {
            *penalty = MARKUP * multiplier.abs();
        }
    }

    /// What the sampled constraints' violations cost at these values of all the constraints.
    pub(super) fn penalty(&self, oracle: &Oracle, values: &[f64]) -> f64 {
        let sampled = oracle
            .constraint_bounds()
            .zip(values)
            .skip(oracle.exact_rows);
        let cost = |((bounds, &value), penalty): ((Bounds, &f64), &f64)| {
            penalty * (value - bounds.effective().nearest(value)).abs()
        };
        sampled.zip(&self.penalties).map(cost).sum()
    }

    pub(super) fn search(
        &mut self,
        oracle: &Oracle,
        direction: &Direction,
    ) -> Result<Search, Stop> {
        let (line, length) = (
            self.line(oracle, direction),
            length(&direction.step, &self.scales),
        );
        let radius = if self.curvature.source == Source::Secants {
            self.region.reach()
        } else {
            self.region.radius
        };
        let first = (4.0 * radius / length).min(1.0);
        let mut search = Search {
            accepted: None,
            rejected: None,
        };
        let (mut size, mut too_long, mut further) = (first, f64::INFINITY, 0);
        while line.slope < 0.0
            && size >= SHORTEST * first
            && further <= MOST_EXTENSIONS * u32::from(too_long.is_infinite())
        {
            let best = search.accepted.as_ref().map(|best| (best.size, best.rise));
            further += u32::from(best.is_some());
            let is_good = |trial: &Trial| {
                Armijo::default().accepts(0.0, line.slope, size, trial.rise)
                    && best.is_none_or(|best| trial.rise < best.1)
            };
            let next = match self.try_size(oracle, &line, size)? {
                Some(trial) if is_good(&trial) => {
                    // A distance between moments halves at each step too, but its trials are dear.
                    let next = (self.longer(&line, &trial, best.map(|best| best.1), too_long))
                        .filter(|_| trial.is_steep || oracle.has_exact_values());
                    search.accepted = Some(trial);
                    next
                }
                trial => {
                    // The minimum of the parabola through both values and the slope.
                    let share = |trial: &Trial| {
                        (0.5 * size * line.slope / (size * line.slope - trial.rise)).clamp(0.1, 0.5)
                    };
                    let cut = trial.as_ref().map_or(0.25, share);
                    (too_long, search.rejected) = (
                        size,
                        trial.filter(|trial| !trial.is_steep).or(search.rejected),
                    );
                    match best {
                        Some(best) => {
                            let is_short =
                                search.accepted.as_ref().is_some_and(|best| best.is_steep);
                            (is_short && self.insists()).then(|| best.0.midpoint(size))
                        }
                        None => {
                            self.region.radius = self.region.radius.min(cut * size * length);
                            Some(cut * size)
                        }
                    }
                }
            };
            let Some(next) = next else { break };
            size = next;
        }
        if let Some(Trial { size, rise, .. }) = search.accepted {
            let radius = self.region.radius;
            self.region.radius = match rise < 0.3 * size.min(1.0) * line.slope {
                true => radius.max(3.0 * size.min(1.0) * length).max(size * length),
                false => (size * length).max(0.1 * radius),
            };
        }
        Ok(search)
    }

    /// Whether the curvature can be learnt only from a step that changes the slope.
    fn insists(&self) -> bool {
        self.kinks.are_seen || self.curvature.source == Source::Secants
    }

    /// The next size to try after one that will do, if that stops short.
    fn longer(
        &self,
        line: &Line,
        trial: &Trial,
        earlier_rise: Option<f64>,
        too_long: f64,
    ) -> Option<f64> {
        let is_steep = trial.is_steep;
        if too_long.is_finite() {
            return (is_steep && self.insists()).then(|| trial.size.midpoint(too_long));
        }
        // Down an exponential, each of Newton's steps only divides f by e.
        let (earlier, value) = (
            self.point.objective() + earlier_rise.unwrap_or(0.0),
            trial.point.objective(),
        );
        let is_exponential = (0.0..0.5 * earlier).contains(&value)
            && (earlier_rise.is_some() || trial.rise < EXPONENTIAL_FALL * line.slope);
        let factor = match () {
            () if is_exponential => 2.0,
            () if is_steep && self.curvature.source == Source::Secants => 4.0,
            () => return None,
        };
        Some((factor * trial.size).min(line.longest)).filter(|&next| next > trial.size)
    }

    fn line<'l>(&self, oracle: &Oracle, direction: &'l Direction) -> Line<'l> {
        let (here, n, exact) = (&self.point, oracle.n, oracle.exact_rows);
        let (room, multipliers) = (here.site.room(oracle), direction.row_multipliers());
        let sides = here.active_sides(oracle, &room, &vec![0; direction.holds.len()]);
        let stays = |index: usize| {
            room[index].lower() == room[index].upper() || sides[index] == direction.holds[index]
        };
        let kept = Vec::from_iter(
            (0..sides.len()).map(|index| direction.holds[index] * i8::from(stays(index))),
        );
        let weights = Vec::from_iter(
            (0..oracle.m)
                .map(|row| multipliers[row] * f64::from(row < exact && kept[n + row] != 0)),
        );
        let mut foretold = here.site.values.clone();
        sqp_core::vector::axpy(1.0, &direction.changes, &mut foretold);
        let relief = self.penalty(oracle, &here.site.values) - self.penalty(oracle, &foretold);
        let moves = direction.step.iter().chain(&direction.changes);
        let ratio = |(index, &change): (usize, &f64)| match change {
            _ if kept[index] != 0 && index < n + exact => f64::INFINITY,
            0.0 => f64::INFINITY,
            ..0.0 => room[index].lower() / change,
            _ => room[index].upper() / change,
        };
        let values = norm_1(&times(&self.penalties, &here.site.values[exact..]));
        Line {
            direction,
            slope: dot(&here.lagrangian_gradient(&weights), &direction.step) - relief,
            start_slope: dot(&here.lagrangian_gradient(multipliers), &direction.step),
            noise: NOISE * (here.objective().abs() + values),
            longest: moves
                .enumerate()
                .map(ratio)
                .fold(f64::INFINITY, f64::min)
                .max(1.0),
            kept,
            weights,
        }
    }

    /// `None` if it cannot be put on the constraints, or is not finite.
    fn try_size(&mut self, oracle: &Oracle, line: &Line, size: f64) -> Result<Option<Trial>, Stop> {
        let (here, direction) = (&self.point, line.direction);
        let holds = if size == 1.0 {
            &direction.holds
        } else {
            &line.kept
        };
        let Some(site) = self.retract(oracle, size, &direction.step, holds)? else {
            return Ok(None);
        };
        let Some(point) = Point::of_site(oracle, site, self.rows)? else {
            return Ok(None);
        };
        let mut rise = point.objective() - here.objective()
            + dot(
                &line.weights,
                &difference(&point.site.values, &here.site.values),
            )
            + (self.penalty(oracle, &point.site.values) - self.penalty(oracle, &here.site.values));
        let end_slope = dot(
            &point.lagrangian_gradient(direction.row_multipliers()),
            &direction.step,
        );
        if rise.abs() <= line.noise && !self.kinks.are_seen {
            // Where rounding hides the change of the merit, the slopes at both ends still show it.
            rise = size * (line.slope + 0.5 * (end_slope - line.start_slope));
        }
        self.look_for_kinks(
            oracle,
            &point,
            direction.row_multipliers(),
            (-size * line.slope, line.noise),
        );
        Ok(Some(Trial {
            size,
            point,
            rise,
            is_steep: line.start_slope < 0.0 && end_slope < STEEP * line.start_slope,
        }))
    }
}
