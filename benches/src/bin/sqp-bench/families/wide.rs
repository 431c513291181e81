//! Logistic regression with many features, on the unit sphere or under sign constraints, against plain NumPy with L-BFGS.

use std::fs;

use crate::{
    job::{Measurement, OURS, Statement, Task, Work},
    report::{Costs, Goal},
    session::{Case, Session},
    table::{Table, digits, or_dash, time_and_passes},
};

const PEER: &str = "L-BFGS";
const BOUNDED_PEER: &str = "L-BFGS-B";
const RIDGE: f64 = 1e-4;
const TOLERANCE: f64 = 1e-6;
const LIMIT: f64 = 120.0;

/// The rows and features of each data set, whether it is sparse, and the passes that we allow ours.
const SETS: [(usize, usize, bool, f64); 3] = [
    (12_000, 500, false, 15.0),
    (12_000, 1500, false, 15.0),
    (200_000, 50_000, true, 12.0),
];

pub fn run(session: &mut Session) {
    let title = "Wide logistic regression: time with evaluations (passes)";
    let mut table = Table::new(title, ["data", OURS, PEER]);
    let mut signed = Table::new(
        "The same with sign constraints in place of the sphere",
        ["data", OURS, BOUNDED_PEER],
    );
    for (rows, features, sparse, most_passes) in SETS {
        let [rows, features] = [rows, features].map(|size| session.size(size, size / 10));
        let (work, [ours, peer]) = race(
            session,
            ([rows, features], sparse),
            Statement::Sphere,
            [OURS, PEER],
        );
        table.push([work.clone(), time_and_passes(&ours), time_and_passes(&peer)]);
        let (report, costs) = (&mut session.report, Costs::new(ours.time(), peer.time()));
        report.target(&work, "speed-up over L-BFGS", costs, Goal::AtLeast(3.0));
        let passes = ours.time().and(ours.passes);
        let met = passes.is_some_and(|passes| passes <= most_passes);
        report.claim(
            &work,
            "passes",
            &or_dash(passes, digits),
            &format!("≤ {most_passes}"),
            met,
        );
        if session.settings.tenfold {
            let (_, [large]) = race(
                session,
                ([10 * rows, features], sparse),
                Statement::Sphere,
                [OURS],
            );
            session.report.growth(&work, &ours, &large);
        }
        let signs = Statement::Signs { ridge: RIDGE };
        let (work, [ours, peer]) = race(
            session,
            ([rows, features], sparse),
            signs,
            [OURS, BOUNDED_PEER],
        );
        signed.push([work.clone(), time_and_passes(&ours), time_and_passes(&peer)]);
        let costs = Costs::new(ours.time(), peer.time());
        (session.report).target(&work, "speed-up over L-BFGS-B", costs, Goal::AtLeast(2.0));
    }
    session.report.tables.extend([table, signed]);
}

fn race<const N: usize>(
    session: &mut Session,
    ([rows, features], sparse): ([usize; 2], bool),
    statement: Statement,
    solvers: [&str; N],
) -> (String, [Measurement; N]) {
    let kind = if sparse { "sparse" } else { "dense" };
    let signs = if matches!(statement, Statement::Signs { .. }) {
        ", signs"
    } else {
        ""
    };
    let name = format!("{rows} {kind} rows, {features} features{signs}");
    let path = session.scratch(&name);
    let task = Task {
        statement,
        tolerance: TOLERANCE,
        check: TOLERANCE,
        ..session.task(path.clone())
    };
    let made = session.prepare(Work::Generate {
        path: path.clone(),
        rows,
        features,
        sparse,
    });
    let case = Case::new(&name, Work::Optimise(task), LIMIT);
    let runs = solvers.map(|solver| match &made {
        Ok(()) => session.run(&case, solver),
        Err(cause) => Measurement::failed(cause),
    });
    // The largest set takes over a gigabyte of the disk.
    fs::remove_dir_all(path).ok();
    (name, runs)
}
