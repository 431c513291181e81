//! The search along a planned step, on f + Σ μᵢ·violationᵢ.
//!
//! A value costs far less than a gradient, so the search also lengthens a step along which the merit
//! still falls in a straight line. That carries it across a kink, which BFGS has to see to learn of it.

use sqp_core::vector::{axpy, dot, norm_inf};

use super::{
    metric::Metric,
    noise::Noise,
    plan::{self, Plan},
};
use crate::{
    methods::auto::{
        iterate::{Limits, Point},
        site::Site,
        vectors::{difference, largest_product},
    },
    status::Stop,
};

/// The shares of the forecast fall below which a step is refused, and above which it is too short.
const SUFFICIENT: f64 = 1e-4;
const STRAIGHT: f64 = 0.67;

/// A step changes by at most this factor from one trial to the next.
const CHANGE: f64 = 10.0;
/// The cut of a step that leaves the functions' domain.
const RETREAT: f64 = 0.3;
/// No step is extended beyond this many times the scales.
const FURTHEST: f64 = 1e6;
const TRIALS: usize = 30;
/// So many of them may lie between a step that is too short and one that is too long.
const BISECTIONS: usize = 4;

/// No row may be violated by more than this many times its size, or than the worst one is now.
const CEILING: f64 = 2.0;

/// A step that leaves more of θ than this share is no cure for it.
const INCURABLE: f64 = 0.99;

/// The merit at a point.
pub(super) fn merit(point: &Point, weights: &[f64]) -> f64 {
    point.objective + penalty(point, weights)
}

fn penalty(point: &Point, weights: &[f64]) -> f64 {
    let pairs = point.constraints.iter().zip(weights);
    pairs
        .map(|(violation, weight)| weight * violation.abs())
        .sum()
}

pub(super) struct Line<'l> {
    pub(super) site: Site<'l>,
    pub(super) plan: &'l Plan,
    pub(super) metric: &'l Metric,
    pub(super) weights: &'l [f64],
    pub(super) noise: &'l Noise,
}

/// A point with its values, and the multiple of the step that led to it.
pub(super) type Found = Option<(Point, f64)>;

impl Line<'_> {
    /// The fall of the merit that the slopes forecast for the whole step.
    pub(super) fn forecast(&self) -> f64 {
        penalty(self.site.point, self.weights) - dot(&self.site.point.gradient, &self.plan.step)
    }

    /// The point at this multiple of a step, whatever its merit; `None` if it is not fit to be an iterate.
    fn at(&self, alpha: f64, step: &[f64]) -> Result<Option<Point>, Stop> {
        let (site, mut trial) = (self.site, self.site.point.clone());
        trial.place(site, &Limits::of(site.form), alpha, step)?;
        let worst = |point: &Point| largest_product(&point.constraints, &site.units.weights);
        let is_fit = norm_inf(&trial.constraints).is_finite()
            && worst(&trial) <= CEILING * worst(site.point).max(1.0)
            && trial.evaluate_objective(site.oracle())?;
        Ok(is_fit.then_some(trial))
    }

    pub(super) fn search(&self) -> Result<Found, Stop> {
        if self.plan.is_relaxed {
            return self.restore();
        }
        let (site, step, forecast) = (self.site, &self.plan.step, self.forecast().max(0.0));
        let (level, hidden) = (
            merit(site.point, self.weights),
            self.noise.of_merit(self.weights),
        );
        let least = hidden / if self.noise.is_rough { CHANGE } else { 1.0 };
        let fall_to = |trial: &Option<Point>| match trial {
            Some(point) => level - merit(point, self.weights),
            None => f64::NEG_INFINITY,
        };
        let (mut alpha, mut too_long, mut bisections) = (1.0, f64::INFINITY, 0);
        let (mut best, mut best_fall): (Found, f64) = (None, f64::NEG_INFINITY);
        for _ in 0..TRIALS {
            // Rounding is no excuse for a step that had to be cut: a short enough one would always pass.
            let excuse = hidden * f64::from(alpha >= 1.0 || self.noise.is_rough);
            let needed = best_fall.max(SUFFICIENT * alpha * forecast - excuse);
            let mut trial = self.at(alpha, step)?;
            let fall = fall_to(&trial);
            if let Some(point) = trial.as_ref().filter(|_| alpha == 1.0 && fall < needed) {
                let corrected = self.corrected(point, needed - fall)?;
                if fall_to(&corrected) >= needed {
                    return Ok(corrected.map(|point| (point, 1.0)));
                }
            }
            // The minimum of the parabola that has the forecast as its slope.
            let share = fall / (alpha * forecast);
            let lowest = alpha / (2.0 * (1.0 - share)).max(CHANGE.recip());
            tracing::trace!(alpha, share, forecast, hidden, "trial");
            if fall >= needed {
                (best, best_fall) = (trial.take().map(|point| (point, alpha)), fall);
                let is_short =
                    fall - hidden > STRAIGHT * alpha * forecast && fall > CHANGE * hidden;
                if !is_short {
                    break;
                }
            } else {
                too_long = alpha;
            }
            alpha = match &best {
                None if !fall.is_finite() => RETREAT * alpha,
                None if alpha * CHANGE * CHANGE < 1.0 => alpha / CHANGE,
                None => lowest.clamp(alpha / CHANGE, 0.5 * alpha),
                Some(_) if too_long.is_infinite() => lowest
                    .min(self.plan.longest)
                    .min(FURTHEST / site.units.length(step)),
                Some((_, short)) if *short >= 1.0 || bisections == BISECTIONS => break,
                Some((_, short)) => {
                    bisections += 1;
                    (short * too_long).sqrt()
                }
            };
            let is_futile = match &best {
                None => alpha * forecast <= least || self.noise.blurs(alpha, step),
                Some((_, short)) => alpha <= 1.01 * short,
            };
            if is_futile {
                break;
            }
        }
        Ok(best)
    }

    /// The step again, aimed off by how the constraints have bent on the way to `trial`, if mending their
    /// violation there could gain what is `lacking`.
    fn corrected(&self, trial: &Point, lacking: f64) -> Result<Option<Point>, Stop> {
        let (site, step) = (self.site, &self.plan.step);
        let regained =
            penalty(trial, self.weights) - dot(&self.plan.multipliers, &trial.constraints);
        if regained <= lacking {
            return Ok(None);
        }
        let mut values = plan::values(site.form, trial);
        let change = site
            .point
            .jacobian_product(site.oracle(), site.form, step)?;
        axpy(-1.0, &change, &mut values);
        match Plan::on_basis(
            site,
            self.metric.inverse_root(),
            self.noise.of_rows(),
            &values,
            false,
        ) {
            Some(again)
                if site.units.length(&difference(&again.step, step)) < site.units.length(step) =>
            {
                self.at(1.0, &again.step)
            }
            _ => Ok(None),
        }
    }

    /// Backtracks on θ alone.
    fn restore(&self) -> Result<Found, Stop> {
        let (site, step, before) = (self.site, &self.plan.step, self.site.violation());
        let (limits, mut trial, mut alpha) = (Limits::of(site.form), site.point.clone(), 1.0);
        while alpha > 1.0 - INCURABLE {
            trial.place(site, &limits, alpha, step)?;
            if site.units.violation(&trial.constraints) < INCURABLE * before
                && trial.evaluate_objective(site.oracle())?
            {
                return Ok(Some((trial, alpha)));
            }
            alpha *= 0.5;
        }
        Ok(None)
    }
}
