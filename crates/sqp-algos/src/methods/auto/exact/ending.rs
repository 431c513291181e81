//! Reporting each iterate, and deciding whether it is the last.

use std::ops::ControlFlow;

use sqp_core::{SymmetricMatrix, vector::norm_inf};

use super::{Phase, Restoration, Sqp, face::Face, last_digits};
use crate::{
    driver::Run,
    methods::auto::{
        curvature::{Curvature, Measured},
        examination::{self, Finding, examine},
        feasible_side::{self, if_affordable},
        iterate::Point,
        residuals::Residuals,
        site::Site,
        vectors::{largest_product, row_range},
        verdict::{self, Demand, Standing, Verdict},
        watch,
    },
    status::Stop,
};

const MAX_ESCAPES: u32 = 50;

/// Negative curvature is followed only from a violation below this many times the small one.
const NEARLY_FEASIBLE: f64 = 100.0;

/// The depth inside the bounds at which the barrier goes on from an escape.
const ESCAPE_DEPTH: f64 = 1e-2;

/// Matrices have the same inertia, for all we can tell, if their entries differ by less than this
/// share of themselves; or for a Jacobian, by that share of their rows.
const ALIKE: f64 = 1e-2;
const ALIKE_IN_ROW: f64 = 1e-3;

impl Sqp {
    /// Reports the iterate after a step of this `length`, and ends the run if there is nothing more to
    /// do. After a pure Newton step, `newton` is the next correction from its factorization, and the
    /// point that it left.
    pub(super) fn assess(
        &mut self,
        run: &mut Run,
        length: f64,
        newton: Option<(Vec<f64>, Point)>,
    ) -> Result<(), Stop> {
        let residuals = self.record(run)?;
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        let stationarity = largest_product(&residuals.stationarity, &self.units.first);
        self.watch.observe(site, stationarity, length);
        if !self.watch.was_feasible && watch::is_near_start(site) {
            let demand = Demand::of(run.tolerance);
            self.watch.was_feasible = site.is_feasible()
                || (residuals.largest_violation() <= run.tolerance
                    && verdict::is_feasible_enough(site, &residuals, demand)?);
        }
        let has_left = if self.watch.is_stuck() {
            self.review(run, true)?.is_break()
        } else {
            run.meets_tolerance()
                && self.is_promising(run, &residuals, newton)?
                && self.review(run, false)?.is_break()
        };
        if has_left {
            return Ok(());
        }
        self.expect_bounded(run, &residuals)?;
        if self.watch.has_stalled() && self.site(run).violation() > self.controls.search.small {
            // Far from the constraints, only the feasibility phase can say what a stall means.
            if matches!(self.phase, Phase::Interior) {
                let site = self.site(run);
                let restoration = Restoration::new(site, site.violation());
                self.change_phase(Phase::Restoration(restoration));
            }
            if matches!(self.phase, Phase::Restoration(_)) {
                return Ok(());
            }
        }
        if self.watch.has_stalled() {
            let stop = Stop::stalled(
                "rounding error prevents further progress; the tolerance may be too tight",
            );
            return self.recover(run, stop).map(drop);
        }
        Ok(())
    }

    pub(super) fn record(&self, run: &mut Run) -> Result<Residuals, Stop> {
        let residuals = Residuals::at(self.site(run), &self.multipliers)?;
        self.report(run, &residuals)?;
        Ok(residuals)
    }

    pub(super) fn report(&self, run: &mut Run, residuals: &Residuals) -> Result<(), Stop> {
        residuals.record(run, &self.point, Some(self.point.objective), true)
    }

    /// At an iterate that meets the barrier's rule: tries the `face` once, and otherwise ends the run.
    pub(super) fn settle(
        &mut self,
        run: &mut Run,
        verdict: Verdict,
        face: Face,
    ) -> Result<(), Stop> {
        tracing::debug!(?verdict, "settled");
        if !std::mem::replace(&mut self.controls.is_polished, true) {
            self.change_phase(Phase::Face(face));
            return Ok(());
        }
        // Only true curvature can tell a minimum from a saddle.
        if self.curvature.stop_approximating() {
            return self.measure(run);
        }
        Err(self.grant(run, verdict)?)
    }

    /// The end of the run at an iterate of the barrier.
    pub(super) fn grant(&mut self, run: &mut Run, verdict: Verdict) -> Result<Stop, Stop> {
        let residuals = Residuals::of_answer(self.site(run), &self.multipliers)?;
        self.report(run, &residuals)?;
        self.conclude(run, verdict)
    }

    /// The end of the run at the recorded iterate, after the last touches to it.
    fn conclude(&mut self, run: &mut Run, mut verdict: Verdict) -> Result<Stop, Stop> {
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        let factors = [&mut self.newton, &mut self.projector];
        if let Some((point, residuals)) = feasible_side::cross(site, &self.multipliers, factors)? {
            self.point = point;
            self.report(run, &residuals)?;
        }
        if verdict == Verdict::Rounding {
            let chosen = last_digits::choose(self.site(run), &self.multipliers, &self.curvature);
            if let Some((point, residuals)) = if_affordable(chosen)? {
                self.point = point;
                self.report(run, &residuals)?;
            }
            if run.meets_tolerance() {
                verdict = Verdict::Solved;
            }
        }
        Ok(verdict.grant(run))
    }

    /// For a run without second derivatives, whose residuals have been put down to rounding.
    pub(in crate::methods::auto) fn expect_resolved(&self, run: &Run) -> Result<(), Stop> {
        let residuals = Residuals::of_answer(self.site(run), &self.multipliers)?;
        self.standing(run, &residuals)?
            .expect_resolved(self.site(run), &residuals)
    }

    pub(super) fn standing(&self, run: &Run, residuals: &Residuals) -> Result<Standing, Stop> {
        Standing::of(
            self.site(run),
            residuals,
            &self.curvature,
            &[],
            Demand::of(run.tolerance),
        )
    }

    /// Whether a review is worth its factorization, by the last step's curvature. Ends the run if
    /// that already shows the review's outcome.
    fn is_promising(
        &mut self,
        run: &mut Run,
        residuals: &Residuals,
        newton: Option<(Vec<f64>, Point)>,
    ) -> Result<bool, Stop> {
        let (site, standing) = (self.site(run), self.standing(run, residuals)?);
        let Some((correction, previous)) = newton else {
            // At the start no curvature is known yet.
            return Ok((standing.is_met() || run.step.size.is_none()) && !self.enter_last_face(run));
        };
        if !(standing.is_met() && standing.is_settled_by(site, &correction)) {
            return Ok(false);
        }
        let held = standing
            .firmly_held(site, residuals)?
            .into_iter()
            .filter(|&held| held)
            .count();
        let is_same_face = if let Phase::Face(face) = &self.phase {
            face.held_count() == held
        } else {
            true
        };
        if let (Curvature::Matrix(old), true) = (&self.curvature, is_same_face) {
            let (old, site) = (
                old.clone(),
                Site {
                    run,
                    form: &self.form,
                    units: &self.units,
                    point: &self.point,
                },
            );
            self.curvature.evaluate(site, &self.multipliers, None)?;
            if self.is_like(&old, &previous) {
                return Err(self.conclude(run, Verdict::Solved)?);
            }
        }
        Ok(true)
    }

    /// A barrier's iterate is not on its bounds, so a face gets one more try before it is the answer.
    /// Says whether it does now.
    fn enter_last_face(&mut self, run: &Run) -> bool {
        let is_interior = matches!(self.phase, Phase::Interior) && !self.form.sides.is_empty();
        if !is_interior || std::mem::replace(&mut self.controls.is_polished, true) {
            return false;
        }
        let face = Face::leaving_barrier(
            self.site(run),
            self.guess_holds(run),
            &self.multipliers,
            &self.controls.search,
        );
        self.change_phase(Phase::Face(face));
        true
    }

    /// Whether the KKT matrix has hardly changed from the last step's, whose inertia was right.
    fn is_like(&self, hessian: &SymmetricMatrix, previous: &Point) -> bool {
        let (Some(new_hessian), Some(old), Some(new)) = (
            self.curvature.matrix(),
            &previous.jacobian,
            &self.point.jacobian,
        ) else {
            return false;
        };
        let (scales, flat) = (
            &self.units.scales,
            examination::THRESHOLD * self.units.objective,
        );
        let alike = |old: f64, new: f64, floor: f64| (old - new).abs() <= floor + ALIKE * new.abs();
        let mut entries = hessian.lower_entries().zip(new_hessian.lower_entries());
        entries
            .all(|((row, column, old), new)| alike(old, new.2, flat / scales[row] / scales[column]))
            && (0..new.rows()).all(|row| {
                let mut entries = old.values()[row_range(old, row)].iter().zip(new.row(row));
                entries.all(|(&old, (column, new))| {
                    alike(
                        old,
                        new,
                        ALIKE_IN_ROW * self.units.rows[row] / scales[column],
                    )
                })
            })
    }

    /// The review of a point from which no step is found, unless it is plainly no solution.
    pub(super) fn review_stuck(&mut self, run: &mut Run) -> Result<ControlFlow<()>, Stop> {
        let residuals = self.record(run)?;
        let may_be_solution = match self.phase {
            Phase::Face(_) => run.meets_tolerance() || self.standing(run, &residuals)?.is_rounding,
            _ => {
                verdict::is_feasible_enough(self.site(run), &residuals, Demand::of(run.tolerance))?
            }
        };
        if may_be_solution {
            self.review(run, true)
        } else {
            Ok(ControlFlow::Continue(()))
        }
    }

    /// Examines the iterate with fresh and true curvature. Ends the run if it is a solution, and breaks
    /// if it was left along negative curvature.
    fn review(&mut self, run: &mut Run, is_stuck: bool) -> Result<ControlFlow<()>, Stop> {
        self.measure(run)?;
        let (residuals, mut measured) = (self.record(run)?, None);
        if self.curvature.is_approximate() {
            let (site, standing) = (self.site(run), self.standing(run, &residuals)?);
            let found = Measured::new(
                site,
                &residuals.multipliers,
                false,
                &standing.firmly_held(site, &residuals)?,
            )?;
            let curvatures = measured
                .insert(Curvature::Measured(found))
                .row_sums(&self.units.scales);
            self.units.measure_objective(&self.point, &curvatures);
        }
        let curvature = measured.as_ref().unwrap_or(&self.curvature);
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        let standing = Standing::of(site, &residuals, curvature, &[], Demand::of(run.tolerance))?;
        let may_escape = self.controls.escapes < MAX_ESCAPES
            && site.violation() <= NEARLY_FEASIBLE * self.controls.search.small
            && norm_inf(&curvature.row_sums(&self.units.scales)) > 0.0;
        let (held, factors) = (
            standing.firmly_held(site, &residuals)?,
            [&mut self.newton, &mut self.projector],
        );
        let verdict = match examine(site, &residuals, &held, curvature, factors, may_escape)? {
            Finding::Escape(point) => return self.escape_to(run, point).map(ControlFlow::Break),
            Finding::Nothing => None,
            Finding::Correction {
                step,
                is_convex,
                is_singular,
            } => {
                // A large shift makes any correction short, so the residuals alone must then speak.
                let negligible = (is_stuck && (is_convex || run.meets_tolerance()))
                    .then(|| self.watch.negligible_fall(site));
                let verdict = standing.verdict(site, &residuals, &step, negligible)?;
                let is_flat = is_singular || !standing.is_settled_by(site, &step);
                if verdict.is_some() && is_flat && self.controls.escapes < MAX_ESCAPES {
                    let least = self.watch.negligible_fall(site);
                    if let Some(point) = examination::probe(
                        site,
                        &residuals,
                        &held,
                        &mut self.projector,
                        (&step, least),
                    )? {
                        return self.escape_to(run, point).map(ControlFlow::Break);
                    }
                }
                verdict
            }
        };
        tracing::debug!(
            ?verdict,
            is_stuck,
            standing.is_feasible,
            standing.is_stationary,
            "review"
        );
        // Where an approximation's steps have stopped helping, Newton's own still may.
        let may_go_on = self.curvature.is_approximate()
            && matches!(self.phase, Phase::Interior | Phase::Face(_));
        if let Some(verdict) =
            verdict.filter(|verdict| !(may_go_on && matches!(verdict, Verdict::Rounding)))
        {
            return Err(self.conclude(run, verdict)?);
        }
        // The approximation has promised what the true curvature denies.
        if self.curvature.stop_approximating() {
            self.measure(run)?;
        }
        Ok(ControlFlow::Continue(()))
    }

    fn escape_to(&mut self, run: &mut Run, point: Point) -> Result<(), Stop> {
        tracing::debug!(objective = point.objective, "negative curvature");
        run.detail("negative_curvature", 1.0);
        self.point = point;
        if !matches!(self.phase, Phase::Stabilised(_)) {
            self.change_phase(Phase::Interior);
        }
        self.controls.escapes += 1;
        (
            self.controls.is_polished,
            self.controls.shifts.floor,
            self.watch.idle,
        ) = (false, 0.0, 0);
        self.move_inside(run, ESCAPE_DEPTH)?;
        self.start_barrier(run, ESCAPE_DEPTH.powi(2))?;
        run.move_to(&self.point.x[..self.form.variables]);
        self.record(run).map(drop)
    }
}
