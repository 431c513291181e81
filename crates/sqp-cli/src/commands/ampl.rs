//! `sqp STUB -AMPL`: the convention by which AMPL, Pyomo and JuMP call a solver.
//!
//! See Gay, "Hooking Your Solver to AMPL".

mod keywords;

use std::{env, ffi::OsString, path::PathBuf};

use sqp_algos::{Bounds, Error, Options, Problem, Solver, Status};
use sqp_model::{Model, SolveResult};

use super::model::task_of;
use crate::{
    args::RunArgs,
    failure::Failure,
    output,
    printable::printable,
    run::Session,
    summary::{counted, real},
    task::Task,
};

const BANNER: &str = concat!("sqp ", env!("CARGO_PKG_VERSION"));

pub fn is_called(words: &[OsString]) -> bool {
    words.iter().any(|word| word == "-AMPL")
        || matches!(words, [_, only] if only == "-v" || only == "-=")
}

pub fn ampl(words: &[OsString]) -> Result<(), Failure> {
    let mut words = words.iter().filter(|word| *word != "-AMPL");
    let stub = words
        .next()
        .ok_or_else(|| Failure::new("the usage is: sqp STUB -AMPL [KEYWORD=VALUE]..."))?;
    match stub.to_str() {
        Some("-v") => return output::print(|out| writeln!(out, "{BANNER}")),
        Some("-=") => return output::print(keywords::list),
        _ => {}
    }
    let environment = env::var_os("sqp_options").unwrap_or_default();
    let arguments = Vec::from_iter(words.map(|word| word.to_string_lossy().into_owned()));
    let args = keywords::parse(&environment.to_string_lossy(), &arguments)?;
    solve(stub.into(), &args)
}

/// Succeeds whenever the .sol file is written: callers read the status there, and take any other
/// exit code for a crash.
fn solve(stub: PathBuf, args: &RunArgs) -> Result<(), Failure> {
    let is_whole = stub
        .extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case("nl"));
    let input = if is_whole {
        stub
    } else {
        stub.with_added_extension("nl")
    };
    let answer = input.with_extension("sol");
    output::check_outputs(&[&answer], &[&input])?;
    let session = Session::new(args, &[&input, &answer], true)?;
    let model = Model::read(&input, &[])?;
    let task = task_of(&model, &input)?;
    if let Some(cause) = empty_bounds(&task.problem) {
        let message = format!("{BANNER}: {} ({})", Status::Infeasible, printable(cause));
        output::write_file(&answer, |out| {
            model.write_sol(out, &message, SolveResult::Infeasible, model.start(), &[])
        })?;
        return output::print(|out| writeln!(out, "{message}"));
    }
    let finished = session.run(task)?;

    let solution = &finished.solution;
    let message = format!(
        "{BANNER}: {} ({})\nobjective {} after {}",
        solution.status(),
        printable(solution.message()),
        real(finished.task.sense.orient(solution.objective())),
        counted(solution.iterations(), "iteration"),
    );
    let result = result_of(solution.status());
    let duals = bound_duals(&finished.task, solution.bound_multipliers());
    let suffixes = Vec::from_iter(duals.iter().map(|(name, values)| (*name, &values[..])));
    output::write_file(&answer, |out| {
        let (x, multipliers) = (solution.x(), solution.multipliers());
        model.write_sol_with_suffixes(out, &message, result, x, multipliers, &suffixes)
    })?;
    output::print(|out| writeln!(out, "{message}"))?;
    finished.failure.map_or(Ok(()), Err)
}

/// The solver refuses crossed bounds. To a modelling tool they are an answer: no point is feasible.
fn empty_bounds(problem: &Problem) -> Option<Error> {
    let mut bounds = problem.variable_bounds().chain(problem.constraint_bounds());
    bounds.find(|bounds| bounds.lower() > bounds.upper())?;
    let refusal = Solver::new(problem, &Options::default()).err();
    refusal.filter(|error| matches!(error, Error::EmptyBounds { .. }))
}

/// The slopes of the stated objective in the lower bounds, the upper bounds and both, as suffixes.
fn bound_duals(task: &Task, multipliers: &[f64]) -> Vec<(&'static str, Vec<f64>)> {
    if task
        .problem
        .variable_bounds()
        .all(|bounds| bounds == Bounds::FREE)
    {
        return Vec::new();
    }
    let duals = |part: fn(f64) -> f64| {
        Vec::from_iter(
            multipliers
                .iter()
                .map(|&z| task.sense.orient(0.0 - part(z))),
        )
    };
    vec![
        ("ipopt_zL_out", duals(|z| z.min(0.0))),
        ("ipopt_zU_out", duals(|z| z.max(0.0))),
        ("rc", duals(|z| z)),
    ]
}

fn result_of(status: Status) -> SolveResult {
    match status {
        Status::Converged => SolveResult::Solved,
        Status::Infeasible => SolveResult::Infeasible,
        Status::Unbounded => SolveResult::Unbounded,
        Status::IterationLimit => SolveResult::IterationLimit,
        Status::SampleLimit => SolveResult::SampleLimit,
        Status::TimeLimit => SolveResult::TimeLimit,
        Status::Interrupted => SolveResult::Interrupted,
        Status::Stalled => SolveResult::Stalled,
        Status::EvaluationError => SolveResult::EvaluationError,
        _ => SolveResult::Failure,
    }
}
