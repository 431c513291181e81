//! Runs whose objective keeps falling: the evidence that `unbounded` needs.

use super::{Phase, Restoration, Sqp};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        correction::PullBack,
        iterate::{Limits, Point},
        residuals::Residuals,
        site::Site,
        system::{Extras, System},
        units::Units,
        watch::NEAR,
    },
    status::Stop,
};

/// Each leap multiplies the runaway variables by this, and there are at most so many.
const LEAP: f64 = 100.0;
const LEAPS: usize = 10;

/// A run tries them when it stalls, and from this iteration on whenever its length has doubled.
const FIRST_LOOK_AHEAD: u64 = 128;

/// The corrections that bring a leap back to the constraints.
const CORRECTIONS: usize = 8;

impl Sqp {
    /// Ends a run that has gone far enough at feasible points, or turns it towards such points.
    pub(super) fn expect_bounded(
        &mut self,
        run: &mut Run,
        residuals: &Residuals,
    ) -> Result<(), Stop> {
        if run.iteration() >= FIRST_LOOK_AHEAD && run.iteration().is_power_of_two() {
            self.expect_bounded_ahead(run)?;
        }
        let site = self.site(run);
        if !self
            .watch
            .is_running_away(site, self.controls.shifts.streak > 0)
        {
            return Ok(());
        }
        if !self.watch.was_feasible {
            return self.seek_feasible_point(run);
        }
        if site.is_feasible()
            || (residuals.largest_violation() <= run.tolerance
                && self.standing(run, residuals)?.is_feasible)
        {
            return Err(unbounded(&self.point));
        }
        if matches!(self.phase, Phase::Interior) {
            // Newton's steps would chase f, and never settle on the constraints.
            self.change_phase(Phase::Restoration(Restoration::new(site, 0.0)));
            self.controls.barrier.first_residuals.clear();
        }
        Ok(())
    }

    /// For a run that has gone far without meeting the constraints. Out there rounding would hide a
    /// contradiction among them, so they are solved from the start before f may be called unbounded.
    fn seek_feasible_point(&mut self, run: &mut Run) -> Result<(), Stop> {
        self.return_to_start(run)?;
        self.watch.was_feasible = true;
        if !self.site(run).is_feasible() {
            self.change_phase(Phase::Restoration(Restoration::new(self.site(run), 0.0)));
        }
        run.move_to(&self.point.x[..self.form.variables]);
        self.record(run).map(drop)
    }

    /// Where Newton's steps crawl far out, as on a winding constraint: leaps on along the
    /// variables that have run away, while the others keep to the constraints and f falls.
    pub(super) fn expect_bounded_ahead(&mut self, run: &Run) -> Result<(), Stop> {
        let (n, first) = (self.form.variables, &self.units.first);
        let has_run = |index: usize| self.point.x[index].abs() > NEAR * first[index];
        if !(self.watch.was_feasible && (0..n).any(has_run)) || run.oracle.largest_population() > 0
        {
            return Ok(());
        }
        // A tiny scale keeps a variable out of the corrections.
        let sizes =
            (0..n).map(|index| first[index] * if has_run(index) { f64::EPSILON } else { 1.0 });
        let units = Units::new(&run.oracle, &self.form, &self.point, sizes.collect())?;
        let site = Site {
            run,
            form: &self.form,
            units: &units,
            point: &self.point,
        };
        let mut system = System::projector(site, &mut self.projector, Extras::default())?;
        let (limits, mut trial) = (Limits::of(site.form), site.point.clone());
        let pull_back = PullBack {
            site,
            limits: &limits,
            aim: &[],
            close: 0.0,
            longest: f64::INFINITY,
            rounds: CORRECTIONS,
        };
        for _ in 0..LEAPS {
            let (before, mut outwards) = (trial.objective, vec![0.0; trial.x.len()]);
            (0..n)
                .filter(|&index| has_run(index))
                .for_each(|index| outwards[index] = trial.x[index]);
            trial.shift(site, &limits, LEAP, &outwards)?;
            pull_back.close_in(&mut system, &mut trial)?;
            let mut rows = trial.constraints.iter().zip(&units.rows);
            if !(rows.all(|(value, size)| value.abs() <= run.tolerance * size.min(1.0))
                && trial.complete(site)?
                && trial.objective < before)
            {
                break;
            }
            if self.watch.is_running_away(
                Site {
                    units: &self.units,
                    point: &trial,
                    ..site
                },
                false,
            ) {
                return Err(unbounded(&trial));
            }
        }
        Ok(())
    }
}

fn unbounded(point: &Point) -> Stop {
    let message = format!(
        "the objective has fallen to {:.3e} at feasible points",
        point.objective
    );
    Stop::new(Status::Unbounded, message)
}
