//! The part of the stopping rule that holds in any units, for every path. docs/auto.md states it.
//!
//! The driver's part compares the residuals with the tolerance in the user's units. That alone holds
//! everywhere for a small function, and lets one large slope hide the others.

use sqp_core::vector::{axpy, dot, norm_1, norm_inf};

use super::{
    curvature::Curvature,
    residuals::Residuals,
    site::Site,
    vectors::{larger, times},
};
use crate::{driver::Run, status::Stop};

/// An entry may be this many times the tolerance, against its own terms.
const LEEWAY: f64 = 10.0;
const COARSEST_ACCURACY: f64 = 0.5;

/// The rounding error of an entry of a residual, or of a variable, against its terms: as a rule, and at most.
pub(super) const ROUNDING: f64 = 30.0 * f64::EPSILON;
pub(super) const MOST_ROUNDING: f64 = 1e3 * f64::EPSILON;

/// Rounding error in the residuals excuses a correction up to this share of a variable. Beyond it,
/// the problem is too badly conditioned to say where x is.
const MOST_EXCUSED: f64 = 1e-3;
/// A variable that is zero, as by symmetry, has no size to share, and is excused this much of its scale.
const EXCUSED_AT_ZERO: f64 = 1e-11;

/// Without second derivatives, rounding excuses no residual above this, nor one that may be.
const MOST_EXCUSED_RESIDUAL: f64 = 1e-4;

/// Multipliers that pull this many times harder than the gradient are cancelling each other.
pub(super) const CANCELLING: f64 = 1e8;

/// A correction that leaves this share of a variable takes it to zero.
const VANISHING: f64 = 0.1;

/// The share of the tolerance by which the violation may change f, or 1.
const SPOILT: f64 = 0.25;

/// A multiplier below this share of the terms beside it does not hold its unknown.
const WEAK: f64 = 1e-7;

/// The ways in which a point earns `converged`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Solved,
    /// The residuals meet the tolerance and f cannot fall any more, but x is not pinned down.
    Flat,
    /// Rounding keeps the residuals above the tolerance.
    Rounding,
}

impl Verdict {
    /// The end of the run, at the iterate that it has recorded.
    pub(super) fn grant(self, run: &mut Run) -> Stop {
        match self {
            Self::Solved => {}
            Self::Flat => run.note("the functions are flat here, so x may have fewer correct digits than the tolerance suggests: the solution is degenerate, or lies at infinity"),
            Self::Rounding => run.note("rounding error keeps the residuals above the tolerance; the point is as good as the arithmetic allows"),
        }
        run.converged(self == Self::Rounding)
    }
}

/// How exact a point must be.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    /// The share of its terms that an entry may be, and of its size that a variable may still move.
    pub(super) accuracy: f64,
    /// The error that the variables and multipliers may carry into an entry, against their scales.
    carried: f64,
}

impl Demand {
    /// What `auto` asks of itself. A variable that is nearly zero has to settle to rounding error.
    pub(super) fn of(tolerance: f64) -> Self {
        Self {
            accuracy: (LEEWAY * tolerance).min(COARSEST_ACCURACY),
            carried: ROUNDING,
        }
    }

    /// Half as many digits. That catches false points, and a slow method should not pay for more.
    pub(super) fn lenient(tolerance: f64) -> Self {
        let accuracy = Self::of(tolerance)
            .accuracy
            .max(tolerance.sqrt().min(COARSEST_ACCURACY));
        Self {
            accuracy,
            carried: ROUNDING.max(accuracy * accuracy),
        }
    }
}

/// How a point stands against its own terms.
pub(super) struct Standing {
    demand: Demand,
    /// Σ|xⱼHⱼₖxₖ|.
    bending: f64,
    /// The terms of each entry of ∇L.
    terms: Vec<f64>,
    /// For each variable, |xⱼ|, or more where other terms drown it in every equation that it is in.
    sizes: Vec<f64>,
    pub(super) is_feasible: bool,
    /// Stationarity and complementarity.
    pub(super) is_stationary: bool,
    /// Whether every entry of every residual is only rounding error.
    pub(super) is_rounding: bool,
}

impl Standing {
    /// `spread` holds the size of one sample's derivative by each variable; it may be empty.
    pub(super) fn of(
        site: Site,
        residuals: &Residuals,
        curvature: &Curvature,
        spread: &[f64],
        demand: Demand,
    ) -> Result<Self, Stop> {
        let (oracle, point, units) = (site.oracle(), site.point, site.units);
        let mut terms =
            point.column_sizes(oracle, &residuals.multipliers, |sum, term| sum + term)?;
        let bends = curvature.row_sums(&point.x);
        let bending = bends
            .iter()
            .zip(&point.x)
            .map(|(bend, x)| bend * x.abs())
            .sum();
        axpy(1.0, &bends, &mut terms);
        terms
            .iter_mut()
            .zip(&point.gradient)
            .for_each(|(terms, slope)| *terms += slope.abs());
        terms
            .iter_mut()
            .zip(spread)
            .for_each(|(terms, spread)| *terms += spread);

        let (rates, diagonal) = (
            point.column_sizes(oracle, &inverses(&point.terms), larger)?,
            curvature.diagonal(),
        );
        let size = |index: usize| {
            let reach = larger(rates[index], diagonal[index] / terms[index]).recip();
            larger(point.x[index].abs(), reach.min(units.scales[index]))
        };
        let sizes: Vec<f64> = (0..oracle.n).map(size).collect();

        // An entry's rounding error includes that of the variables and the multipliers in it.
        let mut is_rounding = true;
        let mut judge = |entry: f64, terms: f64, carried: f64| {
            is_rounding &= entry <= ROUNDING * larger(terms, carried);
            entry
                <= larger(
                    larger(demand.accuracy, ROUNDING) * terms,
                    demand.carried * carried,
                )
        };
        let (mut is_feasible, mut is_stationary) = (true, true);
        let carried = point.row_sizes(oracle, &units.scales, larger)?;
        for ((violation, &terms), carried) in
            residuals.violations.iter().zip(&point.terms).zip(carried)
        {
            is_feasible &= judge(violation.abs(), terms, carried);
        }
        // With large multipliers, a violation that is small in itself can still spoil f.
        let spoilt = dot(&residuals.multipliers, &residuals.violations).abs();
        is_feasible &= spoilt
            <= larger(
                SPOILT * site.run.tolerance * point.objective.abs().max(1.0),
                demand.carried * norm_1(&times(&residuals.multipliers, &point.terms)),
            );
        let mut carried = curvature.row_sums(&units.scales);
        axpy(
            units.objective,
            &point.column_sizes(oracle, &inverses(&units.rows), larger)?,
            &mut carried,
        );
        for ((entry, &terms), carried) in residuals.stationarity.iter().zip(&terms).zip(carried) {
            is_stationary &= judge(entry.abs(), terms, carried);
        }
        for active in &residuals.active {
            let size = site
                .form
                .row_of(active.index)
                .map_or_else(|| sizes[active.index], |row| point.terms[row]);
            is_stationary &= judge(active.gap, size, units.scales[active.index]);
        }
        Ok(Self {
            demand,
            bending,
            terms,
            sizes,
            is_feasible,
            is_stationary,
            is_rounding,
        })
    }

    pub(super) fn is_met(&self) -> bool {
        self.is_feasible && self.is_stationary
    }

    /// Ends the run if the residuals, or their rounding errors, are too large to excuse by an estimated
    /// curvature. The slope of a narrow valley would pass for rounding error of its walls.
    pub(super) fn expect_resolved(&self, site: Site, residuals: &Residuals) -> Result<(), Stop> {
        let most = MOST_EXCUSED_RESIDUAL * norm_inf(&site.point.gradient).max(1.0);
        let pulls = (site.point).column_sizes(site.oracle(), &residuals.multipliers, larger)?;
        let is_resolved = |index: usize| {
            // A variable in small units has large slopes for that reason alone. One in a narrow interval
            // has terms far above what it can change.
            let scale = site.units.scales[index];
            let terms = self.terms[index] * (scale / site.point.x[index].abs()).min(1.0);
            let error = residuals.stationarity[index].abs().max(ROUNDING * terms);
            (error * scale.min(1.0)).max(ROUNDING * pulls[index]) <= most
        };
        match (0..site.form.variables).all(is_resolved) {
            true => Ok(()),
            false => Err(Stop::stalled(
                "rounding error keeps the residuals far above the tolerance",
            )),
        }
    }

    /// The terms of each unknown's entry of ∇L. For a slack, that is the multiplier at which its row
    /// would match the terms of one of its variables.
    pub(super) fn terms_of_unknowns(&self, site: Site) -> Result<Vec<f64>, Stop> {
        let mut terms = self.terms.clone();
        if !site.form.slack_rows.is_empty() {
            let rates = site
                .point
                .row_sizes(site.oracle(), &inverses(&terms), larger)?;
            terms.extend(site.form.slack_rows.iter().map(|&row| rates[row].recip()));
        }
        Ok(terms)
    }

    /// Whether each unknown is held by a multiplier that is clearly not zero.
    pub(super) fn firmly_held(&self, site: Site, residuals: &Residuals) -> Result<Vec<bool>, Stop> {
        let mut held = vec![false; site.form.bounds.len()];
        if !residuals.active.is_empty() {
            let terms = self.terms_of_unknowns(site)?;
            for active in &residuals.active {
                held[active.index] = active.multiplier.abs() > WEAK * terms[active.index];
            }
        }
        Ok(held)
    }

    /// Whether a Newton correction leaves every variable where it is, to the accuracy or to rounding.
    pub(super) fn is_settled_by(&self, site: Site, correction: &[f64]) -> bool {
        let (share, noise) = if self.is_rounding {
            (larger(self.demand.accuracy, MOST_EXCUSED), EXCUSED_AT_ZERO)
        } else {
            (self.demand.accuracy, ROUNDING)
        };
        self.sizes.iter().enumerate().all(|(index, size)| {
            let (x, change) = (site.point.x[index], correction[index]);
            // A variable on its way to zero never settles against its own size.
            let carried = if (x + change).abs() <= VANISHING * x.abs() {
                larger(self.demand.carried, noise)
            } else {
                noise
            };
            change.abs() <= larger(share * size, carried * site.units.scales[index])
        })
    }

    /// The verdict at a point with this Newton correction. Where steps no longer help, `negligible`
    /// is the fall of f that is not worth having.
    pub(super) fn verdict(
        &self,
        site: Site,
        residuals: &Residuals,
        correction: &[f64],
        negligible: Option<f64>,
    ) -> Result<Option<Verdict>, Stop> {
        let (meets_tolerance, is_pinned) = (
            site.run.meets_tolerance(),
            self.is_met() && self.is_settled_by(site, correction),
        );
        if meets_tolerance && is_pinned {
            return Ok(Some(Verdict::Solved));
        }
        if negligible.is_none() || !is_feasible_enough(site, residuals, self.demand)? {
            return Ok(None);
        }
        if !meets_tolerance {
            // Huge multipliers that cancel would make any residual look small beside their terms.
            if site.pull(&residuals.multipliers) > CANCELLING {
                return Ok(None);
            }
            // Rounding that is carried in from elsewhere is only estimated, so here it gets little credit.
            let allowed = larger(
                site.run.tolerance * norm_inf(&site.point.gradient).max(1.0),
                MOST_ROUNDING * norm_inf(&self.terms),
            );
            let mut entries = residuals.stationarity.iter().zip(&self.terms);
            let is_small = entries
                .all(|(entry, terms)| entry.abs() <= larger(allowed, self.demand.accuracy * terms));
            let is_pinned = is_small && self.is_stationary && self.is_settled_by(site, correction);
            return Ok(is_pinned.then_some(Verdict::Rounding));
        }
        let gaps = residuals
            .active
            .iter()
            .map(|active| active.gap * active.multiplier.abs());
        let fall = dot(&residuals.stationarity, correction).abs()
            + dot(&residuals.multipliers, &residuals.violations).abs()
            + gaps.sum::<f64>();
        let share = larger(
            MOST_ROUNDING,
            Demand::of(site.run.tolerance).accuracy.powi(2),
        );
        let hidden = larger(
            MOST_ROUNDING * site.point.objective.abs(),
            share * self.bending,
        );
        Ok(
            (Some(fall) <= negligible || (self.is_stationary && fall <= hidden))
                .then_some(Verdict::Flat),
        )
    }
}

/// Whether each row is met well enough for a point from which no step helps: to the tolerance and to
/// the accuracy against its size, though its terms may vanish with it; or else to rounding.
pub(super) fn is_feasible_enough(
    site: Site,
    residuals: &Residuals,
    demand: Demand,
) -> Result<bool, Stop> {
    let (tolerance, point) = (site.run.tolerance, site.point);
    let reaches = point.row_sizes(site.oracle(), &site.units.scales, larger)?;
    Ok(residuals
        .violations
        .iter()
        .enumerate()
        .all(|(row, violation)| {
            let vanishing = tolerance * tolerance * site.units.largest_rows[row].min(1.0);
            let small = larger(
                demand.accuracy * larger(point.terms[row], reaches[row]),
                vanishing,
            );
            violation.abs() <= larger(small.min(tolerance), MOST_ROUNDING * point.terms[row])
        }))
}

/// 1/v for each entry, and zero where that is not finite.
fn inverses(values: &[f64]) -> Vec<f64> {
    values
        .iter()
        .map(|value| {
            if value.is_normal() {
                value.recip()
            } else {
                0.0
            }
        })
        .collect()
}

/// The change of f that rounding can hide.
pub(super) fn hidden_fall(site: Site) -> f64 {
    MOST_ROUNDING * site.point.objective.abs().max(site.units.objective)
}

/// The fall of f that is not worth having, after it has fallen by `fallen`. An objective that
/// flattens out would otherwise be followed until it underflows.
pub(super) fn negligible_fall(site: Site, fallen: f64) -> f64 {
    // Each further digit costs a finite sum passes over its data.
    let share = site.run.tolerance.powf(if site.oracle().is_sampled() {
        1.25
    } else {
        2.0
    });
    (f64::EPSILON * site.point.objective.abs()).max(share * fallen.min(1.0))
}
