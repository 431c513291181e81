//! The course of a fit: examine the data, solve, and report.

use std::{process::ExitCode, rc::Rc};

use sqp_algos::{Bounds, Problem, Status};
use sqp_problems::{data::Reading, regression::Regression};

use super::{args::FitArgs, remarks::Remarks, report::Fit, team::Team};
use crate::{
    failure::Failure,
    run::Session,
    task::{Sense, Task},
};

pub fn fit(
    args: &FitArgs,
    mut session: Session,
    mut reading: Reading,
    team: &impl Team,
) -> Result<ExitCode, Failure> {
    reading
        .warnings
        .iter()
        .for_each(|warning| session.warn(warning));
    let mut stated = team.share(team.together(args.regression(&mut reading))?);
    if let Some(norm) = args.constraints.norm {
        stated = stated.with_norm(norm)?;
    }
    let has_intercept = stated.has_intercept();
    let names: Rc<[String]> = reading
        .schema
        .coefficient_names(has_intercept)
        .unwrap_or_default()
        .into();
    let intercept = has_intercept.then(|| stated.coefficient_count() - 1);
    let completed = |problem: Problem<'static>| {
        let names = Rc::clone(&names);
        let unlisted = move |j| (Some(j) == intercept).then(|| "intercept".to_owned());
        team.join_constraints(
            problem.with_variable_names(move |j| names.get(j).cloned().or_else(|| unlisted(j))),
        )
    };
    let whole_problem = |regression: &Regression| {
        regression
            .problem_with(|objective| team.join(objective))
            .and_then(completed)
    };

    // A checkpoint may be of a run that kept the separated rows, or that was not centred.
    let examined = |regression: Regression| {
        let diagnosis = regression.diagnose()?;
        let mut problem = completed(diagnosis.problem_with(|objective| team.join(objective))?)?;
        if !diagnosis.separated().is_empty() && !session.fits_checkpoint(&problem) {
            problem = whole_problem(&regression)?;
        }
        Ok::<_, Failure>((regression, diagnosis, problem))
    };
    let (mut regression, mut diagnosis, mut problem) =
        examined(team.together(stated.centred().map_err(Failure::from))?)?;
    if regression.is_centred() && !session.fits_checkpoint(&problem) {
        (regression, diagnosis, problem) = examined(stated.clone())?;
    }
    let is_separated = !diagnosis.separated().is_empty();
    session
        .warm_start_x()
        .into_iter()
        .for_each(|x| regression.centre(x));
    if reading.schema.categories().next().is_some()
        && args.constraints.norm.is_none()
        && !args.has_ridge()
    {
        problem = starting_on_all_rows(problem, reading.schema.feature_count())?;
    }
    let task = Task {
        name: args.data.display().to_string(),
        problem,
        sense: Sense::Minimize,
    };
    let at_best = if is_separated {
        Status::Unbounded
    } else {
        Status::Converged
    };
    let mut finished = session.solve(task, at_best)?;

    let mut remarks = Remarks::default();
    let first = &finished.solution;
    let limits_fail = match first.status() {
        Status::Converged => !diagnosis.limits_hold(first.multipliers()),
        Status::Infeasible | Status::Stalled => is_separated && args.constraints.has_parity(),
        _ => false,
    };
    if limits_fail {
        finished.solve_instead(&whole_problem(&regression)?)?;
        diagnosis.revise(finished.solution.x())?;
    }

    let mut x = loop {
        let (mut x, status) = (finished.solution.x().to_vec(), finished.solution.status());
        if matches!(status, Status::Infeasible | Status::EvaluationError) {
            break x;
        }
        diagnosis.settle(&mut x);
        if !(matches!(status, Status::Converged | Status::Stalled)
            && diagnosis.examine_solution(&x))
        {
            remarks.diagnosed(&finished.task, &diagnosis);
            break x;
        }
        let problem = completed(diagnosis.problem_with(|objective| team.join(objective))?)?;
        finished.solve_instead(&finished.solution.warm_start(problem)?)?;
    };
    if regression.is_centred() {
        finished.task.problem = whole_problem(&stated)?;
        regression.uncentre(&mut x);
    }
    if let Some((row, intercept)) = regression.intercept_row().zip(intercept) {
        let bounds = finished
            .task
            .problem
            .variable_bounds()
            .last()
            .unwrap_or(Bounds::FREE);
        x[intercept] = match finished.solution.multipliers()[row] {
            _ if finished.solution.status() != Status::Converged => x[intercept],
            0.0 => bounds.nearest(x[intercept]),
            ..0.0 => bounds.lower(),
            _ => bounds.upper(),
        };
    }
    let fit = Fit {
        model: args.model(),
        reading: &reading,
        regression: &stated,
        x,
        intercept_row: regression.intercept_row(),
        remarks,
        check_passes: regression.own_passes(),
    };
    fit.publish(&finished)
}

/// The rare levels of a category separate a small batch, whose fit then leads far astray. Given
/// multipliers, the solver begins on all the rows, and takes the start as it is.
fn starting_on_all_rows(
    problem: Problem<'static>,
    feature_count: usize,
) -> Result<Problem<'static>, Failure> {
    let (mut start, multipliers) = (
        problem.start().to_vec(),
        vec![0.0; problem.constraint_count()],
    );
    start[..feature_count].fill(0.0);
    Ok(problem
        .with_start(start)?
        .with_start_multipliers(multipliers)?)
}
