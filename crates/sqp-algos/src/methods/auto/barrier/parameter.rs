//! The choice of μ, and the step that goes with it (Mehrotra, "On the implementation of a primal-dual
//! interior point method"; Nocedal, Wächter and Waltz, "Adaptive barrier update strategies for
//! nonlinear interior methods").

use sqp_core::vector::norm_1;

use super::{Barrier, longest_step};
use crate::{
    methods::auto::{
        site::Site,
        system::{Step, System},
        vectors::{larger, largest_product, times},
    },
    status::Stop,
};

/// At a cold start, μ is ω, or less if all the sides together would weigh more than this many times f.
const FIRST_WEIGHT: f64 = 2.0;

/// An inequality's first residual counts as wider by this share of its scale, so that it has one.
const WIDENING: f64 = 1e-2;

/// μ falls by at least this factor, since each change empties the filter, and by at most that.
const LEAST_FALL: f64 = 0.5;
const STEEPEST_FALL: f64 = 1e-4;

/// μ does not fall below this share of the residuals, or the iterates would jam at the wrong bounds.
const RESIDUAL_SHARE: f64 = 1e-2;

/// The barrier problem is solved once the residuals are within this factor of μ, which then falls by that.
const SOLVED: f64 = 10.0;
const SOLVED_FALL: f64 = 0.2;

/// Away from the constraints, a step is choked if the bounds cut it below the first share, or cut it at all
/// while a shift of the second times ω stands in for their curvature. The barrier is then too weak to steer it
/// round them, whatever the start suggested, and μ rises by this factor, at most so often.
const CHOKED: (f64, f64) = (0.03, 0.1);
const RELIEF: f64 = 10.0;
const MAX_RAISES: u32 = 5;

/// The least μ, against ω.
const LEAST_PARAMETER: f64 = 1e-30;

/// What the step for μ = 0 foretells.
pub(in crate::methods::auto) struct Forecast {
    /// The share of the mean product gap·z that is left after the longest such step.
    pub(in crate::methods::auto) left: f64,
    /// The shares of that step that the bounds allow, to the unknowns and to their multipliers.
    pub(super) reach: (f64, f64),
    /// The product of each side's two changes, which Newton's method neglects.
    pub(super) second_order: Vec<f64>,
}

/// A step of the barrier problem.
pub(in crate::methods::auto) struct Direction {
    pub(in crate::methods::auto) step: Step,
    /// The change of the bounds' multipliers.
    pub(in crate::methods::auto) duals: Vec<f64>,
}

impl Barrier {
    /// A barrier for a point inside the bounds; a `depth` below 1 is for one near a solution.
    pub(in crate::methods::auto) fn new(site: Site, depth: f64) -> Self {
        let (unit, sides) = (site.units.objective, site.form.sides.len() as f64);
        let range = norm_1(&times(&site.point.gradient, &site.units.scales)).max(unit);
        let cold = unit.min(FIRST_WEIGHT * range / sides);
        let mut first_residuals = match site.form.sides.is_empty() {
            true => Vec::new(),
            false => site.point.constraints.clone(),
        };
        for side in &site.form.sides {
            if let Some(row) = site.form.row_of(side.index) {
                first_residuals[row] -= side.sign * WIDENING * site.units.scales[side.index];
            }
        }
        let mut barrier = Self {
            first_residuals,
            offset: 1.0,
            ..Self::default()
        };
        barrier.set_parameter(site, depth * cold, unit);
        barrier.centre(site);
        barrier
    }

    pub(in crate::methods::auto) fn forecast(&self, site: Site, step: &[f64]) -> Forecast {
        let (sides, x) = (&site.form.sides, &site.point.x);
        let dual_step = self.dual_step(site, step, |_| 0.0);
        let (primal, dual) = (
            longest_step(site, step, 0.0),
            self.longest_dual_step(&dual_step, 0.0),
        );
        let moves = || sides.iter().map(|side| side.sign * step[side.index]);
        let gaps = sides
            .iter()
            .zip(moves())
            .map(|(side, change)| side.gap(x) + primal * change);
        let duals = self
            .duals
            .iter()
            .zip(&dual_step)
            .map(|(z, change)| z + dual * change);
        let mean = gaps.zip(duals).map(|(gap, z)| gap * z).sum::<f64>() / sides.len() as f64;
        Forecast {
            left: (mean / self.complementarity(site)).max(0.0),
            reach: (primal, dual),
            second_order: moves()
                .zip(&dual_step)
                .map(|(gap, z)| primal * dual * gap * z)
                .collect(),
        }
    }

    /// The mean product gap·z.
    pub(in crate::methods::auto) fn complementarity(&self, site: Site) -> f64 {
        let products = site
            .form
            .sides
            .iter()
            .zip(&self.duals)
            .map(|(side, dual)| side.gap(&site.point.x) * dual);
        products.sum::<f64>() / self.duals.len() as f64
    }

    /// Chooses μ, and returns the step towards its point on the central path. `gradient` is ∇f + Gᵀλ,
    /// and `unit` the size of f alone.
    pub(in crate::methods::auto) fn direction(
        &mut self,
        site: Site,
        system: &mut System,
        forecast: &Forecast,
        (gradient, unit): (&[f64], f64),
    ) -> Result<Option<Direction>, Stop> {
        let primal = largest_product(&self.residuals(site), &site.units.weights) - site.rounding();
        let residual = larger(self.dual_error(site, gradient.to_vec()), unit * primal);
        let wanted = forecast.left.powi(3).max(STEEPEST_FALL) * self.complementarity(site);
        tracing::trace!(mu = self.parameter, mean = self.complementarity(site), omega = site.units.objective, residual, primal, left = forecast.left, reach = ?forecast.reach, "barrier");
        if self.is_choked(site, system, forecast) {
            self.set_parameter(site, RELIEF * self.parameter, unit);
            self.raises += 1;
            tracing::debug!(barrier = self.parameter, "barrier raised");
        } else if !self.was_blocked {
            // A barrier problem that is solved must give way, whatever the forecast.
            let wanted = if residual <= SOLVED * self.parameter {
                wanted.min(SOLVED_FALL * self.parameter)
            } else {
                wanted
            };
            self.lower_to(site, wanted.max(RESIDUAL_SHARE * residual), unit);
        }

        if site.form.has_many_sides()
            && let Some(centred) = self.centred(site, system, forecast, gradient)?
        {
            return Ok(Some(centred));
        }
        let Some(plain) = self.aim(site, system, gradient, |_| self.parameter)? else {
            return Ok(None);
        };
        // The second-order term is kept if the step goes further for it and still descends.
        let reach = |direction: &Direction| {
            let (primal, dual) = self.reach(site, direction);
            primal * dual
        };
        let descends = |direction: &Direction| self.slope(site, &direction.step.primal) < 0.0;
        if reach(&plain) == 1.0 {
            return Ok(Some(plain));
        }
        let corrected = self.aim(site, system, gradient, |side| {
            self.parameter - forecast.second_order[side]
        })?;
        Ok(corrected
            .filter(|corrected| {
                reach(corrected) > reach(&plain) && (descends(corrected) || !descends(&plain))
            })
            .or(Some(plain)))
    }

    /// The shares of a direction that the bounds allow, to the unknowns and to their multipliers.
    pub(super) fn reach(&self, site: Site, direction: &Direction) -> (f64, f64) {
        (
            longest_step(site, &direction.step.primal, 0.0),
            self.longest_dual_step(&direction.duals, 0.0),
        )
    }

    /// The Newton step that aims each product gap·z at its `target`.
    pub(super) fn aim(
        &self,
        site: Site,
        system: &mut System,
        gradient: &[f64],
        target: impl Fn(usize) -> f64,
    ) -> Result<Option<Direction>, Stop> {
        let mut gradient = gradient.to_vec();
        self.add_gradient(site, &site.point.x, &target, &mut gradient);
        let step = system.solve(&gradient, &self.residuals(site))?;
        Ok(step.map(|step| Direction {
            duals: self.dual_step(site, &step.primal, target),
            step,
        }))
    }

    fn is_choked(&self, site: Site, system: &System, forecast: &Forecast) -> bool {
        let is_jammed = self.was_blocked && forecast.reach.0 < CHOKED.0;
        let is_swamped = system.shift() > CHOKED.1 * site.units.objective && forecast.reach.0 < 1.0;
        (is_jammed || is_swamped) && !site.is_feasible() && self.raises < MAX_RAISES
    }

    fn lower_to(&mut self, site: Site, wanted: f64, unit: f64) {
        let wanted = wanted.max(LEAST_PARAMETER * site.units.objective);
        if wanted <= LEAST_FALL * self.parameter {
            tracing::trace!(barrier = wanted, "barrier lowered");
            self.set_parameter(site, wanted, unit);
        }
    }
}
