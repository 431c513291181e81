//! The one place that every call of a user's function passes: it reads the clock and the interrupt,
//! refuses what the budget cannot pay for, and counts the rest.

use std::cell::{Cell, RefCell};

use serde::{Deserialize, Serialize};
use sqp_core::{EvalError, ExactObjective, Objective, Problem, Wanted};

use super::{Oracle, clock::Clock};
use crate::{Options, Status, status::Stop};

/// One part in so many of the samples, and of the time, is kept for the value at the returned point.
pub(crate) const LAST_CHECK_PARTS: u64 = 40;

/// The same for the standard errors of x.
const STANDARD_ERROR_PARTS: u64 = 10;

/// They get at least so many gradients, if that is no more than one part in that many.
const ERROR_GRADIENTS: u64 = 16;
const LARGEST_ERROR_PARTS: u64 = 3;

/// Without a budget they may take as much as the run has, or that many gradients.
const FREE_GRADIENTS: u64 = 1024;

/// The same for recognising a checkpoint's problem. It is set aside in every run, so that a run takes
/// the same steps with checkpoints as without.
const RECOGNITION_PARTS: u64 = 200;

/// What an evaluation takes from each budget.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Price {
    pub(super) samples: u64,
    /// Of the objective's value.
    pub(super) calls: u64,
}

impl Price {
    pub(super) const FREE: Self = Self::samples(0);

    pub(super) const fn samples(samples: u64) -> Self {
        Self { samples, calls: 0 }
    }
}

pub(super) struct Meter {
    max_samples: Option<u64>,
    max_calls: Option<u64>,
    /// What the method may not spend.
    withheld: Price,
    /// What neither it nor the last check may.
    for_errors: Price,
    is_off_the_clock: Cell<bool>,
    /// Where an objective that returns its value with its gradient was last called.
    last_point: RefCell<Vec<f64>>,
}

impl Meter {
    pub(super) fn new(problem: &Problem, options: &Options) -> (Self, Clock) {
        let is_sampled = has_samples(problem);
        let share = |parts: u64, applies: bool| f64::from(applies) / parts as f64;
        let has_errors = is_sampled && options.standard_errors();
        let (share, of_errors) = (
            share(LAST_CHECK_PARTS, is_sampled),
            share(STANDARD_ERROR_PARTS, has_errors),
        );
        let for_errors = |limit: Option<u64>| {
            let limit = limit.filter(|_| has_errors).unwrap_or(0);
            let least = ERROR_GRADIENTS * gradient_reads(problem);
            (limit / STANDARD_ERROR_PARTS).max(least.min(limit / LARGEST_ERROR_PARTS))
        };
        let meter = Self {
            max_samples: options.max_samples(),
            max_calls: options.maxfev(),
            // The last call gives a value to a start whose gradient the budget could not pay for.
            withheld: Price {
                samples: ((share * options.max_samples().unwrap_or(0) as f64) as u64).max(1),
                calls: 1,
            },
            for_errors: Price {
                samples: for_errors(options.max_samples()),
                calls: for_errors(options.maxfev()),
            },
            is_off_the_clock: Cell::new(false),
            last_point: RefCell::default(),
        };
        (meter, Clock::new(options.time_limit(), share + of_errors))
    }

    pub(super) fn forget_last_point(&self) {
        self.last_point.borrow_mut().clear();
    }
}

/// What one sample of every sampled function's value and gradient takes.
fn gradient_reads(problem: &Problem) -> u64 {
    let both = Wanted::ValueAndGradient;
    let sets = problem
        .sampled_constraints()
        .filter(|(_, set)| !set.shares_objective_runs());
    let objective = match problem.objective() {
        Objective::Sampled(objective) => objective.reads_per_sample(both),
        _ => 0,
    };
    objective + sets.map(|(_, set)| set.reads_per_sample(both)).sum::<u64>()
}

fn has_samples(problem: &Problem) -> bool {
    matches!(problem.objective(), Objective::Sampled(_))
        || problem.sampled_constraints().next().is_some()
}

impl Oracle<'_> {
    /// Makes one call of the problem's functions. One that turns out to be unsupported is free.
    pub(super) fn metered<T>(
        &self,
        price: Price,
        call: impl FnOnce() -> Result<T, EvalError>,
    ) -> Result<T, Stop> {
        self.check_clock()?;
        self.afford(price)?;
        let outcome = call();
        if !outcome.as_ref().is_err_and(EvalError::is_unsupported) {
            self.charge(price);
        }
        Ok(outcome?)
    }

    /// The same for the exact constraints, which no budget limits.
    pub(super) fn call_constraints(
        &self,
        call: impl FnOnce() -> Result<(), EvalError>,
    ) -> Result<(), Stop> {
        match self.exact_rows {
            // Processes need not agree on the time for a call that does nothing.
            0 => Ok(call()?),
            _ => self.metered(Price::FREE, call),
        }
    }

    /// Admits a further call within a batch whose samples are paid for, and whose first call is
    /// under way.
    pub(super) fn proceed(&self, calls: u64) -> Result<(), EvalError> {
        self.check_clock()?;
        if self.meter.max_calls.is_some() && self.remaining_calls() < 2 * calls {
            return Err(self.out_of_calls().into());
        }
        self.count(|counts| counts.objective_calls += calls);
        Ok(())
    }

    fn afford(&self, price: Price) -> Result<(), Stop> {
        if price.samples > self.remaining_samples() {
            let message = format!(
                "{} more samples are needed, and {} are left",
                price.samples,
                self.remaining_samples()
            );
            return Err(Stop::new(Status::SampleLimit, message));
        }
        if price.calls > self.remaining_calls() {
            return Err(self.out_of_calls());
        }
        Ok(())
    }

    fn out_of_calls(&self) -> Stop {
        let limit = self.meter.max_calls.unwrap_or(u64::MAX);
        let message = format!("the limit of {limit} calls of the objective was reached");
        Stop::new(Status::SampleLimit, message)
    }

    fn charge(&self, price: Price) {
        self.count(|counts| {
            counts.samples = counts.samples.saturating_add(price.samples);
            counts.objective_calls = counts.objective_calls.saturating_add(price.calls);
        });
    }

    /// An exact evaluation counts as a sample only in a problem that has no others.
    pub(super) fn exact_samples(&self) -> u64 {
        u64::from(!self.has_sampled_constraints())
    }

    /// Makes a call of an exact objective for what is wanted at x.
    pub(super) fn call_exact<T>(
        &self,
        objective: &dyn ExactObjective,
        (x, wanted): (&[f64], Wanted),
        call: impl FnOnce() -> Result<T, EvalError>,
    ) -> Result<T, Stop> {
        let (values, gradients) = (u64::from(wanted.value()), u64::from(wanted.gradient()));
        let per_gradient = objective.calls_per_gradient();
        let calls = match per_gradient {
            1 => u64::from(*self.meter.last_point.borrow() != x),
            _ => values + gradients * per_gradient,
        };
        let samples = (values + gradients) * self.exact_samples();
        let outcome = self.metered(Price { samples, calls }, call)?;
        if per_gradient == 1 {
            x.clone_into(&mut self.meter.last_point.borrow_mut());
        }
        Ok(outcome)
    }

    /// What one sample of the objective takes from the budget.
    pub(crate) fn objective_cost(&self, wanted: Wanted) -> u64 {
        match self.problem.objective() {
            Objective::Sampled(objective) => objective.reads_per_sample(wanted),
            _ => (u64::from(wanted.value()) + u64::from(wanted.gradient())) * self.exact_samples(),
        }
    }

    /// The same for one sample of the objective and one of each set of constraints.
    pub(crate) fn sample_cost(&self, wanted: Wanted) -> u64 {
        let sets = self.sets.iter().map(|set| set.cost(wanted));
        self.objective_cost(wanted) + sets.sum::<u64>()
    }

    /// The samples that the budget still allows; `u64::MAX` if there is none.
    pub(crate) fn remaining_samples(&self) -> u64 {
        self.meter.max_samples.map_or(u64::MAX, |limit| {
            let ledger = self.ledger.borrow();
            let recognition = ledger.recognition.samples.max(self.recognition_allowance());
            (limit.saturating_sub(ledger.counts.samples))
                .saturating_sub(recognition.saturating_add(self.meter.withheld.samples))
                .saturating_sub(self.meter.for_errors.samples)
        })
    }

    /// The same for calls of the objective's value.
    pub(crate) fn remaining_calls(&self) -> u64 {
        self.meter.max_calls.map_or(u64::MAX, |limit| {
            let ledger = self.ledger.borrow();
            (limit.saturating_sub(ledger.counts.objective_calls))
                .saturating_sub(ledger.recognition.calls + self.meter.withheld.calls)
                .saturating_sub(self.meter.for_errors.calls)
        })
    }

    fn recognition_allowance(&self) -> u64 {
        let limit = self.meter.max_samples.filter(|_| has_samples(self.problem));
        limit.map_or(0, |limit| limit / RECOGNITION_PARTS)
    }

    /// The rows of each source that recognising the problem may read, so that a few restarts fit
    /// within the allowance.
    pub(crate) fn rows_for_recognition(&self) -> u64 {
        const RESTARTS: u64 = 4;
        // Each looks at two points.
        let cost = 2 * RESTARTS * self.sample_cost(Wanted::ValueAndGradient).max(1);
        (self.meter.max_samples).map_or(u64::MAX, |_| (self.recognition_allowance() / cost).max(1))
    }

    /// Pays for reading the value and gradient of at most so many rows of a sum and so many draws of
    /// an endless source, if the budget can. This is not the method's work, so it is not in the counts.
    pub(crate) fn pay_for_recognition(&self, rows: u64, draws: u64) -> bool {
        let both = Wanted::ValueAndGradient;
        let size = |population: Option<u64>| population.unwrap_or(draws).min(rows);
        let (read, calls) = match self.problem.objective() {
            Objective::Exact(objective) => (1, objective.calls_per_gradient().max(1)),
            _ => (size(self.population()), size(self.population())),
        };
        let sets = self
            .sets
            .iter()
            .map(|set| size(set.population) * set.cost(both));
        let samples = read * self.objective_cost(both) + sets.sum::<u64>();
        let mut ledger = self.ledger.borrow_mut();
        let total = Price {
            samples: ledger.recognition.samples + samples,
            calls: ledger.recognition.calls + calls,
        };
        let fits = |limit: Option<u64>, spent: u64, more: u64| {
            limit.is_none_or(|limit| spent.saturating_add(more) <= limit)
        };
        let is_paid = fits(self.meter.max_samples, ledger.counts.samples, total.samples)
            && fits(
                self.meter.max_calls,
                ledger.counts.objective_calls,
                total.calls,
            );
        if is_paid {
            ledger.recognition = total;
        }
        is_paid
    }

    /// Frees what was kept for the result, but for so many values. A request to stop has been met, but
    /// a signal still holds.
    pub(crate) fn release_reserve(&mut self, kept: u64) {
        self.meter.withheld = Price {
            samples: kept,
            calls: kept,
        };
        let clock = &mut self.clock;
        (clock.withheld, clock.stop_requested, clock.owes_a_step) = (0.0, false, false);
    }

    /// Frees what was kept for the errors of x, and says how many samples they may take.
    pub(crate) fn allowance_for_errors(&mut self) -> u64 {
        self.meter.for_errors = Price::FREE;
        let (spent, gradient) = (self.counts().samples(), gradient_reads(self.problem));
        let fair = match self.clock.limit {
            _ if self.has_exact_values() => u64::MAX,
            Some(_) => (spent / STANDARD_ERROR_PARTS).max(ERROR_GRADIENTS * gradient),
            None => spent.max(FREE_GRADIENTS * gradient),
        };
        // A sample may be a call.
        let calls = if self.has_exact_values() {
            u64::MAX
        } else {
            self.remaining_calls()
        };
        fair.min(self.remaining_samples()).min(calls)
    }

    /// Runs the one evaluation without which a result would have no value, whatever the time.
    pub(crate) fn off_the_clock<T>(&self, work: impl FnOnce() -> T) -> T {
        self.meter.is_off_the_clock.set(true);
        let outcome = work();
        self.meter.is_off_the_clock.set(false);
        outcome
    }

    /// Stops if this process, or any that shares the problem, is interrupted or out of time.
    pub(crate) fn check_clock(&self) -> Result<(), Stop> {
        if self.meter.is_off_the_clock.get() {
            return Ok(());
        }
        Clock::obey(self.consensus(self.clock.vote())?)
    }

    /// Whether the samples or the time are limited.
    pub(crate) fn has_budget(&self) -> bool {
        self.clock.limit.is_some() || self.meter.max_samples.is_some()
    }

    /// Stops a run without limits that has worked for a while, if the samples that it still needs
    /// would take for ever at its pace.
    pub(crate) fn expect_within_reach(&self, needed: f64) -> Result<(), Stop> {
        const A_WHILE: f64 = 10.0;
        const DAY: f64 = 86_400.0;
        const FOR_EVER: f64 = 7.0 * DAY;
        if self.has_budget() {
            return Ok(());
        }
        let seconds = self.clock.seconds();
        let forecast = seconds * needed / self.counts().samples() as f64;
        match self.consensus(u64::from(seconds >= A_WHILE && forecast >= FOR_EVER))? {
            0 => Ok(()),
            _ => Err(Stop::stalled(format!(
                "the tolerance needs about {needed:.0e} samples, or {:.0e} days at this pace; raise it, or set a limit on samples or time",
                forecast / DAY
            ))),
        }
    }

    /// The largest vote among the processes that share the problem.
    fn consensus(&self, mut vote: u64) -> Result<u64, Stop> {
        if let Objective::Sampled(objective) = self.problem.objective() {
            vote = objective.consensus(vote)?;
        }
        let mut sets = self.sets.iter();
        Ok(sets.try_fold(vote, |vote, set| set.functions.consensus(vote))?)
    }
}

#[cfg(test)]
mod tests {
    use super::Oracle;
    use crate::{Options, Problem};

    #[test]
    fn only_a_long_run_without_limits_gives_up_on_a_far_tolerance() {
        let problem = Problem::builder([0.0])
            .with_sampled_objective(|x, _| x[0])
            .build()
            .unwrap();
        let verdict = |options: Options, seconds: f64, needed: f64| {
            let mut oracle = Oracle::new(&problem, &options);
            oracle.count(|counts| counts.samples = 1_000_000);
            oracle.clock.inherited = seconds;
            oracle
                .expect_within_reach(needed)
                .map_err(|stop| stop.message)
        };
        let message = verdict(Options::default(), 86.4, 1e12).unwrap_err();
        assert!(message.contains("1e12 samples, or 1e3 days"), "{message}");
        assert!(verdict(Options::default(), 86.4, 1e9).is_ok());
        assert!(verdict(Options::default(), 1.0, 1e15).is_ok());
        assert!(verdict(Options::default().with_max_samples(1 << 60), 86.4, 1e12).is_ok());
    }
}
