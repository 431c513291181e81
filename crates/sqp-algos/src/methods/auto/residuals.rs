//! The residuals of the optimality conditions, in the user's own terms: without slacks or a barrier.

use sqp_core::vector::norm_inf;

use super::{active_set::Hold, formulation::is_point, iterate::Point, site::Site};
use crate::{
    driver::{Measurement, Run},
    status::Stop,
};

/// A bound this near, against its scale, is active whatever its multiplier.
const TOUCHING: f64 = 1e-8;

/// A multiplier below this share of the tolerance can be dropped unnoticed, with many of its like.
const NOTICED: f64 = 1e-3;

/// A bound of a variable or of a row, with a multiplier that is not zero.
pub(super) struct Active {
    /// The variable, or the row's slack.
    pub(super) index: usize,
    pub(super) gap: f64,
    pub(super) multiplier: f64,
}

pub(super) struct Residuals {
    /// λ, with the right signs, and zero for an inactive row.
    pub(super) multipliers: Vec<f64>,
    /// z, likewise; empty without bounds.
    pub(super) bound_multipliers: Vec<f64>,
    /// ∇f + Gᵀλ + z, and zero for the slacks.
    pub(super) stationarity: Vec<f64>,
    /// How far each row is above or below its interval.
    pub(super) violations: Vec<f64>,
    pub(super) active: Vec<Active>,
}

impl Residuals {
    pub(super) fn at(site: Site, estimates: &[f64]) -> Result<Self, Stop> {
        Self::keeping(site, estimates, &|_, _, _| false)
    }

    /// For an iterate of the barrier, where a weak multiplier may be needed although its gap is open.
    /// It is kept if the driver's rule would notice its loss more than its product with the gap.
    pub(super) fn of_barrier(site: Site, estimates: &[f64]) -> Result<Self, Stop> {
        let (form, point) = (site.form, site.point);
        let slopes = point.row_sizes(site.oracle(), &vec![1.0; form.variables], f64::max)?;
        let noticed = NOTICED * site.run.tolerance * norm_inf(&point.gradient).max(1.0);
        Self::keeping(site, estimates, &|index, gap, multiplier| {
            let slope = form.row_of(index).map_or(1.0, |row| slopes[row]);
            gap < slope && multiplier.abs() * slope > noticed
        })
    }

    /// The first of those two that meets the tolerance, or else the second.
    pub(super) fn of_answer(site: Site, estimates: &[f64]) -> Result<Self, Stop> {
        match Self::at(site, estimates)? {
            plain if plain.meet(site.point, site.run.tolerance) => Ok(plain),
            _ => Self::of_barrier(site, estimates),
        }
    }

    /// `is_needed` says whether a bound is active all the same, from its unknown, gap and multiplier.
    fn keeping(
        site: Site,
        estimates: &[f64],
        is_needed: &dyn Fn(usize, f64, f64) -> bool,
    ) -> Result<Self, Stop> {
        let (form, point) = (site.form, site.point);
        let (mut multipliers, mut violations) = (estimates.to_vec(), point.constraints.clone());
        if norm_inf(&point.gradient) == 0.0 {
            // Zeros are right, whatever a barrier or dependent rows have made of them.
            multipliers.fill(0.0);
        }
        let mut active = Vec::new();
        // A bound is active if its gap is smaller than its multiplier, each against its scale.
        let mut claim = |index: usize, value: f64, multiplier: f64| {
            let (bounds, scale) = (form.interval(index), site.units.scales[index]);
            if is_point(bounds) {
                return multiplier;
            }
            let Some(bound) = Hold::by_multiplier(multiplier, bounds).limit(bounds) else {
                return 0.0;
            };
            let gap = (bounds.nearest(value) - bound).abs();
            if gap / scale > TOUCHING.max(multiplier.abs() * scale / site.units.objective)
                && !is_needed(index, gap, multiplier)
            {
                return 0.0;
            }
            active.push(Active {
                index,
                gap,
                multiplier,
            });
            multiplier
        };
        for (index, row) in form.slacks() {
            let value = point.x[index] + point.constraints[row];
            violations[row] = point.excess(form, index, row);
            multipliers[row] = claim(index, value, multipliers[row]);
        }
        let mut stationarity = site.lagrangian_gradient(point, &multipliers)?;
        stationarity[form.variables..].fill(0.0);
        let bounded = if form.bounds.is_empty() {
            0
        } else {
            form.variables
        };
        let bound_multipliers: Vec<f64> = (0..bounded)
            .map(|index| claim(index, point.x[index], -stationarity[index]))
            .collect();
        stationarity
            .iter_mut()
            .zip(&bound_multipliers)
            .for_each(|(residual, z)| *residual += z);
        Ok(Self {
            multipliers,
            bound_multipliers,
            stationarity,
            violations,
            active,
        })
    }

    /// The largest product of a multiplier with its gap.
    pub(super) fn complementarity(&self) -> f64 {
        self.active
            .iter()
            .map(|active| active.gap * active.multiplier.abs())
            .fold(0.0, f64::max)
    }

    pub(super) fn largest_violation(&self) -> f64 {
        norm_inf(&self.violations)
    }

    /// The least tolerance that they meet, by the driver's part of the rule.
    pub(super) fn largest(&self, point: &Point) -> f64 {
        let dual = norm_inf(&self.stationarity).max(self.complementarity());
        self.largest_violation()
            .max(dual / norm_inf(&point.gradient).max(1.0))
    }

    pub(super) fn meet(&self, point: &Point, tolerance: f64) -> bool {
        self.largest(point) <= tolerance
    }

    /// Makes the point the run's iterate, with these residuals.
    pub(super) fn record(
        &self,
        run: &mut Run,
        point: &Point,
        objective: Option<f64>,
        exact: bool,
    ) -> Result<(), Stop> {
        let n = run.oracle.n;
        run.place(&point.x[..n]);
        run.set_multipliers(&self.multipliers);
        run.set_bound_multipliers(&self.bound_multipliers, self.complementarity());
        run.record(Measurement {
            objective,
            gradient: &point.gradient[..n],
            lagrangian_gradient: &self.stationarity,
            constraints: &self.violations,
            exact,
        })
    }
}
