//! When sampled constraints cannot be met.

use serde::{Deserialize, Serialize};
use sqp_core::vector::{norm_2, norm_inf, scale};

use super::{super::Steps, candidate::Candidate};
use crate::{
    Status,
    methods::auto::vectors::times,
    oracle::{Oracle, Tangent},
    status::Stop,
};

/// A violation counts if it is this many standard errors, and if its price is that many times the
/// objective's size, so that the steps care for nothing else.
const CLEAR: f64 = 4.0;
const OVERRIDING: f64 = 100.0;

/// It must keep this share of its size for that many steps, which could double a move from rounding error to 1.
const LASTING: f64 = 0.7;
const STEPS: u64 = 60;

/// With fewer samples, their spread says too little.
const FEWEST_SAMPLES: f64 = 256.0;

/// A violation that lasts: its row, its size, and the step at which it began.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in super::super) struct Deadlock(Option<(usize, f64, u64)>);

impl Steps {
    /// Ends the run once a violation has lasted.
    pub(super) fn expect_no_deadlock(
        &mut self,
        oracle: &Oracle,
        candidate: &Candidate,
    ) -> Result<(), Stop> {
        let (problem, means, mut stuck) = (oracle.problem(), &self.means, Vec::new());
        let limits = (problem.constraint_bounds().enumerate()).skip(oracle.exact_rows);
        for ((row, bounds), tangent) in limits.zip(&candidate.rows) {
            let beyond = |level: f64| level - bounds.effective().nearest(level);
            let violation = beyond(tangent.value).abs();
            let cost = violation * means.multipliers[row].abs();
            // Steps that have strayed from a better incumbent say nothing about the problem.
            if violation > CLEAR * tangent.error
                && beyond(self.answer.incumbent.levels[row]).abs() > CLEAR * tangent.error
                && (cost > OVERRIDING * means.objective_size || is_flat(tangent))
                && !self.shows_a_way_out(oracle, candidate, (row, beyond(tangent.value)))?
            {
                stuck.push((row, violation, bounds, tangent));
            }
        }
        let lasting = self.answer.deadlock.0.and_then(|(row, violation, since)| {
            let is_same = |now: &&(usize, f64, _, _)| now.0 == row && now.1 >= LASTING * violation;
            Some((stuck.iter().find(is_same)?, since))
        });
        let Some((&(row, _, bounds, tangent), since)) = lasting else {
            self.answer.deadlock.0 = stuck.first().map(|now| (now.0, now.1, means.steps));
            return Ok(());
        };
        if means.steps < since + STEPS || candidate.samples < FEWEST_SAMPLES {
            return Ok(());
        }
        let (name, value) = (problem.constraint_name(row), tangent.value);
        let state = format!(
            "it is {value:.3e} ± {:.1e}, and its bounds are {bounds}",
            tangent.error
        );
        // Samples that never responded to x prove nothing about other points.
        Err(match is_flat(tangent) {
            true => Stop::stalled(format!(
                "constraint {name} is flat wherever the steps have been: {state}; try a start that meets it"
            )),
            false => Stop::new(
                Status::Infeasible,
                format!("no step lowers the violation of constraint {name}: {state}"),
            ),
        })
    }

    /// Whether a row's tangent clearly leads to its limit within x's own size, with the other limits kept.
    /// It is then the steps that have failed, and not the problem.
    fn shows_a_way_out(
        &self,
        oracle: &Oracle,
        candidate: &Candidate,
        (row, violation): (usize, f64),
    ) -> Result<bool, Stop> {
        let mut slope = candidate.rows[row - oracle.exact_rows].gradient.clone();
        scale(violation.signum(), &mut slope);
        let (free, _) = self.left_of(oracle, &slope, (&candidate.site, &self.holds), Some(row))?;
        let batches = candidate.samples / self.policy.batch() as f64;
        let noise = (self.means.slope_noises[1 + row - oracle.exact_rows] / batches).sqrt();
        Ok(norm_2(&times(&free, &self.sizes)) > violation.abs() + CLEAR * noise)
    }
}

fn is_flat(tangent: &Tangent) -> bool {
    norm_inf(&tangent.gradient) == 0.0
}
