//! A scale for each unknown, each row and the objective.
//!
//! Each scale changes with the units of what it measures, so steps that are judged by the scales are
//! the same in any units. A variable's scale is the largest size that it has had.

use super::{
    formulation::Formulation,
    iterate::Point,
    vectors::{larger, largest_product, length_of_products},
};
use crate::{oracle::Oracle, status::Stop};

/// The weights are chosen again once the largest row has drifted by this factor, or an inequality's
/// has shrunk by that.
const DRIFT: f64 = 1e3;
const INEQUALITY_DRIFT: f64 = 1e4;

/// No row counts as smaller than this share of its largest size, or of its terms: rounding would be
/// magnified.
const LEAST_OF_LARGEST: f64 = 1e-10;
pub(super) const LEAST_OF_TERMS: f64 = 1e-6;

/// A row whose value is above 1 and this share of its size is no rounding error, whatever it once was.
const FAR_FROM_MET: f64 = 1e-6;

#[derive(Clone, Default)]
pub(super) struct Units {
    /// sⱼ, for each unknown.
    pub(super) scales: Vec<f64>,
    /// The number of variables, which come first among the unknowns.
    pub(super) variables: usize,
    /// The scale of each unknown at the start.
    pub(super) first: Vec<f64>,
    /// The scaled constraints are wᵢcᵢ. The filter needs these to stay put between its restarts.
    pub(super) weights: Vec<f64>,
    /// The size of each row: how much it changes as a variable moves by its scale.
    pub(super) rows: Vec<f64>,
    pub(super) largest_rows: Vec<f64>,
    /// ω: the same for the objective.
    pub(super) objective: f64,
}

impl Units {
    /// The units at a point whose variables have these sizes.
    pub(super) fn new(
        oracle: &Oracle,
        form: &Formulation,
        point: &Point,
        sizes: Vec<f64>,
    ) -> Result<Self, Stop> {
        let mut units = Self {
            scales: vec![1.0; form.size()],
            variables: form.variables,
            first: Vec::new(),
            weights: vec![1.0; oracle.m],
            rows: Vec::new(),
            largest_rows: vec![0.0; oracle.m],
            objective: 1.0,
        };
        for (index, &size) in sizes.iter().enumerate() {
            units.scales[index] = form.within_width(index, size);
        }
        units.measure_rows(oracle, form, point)?;
        units.reweigh();
        units.measure_objective(point, &[]);
        units.first.clone_from(&units.scales);
        Ok(units)
    }

    /// Takes in a new iterate.
    pub(super) fn follow(
        &mut self,
        oracle: &Oracle,
        form: &Formulation,
        point: &Point,
    ) -> Result<(), Stop> {
        for (index, (scale, x)) in self.scales[..self.variables]
            .iter_mut()
            .zip(&point.x)
            .enumerate()
        {
            *scale = form.within_width(index, larger(*scale, x.abs()));
        }
        oracle.set_scales(&self.scales);
        self.measure_rows(oracle, form, point)
    }

    /// Sizes the rows, and with them the slacks, by the variables' scales.
    pub(super) fn measure_rows(
        &mut self,
        oracle: &Oracle,
        form: &Formulation,
        point: &Point,
    ) -> Result<(), Stop> {
        self.rows = point.row_sizes(oracle, &self.scales, larger)?;
        // A row's distance from its bounds speaks where its gradient vanishes.
        for (index, row) in form.slacks() {
            self.rows[row] = larger(
                self.rows[row],
                form.room(index, point.x[index]).unwrap_or(0.0),
            );
        }
        for (row, (size, largest)) in self.rows.iter_mut().zip(&mut self.largest_rows).enumerate() {
            let value = point.constraints[row].abs();
            *size = larger(larger(*size, value), LEAST_OF_TERMS * point.terms[row]);
            if value > larger(FAR_FROM_MET * *size, 1.0) {
                *largest = largest.min(*size / LEAST_OF_TERMS);
            }
            *largest = larger(*largest, *size);
            *size = larger(*size, LEAST_OF_LARGEST * *largest);
        }
        for (index, row) in form.slacks() {
            let size = larger(self.rows[row], point.x[index].abs());
            self.scales[index] =
                form.within_width(index, if size.is_normal() { size } else { 1.0 });
        }
        Ok(())
    }

    /// Sets ω from the gradient and the sums Σₖ|Hⱼₖ|sₖ.
    pub(super) fn measure_objective(&mut self, point: &Point, curvatures: &[f64]) {
        const UNDERFLOW: f64 = 1e-290;
        let size = largest_product(&point.gradient, &self.scales)
            .max(largest_product(curvatures, &self.scales));
        if size > UNDERFLOW && size.is_finite() {
            self.objective = size;
        }
    }

    /// Chooses the weights again if the rows have drifted from them, and says whether they changed.
    pub(super) fn follow_drift(&mut self, form: &Formulation) -> bool {
        let largest = largest_product(&self.rows, &self.weights);
        let least = form
            .slack_rows
            .iter()
            .map(|&row| self.rows[row] * self.weights[row])
            .filter(|&size| size > 0.0)
            .fold(1.0, f64::min);
        largest > 0.0
            && (!(DRIFT.recip()..DRIFT).contains(&largest) || least < INEQUALITY_DRIFT.recip())
            && self.reweigh()
    }

    /// Gives every row the size 1, and says whether any weight changed by more than a factor of 2.
    pub(super) fn reweigh(&mut self) -> bool {
        let mut changed = false;
        for (weight, size) in self.weights.iter_mut().zip(&self.rows) {
            if size.recip().is_normal() {
                changed |= (size * *weight).log2().abs() > 1.0;
                *weight = size.recip();
            }
        }
        changed
    }

    /// θ: the length of the scaled constraints.
    pub(super) fn violation(&self, constraints: &[f64]) -> f64 {
        length_of_products(constraints, &self.weights)
    }

    /// The θ that is left if each row is excused up to its offset. There may be none.
    pub(super) fn violation_beyond(&self, constraints: &[f64], offsets: &[f64]) -> f64 {
        if offsets.is_empty() {
            return self.violation(constraints);
        }
        let beyond =
            |(&value, &offset): (&f64, &f64)| value - value.clamp(offset.min(0.0), offset.max(0.0));
        self.violation(&Vec::from_iter(constraints.iter().zip(offsets).map(beyond)))
    }

    /// The largest move of a variable, against its scale; NaN if the step has one.
    pub(super) fn length(&self, step: &[f64]) -> f64 {
        let shares = step.iter().zip(&self.scales[..self.variables]);
        // Magnitudes order as their bits do, with NaN on top.
        let bits = shares.map(|(step, scale)| (step / scale).abs().to_bits());
        f64::from_bits(bits.fold(0, u64::max))
    }

    /// dⱼ/sⱼ for each variable.
    pub(super) fn relative(&self, step: &[f64]) -> Vec<f64> {
        let scales = &self.scales[..self.variables];
        step.iter()
            .zip(scales)
            .map(|(step, scale)| step / scale)
            .collect()
    }
}
