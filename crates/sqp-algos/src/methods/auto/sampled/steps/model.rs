//! The minimum of the model, with the sampled constraints elastic.
//!
//! A sampled constraint is only known to within its noise, and may be out of reach. So its multiplier moves
//! by a bounded amount in each step, and the row gives way for the rest, as in the method of multipliers.

use sqp_core::{Bounds, vector::norm_2};

use super::{
    Steps,
    site::{Site, cut, shifted},
    subproblem::{Holds, Subproblem},
};
use crate::{methods::auto::vectors::times, oracle::Oracle, status::Stop};

/// A violation that costs this many times the objective's size leaves the objective no say, and its
/// price stops rising.
const HIGHEST_PRICE: f64 = 1e8;

/// How the model holds the sampled constraints.
pub(super) enum Rows<'r> {
    Hard,
    /// With the errors of their values, and the share of itself by which a multiplier may change.
    Soft(&'r [f64], f64),
}

pub(super) struct Minimum {
    pub(super) subproblem: Subproblem,
    pub(super) step: Vec<f64>,
    pub(super) multipliers: Vec<f64>,
    /// The active set, less the variables that only the region holds.
    pub(super) holds: Holds,
}

impl Steps {
    /// Each variable moves by at most its entry of `reaches`.
    pub(super) fn minimise(
        &self,
        oracle: &Oracle,
        (site, slope, reaches): (&Site, &[f64], &[f64]),
        rows: Rows,
    ) -> Result<Minimum, Stop> {
        let (n, exact, matrix) = (oracle.n, oracle.exact_rows, self.policy.matrix(&self.sizes));
        let (room, violations) = (site.room(oracle), site.violations(oracle));
        let (mut limits, mut softness) = (room.clone(), vec![0.0; oracle.m]);
        for (limit, &reach) in limits.iter_mut().zip(reaches) {
            *limit = Bounds::new(limit.lower().max(-reach), limit.upper().min(reach));
        }
        // What is left of an exact constraint's violation is for the landing.
        for (limit, violation) in limits[n..n + exact].iter_mut().zip(&violations) {
            *limit = shifted(*limit, *violation);
        }
        let (errors, weight) = match rows {
            Rows::Hard => (&[][..], 0.0),
            Rows::Soft(errors, weight) => (errors, weight),
        };
        for (row, error) in (exact..).zip(errors) {
            let doubt = violations[row].abs() + error;
            let highest = HIGHEST_PRICE * self.means.objective_size / doubt;
            let price = Bounds::new(-highest, highest).nearest(self.means.multipliers[row]);
            let fair = self.fair_price(site.gradient(row), doubt);
            softness[row] =
                Some(doubt / (weight * (price.abs() + self.policy.fair_steps() * fair)))
                    .filter(|softness| softness.is_finite())
                    .unwrap_or(0.0);
            limits[n + row] = shifted(limits[n + row], -softness[row] * price);
        }

        let mut subproblem = Subproblem::new(
            matrix,
            site.jacobian.clone(),
            softness,
            self.analysis.clone(),
        );
        let mut holds = self.holds.clone();
        for (hold, (limit, room)) in holds.iter_mut().zip(limits.iter().zip(&room)).take(n) {
            *hold *= i8::from(
                super::subproblem::end(*limit, *hold) == super::subproblem::end(*room, *hold),
            );
        }
        let mut solved = subproblem.solve(oracle, slope, &limits, &mut holds)?;
        let (multipliers, mut step) = (solved.multipliers.split_off(n), solved.levels);
        step.truncate(n);
        for ((hold, &entry), room) in holds.iter_mut().zip(&step).zip(&room) {
            *hold *= i8::from(entry == super::subproblem::end(*room, *hold));
        }
        cut(&mut step, self.policy.longest() * norm_2(&site.x));
        Ok(Minimum {
            subproblem,
            step,
            multipliers,
            holds,
        })
    }

    /// The price at which a constraint weighs as much as the objective, over a step of x's own size.
    pub(super) fn fair_price(&self, gradient: &[f64], doubt: f64) -> f64 {
        self.means.objective_size / (norm_2(&times(gradient, &self.sizes)) + doubt)
    }
}
