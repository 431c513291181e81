//! The default solver. It picks a path from the kind of objective, and each path is a short loop over
//! the ingredients beside this file. docs/auto.md has the pseudocode.

mod active_set;
pub(crate) mod audit;
mod barrier;
mod correction;
mod curvature;
mod exact;
mod examination;
mod feasible_side;
mod formulation;
mod identities;
mod iterate;
mod quasi_newton;
mod residuals;
mod sampled;
mod search;
mod secant;
mod site;
mod sizes;
mod stored;
mod system;
mod units;
mod vectors;
mod verdict;
mod watch;

use self::{
    curvature::Curvature,
    exact::{Outset, Sqp},
    sampled::{Paths, Steps, Sums, confidence},
    secant::SecantSteps,
    stored::Stored,
};
use crate::{
    Status,
    driver::Run,
    methods::Algorithm,
    settings::{choice, settings},
    status::Stop,
};

choice!(CurvatureChoice { Best = "best", Products = "products", QuasiNewton = "quasi-newton" });

settings! {
    struct AutoSettings {
        /// The second derivatives to use: the best that the problem offers, only products with
        /// the Hessian, or none.
        curvature: CurvatureChoice = CurvatureChoice::Best, any();
        /// Keeps each sampled inequality so far inside its bounds that it holds for the population
        /// with this probability.
        confidence: Option<f64> = None, right_open(0.5, 1.0);
    }
}

pub(crate) enum Auto {
    Exact(Box<Sqp>),
    Secant(Box<SecantSteps>),
    Sums(Box<Sums>),
    Paths(Box<Paths>),
    Steps(Box<Steps>),
    /// Read from a checkpoint; the first step revives it.
    Stored(Stored),
}

impl Auto {
    /// Stochastic steps, unless the problem has exact values and the budget pays for them.
    fn steps(settings: &AutoSettings, run: &mut Run) -> Result<Self, Stop> {
        match Steps::start(run)? {
            Some(state) => Ok(Self::Steps(Box::new(state))),
            None => Self::at_start(settings, run),
        }
    }

    /// The path for exact values. Derivatives that are 0/0 at the start get a second try beside it.
    fn at_start(settings: &AutoSettings, run: &mut Run) -> Result<Self, Stop> {
        let attempt = |run: &mut Run| match SecantSteps::start(settings, run)? {
            Some(state) => Ok(Self::Secant(Box::new(state))),
            None => Self::on_all_rows(settings.curvature, Outset::of(run.oracle.problem()), run),
        };
        match attempt(run) {
            Err(stop) if stop.is_not_finite() && !run.oracle.has_failed() => {
                run.place(&run.oracle.beside(run.x()));
                attempt(run).map_err(|again| if again.is_not_finite() { stop } else { again })
            }
            outcome => outcome,
        }
    }

    /// Growing samples if some function is a finite sum, and otherwise Newton's method. Both begin at the
    /// run's iterate.
    fn on_all_rows(choice: CurvatureChoice, outset: Outset, run: &mut Run) -> Result<Self, Stop> {
        // A small stage would lose a warm start.
        let seen = if outset == Outset::Warm { u64::MAX } else { 0 };
        match run.oracle.largest_population() {
            0 => Self::exact(choice, outset, run),
            _ => Self::sums(choice, (outset, seen), run),
        }
    }

    fn sums(
        choice: CurvatureChoice,
        (outset, seen): (Outset, u64),
        run: &mut Run,
    ) -> Result<Self, Stop> {
        match Sums::start(choice, seen, run)? {
            Some(state) => Ok(Self::Sums(Box::new(state))),
            None => Self::exact(choice, outset, run),
        }
    }

    /// To Newton's method a finite sum is an exact function.
    fn exact(choice: CurvatureChoice, outset: Outset, run: &mut Run) -> Result<Self, Stop> {
        run.oracle.refocus(|focus| focus.model = None);
        Ok(Self::Exact(Box::new(Sqp::start(choice, outset, run)?)))
    }

    fn advance(&mut self, settings: &AutoSettings, run: &mut Run) -> Result<(), Stop> {
        let choice = settings.curvature;
        match self {
            Self::Exact(state) => {
                let outcome = state.step(run);
                if (outcome.as_ref()).is_err_and(|stop| stop.status == Status::Converged)
                    && !run.meets_tolerance()
                    && Curvature::choose(choice, &run.oracle)?.is_approximate()
                {
                    state.expect_resolved(run)?;
                }
                outcome?;
            }
            Self::Secant(state) => {
                if let Some(outset) = state.step(run)?.break_value() {
                    *self = Self::exact(choice, outset, run)?;
                }
            }
            Self::Sums(state) => {
                if state.step(choice, run)?.is_break() {
                    tracing::debug!("Newton's method takes the sum whole");
                    *self = Self::exact(choice, Outset::Warm, run)?;
                }
            }
            Self::Paths(state) => {
                if state.step(run)?.is_break() {
                    *self = Self::steps(settings, run)?;
                }
            }
            Self::Steps(state) => {
                if state.step(settings.confidence, run)?.is_break() {
                    *self = Self::on_all_rows(choice, Outset::Warm, run)?;
                }
            }
            Self::Stored(stored) => {
                *self = stored.clone().revive(choice, run)?;
                self.advance(settings, run)?;
            }
        }
        Ok(())
    }
}

impl Algorithm for Auto {
    type Settings = AutoSettings;
    const MAX_ITERATIONS: u64 = 3000;

    fn start(settings: &AutoSettings, run: &mut Run) -> Result<Self, Stop> {
        let has_sampled_constraints = run.oracle.has_sampled_constraints();
        if settings.confidence.is_some() && !has_sampled_constraints {
            run.note("`confidence` has no effect, since no constraint is sampled");
        }
        match Paths::start(run)? {
            Some(state) => Ok(Self::Paths(Box::new(state))),
            None => Self::steps(settings, run),
        }
    }

    fn step(&mut self, settings: &AutoSettings, run: &mut Run) -> Result<(), Stop> {
        let outcome = self.advance(settings, run);
        let has_margins = run.oracle.has_sampled_constraints() && !matches!(self, Self::Steps(_));
        let (Err(stop), Some(level)) = (&outcome, settings.confidence.filter(|_| has_margins))
        else {
            return outcome;
        };
        confidence::back_off(level, stop.clone(), run)?;
        match self {
            Self::Sums(state) => state.reopen(run),
            _ => Self::on_all_rows(settings.curvature, Outset::Warm, run).map(|next| *self = next),
        }
    }
}
