//! The default solver. It picks a path from the kind of objective, and each path is a short loop over
//! the ingredients beside this file. docs/auto.md has the pseudocode.

mod active_set;
pub(crate) mod audit;
mod barrier;
mod correction;
mod curvature;
mod exact;
mod examination;
mod formulation;
mod growth;
mod identities;
mod iterate;
mod quasi_newton;
mod residuals;
mod sampled;
mod search;
mod sizes;
mod stored;
mod system;
mod units;
mod vectors;
mod verdict;
mod watch;

use self::{
    exact::{Outset, Sqp, Stages},
    formulation::has_bounds,
    sampled::{GrowingBatches, Steps},
    stored::Stored,
};
use crate::{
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
    Stages(Box<Stages>),
    FiniteSum(Box<GrowingBatches>),
    Steps(Box<Steps>),
    /// Read from a checkpoint; the first step revives it.
    Stored(Stored),
}

impl Auto {
    fn on_all_rows(settings: &AutoSettings, outset: Outset, run: &mut Run) -> Result<Self, Stop> {
        let oracle = &run.oracle;
        if oracle.has_sampled_constraints() || (oracle.is_sampled() && has_bounds(oracle)) {
            return Ok(Self::Stages(Box::new(Stages::start(settings, run)?)));
        }
        Self::by_newton_steps(settings, outset, run)
    }

    /// Growing batches where they suit, and otherwise the exact path.
    fn by_newton_steps(
        settings: &AutoSettings,
        outset: Outset,
        run: &mut Run,
    ) -> Result<Self, Stop> {
        if run.oracle.is_sampled()
            && !has_bounds(&run.oracle)
            && let Some(state) =
                GrowingBatches::start(settings.curvature, outset == Outset::Warm, run)?
        {
            return Ok(Self::FiniteSum(Box::new(state)));
        }
        Self::exact(settings, outset, run)
    }

    /// The path that takes the objective whole, from the run's iterate.
    fn exact(settings: &AutoSettings, outset: Outset, run: &mut Run) -> Result<Self, Stop> {
        Ok(Self::Exact(Box::new(Sqp::start(
            settings.curvature,
            outset,
            run,
        )?)))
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
        match Steps::start(run)? {
            Some(state) => Ok(Self::Steps(Box::new(state))),
            None => Self::on_all_rows(settings, Outset::of(run.oracle.problem()), run),
        }
    }

    fn step(&mut self, settings: &AutoSettings, run: &mut Run) -> Result<(), Stop> {
        match self {
            Self::Exact(state) => state.step(settings.curvature, run),
            Self::Stages(state) => state.step(settings, run),
            Self::FiniteSum(state) => {
                if state.step(run)?.is_break() {
                    *self = Self::exact(settings, Outset::Warm, run)?;
                }
                Ok(())
            }
            Self::Steps(state) => {
                if state.step(settings.confidence, run)?.is_break() {
                    *self = Self::on_all_rows(settings, Outset::Warm, run)?;
                }
                Ok(())
            }
            Self::Stored(stored) => {
                *self = stored.clone().revive(settings.curvature, run)?;
                self.step(settings, run)
            }
        }
    }
}
