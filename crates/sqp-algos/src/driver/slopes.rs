//! Holding the user's derivatives against the values. The steps raise the doubt at no cost, and only then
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

/// A slope that is this many times as steep over a narrower width is a cusp's, as that of √x near 0 is.
const CUSP: f64 = 2.0;

/// Whether a function's change over a step bears out its slopes along the step at both ends, if it can tell.
fn bears_out(change: f64, [first, last]: [f64; 2], terms: f64) -> Option<bool> {
    if (change - f64::midpoint(first, last)).abs() > BENT * (last - first).abs() + ROUNDING * terms
    {
        return Some(false);
    }
    (first.abs() + last.abs() > TELLING * terms).then_some(true)
}

/// The first of the suspects that has an error of its own, by halving.
fn culprit(
    mut suspects: Range<usize>,
    error_of: impl Fn(Range<usize>) -> Result<Option<f64>, Stop>,
) -> Result<Option<(usize, f64)>, Stop> {
    let mut error = error_of(suspects.clone())?;
    while error.is_some() && suspects.len() > 1 {
        let middle = suspects.start.midpoint(suspects.end);
        (suspects, error) = match error_of(suspects.start..middle)? {
            None => (middle..suspects.end, error_of(middle..suspects.end)?),
            found => (suspects.start..middle, found),
        };
    }
    Ok(error.map(|error| (suspects.start, error)))
}

/// A function, with its value and its supposed gradient at the measured iterate.
struct Claim {
    /// The weights of the rows that it sums; `None` for f.
    weights: Option<Vec<f64>>,
    value: f64,
    gradient: Vec<f64>,
}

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
        if let Some(is_borne_out) = bears_out(new - old, [first, last], terms) {
            self.oracle.trust_gradient(is_borne_out);
        }
    }

    /// The same for the rows at their multipliers, from a method that has the Jacobian at both ends.
    pub(crate) fn compare_row_slopes(&self, change: f64, slopes: [f64; 2], terms: f64) {
        if let Some(is_borne_out) = bears_out(change, slopes, terms) {
            self.oracle.doubt_jacobian(!is_borne_out);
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

    /// Names an entry of the gradient or of the Jacobian that the values contradict. That voids a verdict.
    pub(super) fn check_slopes(&mut self, stop: &mut Stop) -> Result<(), Stop> {
        if !(self.keeps_best && matches!(stop.status, Status::Converged | Status::Stalled))
            || self.oracle.is_sampled()
            || self.record.gradient.is_empty()
        {
            return Ok(());
        }
        let message = match self.wrong_gradient()? {
            None => self.wrong_jacobian()?,
            found => found,
        };
        if let Some(message) = message {
            self.note(&message);
            *stop = Stop::stalled(message);
        }
        Ok(())
    }

    fn wrong_gradient(&self) -> Result<Option<String>, Stop> {
        let is_doubted = !(self.oracle.trusts_gradient() || self.oracle.differences_objective());
        let residuals = self.record.residuals.filter(|_| is_doubted);
        let Some(value) = residuals.and_then(|residuals| residuals.objective) else {
            return Ok(None);
        };
        let claim = Claim {
            weights: None,
            value,
            gradient: self.record.gradient.clone(),
        };
        self.wrong_entry(&claim, "the objective")
    }

    fn wrong_jacobian(&self) -> Result<Option<String>, Stop> {
        let (oracle, at) = (&self.oracle, &self.record.measured);
        if !oracle.doubts_jacobian() || oracle.differences_rows() || oracle.largest_population() > 0
        {
            return Ok(None);
        }
        let values = oracle.constraints_each(&[&at.x])?;
        let sum = |rows: Range<usize>, prices: &[f64]| {
            let (mut weights, mut gradient) = (vec![0.0; oracle.m], vec![0.0; oracle.n]);
            weights[rows.clone()].copy_from_slice(&prices[rows]);
            oracle.jacobian_transpose_product(&at.x, &weights, &mut gradient)?;
            Ok::<_, Stop>(Claim {
                value: dot(&weights, &values),
                weights: Some(weights),
                gradient,
            })
        };
        let error_of = |rows| self.slope_error(&sum(rows, &at.multipliers)?, 0..oracle.n);
        let Some((row, _)) = culprit(0..oracle.m, error_of)? else {
            return Ok(None);
        };
        let claim = sum(row..row + 1, &vec![1.0; oracle.m])?;
        let name = oracle.problem().constraint_name(row);
        self.wrong_entry(&claim, &format!("constraint {name}"))
    }

    fn wrong_entry(&self, claim: &Claim, function: &str) -> Result<Option<String>, Stop> {
        let found = culprit(0..self.oracle.n, |variables| {
            self.slope_error(claim, variables)
        })?;
        Ok(found.map(|(index, error)| {
            let given = claim.gradient[index];
            format!(
                "{function}'s derivative by {} is given as {given:.3e}, but its values show {:.3e}",
                self.oracle.problem().variable_name(index),
                given + error
            )
        }))
    }

    /// The error of the slope along a move of these variables, by that of the first, if it has one that matters.
    fn slope_error(&self, claim: &Claim, variables: Range<usize>) -> Result<Option<f64>, Stop> {
        let (x, problem) = (&self.record.measured.x, self.oracle.problem());
        let (value, gradient) = (claim.value, &claim.gradient);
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
        let (given, mut first) = (dot(gradient, &direction), None);
        for width in widths {
            let point = Vec::from_iter(x.iter().zip(&direction).map(|(x, v)| x + width * v));
            let change = match &claim.weights {
                Some(weights) => dot(weights, &self.oracle.constraints_each(&[&point])?),
                None => self.oracle.value(&point)?,
            } - value;
            let error = change / width - given;
            let first = *first.get_or_insert(error);
            let is_cusp = (first + given) * given > 0.0 && (first + given) * width / change > CUSP;
            if !(change != 0.0
                && !is_cusp
                && error.abs() > least
                && (error - first).abs() <= AGREEMENT * first.abs())
            {
                return Ok(None);
            }
        }
        Ok(first.map(|error| error / direction[variables.start]))
    }
}
