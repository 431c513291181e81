//! Recording each iterate, and deciding on all the rows whether it is the last.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use sqp_core::{
    Bounds, SymmetricMatrix,
    vector::{axpy, norm_inf},
};

use super::{
    super::subproblem::end, Sums, curvature::Source, direction::Direction, point::Point,
    search::Trial,
};
use crate::{
    Status,
    driver::{Measurement, Run},
    methods::auto::{
        curvature::Curvature,
        formulation::{Formulation, is_point},
        iterate::{self},
        residuals::Residuals,
        site::Site,
        units::Units,
        vectors::larger,
        verdict::{Demand, Standing, Verdict},
    },
    oracle::{Model, Tangent},
    status::Stop,
};

/// Steps in a row that may fail, or leave a violation as it was.
const MOST_FAILURES: u32 = 3;

/// After so many iterations with a negligible fall, a flat minimum will do. After that many the loop gives up.
const FLAT_REVIEW: u32 = 6;
const FLAT_LIMIT: u32 = 30;

/// Each further digit costs passes over the data, so a negligible fall is only this power of the tolerance.
const NEGLIGIBLE_POWER: f64 = 1.25;

/// A step that is cut to this size and leaves that share of the violation has failed.
const SHORT_STEP: f64 = 0.01;
const LEFT: f64 = 0.9;

/// A sum is unbounded once x has grown so much, and f has fallen by that many times its size.
const FAR: f64 = 1e12;
const DEEP: f64 = 1e6;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Progress {
    pub(super) start_objective: f64,
    pub(super) failures: u32,
    /// The latest iterations that have left the merit as it was.
    flat: u32,
}

impl Progress {
    pub(super) fn at(point: &Point) -> Self {
        Self {
            start_objective: point.objective(),
            failures: 0,
            flat: 0,
        }
    }

    /// For another stage, or other limits.
    pub(super) fn renew(&mut self) {
        (self.failures, self.flat) = (0, 0);
    }
}

impl Sums {
    /// Makes the point the run's iterate, with the multipliers that leave the least of its gradient.
    pub(super) fn record(&mut self, run: &mut Run) -> Result<(), Stop> {
        let (oracle, point, n) = (&run.oracle, &self.point, run.oracle.n);
        (self.largest.iter_mut().zip(&point.site.x))
            .for_each(|(largest, x)| *largest = larger(*largest, x.abs()));
        let room = point.site.room(oracle);
        let mut sides = point.active_sides(oracle, &room, &self.holds);
        let cone = |(&side, &room): (&i8, &Bounds)| match side {
            _ if is_point(room) => Bounds::ZERO,
            0 => Bounds::FREE,
            1 => Bounds::at_most(0.0),
            _ => Bounds::at_least(0.0),
        };
        let mut multipliers = vec![0.0; sides.len()];
        if sides.iter().any(|&side| side != 0) {
            let cone = Vec::from_iter(sides.iter().zip(&room).map(cone));
            multipliers = self
                .projector(oracle, &self.point.site, false)
                .solve(oracle, point.gradient(), &cone, &mut sides)?
                .multipliers;
        }
        self.residual = point.lagrangian_gradient(&multipliers[n..]);
        axpy(1.0, &multipliers[..n], &mut self.residual);
        self.report(run, self.point.gradient(), &multipliers, &self.residual)
    }

    /// The same with a gradient, the multipliers z and λ, and the residual that they leave.
    pub(super) fn report(
        &self,
        run: &mut Run,
        gradient: &[f64],
        multipliers: &[f64],
        residual: &[f64],
    ) -> Result<(), Stop> {
        let (oracle, site, n) = (&run.oracle, &self.point.site, run.oracle.n);
        let product = |(&multiplier, room): (&f64, Bounds)| match multiplier {
            0.0 => 0.0,
            _ if is_point(room) => 0.0,
            _ => larger(0.0, multiplier * end(room, multiplier.signum() as i8)),
        };
        let complementarity = multipliers
            .iter()
            .zip(site.room(oracle))
            .map(product)
            .fold(0.0, larger);
        let rows = Vec::from_iter(
            (oracle.sampled_rows().zip(&self.point.sums[1..]))
                .map(|((_, set), sum)| Tangent::of(sum, set.population)),
        );
        let model = (!rows.is_empty()).then(|| Model {
            centre: site.x.clone(),
            rows,
        });
        oracle.refocus(|focus| focus.model = model);
        let (violations, exact) = (site.violations(oracle), self.is_whole(oracle));
        run.place(&site.x);
        run.set_multipliers(&multipliers[n..]);
        run.set_bound_multipliers(
            &multipliers[..n * usize::from(norm_inf(&multipliers[..n]) != 0.0)],
            complementarity,
        );
        run.record(Measurement {
            objective: Some(self.point.objective()),
            gradient,
            lagrangian_gradient: residual,
            constraints: &violations,
            exact,
        })
    }

    /// The fall of f that is not worth having.
    fn negligible_fall(&self, run: &Run) -> f64 {
        let (objective, share) = (self.point.objective(), run.tolerance.powf(NEGLIGIBLE_POWER));
        (f64::EPSILON * objective.abs())
            .max(share * (self.progress.start_objective - objective).abs().min(1.0))
    }

    pub(super) fn count_progress(&mut self, run: &Run, direction: &Direction, trial: &Trial) {
        let [before, after] =
            [&self.point, &trial.point].map(|point| self.penalty(&run.oracle, &point.site.values));
        let is_violated = norm_inf(&trial.point.site.violations(&run.oracle)) > run.tolerance;
        let is_hindered =
            direction.is_blocked || (trial.size <= SHORT_STEP && !self.kinks.are_seen);
        let (has_failed, is_flat) = (
            is_violated && is_hindered && after >= LEFT * before,
            -trial.rise <= self.negligible_fall(run),
        );
        self.progress.failures = if has_failed {
            self.progress.failures + 1
        } else {
            0
        };
        self.progress.flat = if is_flat { self.progress.flat + 1 } else { 0 };
    }

    /// After a step on all the rows. It breaks if the loop can do no more for a smooth sum.
    pub(super) fn watch(&mut self, run: &mut Run) -> Result<ControlFlow<()>, Stop> {
        let fallen = (self.progress.start_objective - self.point.objective()).abs();
        let is_flat = self.progress.flat >= FLAT_LIMIT;
        self.judge_kinks(
            run,
            f64::from(is_flat) * run.tolerance * fallen.min(self.point.objective().abs()),
        )?;
        let is_feasible =
            norm_inf(&self.point.site.violations(&run.oracle)[run.oracle.exact_rows..])
                <= run.tolerance;
        if self.is_far()
            && is_feasible
            && self.progress.start_objective - self.point.objective() > DEEP * self.unit
        {
            let message = format!(
                "the objective has fallen to {:.3e} at feasible points",
                self.point.objective()
            );
            return Err(Stop::new(Status::Unbounded, message));
        }
        let patience = self.kinks.patience(run.oracle.n);
        let most_failures = MOST_FAILURES + u32::from(is_feasible) * patience.isqrt();
        if self.progress.failures < most_failures
            && self.progress.flat < FLAT_LIMIT + patience
            && !self.is_far()
        {
            return Ok(ControlFlow::Continue(()));
        }
        if self.kinks.are_seen && is_feasible {
            return Err(Stop::stalled(
                "the objective has stopped falling, at a point where the functions have kinks, noise or wrong derivatives",
            ));
        }
        Ok(ControlFlow::Break(()))
    }

    pub(super) fn is_far(&self) -> bool {
        let mut entries = self
            .point
            .site
            .x
            .iter()
            .zip(&self.origin.x)
            .zip(&self.scales);
        entries.any(|((x, start), scale)| x.abs() > FAR * larger(start.abs(), *scale))
    }

    /// Ends the run if the iterate, with this next step, meets the stopping rule. It breaks on a saddle
    /// or a plateau.
    pub(super) fn judge(
        &mut self,
        run: &mut Run,
        direction: &mut Direction,
    ) -> Result<ControlFlow<()>, Stop> {
        let is_stuck = self.progress.flat >= FLAT_REVIEW || self.progress.failures > 0;
        if !run.meets_tolerance() {
            return Ok(ControlFlow::Continue(()));
        }
        if norm_inf(self.point.gradient()) == 0.0 {
            run.oracle.refocus(|focus| focus.may_have_kinks = true);
            return Ok(ControlFlow::Break(()));
        }
        let negligible = is_stuck.then(|| self.negligible_fall(run));
        let Some(verdict) = self.verdict(run, &direction.step, negligible)? else {
            return Ok(ControlFlow::Continue(()));
        };
        let is_convex = self.curvature.source == Source::Matrix && self.region.convexity == 0.0;
        let is_saddle = !is_convex
            && !self.kinks.are_seen
            && match self.has_way_down(run, direction) {
                Err(stop) if stop.status == Status::Stalled => true,
                found => found?,
            };
        if is_saddle {
            Ok(ControlFlow::Break(()))
        } else {
            Err(verdict.grant(run))
        }
    }

    /// The size of one row's derivative by each variable. One that no row touches tends to zero with all of
    /// its terms, and each digit of that costs a pass. So it gets a trace of a typical derivative.
    fn slope_sizes(&self, run: &Run) -> Vec<f64> {
        let trace = Demand::of(run.tolerance).accuracy * self.unit;
        let size = |(size, scale): (f64, &f64)| if size > 0.0 { size } else { trace / scale };
        self.spread
            .sizes()
            .into_iter()
            .zip(&self.scales)
            .map(size)
            .collect()
    }

    fn verdict(
        &self,
        run: &Run,
        correction: &[f64],
        negligible: Option<f64>,
    ) -> Result<Option<Verdict>, Stop> {
        let (oracle, form) = (&run.oracle, &Formulation::new(&run.oracle));
        let mut point = iterate::Point::on_constraints(oracle, form, run.x(), true)?;
        point.objective = self.point.objective();
        point.gradient[..oracle.n].copy_from_slice(self.point.gradient());
        let mut units = Units::new(oracle, form, &point, self.scales.clone())?;
        units.objective = self.unit;
        let site = Site {
            run,
            form,
            units: &units,
            point: &point,
        };
        // What BFGS has made of kinks would excuse any residual.
        let curvature = Curvature::Matrix(match self.kinks.are_seen {
            true => SymmetricMatrix::from_diagonal(&vec![0.0; oracle.n]),
            false => self.curvature.matrix.clone(),
        });
        let (residuals, mut correction) =
            (Residuals::at(site, run.multipliers())?, correction.to_vec());
        correction.resize(form.size(), 0.0);
        let standing = Standing::of(
            site,
            &residuals,
            &curvature,
            &self.slope_sizes(run),
            Demand::of(run.tolerance),
        )?;
        standing.verdict(
            site,
            &residuals,
            &correction,
            negligible.filter(|_| !self.kinks.are_seen),
        )
    }
}
