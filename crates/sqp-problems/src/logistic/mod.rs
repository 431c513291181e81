//! Logistic regression with linear equalities and a sphere on its weights.
//!
//! This is the problem of the papers' experiments on data: the mean loss, with no intercept, from
//! the all-ones start. [`regression`](crate::regression) has the general problem.

mod objective;
mod prediction;

pub use objective::LogisticLoss;
pub use prediction::{Prediction, predict};
use sqp_core::{Objective, Problem, ProblemError};
pub use sqp_data::WeightConstraints;

use crate::data::Dataset;

/// Minimise the mean logistic loss on `data` subject to `constraints`, from the all-ones start.
pub fn problem(
    data: &Dataset,
    constraints: WeightConstraints,
) -> Result<Problem<'static>, ProblemError> {
    let objective = Objective::sampled(LogisticLoss::new(data));
    Problem::new(objective, constraints, vec![1.0; data.feature_count()])
}
