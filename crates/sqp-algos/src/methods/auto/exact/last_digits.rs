//! The choice among the floating-point neighbours of a minimum, where rounding rules the residuals.
//!
//! They all are the answer to the last digits, and their residuals scatter over orders of magnitude.
//! Callers judge an answer by its residuals, so it is the neighbour with the least that is returned.

use sqp_core::vector::norm_inf;

use crate::{
    methods::auto::{
        curvature::Curvature,
        feasible_side::holds,
        iterate::{Limits, Point},
        residuals::Residuals,
        site::Site,
        vectors::{random_vector, times},
    },
    status::Stop,
};

/// How many neighbours are tried.
const TRIALS: u64 = 64;

/// A random neighbour is within this share of each variable, and one that Newton's method picks within that.
const SCATTER: f64 = 2.0 * f64::EPSILON;
const FARTHEST: f64 = 1e3 * f64::EPSILON;

/// The best neighbour that is found, if it is better than the site's point. In turn, Newton's method
/// moves the one variable with the largest residual, and all move at random, which rounds afresh.
pub(super) fn choose(
    site: Site,
    multipliers: &[f64],
    curvature: &Curvature,
) -> Result<Option<(Point, Residuals)>, Stop> {
    // Differences have errors of their own, and each gradient of a finite sum is a pass over its data.
    if site.oracle().has_differenced() || site.oracle().largest_population() > 0 {
        return Ok(None);
    }
    let (form, limits, mut diagonal) = (site.form, Limits::of(site.form), curvature.diagonal());
    diagonal.resize(form.variables, 0.0);
    let first = Residuals::of_answer(site, multipliers)?;
    let (mut least, mut slopes) = (first.largest(site.point), first.stationarity);
    let (mut trial, mut best) = (site.point.clone(), None);
    for seed in 0..TRIALS {
        if least <= site.run.tolerance {
            break;
        }
        let (mut step, largest) = (
            times(&random_vector(form.size(), seed), &trial.x),
            norm_inf(&slopes),
        );
        for (index, change) in step.iter_mut().enumerate() {
            let (x, is_worst) = (trial.x[index], slopes[index].abs() == largest);
            *change = match seed % 2 {
                _ if index >= form.variables || form.room(index, x) == Some(0.0) => 0.0,
                0 if is_worst && largest < FARTHEST * x.abs() * diagonal[index] => {
                    -slopes[index] / diagonal[index]
                }
                0 => 0.0,
                _ => SCATTER * *change,
            };
        }
        trial.shift(site, &limits, 1.0, &step)?;
        if !(norm_inf(&trial.constraints).is_finite() && trial.complete(site)?) {
            break;
        }
        let there = Site {
            point: &trial,
            ..site
        };
        let residuals = Residuals::of_answer(there, multipliers)?;
        slopes.clone_from(&residuals.stationarity);
        if residuals.largest(&trial) < least && (holds(site, &trial) || !holds(site, site.point)) {
            least = residuals.largest(&trial);
            best = Some((trial.clone(), residuals));
        }
    }
    Ok(best)
}
