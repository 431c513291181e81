//! Endless sources that give values alone, and whose samples jump or do not replay.

use std::cell::Cell;

use sqp_algos::{Bounds, Options, Problem, Status, derive_seed, solve, vector::norm_2};

use super::{converged, distance, means::normals, options};

/// The budget that leaves `BUDGET` for the steps.
const WITH_RESERVE: u64 = BUDGET * 100 / 97;
const BUDGET: u64 = 200_000;
const N: usize = 5;

/// Σ term(xⱼ − j), plus unit noise from a stream of its own. Also returns the number of calls.
fn unreplayed<'c>(term: fn(f64) -> f64, unit: f64, calls: &'c Cell<u64>) -> Problem<'c> {
    Problem::builder(Vec::from_iter((0..N).map(|j| (j as f64 + 1.0) * unit)))
        .with_sampled_objective(move |x, _| {
            calls.set(calls.get() + 1);
            (0..N).map(|j| term(x[j] / unit - j as f64)).sum::<f64>()
                + normals(derive_seed(9, calls.get()), 1)[0]
        })
        .build()
        .unwrap()
}

/// The least root mean square error of one variable that central differences can have, over all widths
/// up to 10: their bias at the solution and their noise, each over the curvature that they see.
fn limit(term: fn(f64) -> f64) -> f64 {
    let error = |width: f64| {
        let slope = |x: f64| (term(x + width) - term(x - width)) / (2.0 * width);
        let noise = (width * (BUDGET as f64 / N as f64).sqrt()).recip();
        slope(0.0).hypot(noise) / ((slope(1e-4) - slope(-1e-4)) / 2e-4).abs()
    };
    (1..=1000)
        .map(|step| error(0.01 * f64::from(step)))
        .fold(f64::INFINITY, f64::min)
}

#[test]
fn the_error_is_near_that_of_the_best_width() {
    type Term = fn(f64) -> f64;
    let cases: [(&str, Term, f64); 6] = [
        ("quadratic", |x| x * x, 1.0),
        ("skewed", |x| x.exp() - x, 1.0),
        ("skewed, in large units", |x| x.exp() - x, 1e3),
        ("skewed, in small units", |x| x.exp() - x, 0.02),
        ("quartic", |x| x * x + x.powi(3) + x.powi(4), 1.0),
        ("well", |x| -3.0 * (-0.5 * x * x).exp(), 1.0),
    ];
    let mut worst = 0.0_f64;
    for (name, term, unit) in cases {
        let calls = Cell::new(0);
        let mut ratios = [0, 1, 2, 3, 4].map(|seed| {
            let before = calls.get();
            let solution = solve(
                &unreplayed(term, unit, &calls),
                &Options::default()
                    .with_seed(seed)
                    .with_max_samples(WITH_RESERVE),
            )
            .unwrap();
            assert!(
                solution.status() == Status::SampleLimit && calls.get() - before <= WITH_RESERVE,
                "{name}: {solution}"
            );
            let errors = Vec::from_iter((0..N).map(|j| solution.x()[j] / unit - j as f64));
            norm_2(&errors) / (N as f64).sqrt() / limit(term)
        });
        ratios.sort_by(f64::total_cmp);
        println!("{name}: median {:.1}, worst {:.1}", ratios[2], ratios[4]);
        worst = worst.max(ratios[2]);
    }
    assert!(worst < 10.0);
}

#[test]
fn converged_is_not_fooled_by_the_bias_of_a_wide_difference() {
    let calls = Cell::new(0);
    for seed in 0..5 {
        let solution = converged(
            &unreplayed(|x| x.exp() - x, 1.0, &calls),
            &options(0.1).with_seed(seed),
        );
        assert!(
            (0..N).all(|j| (solution.x()[j] - j as f64).exp_m1().abs() <= 0.1),
            "{solution}"
        );
    }
}

#[test]
fn samples_that_jump_are_differenced_widely_within_the_bounds() {
    // A price x sells with the probability exp(−x), so 1 earns most. The second price may not reach that.
    let problem = Problem::builder([0.2, 0.2])
        .with_sampled_objective(|x, seed| {
            assert!(x[0] >= 0.0 && (0.0..=0.5).contains(&x[1]));
            let worth = |customer| -(derive_seed(seed, customer) as f64 / u64::MAX as f64).ln();
            -x[0] * f64::from(worth(0) > x[0]) - x[1] * f64::from(worth(1) > x[1])
        })
        .with_variable_bounds([Bounds::at_least(0.0), Bounds::new(0.0, 0.5)])
        .build()
        .unwrap();
    let errors = [0, 1, 2, 3, 4].map(|seed| {
        let solution = solve(
            &problem,
            &Options::default().with_seed(seed).with_max_samples(BUDGET),
        )
        .unwrap();
        assert_eq!(solution.x()[1], 0.5);
        solution.x()[0] - 1.0
    });
    // At the width h the first price has the bias h²/3, and the variance e/2h over the number of gradients.
    let at = |width: f64| {
        (width * width / 3.0).hypot((1_f64.exp() / (2.0 * width) / (BUDGET / 4) as f64).sqrt())
    };
    let limit = (1..100)
        .map(|step| at(0.01 * f64::from(step)))
        .fold(f64::INFINITY, f64::min);
    let ratio = norm_2(&errors) / 5_f64.sqrt() / limit;
    println!("jumps: {ratio:.1} times the limit");
    assert!(ratio < 10.0);
}

#[test]
fn a_sawtooth_that_rises_against_its_trend_does_not_stop_the_steps() {
    // Whole units are sold at a falling price, and fractions are paid for too. Four are best.
    let profit = |x: f64| x.floor() * (10.0 - x.floor()) - 2.0 * x - 2.0 * (x - x.floor());
    let problem = Problem::builder([12.3; 3])
        .with_sampled_objective(|x, seed| {
            normals(seed, 1)[0] - x.iter().map(|&x| profit(x)).sum::<f64>()
        })
        .with_variable_bounds([Bounds::at_least(0.0); 3])
        .build()
        .unwrap();
    let errors = errors(&problem, 2000, |x| distance(x, &[4.0; 3]));
    assert!(errors[90] < 2.0, "{errors:?}");
}

#[test]
fn a_minimum_that_is_worse_than_the_start_is_not_the_answer() {
    // Stock costs 1, and running out 200. At the bound every draw runs out, so 0 is a local minimum.
    let problem = Problem::builder([105.0])
        .with_sampled_objective(|x, seed| {
            x[0] + 200.0 * f64::from(100.0 + 8.0 * normals(seed, 1)[0] > x[0])
        })
        .with_variable_bounds([Bounds::at_least(0.0)])
        .build()
        .unwrap();
    for seed in 0..1000 {
        let options = Options::default().with_seed(seed).with_max_samples(600);
        let solution = solve(&problem, &options).unwrap();
        assert!(
            solution.status() != Status::Converged || solution.x()[0] > 100.0,
            "{seed}: {solution}"
        );
    }
}

/// P(x₀ξ₀ + x₁ξ₁ > 1) ≤ 0.1 is the disc of radius 1/1.2816. Far outside it the chance is flat, at ½.
fn disc() -> Problem<'static> {
    Problem::builder([0.5, 0.1])
        .with_objective(|x| -3.0 * x[0] - 4.0 * x[1])
        .with_sampled_constraints([Bounds::at_most(0.1)], |x, seed, c| {
            c[0] = f64::from(sqp_algos::vector::dot(x, &normals(seed, 2)) > 1.0)
        })
        .build()
        .unwrap()
}

/// The sorted errors of a hundred runs, which all spend their budget.
fn errors(problem: &Problem, budget: u64, error: impl Fn(&[f64]) -> f64) -> Vec<f64> {
    let mut errors = Vec::from_iter((0..100).map(|seed| {
        let options = Options::default().with_seed(seed).with_max_samples(budget);
        let solution = solve(problem, &options).unwrap();
        assert_eq!(solution.status(), Status::SampleLimit, "{seed}: {solution}");
        error(solution.x())
    }));
    errors.sort_by(f64::total_cmp);
    errors
}

#[test]
fn small_batches_that_miss_the_jumps_do_not_carry_the_steps_past_a_limit() {
    // The start is 0.59 from the solution.
    let errors = errors(&disc(), 3000, |x| distance(x, &[0.468, 0.624]));
    assert!(errors[50] < 0.35 && errors[95] < 1.0, "{errors:?}");
}

/// The least capacity that meets three demands of 100 ± 10 on nine days in ten: 118.2 for each.
fn capacity(start: f64, most: f64) -> Problem<'static> {
    Problem::builder([start; 3])
        .with_objective(|x| x.iter().sum::<f64>())
        .with_variable_bounds([Bounds::new(0.0, most); 3])
        .with_sampled_constraints([Bounds::at_least(0.9)], |x, seed, c| {
            c[0] = f64::from((normals(seed, 3).iter().zip(x)).all(|(z, x)| 100.0 + 10.0 * z < *x))
        })
        .build()
        .unwrap()
}

#[test]
fn a_chance_is_met_from_where_every_sample_passes_and_from_where_none_does() {
    for start in [200.0, 20.0] {
        let errors = errors(&capacity(start, 1e3), 20_000, |x| distance(x, &[118.2; 3]));
        assert!(errors[50] < 8.0 && errors[90] < 25.0, "{start}: {errors:?}");
    }
}

#[test]
fn a_constraint_that_never_responds_is_not_called_infeasible() {
    let solution = solve(&capacity(20.0, 30.0), &Options::default()).unwrap();
    assert!(
        solution.status() == Status::Stalled && solution.message().contains("is flat"),
        "{solution}"
    );
}

#[test]
fn a_chance_constraint_is_met() {
    let problem = disc();
    for seed in 0..5 {
        let solution = solve(
            &problem,
            &Options::default()
                .with_seed(seed)
                .with_max_samples(1_000_000),
        )
        .unwrap();
        let x = solution.x();
        println!("{:.4?}", x);
        assert!(
            (norm_2(x) * 1.2816 - 1.0).abs() < 0.015 && (x[0] / norm_2(x) - 0.6).abs() < 0.05,
            "{solution}"
        );
    }
}
