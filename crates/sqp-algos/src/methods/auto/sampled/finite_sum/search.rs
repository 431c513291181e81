//! The line search along the constraints, on the batch that chose the step.

use sqp_core::{Estimate, Wanted, vector::dot};
use sqp_merit::Armijo;

use super::{GrowingBatches, load};
use crate::{
    driver::Run,
    methods::auto::{
        iterate::{Point, finite},
        sampled::model::length,
        search::{Outcome, backtrack},
        verdict,
    },
    status::Stop,
};

/// The shortest trial, as a share of the first.
const SHORTEST: f64 = 1e-8;

/// Newton's step gains half of what its slope promises on a parabola, and 1 − 1/e on an exponential.
const EXPONENTIAL_FALL: f64 = 0.6;

impl GrowingBatches {
    /// Backtracks along the constraints until the batch's objective falls enough.
    pub(super) fn search(
        &mut self,
        run: &Run,
        step: &[f64],
    ) -> Result<Option<(f64, Estimate)>, Stop> {
        // With λᵀc, what the retraction leaves of c does not count as a change of f.
        let lagrangian =
            |point: &Point| point.objective + dot(run.multipliers(), &point.constraints);
        let (level, slope) = (lagrangian(&self.at.point), dot(&self.residual, step));
        let (mut estimate, length) = (
            Estimate::new(run.oracle.n, Wanted::ValueAndGradient),
            length(self.at.site(run), step),
        );
        let first = (4.0 * self.model.radius / length).min(1.0);
        let found = backtrack(run, (first, SHORTEST * first), |alpha| {
            let evaluated = self.at.retract(run, &mut self.model, alpha, step)?
                && finite(
                    run.oracle
                        .estimate(&self.at.trial.x, &self.batch, &mut estimate),
                )?;
            if !(evaluated && estimate.value().is_finite()) {
                return Ok(Outcome::Cut(0.25));
            }
            load(&mut self.at.trial, &estimate);
            let rise = lagrangian(&self.at.trial) - level;
            // Where rounding hides the fall of f, the slopes at both ends still show it.
            let hidden =
                rise.abs() <= verdict::hidden_fall(self.at.site(run)).min(1e-13 * level.abs());
            let end_slope = || {
                Ok::<_, Stop>(dot(
                    &self
                        .at
                        .site(run)
                        .lagrangian_gradient(&self.at.trial, run.multipliers())?,
                    step,
                ))
            };
            if if hidden {
                end_slope()?.abs() < -0.9 * slope
            } else {
                Armijo::default().accepts(0.0, slope, alpha, rise)
            } {
                let radius = self.model.radius;
                self.model.radius = match hidden || rise < 0.3 * alpha * slope {
                    true => radius.max(3.0 * alpha * length),
                    false => (alpha * length).max(0.1 * radius),
                };
                return Ok(Outcome::Accepted);
            }
            // The minimum of the parabola through both values and the slope.
            let share = 0.5 * alpha * slope / (alpha * slope - rise);
            let cut = if share > 0.1 && !hidden {
                share.min(0.5)
            } else {
                0.1
            };
            self.model.radius = self.model.radius.min(cut * alpha * length);
            Ok(Outcome::Cut(cut))
        })?;
        let Some(mut alpha) = found else {
            return Ok(None);
        };
        let fall = level - lagrangian(&self.at.trial);
        if alpha == 1.0 && fall > 0.5 * level.abs() && fall > -EXPONENTIAL_FALL * slope {
            alpha = self.extend(run, step, &mut estimate)?;
        }
        Ok(Some((alpha, estimate)))
    }

    /// Doubles a whole step for as long as that halves f, and returns its size. Down an exponential,
    /// each of Newton's steps only divides f by e.
    fn extend(&mut self, run: &Run, step: &[f64], estimate: &mut Estimate) -> Result<f64, Stop> {
        let (mut alpha, mut further) = (1.0, Estimate::new(run.oracle.n, Wanted::ValueAndGradient));
        while estimate.value() > 0.0 {
            let kept = self.at.trial.clone();
            let is_better = self.at.retract(run, &mut self.model, 2.0 * alpha, step)?
                && finite(
                    run.oracle
                        .estimate(&self.at.trial.x, &self.batch, &mut further),
                )?
                && (0.0..0.5 * estimate.value()).contains(&further.value());
            if !is_better {
                self.at.trial = kept;
                break;
            }
            std::mem::swap(estimate, &mut further);
            load(&mut self.at.trial, estimate);
            alpha *= 2.0;
        }
        Ok(alpha)
    }
}
