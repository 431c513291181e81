//! When sampled constraints cannot be met.

use serde::{Deserialize, Serialize};

use crate::{
    Status,
    oracle::{Oracle, Tangent},
    status::Stop,
};

/// A violation counts if it is this many standard errors, and if its price is that many times the
/// objective's size, so that the steps care for nothing else.
const CLEAR: f64 = 4.0;
const OVERRIDING: f64 = 100.0;

/// It must keep this share of its size while the samples grow by that factor.
const LASTING: f64 = 0.7;
const GROWTH: f64 = 3.0;

/// With fewer samples, their spread says too little.
const FEWEST_SAMPLES: f64 = 256.0;

/// A violation that lasts: its row, its size, and the samples at which it began.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in super::super) struct Deadlock(Option<(usize, f64, f64)>);

impl Deadlock {
    /// `rows` rest on so many samples. Ends the run once a violation has lasted.
    pub(super) fn review(
        &mut self,
        oracle: &Oracle,
        (rows, samples): (&[Tangent], f64),
        (multipliers, objective_size): (&[f64], f64),
    ) -> Result<(), Stop> {
        let (problem, spent) = (oracle.problem(), oracle.counts().samples() as f64);
        let limits = problem
            .constraint_bounds()
            .enumerate()
            .skip(oracle.exact_rows);
        let mut stuck = Vec::from_iter(limits.zip(rows).filter_map(|((row, bounds), tangent)| {
            let violation = (tangent.value - bounds.effective().nearest(tangent.value)).abs();
            let is_stuck = violation > CLEAR * tangent.error
                && violation * multipliers[row].abs() > OVERRIDING * objective_size;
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
                    .map(|&(row, violation, ..)| (row, violation, spent))
            }
            Some(((row, _, bounds, tangent), since))
                if spent >= GROWTH * since && samples >= FEWEST_SAMPLES =>
            {
                let message = format!(
                    "no step lowers the violation of constraint {}: it is {:.3e} ± {:.1e}, and its bounds are {bounds}",
                    problem.constraint_name(row),
                    tangent.value,
                    tangent.error,
                );
                return Err(Stop::new(Status::Infeasible, message));
            }
            Some(_) => {}
        }
        Ok(())
    }
}
