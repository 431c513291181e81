//! Figures 1, 2 and 3: the five methods side by side.

use sqp_algos::{Method, Options, Status, solve};
use sqp_core::vector::norm_2;

use super::{
    setups::{
        ADAPTIVE_L1, AUGMENTED, Experiment, GV, L1, NAMES, PUBLISHED_COUNT, RK, SHORT_NAMES,
        STAR_NOTE,
    },
    study::{CRITERIA, Criterion, DERIVATIVES, FLOPS, RESIDUAL, Study, VALUES, cutest_problems},
};
use crate::{
    figures::{
        Fallible, Lab,
        exhibit::{Body, Claim, Exhibit, Verdict, median, short},
    },
    plot::{Axis, Figure, Line, Panel, Profile, Series},
};

const DATA_SETS: [&str; 7] = [
    "ionosphere",
    "sonar",
    "splice",
    "phishing",
    "mushrooms",
    "a9a",
    "w8a",
];
const SKETCHES: [usize; 2] = [GV, RK];
pub const FAILURE_NOTE: &str =
    "A number above a box counts the problems that it leaves out because all their runs failed.";

fn cutest_study(lab: &Lab) -> Fallible<Study> {
    Study::of_methods(lab, Experiment::Cutest, cutest_problems(lab)?)
}

fn logistic_study(lab: &Lab) -> Fallible<Study> {
    let data_sets = lab
        .library
        .data_sets(&DATA_SETS[..lab.effort.pick(3, 7, 7)])?;
    Study::of_methods(lab, Experiment::Logistic, data_sets)
}

fn box_panels(study: &Study) -> Vec<Panel> {
    let panel = |criterion: Criterion| {
        let samples =
            (0..NAMES.len()).map(|method| study.sample(method, criterion, method, method));
        Panel::boxes(
            "",
            "sketch or algorithm",
            SHORT_NAMES.map(String::from).into(),
            criterion.axis(),
            samples.collect(),
        )
    };
    CRITERIA.map(panel).into()
}

/// That each of `better` beats each of `worse` by each criterion.
pub fn outperform(
    study: &Study,
    section: &'static str,
    paper: &str,
    better: &[usize],
    worse: &[usize],
    criteria: &[Criterion],
) -> Claim {
    let parts = criteria.iter().map(|&criterion| {
        let median = |method: &usize| median(&study.column(*method, criterion));
        let show = |method| short(median(method));
        let list = |methods| Vec::from_iter(<[usize]>::iter(methods).map(show)).join(", ");
        let [firsts, seconds] =
            [better, worse].map(|methods| Vec::from_iter(methods.iter().map(median)));
        let holds = Verdict::of_all_less(&firsts, &seconds, short);
        (
            format!(
                "{} {} against {}",
                criterion.name,
                list(better),
                list(worse)
            ),
            holds,
        )
    });
    Claim::new(
        section,
        paper,
        "Each median over the problems solved is the smaller.",
        parts,
    )
}

pub fn cutest(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let study = cutest_study(lab)?;
    let derivatives = |method| median(&study.column(method, DERIVATIVES));
    let claims = vec![
        outperform(
            &study,
            "5.1",
            "AdaSketch (GV, RK) “outperforms” Algorithms 3 and 2 in the residual and in evaluations of values.",
            &SKETCHES,
            &[ADAPTIVE_L1, L1],
            &[RESIDUAL, VALUES],
        ),
        Claim::new(
            "5.1",
            "In evaluations of derivatives AdaSketch is “competitive” with Algorithm 3 and better than Algorithm 2.",
            "Its median is at most twice Algorithm 3's, and below Algorithm 2's.",
            SKETCHES.map(|method| {
                let [own, third, second] = [method, ADAPTIVE_L1, L1].map(derivatives);
                (
                    format!(
                        "{} {} against {}, {}",
                        SHORT_NAMES[method],
                        short(own),
                        short(third),
                        short(second)
                    ),
                    Verdict::of_less(own, second, short).min((own <= 2.0 * third).into()),
                )
            }),
        ),
        outperform(
            &study,
            "5.1",
            "Algorithm 3 “is superior to Algorithm 2 in all three criteria”.",
            &[ADAPTIVE_L1],
            &[L1],
            &CRITERIA,
        ),
        outperform(
            &study,
            "5.1",
            "Algorithm 4 “underperforms” AdaSketch (GV, RK) in all three criteria.",
            &SKETCHES,
            &[AUGMENTED],
            &CRITERIA,
        ),
    ];
    let figure = Figure::new(title, Series::all(NAMES), 3, box_panels(&study))
        .with_note(FAILURE_NOTE)
        .with_note(STAR_NOTE);
    Ok(Exhibit {
        body: Body::Figure(figure),
        protocol: [vec![study.medians()], study.protocol(&NAMES)].concat(),
        claims,
    })
}

/// ‖z_k − z*‖ along the first run of AdaSketch-RK on each data set.
fn error_paths(study: &Study) -> Fallible<Vec<Vec<f64>>> {
    let path = |index: usize| {
        let instance = &study.problems.instances[index];
        let solution = solve(
            &instance.problem()?,
            &Options::new(Method::Auto).with_tolerance(1e-9)?,
        )?;
        if solution.status() != Status::Converged {
            return Err(format!(
                "{}: no reference solution: {}",
                instance.name,
                solution.message()
            )
            .into());
        }
        let best = [solution.x(), solution.multipliers()].concat();
        let error = |iterate: &Vec<f64>| {
            norm_2(&Vec::from_iter(
                iterate.iter().zip(&best).map(|(own, best)| own - best),
            ))
        };
        Ok(study.grids[RK][index][0]
            .outcome
            .iterates
            .iter()
            .map(error)
            .collect())
    };
    (0..study.problems.instances.len()).map(path).collect()
}

pub fn logistic(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let study = logistic_study(lab)?;
    let (paths, names) = (
        error_paths(&study)?,
        Vec::from_iter(
            study
                .problems
                .instances
                .iter()
                .map(|instance| &instance.name),
        ),
    );
    let rates = paths.iter().zip(&names).map(|(errors, name)| {
        let ratios = errors
            .windows(2)
            .rev()
            .take(3)
            .map(|pair| pair[1] / pair[0]);
        let worst = ratios.fold(f64::NAN, f64::max);
        (format!("{name} {worst:.2}"), worst <= 0.9)
    });
    let claims = vec![
        outperform(
            &study,
            "5.2",
            "AdaSketch (GV, RK) “outperforms” Algorithm 3 in the residual and in evaluations of values.",
            &SKETCHES,
            &[ADAPTIVE_L1],
            &[RESIDUAL, VALUES],
        ),
        outperform(
            &study,
            "5.2",
            "AdaSketch (GV, RK) “performs better than” Algorithms 2 and 4 in all three criteria.",
            &SKETCHES,
            &[L1, AUGMENTED],
            &CRITERIA,
        ),
        outperform(
            &study,
            "5.2",
            "Algorithm 3 “is superior to Algorithm 2 in all three criteria”.",
            &[ADAPTIVE_L1],
            &[L1],
            &CRITERIA,
        ),
        Claim::new(
            "5.2",
            "The error of AdaSketch-RK “decays at least linearly”.",
            "Each of the last three steps multiplies it by at most 0.9; the greatest factor is shown.",
            rates,
        ),
    ];
    let lines = paths.iter().enumerate().map(|(index, errors)| Line {
        series: NAMES.len() + index,
        points: (0..).map(f64::from).zip(errors.iter().copied()).collect(),
    });
    let mut panels = box_panels(&study);
    panels.push(Panel::lines(
        "AdaSketch-RK on each data set",
        Axis::linear("iteration").without_markers(),
        Axis::log("error ‖z − z*‖"),
        lines.collect(),
    ));
    let mut series = Series::all(NAMES);
    series.extend(
        names
            .iter()
            .zip(0..)
            .map(|(&name, colour)| Series::new(name, colour).with_dashes(true)),
    );
    let mut protocol = [vec![study.medians()], study.protocol(&NAMES)].concat();
    protocol.push("z* is the solution of `auto` at a tolerance of 1e-9. The paper's second claim names Algorithm 3 where its context means Algorithm 2.".into());
    let figure = Figure::new(title, series, 2, panels)
        .with_panel_size(440, 280)
        .with_note(FAILURE_NOTE)
        .with_note(STAR_NOTE);
    Ok(Exhibit {
        body: Body::Figure(figure),
        protocol,
        claims,
    })
}

pub fn flops(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let studies = [cutest_study(lab)?, logistic_study(lab)?];
    let profile = |study: &Study| {
        Profile::new(&Vec::from_iter(
            (0..PUBLISHED_COUNT).map(|method| study.column(method, FLOPS)),
        ))
    };
    let [cutest, logistic] = studies.each_ref().map(profile);
    let ahead = |section, paper: &str, profile: &Profile, better: &[usize], worse: &[usize]| {
        let list = |methods: &[usize]| {
            Vec::from_iter(
                methods
                    .iter()
                    .map(|&method| format!("{} {:.2}", NAMES[method], profile.area(method))),
            )
            .join(", ")
        };
        let [greater, lesser] = [better, worse]
            .map(|methods| Vec::from_iter(methods.iter().map(|&method| profile.area(method))));
        let holds = Verdict::of_all_less(&lesser, &greater, |area| format!("{area:.2}"));
        Claim::new(
            section,
            paper,
            "Each area under a profile is the greater.",
            [(format!("{} against {}", list(better), list(worse)), holds)],
        )
    };
    let adaptive = [GV, RK, ADAPTIVE_L1];
    let claims = vec![
        ahead(
            "5.1",
            "In flops on CUTEst the two AdaSketch methods “are the fastest, followed by Algorithm 3”.",
            &cutest,
            &SKETCHES,
            &[ADAPTIVE_L1],
        ),
        ahead(
            "5.1",
            "In flops on CUTEst Algorithms 2 and 4 are “much slower than all three adaptive methods”.",
            &cutest,
            &adaptive,
            &[L1, AUGMENTED],
        ),
        ahead(
            "5.2",
            "In flops on logistic regression the three adaptive methods are “more effective” than Algorithms 2 and 4.",
            &logistic,
            &adaptive,
            &[L1, AUGMENTED],
        ),
    ];
    let mut protocol = vec!["The runs of Figures 1 and 2. Flops are the leading terms of all linear algebra, every inner step included; evaluations are not counted.".into()];
    protocol.extend(
        studies
            .iter()
            .map(|study| study.protocol(&NAMES).swap_remove(2)),
    );
    let figure = Figure::new(
        title,
        Series::all(NAMES.into_iter().take(PUBLISHED_COUNT)),
        2,
        vec![
            cutest.panel("nonlinear problems"),
            logistic.panel("logistic regression"),
        ],
    );
    Ok(Exhibit {
        body: Body::Figure(figure.with_panel_size(440, 280)),
        protocol,
        claims,
    })
}
