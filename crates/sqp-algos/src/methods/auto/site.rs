//! A point together with its run, its formulation and its units.

use sqp_core::vector::{axpy, norm_inf};

use super::{
    formulation::Formulation,
    iterate::{Limits, Point, finite},
    units::Units,
    vectors::largest_product,
};
use crate::{driver::Run, oracle::Oracle, status::Stop};

/// The iterate as an ingredient sees it.
#[derive(Clone, Copy)]
pub(super) struct Site<'s> {
    pub(super) run: &'s Run<'s>,
    pub(super) form: &'s Formulation,
    pub(super) units: &'s Units,
    pub(super) point: &'s Point,
}

impl<'s> Site<'s> {
    pub(super) fn oracle(self) -> &'s Oracle<'s> {
        &self.run.oracle
    }

    /// θ.
    pub(super) fn violation(self) -> f64 {
        self.units.violation(&self.point.constraints)
    }

    /// The θ that rounding x alone can cause.
    pub(super) fn rounding(self) -> f64 {
        const ERRORS_PER_TERM: f64 = 4.0;
        ERRORS_PER_TERM * f64::EPSILON * self.units.violation(&self.point.terms)
    }

    /// Whether rounding explains all of the violation.
    pub(super) fn is_feasible(self) -> bool {
        const MARGIN: f64 = 10.0;
        self.violation() <= MARGIN * self.rounding()
    }

    /// How many times harder than ∇f the constraints pull with these multipliers.
    pub(super) fn pull(self, multipliers: &[f64]) -> f64 {
        let slope = largest_product(&self.point.gradient, &self.units.scales);
        largest_product(multipliers, &self.units.rows) / slope.max(f64::MIN_POSITIVE)
    }

    /// ω, without what large multipliers add to it through the constraints' curvature.
    pub(super) fn own_objective(self, multipliers: &[f64]) -> f64 {
        let (unit, slope) = (
            self.units.objective,
            largest_product(&self.point.gradient, &self.units.scales),
        );
        match slope > 0.0 {
            true => (unit / self.pull(multipliers).max(1.0))
                .max(slope)
                .min(unit),
            false => unit,
        }
    }

    /// c + Gd.
    pub(super) fn predict(self, step: &[f64]) -> Result<Vec<f64>, Stop> {
        let mut predicted = self
            .point
            .jacobian_product(self.oracle(), self.form, step)?;
        axpy(1.0, &self.point.constraints, &mut predicted);
        Ok(predicted)
    }

    /// ∇f + Gᵀλ at another point.
    pub(super) fn lagrangian_gradient(
        self,
        point: &Point,
        multipliers: &[f64],
    ) -> Result<Vec<f64>, Stop> {
        point.lagrangian_gradient(self.oracle(), self.form, multipliers)
    }
}

impl Point {
    /// Moves to the site's point plus α·`direction`, and evaluates the constraints there.
    pub(super) fn place(
        &mut self,
        site: Site,
        limits: &Limits,
        alpha: f64,
        direction: &[f64],
    ) -> Result<(), Stop> {
        self.x.copy_from_slice(&site.point.x);
        self.shift(site, limits, alpha, direction)
    }

    /// Moves by α·`direction`, as far as the limits allow, and evaluates the constraints there.
    pub(super) fn shift(
        &mut self,
        site: Site,
        limits: &Limits,
        alpha: f64,
        direction: &[f64],
    ) -> Result<(), Stop> {
        axpy(alpha, direction, &mut self.x);
        for (x, limits) in self.x.iter_mut().zip(&limits.intervals) {
            *x = limits.nearest(*x);
        }
        if !norm_inf(&self.x).is_finite() {
            self.constraints.fill(f64::NAN);
            return Ok(());
        }
        self.evaluate_constraints(site.oracle(), site.form, limits)
    }

    /// Evaluates the first derivatives, and says whether they are finite.
    pub(super) fn evaluate_derivatives(&mut self, site: Site) -> Result<bool, Stop> {
        let (oracle, n) = (site.oracle(), site.form.variables);
        Ok(
            finite(oracle.gradient(&self.x[..n], &mut self.gradient[..n]))?
                && finite(self.differentiate_constraints(oracle, site.form))?,
        )
    }

    /// Evaluates all but the constraints, and says whether it is finite.
    pub(super) fn complete(&mut self, site: Site) -> Result<bool, Stop> {
        Ok(self.evaluate_objective(site.oracle())? && self.evaluate_derivatives(site)?)
    }
}
