//! The tables of both versions: each method's best setup on each problem.

use super::{
    first_version,
    study::{
        CONSTANTS, Layout, Measure, RESIDUAL, STEPS, Study, VARIANCE_LABELS, VARIANCES,
        Variant::{self, Adap, FirstAdap, L1, L1Adap, NonAdap},
    },
};
use crate::figures::{
    Fallible, Lab,
    exhibit::{Body, Claim, Exhibit, Medians, Verdict, median},
};

/// A noise level, and the median ln ‖∇L‖ of a method's entries there in the paper's tables.
type Published = &'static [(usize, f64)];

/// For AdapSQP, ℓ1 AdapSQP, ℓ1 SQP and NonAdapSQP.
const SECOND_VERSION: [Published; 4] = [
    &[(0, -9.7), (2, -9.4), (4, -7.9)],
    &[(0, -9.4), (2, -8.5), (4, -6.7)],
    &[(0, -9.4), (2, -1.0), (4, 1.1)],
    &[(0, -9.4), (2, -6.4), (4, -4.3)],
];
/// For AdapSQP and ℓ1 SQP.
const FIRST_VERSION: [Published; 2] = [&[(0, -10.0), (2, -8.5), (4, -6.7)], &[(2, -1.3)]];
/// The problems on which the paper's tables show no convergent run.
const UNSOLVED: [&str; 5] = ["MSS1", "MSS2", "HS61", "S316m322", "FLT"];

/// A study with each method's setups in one group.
struct Table {
    study: Study,
    methods: Vec<Layout>,
    measure: Measure,
}

impl Table {
    fn new(lab: &Lab, methods: Vec<Vec<Variant>>, measure: Measure) -> Fallible<Self> {
        let methods = Vec::from_iter(
            methods
                .into_iter()
                .map(|setups| (setups[0].name().to_owned(), setups)),
        );
        Ok(Self {
            study: Study::new(lab, &methods)?,
            methods,
            measure,
        })
    }

    /// For each problem, ln ‖∇L‖ of the method's best setup.
    fn column(&self, method: usize, noise: usize) -> Vec<Option<f64>> {
        let columns = Vec::from_iter(
            self.methods[method]
                .1
                .iter()
                .map(|&setup| self.study.column(setup, noise, self.measure)),
        );
        let best = |problem: usize| {
            columns
                .iter()
                .filter_map(|column| column[problem])
                .reduce(f64::min)
                .map(f64::ln)
        };
        (0..self.study.problems.instances.len()).map(best).collect()
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let levels = VARIANCE_LABELS.map(|label| format!("σ² = {label}"));
        let mut rows = vec![[&["problem".into(), "method".into()][..], &levels].concat()];
        let columns =
            |method| Vec::from_iter((0..VARIANCES.len()).map(|noise| self.column(method, noise)));
        let columns = Vec::from_iter((0..self.methods.len()).map(columns));
        for (problem, instance) in self.study.problems.instances.iter().enumerate() {
            for ((method, _), columns) in self.methods.iter().zip(&columns) {
                let cells = columns.iter().map(|column| {
                    column[problem].map_or("failed".into(), |log| format!("{log:.2}"))
                });
                rows.push(
                    [instance.name.clone(), method.clone()]
                        .into_iter()
                        .chain(cells)
                        .collect(),
                );
            }
        }
        rows
    }

    fn matches(&self, section: &'static str, method: usize, published: Published) -> Claim {
        let figures = published
            .iter()
            .map(|&(noise, median)| format!("{median:.1} at σ² = {}", VARIANCE_LABELS[noise]));
        let name = &self.methods[method].0;
        Claim::new(
            section,
            format!(
                "The median ln ‖∇L‖ of {name} is {}.",
                Vec::from_iter(figures).join(", ")
            ),
            "Our median over the problems that converge is within 1 of each.",
            published.iter().map(|&(noise, published)| {
                let column = self.column(method, noise);
                let (ours, count) = (median(&column), column.iter().flatten().count());
                (
                    format!("{ours:.1} on {count} problems"),
                    (ours - published).abs() <= 1.0,
                )
            }),
        )
    }

    /// The first two methods against the last two.
    fn line_searches_are_better(&self) -> Claim {
        let noisy = |method| [2, 3, 4].map(|noise| self.column(method, noise)).concat();
        let part = |own: usize, other: usize| {
            let medians = Medians::new(&noisy(own), &noisy(other));
            let [own, other] = [own, other].map(|method| &self.methods[method].0);
            let Medians { first, second } = medians;
            (
                format!("{own} and {other}: {first:.1} against {second:.1}"),
                Verdict::of_less(medians.first, medians.second, |figure| {
                    format!("{figure:.1}")
                }),
            )
        };
        Claim::new(
            "5, Convergence behavior",
            "The line searches “perform better than NonAdapSQP and ℓ1 SQP”.",
            "From σ² = 1e-2 up, with each method's best setup on each problem, their median ln ‖∇L‖ is the smaller.",
            [part(0, 2), part(0, 3), part(1, 2), part(1, 3)],
        )
    }
}

pub fn second_version(lab: &Lab, _: &str) -> Fallible<Exhibit> {
    let methods = vec![
        CONSTANTS.map(Adap).into(),
        CONSTANTS.map(L1Adap).into(),
        STEPS.map(L1).into(),
        STEPS.map(NonAdap).into(),
    ];
    let table = Table::new(lab, methods, RESIDUAL)?;
    let mut claims = vec![table.line_searches_are_better()];
    for (method, published) in SECOND_VERSION.into_iter().enumerate() {
        claims.push(table.matches("C, Tables 1–3", method, published));
    }
    Ok(Exhibit {
        body: Body::Table(table.rows()),
        protocol: table.study.protocol(RESIDUAL),
        claims,
    })
}

pub fn first_version(lab: &Lab, _: &str) -> Fallible<Exhibit> {
    const SECTION: &str = "v1 E, Tables 1–3";
    let table = Table::new(
        lab,
        vec![
            vec![FirstAdap],
            STEPS.map(L1).into(),
            STEPS.map(NonAdap).into(),
        ],
        first_version::RESIDUAL,
    )?;
    let rows = table.rows();
    let unsolved = Claim::new(
        SECTION,
        "No method solves MSS1, MSS2, HS61, S316-322 or FLT.",
        "On those of them that were run, every entry is a failure.",
        UNSOLVED
            .into_iter()
            .filter(|&name| rows.iter().any(|row| row[0] == name))
            .map(|name| {
                let cells = rows
                    .iter()
                    .filter(|row| row[0] == name)
                    .flat_map(|row| &row[2..]);
                let solved = cells.filter(|&cell| cell != "failed").count();
                (format!("{name}: {solved} solved"), solved == 0)
            }),
    );
    let mut claims = Vec::from_iter(
        (0..)
            .zip(FIRST_VERSION)
            .map(|(method, published)| table.matches(SECTION, method, published)),
    );
    claims.extend((!unsolved.ours.is_empty()).then_some(unsolved));
    Ok(Exhibit {
        body: Body::Table(rows),
        protocol: first_version::protocol(&table.study),
        claims,
    })
}
