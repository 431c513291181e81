//! Cheap objectives that stand in for the sampled one while the exact path deals with the constraints.

use std::ops::ControlFlow;

use sqp_core::{
    Batch, Estimate, EvalError, ExactObjective, Layout, Objective, Pattern, Problem, Wanted,
};

use crate::{Options, Solution, Solver, Status, driver::Run, oracle::Oracle, status::Stop};

/// A violation that is this share of the tolerance is as good as none.
const NEGLIGIBLE: f64 = 1e-4;

/// Where the exact path stops.
#[derive(Clone, Copy)]
enum Goal {
    Minimum,
    Feasibility,
}

/// A feasible x, by the exact path on an objective that only marks the domain.
pub(super) fn reach_constraints(run: &mut Run) -> Result<Vec<f64>, Stop> {
    let failed = |solution: &Solution| !(0.0..=run.tolerance).contains(&solution.feasibility());
    let mut solution = solve_constraints(
        run,
        Objective::exact(Domain(&run.oracle)),
        run.x(),
        Goal::Minimum,
    )?;
    // The shortest way to the constraints may leave the objective's domain.
    if failed(&solution) && solution.status() == Status::Stalled && !run.oracle.has_exact_values() {
        let guided = solve_constraints(
            run,
            Objective::exact(FewSamples::new(&run.oracle)),
            run.x(),
            Goal::Feasibility,
        )?;
        if !failed(&guided) {
            solution = guided;
        }
    }
    if solution.status() == Status::Converged || !failed(&solution) {
        return Ok(solution.x().to_vec());
    }
    run.move_to(solution.x());
    Err(match solution.status() {
        Status::Infeasible | Status::EvaluationError | Status::SampleLimit => {
            Stop::new(solution.status(), solution.message())
        }
        _ => Stop::stalled(format!(
            "no feasible point was found: {}",
            solution.message()
        )),
    })
}

/// Minimises a cheap objective subject to the run's exact constraints, by the exact path.
fn solve_constraints(
    run: &Run,
    objective: Objective,
    start: &[f64],
    goal: Goal,
) -> Result<Solution, Stop> {
    let stated = run.oracle.problem();
    let problem = Problem::new(
        objective,
        run.oracle.completed_constraints(),
        start.to_vec(),
    )
    .and_then(|problem| problem.with_variable_bounds(stated.variable_bounds().collect()))
    .and_then(|problem| {
        problem.with_constraint_bounds(
            stated
                .constraint_bounds()
                .take(run.oracle.exact_rows)
                .collect(),
        )
    })
    .map_err(EvalError::new)?
    .with_variable_names(|index| Some(stated.variable_name(index)))
    .with_constraint_names(|index| Some(stated.constraint_name(index)));
    let options = Options::default()
        .with_tolerance((NEGLIGIBLE * run.tolerance).clamp(1e-13, 1e-10))
        .map_err(EvalError::new)?;
    let mut interruption = None;
    let solution = Solver::new(&problem, &options)
        .map_err(EvalError::new)?
        .run_with(|progress| {
            interruption = run.check_clock().err();
            let feasible = progress
                .feasibility()
                .is_some_and(|violation| violation <= options.tolerance());
            if interruption.is_some() || (matches!(goal, Goal::Feasibility) && feasible) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });

    let inner = solution.counts();
    run.oracle.count(|counts| {
        counts.constraint_values += inner.constraint_values;
        counts.jacobians += inner.jacobians;
        counts.factorizations += inner.factorizations;
        counts.inner_iterations += inner.inner_iterations;
        counts.flops += inner.flops;
    });
    if let Some(stop) = interruption.or(solution.error().cloned().map(Stop::from)) {
        return Err(stop);
    }
    Ok(solution)
}

/// Zero where one sample of the objective is finite, and NaN elsewhere.
pub(super) struct Domain<'o, 'a>(pub(super) &'o Oracle<'a>);

impl ExactObjective for Domain<'_, '_> {
    fn variable_count(&self) -> usize {
        self.0.n
    }

    fn value(&self, x: &[f64]) -> Result<f64, EvalError> {
        let mut estimate = Estimate::new(self.0.n, Wanted::Value);
        self.0
            .estimate(x, &self.0.whole().with_positions(0..1), &mut estimate)?;
        Ok(0.0 * estimate.value().abs())
    }

    fn gradient(&self, _: &[f64], gradient: &mut [f64]) -> Result<(), EvalError> {
        gradient.fill(0.0);
        Ok(())
    }

    fn hessian_layout(&self) -> Layout {
        Layout::Sparse(Pattern::empty(self.0.n, self.0.n))
    }
}

/// The mean of a few fixed samples, whose slope and curvature keep steps inside the domain.
struct FewSamples<'o, 'a> {
    oracle: &'o Oracle<'a>,
    batch: Batch,
}

impl<'o, 'a> FewSamples<'o, 'a> {
    fn new(oracle: &'o Oracle<'a>) -> Self {
        Self {
            oracle,
            batch: oracle.draw(4),
        }
    }

    fn estimate(&self, x: &[f64], wanted: Wanted) -> Result<Estimate, EvalError> {
        let mut estimate = Estimate::new(self.oracle.n, wanted);
        self.oracle.estimate(x, &self.batch, &mut estimate)?;
        Ok(estimate)
    }
}

impl ExactObjective for FewSamples<'_, '_> {
    fn variable_count(&self) -> usize {
        self.oracle.n
    }

    fn value(&self, x: &[f64]) -> Result<f64, EvalError> {
        Ok(self.estimate(x, Wanted::Value)?.value())
    }

    fn gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<(), EvalError> {
        gradient.copy_from_slice(self.estimate(x, Wanted::Gradient)?.gradient());
        Ok(())
    }

    fn hessian_layout(&self) -> Layout {
        match self.oracle.problem().objective().hessian_layout() {
            layout @ (Layout::Dense | Layout::Sparse(_)) => layout,
            _ => Layout::Missing,
        }
    }

    fn hessian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        values.copy_from_slice(self.oracle.objective_hessian(x, &self.batch)?.values());
        Ok(())
    }
}
