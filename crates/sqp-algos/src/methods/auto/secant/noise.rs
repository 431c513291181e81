//! What the errors of the values and of their differences hide at the iterate.

use sqp_core::vector::dot;

use super::metric::Metric;
use crate::methods::auto::site::Site;

/// A value is off by up to so many roundings of its terms, or standard deviations of its noise.
const ROUNDINGS: f64 = 8.0;
pub(super) const DEVIATIONS: f64 = 4.0;

/// A row's terms count as at least this share of its size.
const CARRIED: f64 = 1e-2;

/// Noise above this share of a function's size is its own, and not that of the arithmetic.
const ROUGH: f64 = 1e4 * f64::EPSILON;

pub(super) struct Noise {
    /// The largest error of f, and then of each row.
    values: Vec<f64>,
    /// For each variable, a move that no difference could have foreseen.
    blur: Vec<f64>,
    /// Whether f or a row that binds has errors far above rounding.
    pub(super) is_rough: bool,
}

impl Noise {
    pub(super) fn at(site: Site, multipliers: &[f64], start_objective: f64) -> Self {
        let (oracle, point) = (site.oracle(), site.point);
        let x = &point.x[..oracle.n];
        let terms = point
            .gradient
            .iter()
            .zip(x)
            .map(|(slope, x)| (slope * x).abs());
        let terms = std::iter::once(point.objective.abs() + terms.sum::<f64>());
        let (mut values, mut is_rough) = (Vec::new(), false);
        // A row's terms may vanish at the answer, but not the errors that x has gathered on the way.
        let rows = point
            .terms
            .iter()
            .zip(&site.units.rows)
            .map(|(terms, size)| terms.max(CARRIED * size));
        let all = terms.chain(rows).zip(oracle.noise());
        for (index, (terms, deviation)) in all.enumerate() {
            values.push((ROUNDINGS * f64::EPSILON * terms).max(DEVIATIONS * deviation));
            let size = match index.checked_sub(1) {
                None if oracle.has_linear_objective() => continue,
                Some(_) if oracle.differences_rows() && oracle.has_linear_constraints() => continue,
                None => site
                    .units
                    .objective
                    .min(site.run.tolerance * start_objective.abs()),
                Some(row) if multipliers[row] == 0.0 && point.constraints[row] == 0.0 => continue,
                Some(row) => site.units.rows[row],
            };
            is_rough |= deviation > ROUGH * terms.max(size);
        }
        let blur = match oracle.takes_forward_differences() && !is_rough {
            true => oracle.difference_steps(x, multipliers),
            false => Vec::from_iter(x.iter().map(|x| f64::EPSILON * x.abs())),
        };
        Self {
            values,
            blur,
            is_rough,
        }
    }

    pub(super) fn of_rows(&self) -> &[f64] {
        &self.values[1..]
    }

    /// Of f plus the rows with these weights, of either sign.
    pub(super) fn of_merit(&self, weights: &[f64]) -> f64 {
        let rows = self.of_rows().iter().zip(weights);
        self.values[0]
            + rows
                .map(|(noise, weight)| noise * weight.abs())
                .sum::<f64>()
    }

    pub(super) fn blurs(&self, alpha: f64, step: &[f64]) -> bool {
        (step.iter().zip(&self.blur)).all(|(step, blur)| alpha * step.abs() <= *blur)
    }

    /// Whether no row is violated by more than its error.
    pub(super) fn excuses(&self, violations: &[f64]) -> bool {
        (violations.iter().zip(self.of_rows())).all(|(violation, noise)| violation.abs() <= *noise)
    }
}

/// For each variable, the error that rounding and differences leave in its entry of ∇L.
pub(super) struct SlopeErrors(Vec<f64>);

impl SlopeErrors {
    pub(super) fn at(site: Site, metric: &Metric, multipliers: &[f64]) -> Self {
        let (oracle, n) = (site.oracle(), site.form.variables);
        let x = &site.point.x[..n];
        let mut errors = oracle.slope_errors(x, multipliers);
        let pulls = site
            .point
            .column_sizes(oracle, multipliers, |sum, term| sum + term);
        for ((error, pull), slope) in errors
            .iter_mut()
            .zip(pulls.unwrap_or_default())
            .zip(&site.point.gradient)
        {
            *error += ROUNDINGS * f64::EPSILON * (pull + slope.abs());
        }
        if oracle.takes_forward_differences() {
            let steps = oracle.difference_steps(x, multipliers);
            for ((error, step), bend) in errors.iter_mut().zip(steps).zip(metric.diagonal_entries())
            {
                *error += 0.5 * step * bend;
            }
        }
        Self(errors)
    }

    pub(super) fn largest(&self) -> f64 {
        sqp_core::vector::norm_inf(&self.0)
    }

    /// Of the slope along v.
    pub(super) fn along(&self, v: &[f64]) -> f64 {
        dot(
            &self.0,
            &Vec::from_iter(v[..self.0.len()].iter().map(|v| v.abs())),
        )
    }
}

/// The largest bias of a central difference, if the curvature changes by about itself over a scale.
pub(super) fn bias(site: Site, metric: &Metric, multipliers: &[f64]) -> f64 {
    let x = &site.point.x[..site.form.variables];
    let steps = site.oracle().difference_steps(x, multipliers);
    let each = (metric.diagonal_entries().into_iter().zip(steps)).zip(&site.units.scales);
    each.fold(0.0, |most, ((bend, step), scale)| {
        (bend * step * step / scale).max(most)
    })
}
