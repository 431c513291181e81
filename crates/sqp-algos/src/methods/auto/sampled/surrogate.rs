//! Cheap objectives that stand in for the sampled one while the exact path deals with the constraints.

use std::ops::ControlFlow;

use sqp_core::{
    Batch, Bounds, Estimate, EvalError, ExactObjective, Layout, Objective, Pattern, Problem,
    ProblemError, SampledConstraints, SymmetricMatrix, Wanted,
    vector::{axpy, dot, scale},
};

use super::{feasible::NEGLIGIBLE, unbent::Unbent};
use crate::{
    Options, Solution, Solver, Status, driver::Run, methods::auto::vectors::difference,
    oracle::Oracle, status::Stop,
};

/// Where the exact path stops.
#[derive(Clone, Copy)]
pub(super) enum Goal<'g> {
    Minimum,
    Feasibility,
    /// A minimum near the start, with these guesses of the rows' and then the bounds' multipliers.
    /// The rows end with the linear ones, if there are any.
    Step(&'g [f64], Option<&'g LinearRows<'g>>),
}

/// Rows G(x − centre) with their intervals, as a sum of one term, which any exact constraints can have
/// beside them.
pub(super) struct LinearRows<'l> {
    pub(super) centre: &'l [f64],
    pub(super) gradients: Vec<Vec<f64>>,
    pub(super) bounds: Vec<Bounds>,
}

impl SampledConstraints for LinearRows<'_> {
    fn variable_count(&self) -> usize {
        self.centre.len()
    }

    fn constraint_count(&self) -> usize {
        self.bounds.len()
    }

    fn population(&self) -> Option<u64> {
        Some(1)
    }

    fn accumulate(
        &self,
        x: &[f64],
        _: &Batch,
        estimates: &mut [Estimate],
    ) -> Result<(), EvalError> {
        let step = difference(x, self.centre);
        for (estimate, gradient) in estimates.iter_mut().zip(&self.gradients) {
            estimate.push(dot(gradient, &step), gradient);
        }
        Ok(())
    }

    fn hessian_layout(&self) -> Layout {
        Layout::Sparse(Pattern::empty(self.centre.len(), self.centre.len()))
    }
}

/// A step that takes longer is better made shorter.
const STEP_ITERATIONS: u64 = 60;

/// A step gets this many iterations without the constraints' curvature.
const UNBENT_ITERATIONS: u64 = 15;

/// Minimises a cheap objective subject to the run's exact constraints, by the exact path.
pub(super) fn solve_constraints(
    run: &Run,
    objective: Objective,
    start: &[f64],
    goal: Goal,
) -> Result<Solution, Stop> {
    let constraints = run.oracle.completed_constraints();
    solve_with(
        run,
        Problem::new(objective, constraints, start.to_vec()),
        goal,
        Options::default(),
    )
}

/// The same for a step from `start`, with guesses of the multipliers and linear rows as in `Goal::Step`.
///
/// Where the constraints have no Hessian, BFGS would throw away the model's own, and with it the metric.
/// That mostly outweighs their curvature, so they go without at first, and then get differences.
pub(super) fn solve_step(
    run: &Run,
    model: &dyn ExactObjective,
    start: &[f64],
    guesses: &[f64],
    linear: Option<&LinearRows>,
) -> Result<Solution, Stop> {
    let (constraints, goal) = (
        &*run.oracle.completed_constraints(),
        Goal::Step(guesses, linear),
    );
    let mut options = Options::default().with_max_iterations(STEP_ITERATIONS);
    if matches!(
        constraints.hessian_layout(),
        Layout::Missing | Layout::Products
    ) && constraints.constraint_count() > 0
    {
        let problem = Problem::new(Objective::exact(model), Unbent(constraints), start.to_vec());
        let found = solve_with(
            run,
            problem,
            goal,
            options.clone().with_max_iterations(UNBENT_ITERATIONS),
        )?;
        if found.status() == Status::Converged {
            return Ok(found);
        }
        // Beside linear rows, the stages complete a matrix by themselves.
        if linear.is_none_or(|linear| linear.bounds.is_empty()) {
            options = options
                .set("curvature", "products")
                .map_err(EvalError::new)?;
        }
    }
    solve_with(
        run,
        Problem::new(Objective::exact(model), constraints, start.to_vec()),
        goal,
        options,
    )
}

fn solve_with(
    run: &Run,
    problem: Result<Problem, ProblemError>,
    goal: Goal,
    options: Options,
) -> Result<Solution, Stop> {
    let stated = run.oracle.problem();
    let mut problem = problem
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
    let options = options
        .with_tolerance((NEGLIGIBLE * run.tolerance).clamp(1e-13, 1e-10))
        .map_err(EvalError::new)?;
    if let Goal::Step(guesses, linear) = goal {
        if let Some(linear) = linear {
            problem = problem
                .with_sampled_constraints(linear, linear.bounds.clone())
                .map_err(EvalError::new)?;
        }
        let (rows, bounds) = guesses.split_at(problem.constraint_count());
        problem = (problem.with_start_multipliers(rows.to_vec()))
            .and_then(|problem| problem.with_start_bound_multipliers(bounds.to_vec()))
            .map_err(EvalError::new)?;
    }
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

/// gᵀd + ½w·dᵀBd, with d = x − centre.
pub(super) struct Quadratic<'a> {
    pub(super) matrix: &'a SymmetricMatrix,
    pub(super) weight: f64,
    pub(super) centre: &'a [f64],
    pub(super) slope: &'a [f64],
}

impl ExactObjective for Quadratic<'_> {
    fn variable_count(&self) -> usize {
        self.centre.len()
    }

    fn value(&self, x: &[f64]) -> Result<f64, EvalError> {
        let (step, mut gradient) = (difference(x, self.centre), vec![0.0; x.len()]);
        self.gradient(x, &mut gradient)?;
        Ok(0.5 * (dot(&step, self.slope) + dot(&step, &gradient)))
    }

    fn gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<(), EvalError> {
        self.matrix.apply(&difference(x, self.centre), gradient);
        scale(self.weight, gradient);
        axpy(1.0, self.slope, gradient);
        Ok(())
    }

    fn hessian_layout(&self) -> Layout {
        self.matrix
            .pattern()
            .cloned()
            .map_or(Layout::Dense, Layout::Sparse)
    }

    fn hessian(&self, _: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        values.copy_from_slice(self.matrix.values());
        scale(self.weight, values);
        Ok(())
    }
}

/// The mean of a few fixed samples, whose slope and curvature keep steps inside the domain.
pub(super) struct FewSamples<'o, 'a> {
    oracle: &'o Oracle<'a>,
    batch: Batch,
}

impl<'o, 'a> FewSamples<'o, 'a> {
    pub(super) fn new(oracle: &'o Oracle<'a>) -> Self {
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
