//! Figures 3, 4 and 5.

use super::{
    residuals::{LINE_SEARCHES, adap_against_l1, sensitivity},
    study::{
        LEVELS, LOUD, Measure, QUIET, RESIDUAL, Study,
        Variant::{self, L1, NonAdap},
        by_constants, problems, residual_axis,
    },
};
use crate::{
    figures::{
        Fallible, Lab,
        exhibit::{Body, Claim, Exhibit, Verdict, median, short},
        runs::nak::Rule,
    },
    plot::Axis,
};

const SECTION: &str = "5, Sample complexity";
const GRADIENTS: Measure = |run| run.last.residual.map(|_| run.last.gradient_samples as f64);
const VALUES: Measure = |run| run.last.residual.map(|_| run.last.value_samples as f64);
const FULLY_STOCHASTIC: [Variant; 2] = [L1("0.01"), NonAdap("0.01")];

fn shared_claims(study: &Study, kind: &str, measure: Measure) -> Vec<Claim> {
    vec![
        Claim::new(
            SECTION,
            format!("AdapSQP needs “slightly fewer” {kind} samples than ℓ1 AdapSQP."),
            "Its median over all constants and noise levels is the smaller.",
            [adap_against_l1(study, &LEVELS, measure).part("AdapSQP", 1.0)],
        ),
        Claim::new(
            SECTION,
            format!("The number of {kind} samples is “stable” as C goes from 1 to 50."),
            "At no noise level does C move the median by more than a factor of 3.",
            sensitivity(study, measure, 3.0),
        ),
    ]
}

/// Each of two variants against each of two others.
fn against(
    study: &Study,
    [own, others]: [[Variant; 2]; 2],
    noise: usize,
    measure: Measure,
    factor: f64,
) -> Vec<(String, Verdict)> {
    let part = |own: Variant, other: Variant| {
        let label = format!("{} and {}:", own.name(), other.name());
        study
            .medians(&[own], &[other], &[noise], measure)
            .part(label, factor)
    };
    own.map(|own| others.map(|other| part(own, other))).concat()
}

pub fn gradients(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let panels = by_constants(&FULLY_STOCHASTIC);
    let study = Study::new(lab, &panels)?;
    let mut claims = shared_claims(&study, "gradient", GRADIENTS);
    claims.push(Claim::new(SECTION,
        "At low noise ℓ1 SQP and NonAdapSQP need “much fewer” gradient samples than the line searches.",
        "At σ² = 1e-8 each median is under a tenth of that of each line search with C = 1.",
        against(&study, [FULLY_STOCHASTIC, LINE_SEARCHES], QUIET, GRADIENTS, 0.1),
    ));
    let figure = study.figure(title, &panels, &Axis::log("gradient samples"), GRADIENTS);
    Ok(Exhibit {
        body: Body::Figure(figure.with_note("ℓ1 SQP and NonAdapSQP have α, β = 0.01.")),
        protocol: study.protocol(RESIDUAL),
        claims,
    })
}

pub fn values(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let panels = by_constants(&[]);
    let study = Study::new(lab, &panels)?;
    let mut claims = shared_claims(&study, "objective", VALUES);
    claims.push(Claim::new(SECTION,
        "The line searches “require more than 10⁶ samples”.",
        "With C = 1 and σ² = 1e-8, the median of gradient and objective samples together exceeds 1e6.",
        LINE_SEARCHES.map(|variant| {
            let total = median(&study.column(variant, QUIET, |run| Some(GRADIENTS(run)? + VALUES(run)?)));
            (format!("{} {}", variant.name(), short(total)), total > 1e6)
        }),
    ));
    Ok(Exhibit {
        body: Body::Figure(study.figure(title, &panels, &Axis::log("objective samples"), VALUES)),
        protocol: study.protocol(RESIDUAL),
        claims,
    })
}

pub fn fixed_budget(lab: &Lab, title: &str) -> Fallible<Exhibit> {
    let panels = by_constants(&FULLY_STOCHASTIC);
    let budget = lab.effort.pick(10_000, 1_000_000, 1_000_000);
    let study = Study::with_rule(lab, &panels, problems(lab)?, Rule::Samples(budget))?;
    let claims = vec![
        Claim::new(
            SECTION,
            "On a fixed budget and at low noise, ℓ1 SQP and NonAdapSQP “achieve smaller KKT residuals” than the line searches.",
            "At σ² = 1e-8 each median is below that of each line search with C = 1.",
            against(
                &study,
                [FULLY_STOCHASTIC, LINE_SEARCHES],
                QUIET,
                RESIDUAL,
                1.0,
            ),
        ),
        Claim::new(
            SECTION,
            "On a fixed budget and at high noise, the line searches “are comparable to” the other two.",
            "At σ² = 1 each median with C = 1 is under 3 times that of each of the other two.",
            against(
                &study,
                [LINE_SEARCHES, FULLY_STOCHASTIC],
                LOUD,
                RESIDUAL,
                3.0,
            ),
        ),
    ];
    let budget = format!(
        "A run ends once it has drawn {budget} samples; ℓ1 SQP and NonAdapSQP have α, β = 0.01."
    );
    let figure = study
        .figure(title, &panels, &residual_axis(), RESIDUAL)
        .with_note(&budget);
    let mut protocol = vec![budget];
    protocol.extend(
        lab.effort
            .pick(Some("Cut: the paper's budget is 1e6.".into()), None, None),
    );
    protocol.extend(study.protocol(RESIDUAL));
    Ok(Exhibit {
        body: Body::Figure(figure),
        protocol,
        claims,
    })
}
