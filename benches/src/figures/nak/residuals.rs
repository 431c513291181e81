//! Figures 1 and 2.

use super::study::{
    CONSTANTS, LEVELS, LOUD, Measure, QUIET, RESIDUAL, STEPS, Study, VARIANCE_LABELS,
    Variant::{self, Adap, L1, L1Adap, NonAdap},
    by_constants, by_steps, residual_axis,
};
use crate::figures::{
    Fallible, Lab,
    exhibit::{Body, Claim, Exhibit, Medians, Verdict, median, short, spread},
};

const SECTION: &str = "5, Convergence behavior";
pub const LINE_SEARCHES: [Variant; 2] = [Adap("1"), L1Adap("1")];
/// The methods whose step sizes are set in advance.
pub const PRESPECIFIED: [fn(&'static str) -> Variant; 2] = [L1, NonAdap];

pub fn by_step_size(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let panels = by_steps(|steps| vec![Adap("1"), L1Adap("1"), L1(steps), NonAdap(steps)]);
    let study = Study::new(lab, &panels)?;
    Ok(Exhibit {
        body: Body::Figure(study.figure(title, &panels, &residual_axis(), RESIDUAL)),
        protocol: study.protocol(RESIDUAL),
        claims: [line_search_claims(&study), step_size_claims(&study)]
            .into_iter()
            .flatten()
            .collect(),
    })
}

/// Each line search against each other method, pooled over its six sequences.
fn line_searches_against_others(
    study: &Study,
    noise: usize,
    factor: f64,
) -> Vec<(String, Verdict)> {
    let parts = LINE_SEARCHES.map(|own| {
        PRESPECIFIED.map(|other| {
            let label = format!("{} and {}:", own.name(), other("").name());
            let medians = study.medians(&[own; STEPS.len()], &STEPS.map(other), &[noise], RESIDUAL);
            medians.part(label, factor)
        })
    });
    parts.concat()
}

fn line_search_claims(study: &Study) -> Vec<Claim> {
    vec![
        Claim::new(
            SECTION,
            "At low noise the line searches “perform as well as” the other two.",
            "At σ² = 1e-8 each median is under 3 times that of each other method, over its six sequences.",
            line_searches_against_others(study, QUIET, 3.0),
        ),
        Claim::new(
            SECTION,
            "At high noise the line searches “perform significantly better”.",
            "At σ² = 1 each median is under a tenth of that of each other method, over its six sequences.",
            line_searches_against_others(study, LOUD, 0.1),
        ),
    ]
}

fn step_size_claims(study: &Study) -> Vec<Claim> {
    let convergent = |variant, levels: &[usize]| {
        study
            .pooled(&[variant], levels, RESIDUAL)
            .iter()
            .flatten()
            .count()
    };
    vec![
        Claim::new(
            SECTION,
            "ℓ1 SQP “is more robust than NonAdapSQP for constant sequences”.",
            "With each constant sequence it converges in more cases, over all problems and noise levels.",
            STEPS[..4].iter().map(|&steps| {
                let [own, other] = PRESPECIFIED.map(|method| convergent(method(steps), &LEVELS));
                (
                    format!("{steps}: {own} against {other}"),
                    Verdict::of_less(other as f64, own as f64, short),
                )
            }),
        ),
        Claim::new(
            SECTION,
            "NonAdapSQP “performs better than ℓ1 SQP for decaying sequences”.",
            "With each decaying sequence its median over all noise levels is the smaller.",
            STEPS[4..].iter().map(|&steps| {
                let medians = study.medians(&[NonAdap(steps)], &[L1(steps)], &LEVELS, RESIDUAL);
                medians.part(format!("{steps}:"), 1.0)
            }),
        ),
        Claim::new(
            SECTION,
            "ℓ1 SQP and NonAdapSQP “have higher residuals as σ² increases”.",
            "Over the six sequences, the median at σ² = 1e-8 is below that at σ² = 1.",
            PRESPECIFIED.map(|method| {
                let at = |noise| study.pooled(&STEPS.map(method), &[noise], RESIDUAL);
                Medians::new(&at(QUIET), &at(LOUD)).part(method("").name(), 1.0)
            }),
        ),
        Claim::new(
            SECTION,
            "With long steps and high noise NonAdapSQP fails on “most, if not all” problems.",
            "At σ² = 1 it fails on more than half, with α = 0.5 and with α = 1.",
            STEPS[2..4].iter().map(|&steps| {
                let all = study.problems.instances.len();
                let failures = all - convergent(NonAdap(steps), &[LOUD]);
                (format!("{steps}: {failures} of {all}"), 2 * failures > all)
            }),
        ),
    ]
}

/// For each line-search method, the greatest factor by which the constant moves a median.
pub fn sensitivity(study: &Study, measure: Measure, limit: f64) -> [(String, bool); 2] {
    [Adap as fn(_) -> _, L1Adap].map(|method| {
        let spread = |noise| {
            spread(
                CONSTANTS.map(|constant| median(&study.column(method(constant), noise, measure))),
            )
        };
        let spreads = LEVELS.map(spread);
        let widest = spreads.iter().copied().fold(f64::NAN, f64::max);
        (
            format!("{} {}", method("").name(), short(widest)),
            spreads.iter().all(|&spread| spread <= limit),
        )
    })
}

/// AdapSQP against ℓ1 AdapSQP, over all constants.
pub fn adap_against_l1(study: &Study, levels: &[usize], measure: Measure) -> Medians {
    study.medians(
        &CONSTANTS.map(Adap),
        &CONSTANTS.map(L1Adap),
        levels,
        measure,
    )
}

pub fn by_constant(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let panels = by_constants(&[]);
    let study = Study::new(lab, &panels)?;
    let claims = vec![
        Claim::new(
            SECTION,
            "AdapSQP does better than ℓ1 AdapSQP “in all noise levels”, “although the improvement is not significant”.",
            "At each noise level its median over all constants is the smaller.",
            LEVELS.map(|noise| {
                let label = format!("σ² = {}:", VARIANCE_LABELS[noise]);
                adap_against_l1(&study, &[noise], RESIDUAL).part(label, 1.0)
            }),
        ),
        Claim::new(
            SECTION,
            "The residuals “do not change much” as C goes from 1 to 50.",
            "At no noise level does C move the median by more than a factor of 3.",
            sensitivity(&study, RESIDUAL, 3.0),
        ),
    ];
    Ok(Exhibit {
        body: Body::Figure(study.figure(title, &panels, &residual_axis(), RESIDUAL)),
        protocol: study.protocol(RESIDUAL),
        claims,
    })
}
