//! Models as users of Pyomo and AMPL have them: control, processes, power flows, LPs and QPs.

use std::path::Path;

use serde::Deserialize;

use super::{mean_times, own_times};
use crate::{
    Outcome,
    job::{Measurement, OURS, Work},
    report::{Costs, Goal, Race},
    session::{Case, Session},
    table::{Table, times},
};

/// The second is a name in peers/executable.py.
const RACED: [&str; 3] = [OURS, "IPOPT (conda-forge)", "POUNCE"];
type Runs = [Measurement; 3];

/// Seconds for all of one solver's runs on one model.
const LIMIT: f64 = 30.0;
/// The distance from a known optimum that is allowed.
const OPTIMUM: f64 = 1e-4;

/// A row of `engineering/models.tsv`.
#[derive(Deserialize)]
struct Entry {
    family: String,
    name: String,
    objective: Option<f64>,
}

pub fn run(session: &mut Session) -> Outcome {
    let data = session.settings.data.as_ref();
    let folder = data
        .ok_or("it needs the reference data")?
        .join("engineering");
    session.require_ipopt_executable()?;
    let entries = Vec::from_iter(entries(&folder)?.into_iter().step_by(session.size(1, 33)));
    let mut results = Vec::<Runs>::new();
    for entry in &entries {
        let task = session.task(session.scratch(&format!("{}.nl", entry.name)));
        session.prepare(Work::Unpack {
            source: folder.join(format!("{}.nl.xz", entry.name)),
            path: task.path.clone(),
        })?;
        let case = Case {
            isolated: false,
            optimum: entry.objective.map(|optimum| (optimum, OPTIMUM)),
            ..Case::new(&entry.name, Work::Optimise(task), LIMIT)
        };
        results.push(RACED.map(|solver| session.run(&case, solver)));
    }

    let work = format!("{} engineering models", results.len());
    super::claim_solved(session, &work, &results);
    for (peer, name) in RACED.iter().enumerate().skip(1) {
        let (count, costs) = against(&results, peer);
        let figure = format!("speed-up over {name}, geometric mean of {count}");
        session.report.target(&work, &figure, costs, Goal::None);
    }
    session
        .report
        .tables
        .push(summary(&work, &entries, &results));
    session.report.races.push(Race {
        title: work,
        times: own_times(&results),
    });
    Ok(())
}

fn entries(folder: &Path) -> Outcome<Vec<Entry>> {
    let list = folder.join("models.tsv");
    let reader = csv::ReaderBuilder::new().delimiter(b'\t').from_path(&list);
    let entries = reader.and_then(|reader| reader.into_deserialize().collect());
    Ok(entries.map_err(|error| format!("{}: {error}", list.display()))?)
}

fn against(results: &[Runs], peer: usize) -> (usize, Costs) {
    let costs = |runs: &Runs| Costs::new(runs[0].own_time(), runs[peer].own_time());
    mean_times(results.iter().map(costs))
}

fn summary(work: &str, entries: &[Entry], results: &[Runs]) -> Table {
    let heading = ["family", "solver", "solved", "our speed-up", "unsolved"];
    let (mut table, mut rest) = (Table::new(&format!("The {work}"), heading), results);
    for family in entries.chunk_by(|a, b| a.family == b.family) {
        let results = rest.split_off(..family.len()).unwrap_or_default();
        for (solver, name) in RACED.into_iter().enumerate() {
            let failed =
                (family.iter().zip(results)).filter(|pair| pair.1[solver].failure.is_some());
            let unsolved = Vec::from_iter(failed.map(|pair| pair.0.name.as_str()));
            table.push([
                family[0].family.clone(),
                name.into(),
                format!("{} of {}", family.len() - unsolved.len(), family.len()),
                times(against(results, solver).1.speedup().filter(|_| solver > 0)),
                unsolved.join(", "),
            ]);
        }
    }
    table
}
