//! When sampled constraints cannot be met.

use serde::{Deserialize, Serialize};
use sqp_core::vector::norm_inf;

use super::{super::means::Means, Incumbent};
use crate::{
    Status,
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

impl Deadlock {
    /// `rows` rest on so many samples. Ends the run once a violation has lasted.
    pub(super) fn review(
        &mut self,
        oracle: &Oracle,
        (rows, samples): (&[Tangent], f64),
        means: &Means,
        incumbent: &Incumbent,
    ) -> Result<(), Stop> {
        let problem = oracle.problem();
        let limits = problem
            .constraint_bounds()
            .enumerate()
            .skip(oracle.exact_rows);
        let mut stuck = Vec::from_iter(limits.zip(rows).filter_map(|((row, bounds), tangent)| {
            let beyond = |level: f64| (level - bounds.effective().nearest(level)).abs();
            let violation = beyond(tangent.value);
            let cost = violation * means.multipliers[row].abs();
            // Steps that have strayed from a better incumbent say nothing about the problem.
            let is_stuck = violation > CLEAR * tangent.error
                && beyond(incumbent.levels[row]) > CLEAR * tangent.error
                && (cost > OVERRIDING * means.objective_size || is_flat(tangent));
            is_stuck.then_some((row, violation, bounds, tangent))
        }));
        let lasting = self.0.and_then(|(row, violation, since)| {
            let index = stuck
                .iter()
                .position(|now| now.0 == row && now.1 >= LASTING * violation)?;
            Some((stuck.swap_remove(index), since))
        });
        match lasting {
            None => {
                self.0 = stuck
                    .first()
                    .map(|&(row, violation, ..)| (row, violation, means.steps))
            }
            Some(((row, _, bounds, tangent), since))
                if means.steps >= since + STEPS && samples >= FEWEST_SAMPLES =>
            {
                let (name, value) = (problem.constraint_name(row), tangent.value);
                let state = format!(
                    "it is {value:.3e} ± {:.1e}, and its bounds are {bounds}",
                    tangent.error
                );
                // Samples that never responded to x prove nothing about other points.
                return Err(match is_flat(tangent) {
                    true => Stop::stalled(format!(
                        "constraint {name} is flat wherever the steps have been: {state}; try a start that meets it"
                    )),
                    false => Stop::new(
                        Status::Infeasible,
                        format!("no step lowers the violation of constraint {name}: {state}"),
                    ),
                });
            }
            Some(_) => {}
        }
        Ok(())
    }
}

fn is_flat(tangent: &Tangent) -> bool {
    norm_inf(&tangent.gradient) == 0.0
}
