//! Section 6.3: performance profiles on CUTEst problems with noisy gradients.

use super::{PAIS, names, series, variants};
use crate::{
    figures::{
        Fallible, Lab,
        exhibit::{Body, Claim, Exhibit, Verdict},
        library::Collection,
        runs::{
            Finished, Setup,
            bbz::{Budgets, FEASIBLE, Point, qualifies},
        },
    },
    plot::{Figure, Profile},
};

type Error = (&'static str, fn(&Point) -> f64);
type Work = (&'static str, fn(&Point) -> u64);
type Run = Finished<Vec<Point>>;

const TOLERANCES: [(&str, f64); 3] = [("10⁻¹", 1e-1), ("10⁻³", 1e-3), ("10⁻⁵", 1e-5)];
const FEASIBILITY: &str = "feasibility";
const ERRORS: [Error; 2] = [
    (FEASIBILITY, |point| point.feasibility),
    ("stationarity", |point| point.stationarity),
];
const WORKS: [Work; 2] = [
    ("gradients", |point| point.gradients),
    ("MINRES", |point| point.minres),
];
const SECTION: &str = "6.3";

/// The paper's rule, for the records of each variant on one problem and seed: x_pp must gain all
/// but `tolerance` of the best gain. The cost is the work until the best point so far did.
fn costs(
    records: &[&[Point]],
    error: fn(&Point) -> f64,
    work: fn(&Point) -> u64,
    tolerance: f64,
) -> Vec<Option<f64>> {
    let best = records
        .iter()
        .filter_map(|records| records.last())
        .map(error)
        .fold(f64::INFINITY, f64::min);
    let cost = |records: &&[Point]| {
        let start = error(records.first()?);
        let passes = |point: &&Point| start - error(point) >= (1.0 - tolerance) * (start - best);
        records.last().filter(passes)?;
        records
            .iter()
            .find(passes)
            .map(|point| work(point).max(1) as f64)
    };
    records.iter().map(cost).collect()
}

/// `runs` are by variant, then by problem and seed.
fn profile(runs: &[Vec<&Run>], (kind, error): Error, (_, work): Work, tolerance: f64) -> Profile {
    let mut table = vec![Vec::new(); runs.len()];
    for case in 0..runs[PAIS].len() {
        let records = Vec::from_iter(runs.iter().map(|runs| &runs[case].outcome[..]));
        // From a feasible start there is nothing to gain, and rounding would decide the paper's rule.
        if kind == FEASIBILITY
            && records[PAIS]
                .first()
                .is_some_and(|start| error(start) <= FEASIBLE)
        {
            continue;
        }
        for (column, cost) in table
            .iter_mut()
            .zip(costs(&records, error, work, tolerance))
        {
            column.push(cost);
        }
    }
    Profile::new(&table)
}

/// PAIS-SQP's score against the best other variant's.
fn against_others(label: String, score: impl Fn(usize) -> f64, slack: f64) -> (String, Verdict) {
    let (own, best) = (
        score(PAIS),
        (1..names("").len()).map(&score).fold(0.0, f64::max),
    );
    let verdict = Verdict::of_less(slack * best, own, |score| format!("{score:.3}"));
    (
        format!("{label} {own:.3} against {best:.3}"),
        verdict.min((own > 0.0).into()),
    )
}

fn robust(runs: &[Vec<&Run>], error: Error) -> Claim {
    let parts = TOLERANCES.map(|(label, tolerance)| {
        let profile = profile(runs, error, WORKS[0], tolerance);
        against_others(
            format!("ε = {label}:"),
            |variant| profile.share_within(variant, f64::INFINITY),
            1.0,
        )
    });
    Claim::new(
        SECTION,
        format!(
            "Across all tolerances PAIS-SQP “appears to be the most robust” in {}.",
            error.0
        ),
        "At each tolerance it solves a greater share than any other variant.",
        parts,
    )
}

fn efficient(runs: &[Vec<&Run>], error: Error) -> Claim {
    let parts = TOLERANCES.into_iter().flat_map(|(label, tolerance)| {
        WORKS.map(|work| {
            let profile = profile(runs, error, work, tolerance);
            against_others(
                format!("{}, {label}:", work.0),
                |variant| profile.area(variant),
                0.9,
            )
        })
    });
    let paper = format!(
        "PAIS-SQP is “efficient” in {}, by both measures of work.",
        error.0
    );
    Claim::new(
        SECTION,
        paper,
        "In each panel the area under its profile is over 0.9 of the greatest.",
        parts,
    )
}

/// The problems that meet the paper's criteria, and a sentence on the others.
fn problems(lab: &Lab) -> Fallible<(Collection, String)> {
    let mut problems = lab
        .library
        .problems("nak-problems.txt")?
        .thinned(lab.effort.pick(3, 1, 1));
    let mut excluded = Vec::new();
    for instance in std::mem::take(&mut problems.instances) {
        if qualifies(&instance)? {
            problems.instances.push(instance)
        } else {
            excluded.push(instance.name)
        }
    }
    let criteria = "The paper does not name its 49 problems, so these are NAK's. Its criteria are a Jacobian of full rank and n + m ≤ 1000";
    Ok((
        problems,
        format!(
            "{criteria}; at their start they exclude {}. {}",
            excluded.len(),
            excluded.join(", ")
        ),
    ))
}

pub fn figure(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let (problems, excluded) = problems(lab)?;
    let (repeats, gradients) = lab
        .effort
        .pick((2, 102_400), (10, 1_024_000), (10, 1_024_000));
    let minres = gradients / 10;
    let setup = |options| Setup {
        options,
        protocol: Budgets { gradients, minres },
        repeats,
    };
    let setups = Vec::from_iter(variants("1024")?.into_iter().map(setup));
    let grids = lab.runner.run(&setups, &problems.instances)?;
    let runs = Vec::from_iter(
        grids
            .iter()
            .map(|grid| Vec::from_iter(grid.iter().flatten())),
    );

    let mut panels = Vec::new();
    for (label, tolerance) in TOLERANCES {
        for error in ERRORS {
            panels.extend(WORKS.map(|work| {
                profile(&runs, error, work, tolerance)
                    .panel(format!("{}, {}, ε = {label}", error.0, work.0))
            }));
        }
    }
    let early = |(runs, name): (&Vec<&Run>, String)| {
        format!(
            "{name}: {}",
            runs.iter()
                .filter(|run| !run.ending.kind.ends_with("budget"))
                .count()
        )
    };
    let early = Vec::from_iter(runs.iter().zip(names("1024")).map(early)).join("; ");
    let cut = lab.effort.pick(" Cut: the paper has 10 seeds and ten times the budgets, and we take a third of the problems.", "", "");
    let protocol = vec![
        format!("{repeats} seeds, and budgets of {gradients} gradients and {minres} MINRES iterations.{cut}"),
        "Whether a run solves a problem follows the paper's rule. The paper does not define its cost; we take the work until its best point so far met that rule, to within about 10%.".into(),
        "The profiles of feasibility leave out the problems that start feasible, where the rule asks for a share of no gain.".into(),
        format!("Of {} runs each, these ended before their budget, and count with their best point. {early}.", runs[PAIS].len()),
        excluded,
        problems.describe(),
    ];
    let figure = Figure::new(title, series("1024"), 4, panels).with_panel_size(330, 240);
    Ok(Exhibit {
        body: Body::Figure(figure),
        protocol,
        claims: ERRORS
            .into_iter()
            .flat_map(|error| [robust(&runs, error), efficient(&runs, error)])
            .collect(),
    })
}
