//! Which bounds and constraints each method takes.

use sqp_core::{Bounds, Objective, Problem};

use crate::{Error, Method};

/// Refuses bounds that no number lies within, and whatever the method cannot keep.
pub(super) fn admit(problem: &Problem, method: Method) -> Result<(), Error> {
    let is_empty =
        |bounds: Bounds| !(bounds.lower() <= bounds.upper() && bounds.nearest(0.0).is_finite());
    if let Some((index, bounds)) = first(problem.variable_bounds(), is_empty) {
        let what = format!("variable {}", problem.variable_name(index));
        return Err(Error::EmptyBounds { what, bounds });
    }
    if let Some((index, bounds)) = first(problem.constraint_bounds(), is_empty) {
        let what = format!("constraint {}", problem.constraint_name(index));
        return Err(Error::EmptyBounds { what, bounds });
    }
    let mut sets = problem.sampled_constraints();
    if let Some((rows, _)) = sets.find(|(_, set)| set.population() == Some(0)) {
        let name = problem.constraint_name(rows.start);
        return Err(Error::Incompatible(format!(
            "constraint {name} is a mean over no rows"
        )));
    }
    if method == Method::Auto {
        return Ok(());
    }
    if matches!(problem.objective(), Objective::Sampled(objective) if objective.is_statistic()) {
        return Err(Error::Incompatible(format!(
            "the objective is a statistic of a batch, and {method} takes only means; use auto"
        )));
    }
    if let Some((rows, _)) = problem.sampled_constraints().next() {
        let name = problem.constraint_name(rows.start);
        return Err(Error::SampledConstraint { name, method });
    }
    if let Some((index, bounds)) = first(problem.variable_bounds(), |bounds| {
        bounds.effective() != Bounds::FREE
    }) {
        let name = problem.variable_name(index);
        return Err(Error::BoundedVariable { name, bounds });
    }
    if let Some((index, bounds)) =
        first(problem.constraint_bounds(), |bounds| bounds != Bounds::ZERO)
    {
        let name = problem.constraint_name(index);
        return Err(Error::Inequality { name, bounds });
    }
    Ok(())
}

fn first(
    all: impl Iterator<Item = Bounds>,
    test: impl Fn(Bounds) -> bool,
) -> Option<(usize, Bounds)> {
    all.enumerate().find(|(_, bounds)| test(*bounds))
}
