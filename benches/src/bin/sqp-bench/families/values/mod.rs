//! Functions that give values alone: data profiles by calls, beside solvers that need no derivatives.

mod problems;

use std::{
    io::{BufRead, BufReader, Write},
    process::{Child, Stdio},
};

use serde_json::json;
use sqp_algos::{Options, Problem, solve};
use sqp_benches::plot::{Axis, Figure, Line, Panel, Series};

use self::problems::{Kind, System, systems};
use crate::{Outcome, job::OURS, peers, session::Session, table::Table};

const SOLVERS: [&str; 4] = [OURS, "SLSQP", "COBYQA", "Py-BOBYQA"];

/// Budgets are in units of n + 1 calls. The table shows these, and the last is the limit.
const BUDGETS: [usize; 3] = [10, 30, 100];

/// A problem is solved once all but this share of the greatest fall that any solver finds has been made.
const ACCURACY: f64 = 1e-4;

/// The calls of one solver on one function.
struct Calls<'c> {
    system: &'c System,
    kind: Kind,
    budget: usize,
    /// The true value at each point.
    truths: Vec<f64>,
}

impl Calls<'_> {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.truths.push(self.system.truth(self.kind, x));
        self.system.value(self.kind, x, self.truths.len())
    }

    fn by_us(&mut self) -> Outcome {
        let options = Options::default().with_maxfev(self.budget as u64);
        let problem = Problem::builder(self.system.start.clone());
        solve(
            &problem.with_objective(|x| self.value(x)).build()?,
            &options,
        )?;
        Ok(())
    }

    fn by_peer(&mut self, solver: &str, peer: &mut Child) -> Outcome {
        let (input, output) = peer
            .stdin
            .as_mut()
            .zip(peer.stdout.as_mut())
            .ok_or("no pipes")?;
        let job = json!({"solver": solver, "start": self.system.start, "budget": self.budget});
        writeln!(input, "{job}")?;
        for line in BufReader::new(output).lines() {
            match serde_json::from_str::<Option<Vec<f64>>>(&line?)? {
                None => return Ok(()),
                Some(_) if self.truths.len() == self.budget => writeln!(input)?,
                Some(x) => writeln!(input, "{:e}", self.value(&x))?,
            }
        }
        Err(format!("{solver} has ended without an answer").into())
    }
}

pub fn run(session: &mut Session) -> Outcome {
    let mut command = peers::script(&session.settings.python, "black_box.py");
    let mut peer = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let outcome = profile(session, &mut peer);
    // Closing its input ends it.
    peer.wait()?;
    outcome
}

fn profile(session: &mut Session, peer: &mut Child) -> Outcome {
    let systems = Vec::from_iter(systems().into_iter().step_by(session.size(1, 9)));
    let title = format!(
        "Values alone: of {} functions, those solved within {BUDGETS:?} times n + 1 calls",
        systems.len()
    );
    let mut table = Table::new(&title, std::iter::once("functions").chain(SOLVERS));
    let mut panels = Vec::new();
    for (kind, name) in Kind::ALL {
        let costs = systems.iter().map(|system| costs(system, kind, peer));
        let costs = costs.collect::<Outcome<Vec<_>>>()?;
        let solved = |solver: usize, budget: usize| {
            costs
                .iter()
                .filter(|costs| costs[solver] <= budget as f64)
                .count()
        };
        let cell = |solver: usize| {
            BUDGETS
                .map(|budget| solved(solver, budget).to_string())
                .join(", ")
        };
        table.push(std::iter::once(name.into()).chain((0..SOLVERS.len()).map(cell)));
        let line = |series: usize| {
            let point = |budget| {
                (
                    budget as f64,
                    solved(series, budget) as f64 / costs.len() as f64,
                )
            };
            let points = (0..=BUDGETS[2]).map(point).collect();
            Line { series, points }
        };
        panels.push(Panel::lines(
            name,
            Axis::linear("calls / (n + 1)").without_markers(),
            Axis::linear("share solved").with_range(0.0, 1.02),
            (0..SOLVERS.len()).map(line).collect(),
        ));
    }
    session.report.tables.push(table);
    let figure = Figure::new("Data profiles", Series::all(SOLVERS), 2, panels);
    session.report.data_profiles = Some(figure.svg().map_err(|error| error.to_string())?);
    Ok(())
}

/// The calls that each solver takes to solve it, in units of n + 1; infinite if it never does.
fn costs(system: &System, kind: Kind, peer: &mut Child) -> Outcome<Vec<f64>> {
    let (unit, mut histories) = (system.start.len() + 1, Vec::new());
    for solver in SOLVERS {
        let mut calls = Calls {
            system,
            kind,
            budget: BUDGETS[2] * unit,
            truths: Vec::new(),
        };
        match solver {
            OURS => calls.by_us()?,
            _ => calls.by_peer(solver, peer)?,
        }
        histories.push(calls.truths);
    }
    let first = system.truth(kind, &system.start);
    let least = histories.iter().flatten().copied().fold(first, f64::min);
    let cost = |history: &Vec<f64>| {
        let call = history
            .iter()
            .position(|value| value - least <= ACCURACY * (first - least));
        call.map_or(f64::INFINITY, |call| (call + 1) as f64 / unit as f64)
    };
    Ok(histories.iter().map(cost).collect())
}
