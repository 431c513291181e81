//! The barrier's own stopping rule, which holds where x or the multipliers are not unique.
//!
//! There a Newton correction on the face has no meaning, and some terms of the residuals vanish with
//! μ. So the rule asks that the barrier's equations are met, that every bound is decided, and that
//! little of f is left to gain.

use sqp_core::vector::{dot, norm_inf};

use super::face::Origin;
use crate::{
    methods::auto::{
        barrier::Barrier,
        curvature::Curvature,
        residuals::Residuals,
        site::Site,
        vectors::larger,
        verdict::{self, Demand, Standing, Verdict},
    },
    status::Stop,
};

/// The step for μ = 0 takes less than this share of a gap whose multiplier vanishes with μ.
const STAYING: f64 = 0.25;

/// A change of f below this share of its size is lost in the rounding error of a solve.
const FAINT: f64 = 1e-13;

/// So many iterations may fail to halve what is left to gain at the fallback.
const PATIENCE: u32 = 5;

/// The best iterate so far that meets the driver's rule and leaves little of f to gain. Near the least μ,
/// rounding can lead the steps astray before they have decided every bound; this is then the answer.
#[derive(Clone)]
pub(super) struct Fallback {
    pub(super) origin: Origin,
    /// Its Lagrangian, and by how much that may still fall.
    pub(super) level: f64,
    pub(super) fall: f64,
    /// The iterations since then.
    pub(super) age: u32,
}

impl Fallback {
    /// Counts an iteration, and says whether the fallback is due. It is dropped if f has fallen by more
    /// than it promised.
    pub(super) fn is_due(kept: &mut Option<Self>, site: Site, multipliers: &[f64]) -> bool {
        kept.take_if(|kept| {
            level(site, multipliers) < kept.level - 2.0 * kept.fall - verdict::hidden_fall(site)
        });
        kept.as_mut().is_some_and(|kept| {
            kept.age += 1;
            kept.age > PATIENCE
        })
    }
}

fn level(site: Site, multipliers: &[f64]) -> f64 {
    site.point.objective + dot(multipliers, &site.point.constraints)
}

/// The verdict on an iterate of the barrier, whose `step` for μ = 0 is a minimum of its model.
/// `gradient` is ∇f + Gᵀλ. An iterate that only just fails becomes the `fallback`.
pub(super) fn verdict(
    site: Site,
    (barrier, curvature): (&Barrier, &Curvature),
    multipliers: &[f64],
    (gradient, step): (&[f64], &[f64]),
    fallback: &mut Option<Fallback>,
) -> Result<Option<Verdict>, Stop> {
    let (form, point, units) = (site.form, site.point, site.units);
    let (tolerance, demand) = (site.run.tolerance, Demand::of(site.run.tolerance));
    let unit = site.own_objective(multipliers);
    // The unit stands in for an f near 0. It rests on guessed scales, so it may only tighten the rule.
    let negligible = larger(
        tolerance * larger(point.objective.abs(), (demand.accuracy * unit).min(1.0)),
        verdict::MOST_ROUNDING * point.objective.abs().max(unit),
    );
    let duality_gap = barrier.complementarity(site) * form.sides.len() as f64;
    if duality_gap > negligible {
        return Ok(None);
    }
    let mut residual = gradient.to_vec();
    barrier.add_duals(form, &mut residual);
    let fall =
        duality_gap + dot(&residual, step).abs() + dot(multipliers, &point.constraints).abs();
    let answer = Residuals::of_barrier(site, multipliers)?;
    let is_feasible = verdict::is_feasible_enough(site, &answer, demand)?;
    tracing::trace!(fall, negligible, is_feasible, "settling");
    if fall > negligible || !is_feasible {
        return Ok(None);
    }

    let terms = Standing::of(site, &answer, curvature, &[], demand)?.terms_of_unknowns(site)?;
    let faint = larger(demand.accuracy.powi(2), FAINT) * unit;
    let is_met = |(index, entry): (usize, &f64)| {
        form.is_fixed(index)
            || entry.abs() <= larger(demand.accuracy * terms[index], faint / units.scales[index])
    };
    let mut sides = form.sides.iter().zip(&barrier.duals);
    let is_decided = sides.all(|(side, &dual)| {
        let (gap, index) = (side.gap(&point.x), side.index);
        gap <= demand.accuracy * larger(units.scales[index], side.bound.abs())
            || dual <= demand.accuracy * terms[index]
            || (gap * dual <= faint && step[index].abs() <= STAYING * gap)
    });
    let is_met = residual.iter().enumerate().all(is_met);
    tracing::trace!(is_met, is_decided, "settling");
    let meets_tolerance = Residuals::of_answer(site, multipliers)?.meet(point, tolerance);
    if !(is_decided && is_met) {
        let is_better = fallback.as_ref().is_none_or(|kept| fall < 0.5 * kept.fall);
        if meets_tolerance && is_better && !curvature.is_approximate() {
            *fallback = Some(Fallback {
                origin: Origin::at(site, multipliers),
                level: level(site, multipliers),
                fall,
                age: 0,
            });
        }
        return Ok(None);
    }

    // What is left is the driver's part of the rule, with an excuse for each entry that is rounding error.
    if meets_tolerance {
        return Ok(Some(Verdict::Solved));
    }
    let allowed = tolerance * norm_inf(&point.gradient).max(1.0);
    let within = |entries: &[f64], terms: &[f64], allowed: f64| {
        let mut pairs = entries.iter().zip(terms);
        pairs.all(|(entry, terms)| entry.abs() <= larger(allowed, verdict::ROUNDING * terms))
    };
    let is_rounding = within(&answer.violations, &point.terms, tolerance)
        && within(&answer.stationarity, &terms, allowed)
        && site.pull(multipliers) <= verdict::CANCELLING
        && answer.active.iter().all(|active| {
            let size = form
                .row_of(active.index)
                .map_or(point.x[active.index].abs(), |row| point.terms[row]);
            active.gap * active.multiplier.abs() <= allowed
                || active.gap <= verdict::ROUNDING * size
        });
    Ok(is_rounding.then_some(Verdict::Rounding))
}
