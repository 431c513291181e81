//! The logarithmic barrier that keeps the unknowns inside their bounds: its parameter μ, the bounds'
//! multipliers, and the fraction to the boundary (Nocedal and Wright, *Numerical Optimization*,
//! chapter 19). Without bounds it does nothing and costs nothing.

mod boundary;
mod centrality;
mod parameter;

use sqp_core::vector::dot;

use self::boundary::shorten;
pub(super) use self::{
    boundary::{inside, longest_step, shrunk_bounds},
    parameter::Direction,
};
use super::{
    formulation::{Formulation, Side},
    iterate::Point,
    site::Site,
    vectors::{largest_product, length_of_products},
};
use crate::status::Stop;

/// A step keeps a share of each gap within this range: μ against the objective.
const KEPT: (f64, f64) = (1e-8, 1e-2);

/// A step that the bounds cut below this share keeps the most. Going nearer would gain it little,
/// and the bound that stopped it would block the next.
const CUT: f64 = 0.9;

/// The share of its gap, or of its multiplier, that a side keeps where a step bends.
pub(super) const KEPT_WHEN_BENT: f64 = 0.1;

/// An unknown with one bound costs this much times μ for each scale that it is from it. The
/// logarithm alone would drive it to infinity.
const DAMPING: f64 = 1e-4;

/// At most this share of the first residuals is left to the rows. Only linear ones are sure to be met
/// all the way back to the start, so others get less, and never more than they had.
const OFFSET: f64 = 1e-2;
const NONLINEAR_OFFSET: f64 = 1e-4;

/// A product of a gap and its multiplier stays within this factor of μ.
const DUAL_SPREAD: f64 = 1e10;

#[derive(Clone, Default)]
pub(super) struct Barrier {
    /// μ, in units of f.
    pub(super) parameter: f64,
    /// How often μ has been raised, and whether the last step was blocked by the bounds.
    pub(super) raises: u32,
    pub(super) was_blocked: bool,
    /// z > 0, for each side.
    pub(super) duals: Vec<f64>,
    /// The residuals of the rows at the first iterate, with the inequalities widened; may be empty.
    pub(super) first_residuals: Vec<f64>,
    /// The share of them that the rows keep.
    pub(super) offset: f64,
}

impl Barrier {
    /// Chooses the multipliers afresh, as if no gap were below its scale. On the central path a small
    /// gap would have so large a multiplier that its unknown could hardly leave the bound.
    pub(super) fn centre(&mut self, site: Site) {
        let dual = |side: &Side| {
            let scale = site.units.scales[side.index];
            (site.units.objective / scale).min(self.parameter / side.gap(&site.point.x).max(scale))
        };
        self.duals = site.form.sides.iter().map(dual).collect();
    }

    /// The residuals that the rows keep at the barrier problem's solution; may be empty. The start shows
    /// that rows so moved have an interior, even if the true ones have none and would send the
    /// multipliers to infinity.
    pub(super) fn offsets(&self) -> Vec<f64> {
        Vec::from_iter(self.first_residuals.iter().map(|first| self.offset * first))
    }

    /// The residuals of the barrier problem's rows.
    fn residuals(&self, site: Site) -> Vec<f64> {
        let mut residuals = site.point.constraints.clone();
        let pairs = residuals.iter_mut().zip(&self.first_residuals);
        pairs.for_each(|(residual, first)| *residual -= self.offset * first);
        residuals
    }

    /// Sets μ, for an objective of the size `unit`.
    fn set_parameter(&mut self, site: Site, parameter: f64, unit: f64) {
        let depth = (parameter / unit).min(1.0);
        self.offset = match site.oracle().has_linear_constraints() {
            true => OFFSET * depth,
            false => (NONLINEAR_OFFSET * depth).min(self.offset),
        };
        self.parameter = parameter;
    }

    /// The term that is added to f.
    pub(super) fn value(&self, site: Site, x: &[f64]) -> f64 {
        let term = |&side: &Side| {
            let gap = side.gap(x) / site.units.first[side.index];
            damping(site.form, side) * gap - gap.ln()
        };
        self.parameter * site.form.sides.iter().map(term).sum::<f64>()
    }

    /// The slope of f plus the barrier along a step.
    pub(super) fn slope(&self, site: Site, step: &[f64]) -> f64 {
        let mut gradient = site.point.gradient.clone();
        self.add_gradient(site, &site.point.x, |_| self.parameter, &mut gradient);
        dot(&gradient, step)
    }

    /// Adds the gradient of a barrier that aims each product gap·z at its `target`.
    pub(super) fn add_gradient(
        &self,
        site: Site,
        x: &[f64],
        target: impl Fn(usize) -> f64,
        sum: &mut [f64],
    ) {
        for (position, &side) in site.form.sides.iter().enumerate() {
            let drift = self.parameter * damping(site.form, side) / site.units.first[side.index];
            sum[side.index] += side.sign * (drift - target(position) / side.gap(x));
        }
    }

    /// Adds the bounds' multipliers to a gradient of the Lagrangian.
    pub(super) fn add_duals(&self, form: &Formulation, sum: &mut [f64]) {
        for (side, dual) in form.sides.iter().zip(&self.duals) {
            sum[side.index] -= side.sign * dual;
        }
    }

    /// The largest entry of a `gradient` of the Lagrangian with the bounds' multipliers, in units of f.
    pub(super) fn dual_error(&self, site: Site, mut gradient: Vec<f64>) -> f64 {
        self.add_gradient(
            site,
            &site.point.x,
            |side| self.duals[side] * site.form.sides[side].gap(&site.point.x),
            &mut gradient,
        );
        largest_product(&gradient, &leeway(site))
    }

    /// The scaled residual of the barrier problem at a point.
    pub(super) fn error(
        &self,
        site: Site,
        point: &Point,
        multipliers: &[f64],
    ) -> Result<f64, Stop> {
        let mut gradient = site.lagrangian_gradient(point, multipliers)?;
        self.add_gradient(site, &point.x, |_| self.parameter, &mut gradient);
        let violation = site.units.violation(&point.constraints) - site.rounding();
        Ok(
            length_of_products(&gradient, &leeway(site)) / site.units.objective
                + violation.max(0.0),
        )
    }

    /// Σ: the sum of z/gap over each unknown's sides.
    pub(super) fn diagonal(&self, site: Site) -> Vec<f64> {
        let mut diagonal = vec![0.0; site.form.bounds.len()];
        for (side, dual) in site.form.sides.iter().zip(&self.duals) {
            diagonal[side.index] += dual / side.gap(&site.point.x);
        }
        diagonal
    }

    /// The change of the multipliers that goes with a step.
    pub(super) fn dual_step(
        &self,
        site: Site,
        step: &[f64],
        target: impl Fn(usize) -> f64,
    ) -> Vec<f64> {
        let change = |(position, (side, dual)): (usize, (&Side, &f64))| {
            (target(position) - dual * side.sign * step[side.index]) / side.gap(&site.point.x)
                - dual
        };
        site.form
            .sides
            .iter()
            .zip(&self.duals)
            .enumerate()
            .map(change)
            .collect()
    }

    /// The share of each gap and each multiplier that a step must keep, if the share `reach` of it
    /// meets the first bound.
    pub(super) fn kept(&self, site: Site, reach: f64) -> f64 {
        if reach < CUT {
            return KEPT.1;
        }
        (self.parameter / site.units.objective).clamp(KEPT.0, KEPT.1)
    }

    fn longest_dual_step(&self, change: &[f64], kept: f64) -> f64 {
        self.duals
            .iter()
            .zip(change)
            .fold(1.0, |alpha, (&dual, &change)| {
                shorten(alpha, dual, change, kept)
            })
    }

    /// Moves the multipliers as far along `change` as keeps them positive, for the new unknowns `x`.
    /// After a `bent` step of some size they go at least as far, and bend likewise.
    pub(super) fn advance(&mut self, site: Site, change: &[f64], x: &[f64], bent: Option<f64>) {
        let kept = self.kept(site, self.longest_dual_step(change, 0.0));
        let longest = self.longest_dual_step(change, kept);
        let (alpha, kept) = match bent {
            Some(size) if size > longest => (size, KEPT_WHEN_BENT),
            _ => (longest, 0.0),
        };
        for ((dual, change), side) in self.duals.iter_mut().zip(change).zip(&site.form.sides) {
            let central = self.parameter / side.gap(x);
            *dual = (*dual + alpha * change)
                .max(kept * *dual)
                .max(central / DUAL_SPREAD)
                .min(central * DUAL_SPREAD);
        }
    }
}

fn damping(form: &Formulation, side: Side) -> f64 {
    let interval = form.interval(side.index);
    if (interval.upper() - interval.lower()).is_finite() {
        0.0
    } else {
        DAMPING
    }
}

/// How far each unknown can usefully move: its scale, or less beside a bound.
fn leeway(site: Site) -> Vec<f64> {
    let limit = |(index, &scale): (usize, &f64)| {
        site.form
            .room(index, site.point.x[index])
            .map_or(scale, |room| room.min(scale))
    };
    site.units.scales.iter().enumerate().map(limit).collect()
}
