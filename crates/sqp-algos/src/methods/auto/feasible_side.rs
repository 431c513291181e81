//! A last small move that puts an answer on the feasible side of its inequalities.
//!
//! Newton's method meets an active row from either side, and callers test `violation > 0`.

use super::{
    iterate::{Limits, Point},
    residuals::Residuals,
    site::Site,
    system::{Extras, Factors, System},
};
use crate::{Status, status::Stop};

/// The first rounds use the last step's factors. Those may leave out a row whose multiplier is zero,
/// so the others project.
const ROUNDS: i32 = 4;
const ON_OLD_FACTORS: i32 = 2;

/// The first round aims inside by this share of the violation, and by so much of a row's terms. Each
/// further one multiplies the second by the last figure.
const OVERSHOOT: f64 = 0.05;
const ROUNDING: f64 = 2.0 * f64::EPSILON;
const GROWTH: f64 = 4.0;

/// A converged run's answer once moved, if the inequalities can all be met and the residuals stay as good.
pub(super) fn cross(
    site: Site,
    multipliers: &[f64],
    factors: [&mut Factors; 2],
) -> Result<Option<(Point, Residuals)>, Stop> {
    if_affordable(attempt(site, multipliers, factors))
}

/// An answer stands even if the budget cannot pay for a last touch to it.
pub(super) fn if_affordable<T>(touch: Result<Option<T>, Stop>) -> Result<Option<T>, Stop> {
    match touch {
        Err(stop) if stop.status != Status::EvaluationError || stop.is_not_finite() => Ok(None),
        outcome => outcome,
    }
}

fn attempt(
    site: Site,
    multipliers: &[f64],
    [newton, projector]: [&mut Factors; 2],
) -> Result<Option<(Point, Residuals)>, Stop> {
    let run = site.run;
    if holds(site, site.point) || run.oracle.has_sampled_constraints() {
        return Ok(None);
    }
    let (limits, mut trial) = (Limits::of(site.form), site.point.clone());
    for round in 0..ROUNDS {
        let (residual, held) = aim(site, &trial, GROWTH.powi(round) * ROUNDING);
        let correction = if round < ON_OLD_FACTORS {
            newton.correction(site, &residual)?
        } else {
            let extras = Extras {
                held: &held,
                ..Extras::default()
            };
            System::projector(site, projector, extras)?.correction(&residual)?
        };
        let Some(step) = correction.filter(|step| site.units.length(step) <= run.tolerance.sqrt())
        else {
            continue;
        };
        trial.shift(site, &limits, 1.0, &step)?;
        if holds(site, &trial) {
            break;
        }
    }
    if !(holds(site, &trial) && trial.complete(site)?) {
        return Ok(None);
    }
    let there = Site {
        point: &trial,
        ..site
    };
    let [old, new] = [site, there].map(|site| Residuals::of_answer(site, multipliers));
    let new = new?;
    let excused = 2.0 * old?.largest(site.point) * f64::from(!run.meets_tolerance());
    let is_as_good = new.meet(&trial, run.tolerance.max(excused));
    Ok(is_as_good.then_some((trial, new)))
}

/// Whether every inequality holds at the point, to the last bit.
pub(super) fn holds(site: Site, point: &Point) -> bool {
    site.form
        .slacks()
        .all(|(index, row)| point.excess(site.form, index, row) == 0.0)
}

/// The residuals whose removal leaves each row that is near a bound just inside it, and the unknowns
/// that are so near.
fn aim(site: Site, point: &Point, share: f64) -> (Vec<f64>, Vec<bool>) {
    let (form, mut residual) = (site.form, point.constraints.clone());
    let mut held =
        Vec::from_iter((0..form.size()).map(|index| form.room(index, point.x[index]) == Some(0.0)));
    let worst = form
        .slacks()
        .map(|(index, row)| point.excess(form, index, row).abs() * site.units.weights[row])
        .fold(0.0, f64::max);
    for (index, row) in form.slacks() {
        let (bounds, slack) = (form.interval(index), point.x[index]);
        let margin = share * point.terms[row] + OVERSHOOT * worst / site.units.weights[row];
        let margin = margin.min(0.5 * (bounds.upper() - bounds.lower()));
        let above = slack - bounds.upper() + residual[row] + margin;
        let below = slack - bounds.lower() + residual[row] - margin;
        residual[row] = above.max(0.0) + below.min(0.0);
        held[index] = above > -margin || below < margin;
    }
    (residual, held)
}
