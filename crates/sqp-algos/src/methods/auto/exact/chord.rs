//! Further steps on one factorization, where Newton's method is converging fast (Shamanskii's
//! method; Kelley, *Iterative Methods for Linear and Nonlinear Equations*, section 5.4).

use sqp_core::vector::{axpy, norm_inf};

use super::Move;
use crate::{
    methods::auto::{
        iterate::{Limits, Point},
        search::Search,
        site::Site,
        system::System,
        vectors::length_of_products,
    },
    status::Stop,
};

const MAX_STEPS: usize = 4;

/// Another step is tried if the last left at most this share of the residual, ...
const FAST: f64 = 0.2;
/// ... and is kept if it leaves at most this share.
const KEPT: f64 = 0.7;

/// The steps end once the residuals meet the tolerance, and the next is below this share of it.
const MARGIN: f64 = 0.25;

pub(super) struct Chord<'c> {
    pub(super) site: Site<'c>,
    pub(super) limits: &'c Limits,
    pub(super) held: &'c [bool],
    pub(super) search: &'c Search,
    /// Whether the factorization is of the true Hessian.
    pub(super) is_exact: bool,
}

impl Chord<'_> {
    /// Improves the point that a full Newton step reached, and gives it multipliers: the step's own,
    /// unless they leave more of ∇L than there was.
    pub(super) fn finish(
        &self,
        system: &mut System,
        next: &mut Move,
        (old, mut multipliers): (&[f64], Vec<f64>),
    ) -> Result<(), Stop> {
        let site = self.site;
        let mut gradient = self.free_gradient(&next.point, &multipliers)?;
        let mut before = self.error(site.point, &self.free_gradient(site.point, old)?);
        let first = before;
        for round in 0..=MAX_STEPS {
            let error = self.error(&next.point, &gradient);
            if !(self.is_exact && system.is_direct()) {
                break;
            }
            let is_slow = error > FAST * before;
            let is_close = self.meets_tolerance(&next.point, &gradient);
            if is_slow && !is_close {
                next.correction = None;
                break;
            }
            let Some(step) = system.solve(&gradient, &next.point.constraints)? else {
                break;
            };
            let correction = next.correction.insert(step.primal);
            let is_done = is_close && site.units.length(correction) <= MARGIN * site.run.tolerance;
            if is_slow || is_done || round == MAX_STEPS {
                break;
            }
            let (mut point, mut moved) = (next.point.clone(), multipliers.clone());
            axpy(1.0, &step.dual, &mut moved);
            point.shift(site, self.limits, 1.0, correction)?;
            let violation = site.units.violation(&point.constraints);
            if !(violation <= error
                && point.complete(site)?
                && self.search.admits(violation, point.objective))
            {
                break;
            }
            let moved_gradient = self.free_gradient(&point, &moved)?;
            if self.error(&point, &moved_gradient) > KEPT * error {
                break;
            }
            tracing::trace!(error, "step on the same factorization");
            (next.point, multipliers, gradient, before) = (point, moved, moved_gradient, error);
        }
        next.multipliers = (self.dual_error(&gradient) <= first).then_some(multipliers);
        Ok(())
    }

    /// ∇L, with zeros for the unknowns that do not move.
    pub(super) fn free_gradient(
        &self,
        point: &Point,
        multipliers: &[f64],
    ) -> Result<Vec<f64>, Stop> {
        let mut gradient = self.site.lagrangian_gradient(point, multipliers)?;
        for (index, entry) in gradient
            .iter_mut()
            .enumerate()
            .take(self.site.form.bounds.len())
        {
            if self.site.form.is_fixed(index) || self.held.get(index) == Some(&true) {
                *entry = 0.0;
            }
        }
        Ok(gradient)
    }

    fn dual_error(&self, gradient: &[f64]) -> f64 {
        length_of_products(gradient, &self.site.units.scales) / self.site.units.objective
    }

    /// The length of the scaled residual of the Newton system.
    pub(super) fn error(&self, point: &Point, gradient: &[f64]) -> f64 {
        self.dual_error(gradient)
            .hypot(self.site.units.violation(&point.constraints))
    }

    fn meets_tolerance(&self, point: &Point, gradient: &[f64]) -> bool {
        let stationarity = norm_inf(gradient) / norm_inf(&point.gradient).max(1.0);
        stationarity.max(norm_inf(&point.constraints)) <= self.site.run.tolerance
    }
}
