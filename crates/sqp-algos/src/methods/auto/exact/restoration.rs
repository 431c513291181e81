//! The feasibility phase: the interior-point method on the elastic problem, which is to minimise ½θ²
//! within the bounds. Its steps are damped as Levenberg and Marquardt's, and use the constraints'
//! curvature where Gauss–Newton is slow (Fletcher and Xu, "Hybrid methods for nonlinear least squares").

use sqp_core::vector::{axpy, dot, norm_2, scale};

use super::{Kit, Move, Phase, Transition, plateau};
use crate::{
    methods::auto::{
        active_set::Hold,
        barrier::{self, Barrier},
        correction::PullBack,
        curvature::Curvature,
        iterate::{Limits, Point, Slacks},
        site::Site,
        system::{Extras, Factors, Shifts, System},
        vectors::{difference, times},
    },
    status::Stop,
};

/// The first damping, and that where the model of the constraints is exact.
const FIRST_DAMPING: f64 = 0.1;
const FIRST_LINEAR_DAMPING: f64 = 1e-6;

/// A predicted fall of ½θ² below this share of it is no progress.
pub(super) const NEGLIGIBLE_FALL: f64 = 1e-12;

/// The phase ends once θ is this share of what it was, if the filter agrees. Among bounds it ends
/// sooner, since it would go nearer to them than the barrier likes.
const RESTORED: f64 = 0.1;
const RESTORED_AMONG_BOUNDS: f64 = 0.9;

/// A step that leaves this share of θ is slow.
const SLOW: f64 = 0.8;

/// A step keeps this share of each gap, so that no function is asked for its value on a bound.
const RESTORATION_GAP: f64 = 1e-2;

/// The range of the damping. Below its middle, it no longer holds a step back.
const DAMPINGS: (f64, f64, f64) = (1e-20, 1e-12, 1e30);

/// The share of the predicted fall that a step must bring, and one that needs no correction.
const SUFFICIENT: f64 = 1e-4;
const GOOD: f64 = 0.9;

/// The factor by which a damping falls at most: after a good step, and after one that it held back.
const RELIEF: f64 = 0.2;
const RELEASE: f64 = 1e-3;

/// An unknown is pressed against a bound if this share of a step down the slope would pass it.
const PRESSING: f64 = 1e-2;

const CORRECTIONS: usize = 3;

/// The barrier's weight against θ²: the first, the factor by which it falls, and the least.
const WEIGHTS: (f64, f64, f64) = (0.1, 0.01, 1e-13);

/// The barrier fades once a step gains less than its weight, or this share of it if the step was damped.
const DAMPED_FALL: f64 = 1e-2;

/// So often a step is halved until the model, with its barrier, falls.
const HALVINGS: usize = 20;

#[derive(Clone)]
pub(super) struct Restoration {
    /// θ when the phase began.
    pub(super) entry_violation: f64,
    /// The shift, relative to θ so that the last steps are Newton's.
    pub(super) damping: f64,
    /// Whether the last step left most of θ.
    pub(super) slow: bool,
    /// μ times the number of bounds, against ωθ². So the barrier fades as fast as the violation.
    pub(super) weight: f64,
    /// The bounds' multipliers against ω; empty before the first step.
    pub(super) duals: Vec<f64>,
}

/// What one damping led to.
enum Attempt {
    /// The point, and its actual over its predicted fall.
    Lower(Point, f64),
    Negligible,
    Failed,
}

impl Restoration {
    pub(super) fn new(site: Site, violation: f64) -> Self {
        Self {
            entry_violation: violation,
            damping: match site.oracle().has_linear_constraints() {
                true => FIRST_LINEAR_DAMPING,
                false => FIRST_DAMPING,
            },
            slow: false,
            weight: WEIGHTS.0,
            duals: Vec::new(),
        }
    }

    /// One step that lowers θ. The phase ends once the filter admits a clearly better point.
    pub(super) fn step(mut self, mut kit: Kit) -> Result<Transition, Stop> {
        let site = kit.site;
        let limits = Limits::new(
            barrier::shrunk_bounds(site, RESTORATION_GAP),
            Slacks::Inwards,
        );
        let point = match self.descend(&mut kit, &limits)? {
            Some(point) => point,
            None => {
                let Some(point) = plateau::leave(&mut kit, &limits)? else {
                    return plateau::verdict(site, kit.curvature).map(Transition::GiveUp);
                };
                self = Self {
                    weight: self.weight,
                    ..Self::new(site, self.entry_violation)
                };
                point
            }
        };
        let violation = site.units.violation(&point.constraints);
        self.slow = violation > SLOW * site.violation();
        let merit = point.objective + kit.controls.barrier.value(site, &point.x);
        if violation <= site.rounding()
            || (violation
                <= if site.form.sides.is_empty() {
                    RESTORED
                } else {
                    RESTORED_AMONG_BOUNDS
                } * self.entry_violation
                && kit.controls.search.admits(violation, merit))
        {
            return Ok(Transition::Move(Move::to(point, 1.0, Phase::Interior)));
        }
        let mut next = Move::to(point, 1.0, Phase::Restoration(self));
        next.multipliers = Some(vec![0.0; kit.multipliers.len()]);
        Ok(Transition::Move(next))
    }

    /// Raises the damping until a step lowers θ about as predicted; `None` if none can.
    fn descend(&mut self, kit: &mut Kit, limits: &Limits) -> Result<Option<Point>, Stop> {
        let site = kit.site;
        let mut curvature = if self.slow {
            constraint_curvature(site, kit.curvature)?
        } else {
            None
        };
        let mut growth = 2.0;
        while self.damping * site.violation() < DAMPINGS.2 && site.violation() > 0.0 {
            site.run.check_clock()?;
            let factors = if curvature.is_some() {
                &mut *kit.newton
            } else {
                &mut *kit.projector
            };
            match self.attempt(site, factors, curvature.as_ref(), limits)? {
                Attempt::Lower(point, ratio) => {
                    // Nielsen's update, from "Damping parameter in Marquardt's method".
                    self.damping = (self.damping * (1.0 - (2.0 * ratio - 1.0).powi(3)).max(RELIEF))
                        .max(DAMPINGS.0);
                    return Ok(Some(point));
                }
                Attempt::Negligible if self.fade(site) => {}
                // Only a step that the damping does not hold back shows that nothing is left.
                Attempt::Negligible if growth > 2.0 || self.damping < DAMPINGS.1 => break,
                Attempt::Negligible => self.damping *= RELEASE,
                Attempt::Failed if curvature.is_some() => curvature = None,
                Attempt::Failed => (self.damping, growth) = (self.damping * growth, 2.0 * growth),
            }
        }
        Ok(None)
    }

    /// Weakens the barrier, unless there is nothing left of it.
    fn fade(&mut self, site: Site) -> bool {
        let is_left = self.weight > WEIGHTS.2 && !site.form.sides.is_empty();
        if is_left {
            self.weight *= WEIGHTS.1;
        }
        is_left
    }

    fn barrier(&self, site: Site) -> Barrier {
        let (sides, unit) = (&site.form.sides, site.units.objective);
        let parameter = self.weight * unit * site.violation().powi(2) / sides.len().max(1) as f64;
        let duals = match self.duals.is_empty() {
            true => Vec::from_iter(sides.iter().map(|side| parameter / side.gap(&site.point.x))),
            false => self.duals.iter().map(|dual| dual * unit).collect(),
        };
        Barrier {
            parameter,
            duals,
            ..Barrier::default()
        }
    }

    fn attempt(
        &mut self,
        site: Site,
        factors: &mut Factors,
        curvature: Option<&Curvature>,
        limits: &Limits,
    ) -> Result<Attempt, Stop> {
        let (violation, unit) = (site.violation(), site.units.objective);
        tracing::trace!(
            damping = self.damping,
            weight = self.weight,
            violation,
            curved = curvature.is_some(),
            "feasibility step"
        );
        let mut barrier = self.barrier(site);
        let extras = Extras {
            barrier: &barrier.diagonal(site),
            penalty: Some(unit),
            ..Extras::default()
        };
        let (mut gradient, shift) = (vec![0.0; site.form.size()], self.damping * violation * unit);
        barrier.add_gradient(site, &site.point.x, |_| barrier.parameter, &mut gradient);
        let mut system = System::new(site, factors, extras, curvature)?;
        let found =
            system.minimise(&Shifts::at_least(shift), &gradient, &site.point.constraints)?;
        // Damping enough to make the curved model convex would leave only very short steps.
        let Some(found) = found.filter(|_| curvature.is_none() || system.shift() <= 2.0 * shift)
        else {
            return Ok(Attempt::Failed);
        };

        // Falls are shares of ½ωθ².
        let (whole, level) = (
            0.5 * unit * violation * violation,
            barrier.value(site, &site.point.x),
        );
        let fall_to = |x: &[f64], constraints: &[f64]| {
            1.0 - (site.units.violation(constraints) / violation).powi(2)
                + (level - barrier.value(site, x)) / whole
        };
        let foresee = |alpha: f64| {
            let mut x = site.point.x.clone();
            axpy(alpha, &found.primal, &mut x);
            x.iter_mut()
                .zip(&limits.intervals)
                .for_each(|(x, limits)| *x = limits.nearest(*x));
            let step = match limits.intervals.is_empty() {
                true => found.primal.clone(),
                false => difference(&x, &site.point.x),
            };
            let predicted = site.predict(&step)?;
            let mut fall = fall_to(&x, &predicted);
            if let Some(curvature) = curvature {
                fall -= 0.5 * dot(&step, &curvature.apply(site, &step)?) / whole;
            }
            Ok::<_, Stop>((fall, step, predicted))
        };
        // The path bends at the bounds, so it may pay to go beyond the first of them.
        let (mut best, mut alpha) = (foresee(1.0)?, 1.0);
        let reach = barrier::longest_step(site, &found.primal, RESTORATION_GAP);
        for _ in 0..HALVINGS.min(HALVINGS * site.form.sides.len()) {
            if alpha <= reach && best.0 > 0.0 {
                break;
            }
            alpha = if alpha > reach {
                reach.max(0.25 * alpha)
            } else {
                0.5 * alpha
            };
            let shorter = foresee(alpha)?;
            if shorter.0 > best.0 {
                best = shorter;
            }
        }
        let (fall, step, predicted) = best;
        if fall.abs() <= NEGLIGIBLE_FALL {
            return Ok(Attempt::Negligible);
        }
        if fall < 0.0 {
            return Ok(Attempt::Failed);
        }
        let mut trial = site.point.clone();
        trial.place(site, limits, 1.0, &step)?;
        let mut best = (
            fall_to(&trial.x, &trial.constraints) / fall,
            trial.x.clone(),
            trial.constraints.clone(),
        );
        if best.0 < GOOD {
            let pull_back = PullBack {
                site,
                limits,
                aim: &predicted,
                close: 0.0,
                longest: site.units.length(&step),
                rounds: CORRECTIONS,
            };
            pull_back.until(&mut system, &mut trial, |trial| {
                let ratio = fall_to(&trial.x, &trial.constraints) / fall;
                let is_better = ratio > best.0;
                if is_better {
                    best = (ratio, trial.x.clone(), trial.constraints.clone());
                }
                Ok(!is_better || ratio >= GOOD)
            })?;
        }
        (trial.x, trial.constraints) = (best.1, best.2);
        if !(best.0 > SUFFICIENT && trial.complete(site)?) {
            return Ok(Attempt::Failed);
        }
        let change = barrier.dual_step(site, &found.primal, |_| barrier.parameter);
        barrier.advance(site, &change, &trial.x, None);
        self.duals = barrier.duals.iter().map(|dual| dual / unit).collect();
        // The barrier's own problem is nearly solved, unless the damping has held the step back.
        let is_damped = shift * norm_2(&site.units.relative(&step)).powi(2) > 0.25 * fall * whole;
        if fall < self.weight * if is_damped { DAMPED_FALL } else { 1.0 } {
            self.fade(site);
        }
        Ok(Attempt::Lower(trial, best.0))
    }
}

/// W²c: the weights with which the constraints' gradients add up to that of ½θ².
pub(super) fn pulls(site: Site) -> Vec<f64> {
    times(
        &times(&site.point.constraints, &site.units.weights),
        &site.units.weights,
    )
}

/// The unknowns that the violation presses against a bound.
pub(super) fn pressed(site: Site) -> Result<Vec<Hold>, Stop> {
    let mut holds = vec![Hold::Free; site.form.bounds.len()];
    if !holds.is_empty() {
        let slope = site
            .point
            .transpose_product(site.oracle(), site.form, &pulls(site))?;
        for side in &site.form.sides {
            if side.gap(&site.point.x)
                < side.sign * slope[side.index] * site.units.scales[side.index].powi(2) * PRESSING
            {
                holds[side.index] = Hold::at(*side);
            }
        }
    }
    Ok(holds)
}

/// The constraints' part of the Hessian of ½ωθ², if it can be had as a matrix.
pub(super) fn constraint_curvature(
    site: Site,
    curvature: &Curvature,
) -> Result<Option<Curvature>, Stop> {
    let mut weights = pulls(site);
    scale(site.units.objective, &mut weights);
    curvature.of_constraints(site, &weights)
}
