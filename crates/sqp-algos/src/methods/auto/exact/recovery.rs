//! Changes of phase that need more than a new label, and what follows when a phase gives up.

use std::ops::ControlFlow;

use super::{Phase, Sqp, face::Origin, stabilised::Anchor};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        barrier::{self, Barrier},
        iterate::Point,
        system::Shifts,
        units::Units,
        verdict::Verdict,
    },
    status::Stop,
};

/// Where a function is not finite just inside, a move is tried again this much less deep.
pub(super) const SHALLOWER: f64 = 1e-4;

impl Sqp {
    /// Forgets what may have misled the last search: the filter, the multipliers and an approximation.
    pub(super) fn start_afresh(&mut self, run: &Run) -> Result<(), Stop> {
        self.restart_filter();
        self.fit_multipliers(run)?;
        if self.curvature.stop_approximating() {
            self.controls.shifts.floor = 0.0;
        }
        self.measure(run)
    }

    /// After a phase has given up: ends the run, or chooses another phase. It breaks if the iterate has
    /// moved along negative curvature, which ends the iteration.
    pub(super) fn recover(&mut self, run: &mut Run, stop: Stop) -> Result<ControlFlow<()>, Stop> {
        tracing::debug!(phase = self.phase.name(), reason = stop.message, "given up");
        if matches!(self.phase, Phase::Restoration(_)) {
            self.fit_multipliers(run)?;
        }
        if self.review_stuck(run)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
        if let Phase::Face(face) = self.phase.clone() {
            self.change_phase(Phase::Interior);
            match face.origin {
                Some(origin) => self.return_to(run, origin)?,
                None => self.start_warm_barrier(run)?,
            }
        } else if let Some(fallback) = self.controls.fallback.take() {
            self.return_to(run, fallback.origin)?;
            return Err(self.grant(run, Verdict::Flat)?);
        } else {
            if stop.status != Status::Stalled {
                return Err(stop);
            }
            self.expect_bounded_ahead(run)?;
            if !Anchor::may_help(&self.kit(run)) {
                return Err(stop);
            }
            self.stabilise(run, false)?;
        }
        self.watch.idle = 0;
        Ok(ControlFlow::Continue(()))
    }

    /// Goes back to an iterate of the barrier.
    fn return_to(&mut self, run: &Run, origin: Origin) -> Result<(), Stop> {
        self.multipliers = origin.multipliers;
        if origin.x == self.point.x {
            return Ok(());
        }
        self.point = Point::with_slacks(&run.oracle, &self.form, &origin.x)?;
        self.measure(run)
    }

    /// Goes back to the problem's start, with the units that it had there.
    pub(super) fn return_to_start(&mut self, run: &Run) -> Result<(), Stop> {
        let (oracle, n) = (&run.oracle, self.form.variables);
        let sizes = self.units.first[..n].to_vec();
        oracle.set_scales(&sizes);
        self.units.scales.clone_from(&self.units.first);
        self.point.x = self.form.embed(oracle.problem().start());
        self.point = self.inner_point(run, 1.0)?;
        self.units = Units::new(oracle, &self.form, &self.point, sizes)?;
        self.move_inside(run, 1.0)?;
        self.start_barrier(run, 1.0)?;
        self.controls.shifts = Shifts::default();
        Ok(())
    }

    /// Moves each unknown at least `depth` times a cold start's push inside its bounds.
    pub(super) fn move_inside(&mut self, run: &Run, depth: f64) -> Result<(), Stop> {
        let (form, scales) = (&self.form, &self.units.scales);
        if form.sides.is_empty() {
            return Ok(());
        }
        let inside = |index: usize, value: f64| {
            barrier::inside(value, form.interval(index), scales[index], depth)
        };
        if (0..form.variables)
            .any(|index| inside(index, self.point.x[index]) != self.point.x[index])
        {
            self.point = self.inner_point(run, depth)?;
        }
        for (index, row) in form.slacks() {
            self.point.set_slack(
                index,
                row,
                inside(index, self.point.x[index] + self.point.constraints[row]),
            );
        }
        Ok(())
    }

    /// The functions where the variables are that deep inside, or less deep if they are not finite there.
    fn inner_point(&self, run: &Run, depth: f64) -> Result<Point, Stop> {
        let x = Vec::from_iter((0..self.form.variables).map(|index| {
            let (bounds, scale) = (self.form.interval(index), self.units.scales[index]);
            barrier::inside(self.point.x[index], bounds, scale, depth)
        }));
        match Point::at(&run.oracle, &self.form, &x) {
            Err(stop) if stop.is_not_finite() && depth > f64::EPSILON => {
                self.inner_point(run, SHALLOWER * depth)
            }
            point => point,
        }
    }

    /// Starts the barrier, the filter and the multipliers at a point inside the bounds.
    pub(super) fn start_barrier(&mut self, run: &Run, depth: f64) -> Result<(), Stop> {
        (self.controls.barrier, self.controls.face_due) =
            (Barrier::new(self.site(run), depth), f64::INFINITY);
        self.controls.fallback = None;
        self.restart_filter();
        // Far from the constraints, least-squares multipliers are no better a guess than zero.
        if self.site(run).violation() <= self.controls.search.small {
            return self.fit_multipliers(run);
        }
        let mut pulls = vec![0.0; self.form.size()];
        self.controls.barrier.add_duals(&self.form, &mut pulls);
        self.form
            .slacks()
            .for_each(|(index, row)| self.multipliers[row] = pulls[index]);
        Ok(())
    }
}
