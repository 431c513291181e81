//! The families of work. Each runs its cases and adds its targets and tables to the report.

mod control;
mod data;
mod engineering;
mod large;
mod linear;
mod logistic;
mod parity;
mod small;
mod values;
mod wide;

use clap::ValueEnum;

use crate::{
    Outcome,
    job::{Measurement, OURS, Shape, Source, Statement, Work},
    report::Costs,
    session::{Case, Session},
};

pub const SOLVERS: [&str; 6] = [OURS, "IPOPT", "POUNCE", "Uno", "SLSQP", "trust-constr"];

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Family {
    /// Constrained logistic regression on four data sets
    Logistic,
    /// Logistic regression on a sphere or under sign constraints, with many dense or sparse features
    Wide,
    /// Logistic regression on the Adult table, under demographic parity
    Parity,
    /// The small problems of CUTEst without bounds or inequalities
    Cutest,
    /// The small problems of CUTEst with bounds or inequalities
    Inequalities,
    /// Optimal control, processes, power flows, LPs and QPs
    Engineering,
    /// Semilinear control on a square
    Control,
    /// The same, with limits on the state and the control
    Bounded,
    /// Semilinear control on a cube
    Cube,
    /// The scalable problems of Lukšan and Vlček
    Lukvle,
    /// Twelve scalable problems of CUTEst with bounds or inequalities
    Scalable,
    /// Smooth, float32, noisy and kinked functions that give values alone
    Values,
    /// One pass over generated rows
    Pass,
    /// MINRES and GMRES
    Krylov,
    /// Reading LIBSVM text
    Reading,
    /// Sketches against MINRES and LDLᵀ
    Sketches,
}

impl Family {
    pub fn run(self, session: &mut Session) -> Outcome {
        match self {
            Self::Logistic => logistic::run(session)?,
            Self::Wide => wide::run(session),
            Self::Parity => parity::run(session)?,
            Self::Cutest => small::equalities(session)?,
            Self::Inequalities => small::inequalities(session)?,
            Self::Engineering => engineering::run(session)?,
            Self::Control => control::run(session, Shape::Square),
            Self::Bounded => control::run(session, Shape::Bounded),
            Self::Cube => control::run(session, Shape::Cube),
            Self::Scalable => large::scalable(session)?,
            Self::Lukvle => large::lukvle(session),
            Self::Values => values::run(session)?,
            Self::Pass => data::pass(session),
            Self::Krylov => linear::krylov(session),
            Self::Reading => data::reading(session)?,
            Self::Sketches => linear::sketches(session),
        }
        Ok(())
    }
}

/// Writes the model as the .nl file that everyone reads, and returns the case of solving it.
fn model_case(session: &mut Session, name: &str, source: Source, limit: f64) -> Outcome<Case> {
    let mut task = session.task(session.scratch(&format!("{name}.nl")));
    if let Source::Control(side, shape) = source {
        task.statement = Statement::Control { side, shape };
    }
    let path = task.path.clone();
    session.prepare(Work::Convert { source, path })?;
    Ok(Case::new(name, Work::Optimise(task), limit))
}

/// Runs the first `N` solvers. If the case could not be made, they have all failed.
fn race<const N: usize>(session: &mut Session, case: &Outcome<Case>) -> [Measurement; N] {
    std::array::from_fn(|solver| match case {
        Ok(case) => session.run(case, SOLVERS[solver]),
        Err(cause) => Measurement::failed(cause),
    })
}

/// Each solver's own times, as a profile takes them.
fn own_times<const N: usize>(runs: &[[Measurement; N]]) -> Vec<Vec<Option<f64>>> {
    let column = |solver: usize| runs.iter().map(|runs| runs[solver].own_time()).collect();
    (0..N).map(column).collect()
}

/// The least of the times that count.
fn least(times: impl IntoIterator<Item = Option<f64>>) -> Option<f64> {
    times.into_iter().flatten().reduce(f64::min)
}

/// The number of pairs in which both times count, and the geometric means of those.
fn mean_times(pairs: impl Iterator<Item = Costs>) -> (usize, Costs) {
    let pairs = Vec::from_iter(pairs.filter_map(|costs| Some([costs.ours?, costs.other?])));
    let [ours, other] = [0, 1].map(|side| {
        let logarithms: f64 = pairs.iter().map(|pair| pair[side].ln()).sum();
        (!pairs.is_empty()).then(|| (logarithms / pairs.len() as f64).exp())
    });
    (pairs.len(), Costs::new(ours, other))
}

/// Holds the number of problems that we solve against the best peer's.
fn claim_solved<const N: usize>(session: &mut Session, work: &str, results: &[[Measurement; N]]) {
    let count = |solver: usize| {
        let solved = results.iter().filter(|runs| runs[solver].failure.is_none());
        solved.count()
    };
    let (ours, most) = (count(0), (1..N).map(count).max().unwrap_or(0));
    let target = format!("≥ {most}, the best peer's");
    let report = &mut session.report;
    report.claim(work, "solved", &ours.to_string(), &target, ours >= most);
}
