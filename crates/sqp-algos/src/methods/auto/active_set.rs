//! The Newton step within intervals, from a guess of the unknowns that end at a limit. Each round
//! holds all that overshoot and frees all that pull inwards (Hintermüller, Ito and Kunisch, "The
//! primal-dual active set strategy as a semismooth Newton method"). From a poor guess it may not settle.

use sqp_core::{Bounds, vector::axpy};

use super::{
    curvature::Curvature,
    formulation::Side,
    site::Site,
    system::{Extras, Factored, Factors, Shifts, Step, System},
};
use crate::status::Stop;

/// An overshoot or a pull below this, against its scale or its terms, is rounding error.
const NEGLIGIBLE: f64 = 1e-13;

/// Rounds in which a guess is mended.
const ROUNDS: usize = 6;

/// Mending ends early if, at its present rate, the last round would still change this many holds.
const HOPELESS: f64 = 30.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hold {
    Free,
    Lower,
    Upper,
}

impl Hold {
    /// The hold that a multiplier asks for, if that bound exists.
    pub(super) fn by_multiplier(multiplier: f64, bounds: Bounds) -> Self {
        match multiplier {
            ..0.0 if bounds.lower().is_finite() => Self::Lower,
            _ if multiplier > 0.0 && bounds.upper().is_finite() => Self::Upper,
            _ => Self::Free,
        }
    }

    pub(super) fn at(side: Side) -> Self {
        if side.sign > 0.0 {
            Self::Lower
        } else {
            Self::Upper
        }
    }

    pub(super) fn limit(self, bounds: Bounds) -> Option<f64> {
        match self {
            Self::Free => None,
            Self::Lower => Some(bounds.lower()),
            Self::Upper => Some(bounds.upper()),
        }
    }
}

pub(super) fn held(holds: &[Hold]) -> Vec<bool> {
    holds.iter().map(|&hold| hold != Hold::Free).collect()
}

/// The unknowns that may move, less the rows.
pub(super) fn freedom(site: Site, holds: &[Hold]) -> isize {
    let moves = |&(index, hold): &(usize, &Hold)| *hold == Hold::Free && !site.form.is_fixed(index);
    holds.iter().enumerate().filter(moves).count() as isize - site.oracle().m as isize
}

/// Minimise gᵀd + ½dᵀHd subject to c + Gd = 0, with x + d in the intervals.
pub(super) struct BoxedModel<'m> {
    pub(super) site: Site<'m>,
    pub(super) curvature: Option<&'m Curvature>,
    pub(super) shifts: Shifts,
    pub(super) dual_shift: f64,
    pub(super) gradient: &'m [f64],
    pub(super) intervals: &'m [Bounds],
}

pub(super) struct BoxedStep {
    pub(super) step: Step,
    /// The last round's system, which is left in the factors.
    pub(super) factored: Factored,
    /// Whether the holds are right, so that the step is the minimiser.
    pub(super) is_settled: bool,
}

impl BoxedModel<'_> {
    /// Mends `holds` for a few rounds, and returns the step that goes with the last of them.
    pub(super) fn minimise(
        &self,
        factors: &mut Factors,
        holds: &mut [Hold],
    ) -> Result<Option<BoxedStep>, Stop> {
        let (site, mut earlier_changes) = (self.site, f64::INFINITY);
        let (mut shifts, mut dual_shift) = (self.shifts, self.dual_shift);
        for round in 1..=ROUNDS {
            let extras = Extras {
                held: &held(holds),
                dual_shift,
                ..Extras::default()
            };
            let mut system = System::new(site, factors, extras, self.curvature)?;
            let mut forced = vec![0.0; site.form.size()];
            for (index, (hold, &interval)) in holds.iter().zip(self.intervals).enumerate() {
                forced[index] = hold
                    .limit(interval)
                    .map_or(0.0, |limit| limit - site.point.x[index]);
            }
            let (gradient, residual) = match forced.iter().any(|&change| change != 0.0) {
                true => (self.slope_after(&forced)?, site.predict(&forced)?),
                false => (self.gradient.to_vec(), site.point.constraints.clone()),
            };
            let Some(mut step) = system.minimise(&shifts, &gradient, &residual)? else {
                return Ok(None);
            };
            // The next round's face is likely to be singular in the same ways.
            dual_shift = system.dual_shift();
            if system.has_trace_of_shift() {
                shifts.floor = system.shift();
            }
            // Along negative curvature a round finds few of the bounds in the way.
            if system.is_concave() && site.form.has_many_sides() {
                return Ok(None);
            }
            axpy(1.0, &forced, &mut step.primal);
            let mended = self.mend(holds, &step, system.shift())?;
            let changes = mended
                .iter()
                .zip(&*holds)
                .filter(|(new, old)| new != old)
                .count();
            tracing::trace!(round, changes, "active set");
            let rate = changes as f64 / std::mem::replace(&mut earlier_changes, changes as f64);
            let at_last = changes as f64 * rate.min(1.0).powi((ROUNDS - round) as i32);
            let is_hopeless = at_last > HOPELESS;
            if changes == 0 || round == ROUNDS || is_hopeless {
                return Ok(Some(BoxedStep {
                    step,
                    factored: system.release(),
                    is_settled: changes == 0,
                }));
            }
            holds.copy_from_slice(&mended);
        }
        Ok(None)
    }

    /// g + Hd.
    fn slope_after(&self, step: &[f64]) -> Result<Vec<f64>, Stop> {
        let mut slope = self.gradient.to_vec();
        if let Some(curvature) = self.curvature {
            axpy(1.0, &curvature.apply(self.site, step)?, &mut slope);
        }
        Ok(slope)
    }

    fn mend(&self, holds: &[Hold], step: &Step, shift: f64) -> Result<Vec<Hold>, Stop> {
        let (site, mut mended) = (self.site, holds.to_vec());
        let (x, scales) = (&site.point.x, &site.units.scales);
        let mut slope = Vec::new();
        if holds.iter().any(|&hold| hold != Hold::Free) {
            slope = self.slope_after(&step.primal)?;
            axpy(
                1.0,
                &site
                    .point
                    .transpose_product(site.oracle(), site.form, &step.dual)?,
                &mut slope,
            );
        }
        let mut blocking = Vec::new();
        for (index, (hold, interval)) in mended.iter_mut().zip(self.intervals).enumerate() {
            let (change, scale) = (step.primal[index], scales[index]);
            if *hold == Hold::Free {
                let limit = interval.nearest(x[index] + change);
                if (x[index] + change - limit).abs() > NEGLIGIBLE * scale {
                    blocking.push((index, (limit - x[index]) / change));
                }
            } else {
                let shifted = if index < site.form.variables {
                    shift * change / scale / scale
                } else {
                    0.0
                };
                let (pull, terms) = (
                    slope[index] + shifted,
                    self.gradient[index].abs() + site.point.gradient[index].abs(),
                );
                let inwards = if *hold == Hold::Lower { -pull } else { pull };
                if inwards > NEGLIGIBLE * terms {
                    *hold = Hold::Free;
                }
            }
        }
        // The length of a shifted step means little, so only the first limits in its way count.
        let first = blocking.iter().map(|block| block.1).fold(1.0, f64::min);
        let reach = if shift > 0.0 { 2.0 * first } else { 1.0 };
        // More holds than the unknowns have freedom could only contradict each other.
        let room = freedom(site, &mended).max(1) as usize;
        blocking.sort_by(|a, b| a.1.total_cmp(&b.1));
        for (index, _) in blocking
            .into_iter()
            .filter(|block| block.1 <= reach)
            .take(room)
        {
            mended[index] = if step.primal[index] < 0.0 {
                Hold::Lower
            } else {
                Hold::Upper
            };
        }
        Ok(mended)
    }
}
