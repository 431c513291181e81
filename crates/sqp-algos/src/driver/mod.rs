//! The one loop that runs every algorithm: budgets, observers, the stopping rule and the result.

mod admission;
mod checkpoint;
mod convergence;
mod describe;
mod fresh_samples;
mod last_check;
mod owned;
mod progress;
mod record;
mod run;
mod slopes;
mod solution;
mod solver;
mod sphere;
mod standard_errors;
mod stored;
mod witness;

pub use checkpoint::Checkpoint;
pub use owned::OwnedSolver;
pub use progress::Progress;
pub(crate) use run::{Audit, Measurement, Run};
pub use solution::{ConstraintEstimate, Solution};
pub use solver::{Solver, solve};
pub(crate) use stored::mirror;
