//! Starting the barrier from an old solution whose face has turned out to be wrong.
//!
//! The multipliers are kept, and the gaps open only as far as the residuals call for.

use super::{Sqp, interior::FACE_PATIENCE};
use crate::{
    driver::Run,
    methods::auto::{
        barrier::Barrier, iterate::Point, residuals::Residuals, vectors::largest_product,
    },
    status::Stop,
};

/// The range of μ, against that of a cold start. Within it, μ is that share of the scaled residuals.
const DEPTHS: (f64, f64) = (1e-8, 0.1);
const ERROR_SHARE: f64 = 1e-2;

/// No gap is opened beyond this share of its scale.
const WIDEST: f64 = 0.1;

impl Sqp {
    pub(super) fn start_warm_barrier(&mut self, run: &Run) -> Result<(), Stop> {
        let (site, units) = (self.site(run), &self.units);
        let residuals = Residuals::at(site, &self.multipliers)?;
        let error = largest_product(&residuals.violations, &units.weights)
            .max(largest_product(&residuals.stationarity, &units.scales) / units.objective);
        let mut barrier = Barrier::new(site, (ERROR_SHARE * error).clamp(DEPTHS.0, DEPTHS.1));
        let (pulls, parameter) = (
            site.lagrangian_gradient(site.point, &self.multipliers)?,
            barrier.parameter,
        );
        tracing::debug!(error, barrier = parameter, "warm barrier");

        let mut x = self.point.x.clone();
        for (index, row) in self.form.slacks() {
            x[index] = self
                .form
                .interval(index)
                .nearest(x[index] + self.point.constraints[row]);
        }
        // A gap with a multiplier goes to the central path; one without shares μ evenly with it.
        let even = (parameter / units.objective).sqrt().min(WIDEST);
        for side in &self.form.sides {
            let central = parameter / (side.sign * pulls[side.index]).max(0.0);
            let least = central
                .abs()
                .min(even * units.scales[side.index])
                .max(4.0 * f64::EPSILON * side.bound.abs());
            if side.gap(&x) < least {
                x[side.index] = side.bound + side.sign * least;
            }
        }
        let is_inside = self.form.sides.iter().all(|side| side.gap(&x) > 0.0);
        match Point::with_slacks(&run.oracle, &self.form, &x) {
            Err(stop) if !stop.is_not_finite() => return Err(stop),
            Ok(point) if is_inside => {
                let sides = self.form.sides.iter();
                barrier.duals = sides
                    .map(|side| (side.sign * pulls[side.index]).max(parameter / side.gap(&x)))
                    .collect();
                (self.point, self.controls.barrier, self.controls.face_due) =
                    (point, barrier, FACE_PATIENCE * parameter);
                self.restart_filter();
            }
            _ => {
                self.move_inside(run, DEPTHS.1)?;
                self.start_barrier(run, DEPTHS.1)?;
            }
        }
        self.measure(run)
    }
}
