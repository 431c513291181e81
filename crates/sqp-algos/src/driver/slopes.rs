//! Holding the user's gradient against the values. The steps raise the doubt at no cost, and only then
//! are a few calls spent on finding the entry.

use std::ops::Range;

use sqp_core::vector::{dot, norm_inf};

use super::run::{Measurement, Run};
use crate::{Status, oracle::scatter, status::Stop};

/// Rounding may change f by this share of its terms. A step that changes it by that share can clear the gradient.
const ROUNDING: f64 = 1e3 * f64::EPSILON;
const TELLING: f64 = 1e7 * f64::EPSILON;

/// The trapezoid rule may be off by this share of the change of slope along a step.
const BENT: f64 = 0.1;

/// The widths of the differences, against the variables' sizes. An error of the gradient is the same for all;
/// that from curvature, noise or a kink is not.
const WIDTHS: [f64; 3] = [1e-5, 1e-4, -1e-5];
const AGREEMENT: f64 = 0.25;

impl Run<'_> {
    /// Takes in the step from the last measured iterate to the current one.
    pub(super) fn compare_slopes(&self, now: &Measurement) {
        let (record, x) = (&self.record, &self.record.current.x);
        let before = record.residuals.and_then(|residuals| residuals.objective);
        let (Some((old, new)), false) = (before.zip(now.objective), record.gradient.is_empty())
        else {
            return;
        };
        let (mut first, mut last, mut terms) = (0.0, 0.0, new.abs());
        for (index, (x, from)) in x.iter().zip(&record.measured.x).enumerate() {
            first += record.gradient[index] * (x - from);
            last += now.gradient[index] * (x - from);
            terms += (now.gradient[index] * x).abs();
        }
        if (new - old - f64::midpoint(first, last)).abs()
            > BENT * (last - first).abs() + ROUNDING * terms
        {
            self.oracle.trust_gradient(false);
        } else if first.abs() + last.abs() > TELLING * terms {
            self.oracle.trust_gradient(true);
        }
    }

    /// Voids a verdict that differences cannot vouch for.
    pub(super) fn check_differences(&self, stop: &mut Stop) {
        let (oracle, at, most) = (&self.oracle, &self.record.measured, self.tolerance.sqrt());
        let Some(residuals) = self
            .record
            .residuals
            .filter(|_| self.keeps_best && oracle.has_differenced())
        else {
            return;
        };
        let message = match stop.status {
            Status::Infeasible if oracle.roughness()[1] > self.tolerance.powf(1.5) => {
                "the constraints are rough, and no point was found that meets them"
            }
            Status::Converged if oracle.has_too_wide_differences() => {
                "the functions change too quickly here for differences to show their slopes"
            }
            // Beside a pole, differences show terms so large that rounding would excuse anything.
            Status::Converged if oracle.differences_rows() && residuals.feasibility > most => {
                "the constraints are too steep here for differences to meet them"
            }
            // Multipliers that cancel magnify the errors until those balance the gradient.
            Status::Converged
                if oracle.differences_rows()
                    && oracle.pull_error(&at.x, &at.multipliers, &self.record.gradient) > most =>
            {
                "the constraints depend on each other here, as far as their differences can tell"
            }
            _ => return,
        };
        *stop = Stop::stalled(message);
    }

    /// Names an entry of the gradient that the values contradict. That voids a verdict.
    pub(super) fn check_slopes(&mut self, stop: &mut Stop) -> Result<(), Stop> {
        let oracle = &self.oracle;
        if !(self.keeps_best && matches!(stop.status, Status::Converged | Status::Stalled))
            || oracle.trusts_gradient()
            || oracle.is_sampled()
            || oracle.differences_objective()
            || self.record.gradient.is_empty()
        {
            return Ok(());
        }
        let mut suspects = 0..oracle.n;
        let Some(mut error) = self.slope_error(suspects.clone())? else {
            return Ok(());
        };
        while suspects.len() > 1 {
            let middle = suspects.start.midpoint(suspects.end);
            (suspects, error) = match self.slope_error(suspects.start..middle)? {
                Some(error) => (suspects.start..middle, error),
                None => match self.slope_error(middle..suspects.end)? {
                    Some(error) => (middle..suspects.end, error),
                    None => return Ok(()),
                },
            };
        }
        let given = self.record.gradient[suspects.start];
        let message = format!(
            "the objective's derivative by {} is given as {given:.3e}, but its values show {:.3e}",
            oracle.problem().variable_name(suspects.start),
            given + error
        );
        self.note(&message);
        *stop = Stop::stalled(message);
        Ok(())
    }

    /// The error of the slope along a move of these variables, by that of the first, if it has one that matters.
    fn slope_error(&self, variables: Range<usize>) -> Result<Option<f64>, Stop> {
        let (record, problem) = (&self.record, self.oracle.problem());
        let (x, gradient) = (&record.measured.x, &record.gradient);
        let Some(value) = record.residuals.and_then(|residuals| residuals.objective) else {
            return Ok(None);
        };
        let (mut direction, mut widths) = (vec![0.0; x.len()], &WIDTHS[..]);
        for (index, bounds) in problem
            .variable_bounds()
            .enumerate()
            .take(variables.end)
            .skip(variables.start)
        {
            let size = x[index].abs().max(problem.start()[index].abs());
            let (below, above) = (x[index] - bounds.lower(), bounds.upper() - x[index]);
            let size =
                scatter(index).abs() * if size > 0.0 { size } else { 1.0 }.min(below.max(above));
            direction[index] = if above >= below { size } else { -size };
            if below.min(above) < WIDTHS[0] * size {
                widths = &WIDTHS[..2];
            }
        }
        let terms = |v: &[f64]| {
            gradient
                .iter()
                .zip(v)
                .map(|(g, v)| (g * v).abs())
                .sum::<f64>()
        };
        let least = (ROUNDING * (value.abs() + terms(x)) / WIDTHS[0])
            .max(self.tolerance * norm_inf(gradient).max(1.0) * norm_inf(&direction))
            .max(WIDTHS[1] * terms(&direction));
        let mut first = None;
        for width in widths {
            let point = Vec::from_iter(x.iter().zip(&direction).map(|(x, v)| x + width * v));
            let change = self.oracle.value(&point)? - value;
            let error = change / width - dot(gradient, &direction);
            let first = *first.get_or_insert(error);
            if !(change != 0.0
                && error.abs() > least
                && (error - first).abs() <= AGREEMENT * first.abs())
            {
                return Ok(None);
            }
        }
        Ok(first.map(|error| error / direction[variables.start]))
    }
}
