//! Pulling a trial point back towards the constraints, which a straight step leaves where they bend.

use super::{
    iterate::{Limits, Point},
    site::Site,
    system::System,
    vectors::difference,
};
use crate::status::Stop;

/// Corrections from one factorization, for as long as each cuts the error.
pub(super) struct PullBack<'p> {
    pub(super) site: Site<'p>,
    pub(super) limits: &'p Limits,
    /// The values that the constraints should have; empty for zeros.
    pub(super) aim: &'p [f64],
    /// The error, as a θ, that is not worth correcting.
    pub(super) close: f64,
    /// The longest correction that can be trusted, against the scales.
    pub(super) longest: f64,
    pub(super) rounds: usize,
}

/// Another round is tried if the last left at most this share of the error.
const WORTHWHILE: f64 = 0.9;

impl PullBack<'_> {
    /// Corrects `trial` until its error is within `close`, and says whether it is.
    pub(super) fn close_in(&self, system: &mut System, trial: &mut Point) -> Result<bool, Stop> {
        self.until(system, trial, |_| Ok(false))?;
        Ok(self.site.units.violation(&self.error(trial)) <= self.close)
    }

    /// Corrects `trial` until `accepts` it, and says whether it did. A correction that makes the
    /// error larger is taken back.
    pub(super) fn until(
        &self,
        system: &mut System,
        trial: &mut Point,
        mut accepts: impl FnMut(&mut Point) -> Result<bool, Stop>,
    ) -> Result<bool, Stop> {
        let (units, mut error) = (self.site.units, self.error(trial));
        let mut size = units.violation(&error);
        for _ in 0..self.rounds {
            if size <= self.close || !size.is_finite() {
                break;
            }
            let Some(correction) = system
                .correction(&error)?
                .filter(|step| units.length(step) <= self.longest)
            else {
                break;
            };
            let kept = (trial.x.clone(), trial.constraints.clone());
            trial.shift(self.site, self.limits, 1.0, &correction)?;
            error = self.error(trial);
            let before = std::mem::replace(&mut size, units.violation(&error));
            tracing::trace!(before, after = size, "correction");
            if !(0.0..before).contains(&size) {
                (trial.x, trial.constraints) = kept;
                break;
            }
            if accepts(trial)? {
                return Ok(true);
            }
            if size > WORTHWHILE * before {
                break;
            }
        }
        Ok(false)
    }

    fn error(&self, trial: &Point) -> Vec<f64> {
        if self.aim.is_empty() {
            trial.constraints.clone()
        } else {
            difference(&trial.constraints, self.aim)
        }
    }
}
