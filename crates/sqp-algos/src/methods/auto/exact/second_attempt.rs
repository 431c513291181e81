//! A second attempt from the start, for a run that has failed or is crawling.
//!
//! Which valley a local method ends in depends on its first steps. The first attempt knows nothing of
//! the user's units. The second trusts them: all variables get one scale, and the barrier starts low.
//! If the first was trapped far from its equalities, the second lets f lead, under a gentle penalty.

use sqp_core::vector::norm_inf;

use super::{Phase, Sqp, stabilised::Anchor, start::Outset};
use crate::{Status, driver::Run, methods::auto::CurvatureChoice, status::Stop};

/// A run counts as crawling after this many iterations, and the second attempt gets as many.
const PATIENCE: u64 = 300;
/// So it does after this many, if it makes slow progress towards nonlinear constraints.
const RESTORING_PATIENCE: u64 = 25;

/// After an early failure it gets this many times the iterations so far, and at least that many.
const SHARE: u64 = 3;
const LEAST_ITERATIONS: u64 = 50;

impl Sqp {
    fn start_again(
        choice: CurvatureChoice,
        was_trapped: bool,
        run: &mut Run,
    ) -> Result<Self, Stop> {
        if !was_trapped {
            return Self::start(choice, Outset::Again, run);
        }
        let mut second = Self::start(choice, Outset::Cold, run)?;
        second.measure(run)?;
        second.controls.spent.stabilised = true;
        second.change_phase(Phase::Stabilised(Anchor::gentle(second.site(run))));
        Ok(second)
    }

    /// Passes on the outcome of a step, unless a second attempt is due and converges to a better point.
    pub(super) fn reconsider(
        &mut self,
        choice: CurvatureChoice,
        run: &mut Run,
        outcome: Result<(), Stop>,
    ) -> Result<(), Stop> {
        let patience = match self.phase {
            Phase::Restoration(phase) if phase.slow && !run.oracle.has_linear_constraints() => {
                RESTORING_PATIENCE
            }
            _ => PATIENCE,
        };
        let is_due = match &outcome {
            Ok(()) => run.iteration() >= patience && !run.meets_tolerance(),
            Err(stop) if stop.status == Status::Infeasible => !run.oracle.has_linear_constraints(),
            Err(stop) => stop.status == Status::Stalled,
        };
        if !is_due || std::mem::replace(&mut self.controls.spent.second_attempt, true) {
            return outcome;
        }
        let allowed = run
            .iteration()
            .saturating_mul(SHARE)
            .clamp(LEAST_ITERATIONS, PATIENCE);
        let is_feasible = self.site(run).violation() <= run.tolerance
            && norm_inf(&self.point.constraints) <= run.tolerance;
        let to_beat = if is_feasible {
            self.point.objective
        } else {
            f64::INFINITY
        };
        let is_trapped = self.site(run).violation() > self.controls.search.small
            && Anchor::suits(&self.kit(run));
        tracing::debug!(allowed, is_trapped, "second attempt");
        let ending = run.aside(|run| {
            let mut second = match Self::start_again(choice, is_trapped, run) {
                Ok(second) => second,
                Err(stop) => return Some(stop).filter(Stop::is_final),
            };
            for count in 1..=allowed {
                run.oracle.count(|counts| counts.inner_iterations += 1);
                match run.check_clock().and_then(|()| second.iterate(run)) {
                    Err(stop) if stop.status == Status::Converged && second.point.objective <= to_beat => {
                        run.note(&format!("the first attempt did not converge; this point comes from a second, of {count} iterations"));
                        return Some(stop);
                    }
                    Err(stop) => return Some(stop).filter(Stop::is_final),
                    Ok(()) => {}
                }
            }
            None
        });
        run.oracle.set_scales(&self.units.scales);
        ending.map_or(outcome, Err)
    }
}
