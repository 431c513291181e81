//! `sqp STUB -AMPL`: the convention by which AMPL, Pyomo and JuMP call a solver, and
//! `sqp -oFILE.sol STUB`, by which CasADi does.
//!
//! See Gay, "Hooking Your Solver to AMPL".

mod ipopt;
mod keywords;

use std::{env, ffi::OsString, path::PathBuf};

use sqp_algos::{Error, Options, Problem, Solver, Status};
use sqp_model::{Model, SolveResult};

use self::ipopt::Wishes;
use super::model::task_of;
use crate::{
    args::RunArgs,
    failure::Failure,
    output,
    printable::printable,
    run::Session,
    summary::{counted, real},
};

const BANNER: &str = concat!("sqp ", env!("CARGO_PKG_VERSION"));

pub fn is_called(words: &[OsString]) -> bool {
    words.iter().any(|word| word == "-AMPL")
        || matches!(words, [_, only] if only == "-v" || only == "-=")
        || matches!(words, [_, first, _, ..] if first == "-s" || named_answer(first).is_some())
}

/// The file of `-oFILE`.
fn named_answer(word: &OsString) -> Option<PathBuf> {
    let name = word.to_str()?.strip_prefix("-o")?;
    (!name.is_empty()).then(|| name.into())
}

pub fn ampl(words: &[OsString]) -> Result<(), Failure> {
    let words = words.iter().filter(|word| *word != "-AMPL");
    // `-s` asks for the .sol file, which is always written.
    let mut words = words.skip_while(|word| *word == "-s").peekable();
    let answer = words
        .next_if(|word| named_answer(word).is_some())
        .and_then(named_answer);
    let stub = words
        .next()
        .ok_or_else(|| Failure::new("the usage is: sqp STUB -AMPL [KEYWORD=VALUE]..."))?;
    match stub.to_str() {
        Some("-v") => return output::print(|out| writeln!(out, "{BANNER}")),
        Some("-=") => return output::print(keywords::list),
        _ => {}
    }
    let environment = ["ipopt_options", "sqp_options"].map(|name| {
        env::var_os(name)
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    });
    let arguments = Vec::from_iter(words.map(|word| word.to_string_lossy().into_owned()));
    let (args, wishes) = keywords::parse(&environment.join(" "), &arguments)?;
    solve(stub.into(), answer, &args, &wishes)
}

/// Succeeds whenever the .sol file is written: callers read the status there, and take any other
/// exit code for a crash.
fn solve(
    stub: PathBuf,
    answer: Option<PathBuf>,
    args: &RunArgs,
    wishes: &Wishes,
) -> Result<(), Failure> {
    let is_whole = stub
        .extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case("nl"));
    let input = if is_whole {
        stub
    } else {
        stub.with_added_extension("nl")
    };
    // CasADi counts the lines of its answer from the end, so nothing may follow x.
    let ends_with_x = answer.is_some();
    let answer = answer.unwrap_or_else(|| input.with_extension("sol"));
    let outputs = Vec::from_iter([&*answer].into_iter().chain(wishes.log.as_deref()));
    output::check_outputs(&outputs, &[&input])?;
    let session = Session::new(args, &[&[&*input], &outputs[..]].concat(), true)?;
    for note in wishes.notes.iter().filter(|_| !wishes.is_silent) {
        output::tell(format_args!("note: {note}"));
    }
    let model = Model::read(&input, &[])?;
    let mut task = task_of(&model, &input)?;
    if wishes.is_cold {
        task.problem = task.problem.without_start_multipliers();
    }

    // Pyomo's APPSI interface needs a message of two lines, all of x and the duals, and the suffixes.
    let reply = |status, [cause, figures]: [&str; 2], [x, multipliers, bounds]: [&[f64]; 3]| {
        let ending = ipopt::ending(status);
        let message = format!(
            "{BANNER}: {status} ({})\n{ending}{figures}",
            printable(cause)
        );
        let duals = bound_duals(&model, bounds);
        let suffixes = duals.iter();
        let suffixes = Vec::from_iter(suffixes.map(|(name, values)| (*name, &values[..])));
        output::write_file(&answer, |out| {
            let (result, mut text) = (result_of(status), Vec::new());
            model.write_sol_with_suffixes(
                &mut text,
                &message,
                result,
                x,
                multipliers,
                &suffixes,
            )?;
            let lines = text.split_inclusive(|&byte| byte == b'\n');
            let mut kept = lines.take_while(|line| !(ends_with_x && line.starts_with(b"objno ")));
            kept.try_for_each(|line| out.write_all(line))
        })?;
        if let Some(log) = &wishes.log {
            output::write_file(log, |out| writeln!(out, "{message}"))?;
        }
        match wishes.is_silent {
            true => Ok(()),
            false => output::print(|out| writeln!(out, "{message}")),
        }
    };
    if let Some(cause) = empty_bounds(&task.problem) {
        let zeros = vec![0.0; model.constraint_count()];
        return reply(
            Status::Infeasible,
            [&cause.to_string(), ""],
            [model.start(), &zeros, &[]],
        );
    }
    let finished = session.run(task)?;
    let solution = &finished.solution;
    let figures = format!(
        ": objective {} after {}",
        real(finished.task.sense.orient(solution.objective())),
        counted(solution.iterations(), "iteration"),
    );
    reply(
        solution.status(),
        [solution.message(), &figures],
        [
            solution.x(),
            solution.multipliers(),
            solution.bound_multipliers(),
        ],
    )?;
    finished.failure.map_or(Ok(()), Err)
}

/// The solver refuses crossed bounds. To a modelling tool they are an answer: no point is feasible.
fn empty_bounds(problem: &Problem) -> Option<Error> {
    let mut bounds = problem.variable_bounds().chain(problem.constraint_bounds());
    bounds.find(|bounds| bounds.lower() > bounds.upper())?;
    let refusal = Solver::new(problem, &Options::default()).err();
    refusal.filter(|error| matches!(error, Error::EmptyBounds { .. }))
}

/// The slopes of the stated objective in the upper bounds, the lower bounds and both, as suffixes in
/// IPOPT's order. `multipliers` may be empty.
fn bound_duals(model: &Model, multipliers: &[f64]) -> [(&'static str, Vec<f64>); 3] {
    let sign = if model.is_maximization() { -1.0 } else { 1.0 };
    let duals = |part: fn(f64) -> f64| {
        let all = (0..model.variable_count()).map(|index| multipliers.get(index).copied());
        Vec::from_iter(all.map(|z| 0.0 - sign * part(z.unwrap_or(0.0))))
    };
    [
        ("ipopt_zU_out", duals(|z| z.max(0.0))),
        ("ipopt_zL_out", duals(|z| z.min(0.0))),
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
