//! Endless sources with gradients alone, against the accuracy that their samples allow.

use std::ops::ControlFlow;

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::StandardNormal;
use sqp_algos::{Bounds, Options, Problem, Solution, Solver, Status, solve, vector::dot};

use super::{converged, distance, options};

const BUDGET: u64 = 100_000;

/// Normal entries with these scales, and correlations ρ^|i − j|.
#[derive(Clone)]
pub struct Features {
    scales: Vec<f64>,
    correlation: f64,
}

impl Features {
    /// Scales from 10^−`decades` to 10^`decades`.
    pub fn new(n: usize, decades: f64, correlation: f64) -> Self {
        let scale =
            |j: usize| 10_f64.powf(decades * (2.0 * (j * 7919 % n) as f64 / (n - 1) as f64 - 1.0));
        Self {
            scales: (0..n).map(scale).collect(),
            correlation,
        }
    }

    /// The features, and a standard normal that is independent of them.
    pub fn draw(&self, seed: u64) -> (Vec<f64>, f64) {
        let (mut random, fresh) = (
            SmallRng::seed_from_u64(seed),
            (1.0 - self.correlation.powi(2)).sqrt(),
        );
        let mut entry: f64 = random.sample(StandardNormal);
        let next = |scale: &f64| {
            entry = self.correlation * entry + fresh * random.sample::<f64, _>(StandardNormal);
            scale * entry
        };
        (
            self.scales.iter().map(next).collect(),
            random.sample(StandardNormal),
        )
    }

    /// E(aᵀ(x − y))².
    pub fn squared_distance(&self, x: &[f64], y: &[f64]) -> f64 {
        let (mut total, mut carried) = (0.0, 0.0);
        for ((x, y), scale) in x.iter().zip(y).zip(&self.scales) {
            let entry = (x - y) * scale;
            total += entry * (entry + 2.0 * carried);
            carried = self.correlation * (carried + entry);
        }
        total
    }
}

/// A loss and its slope.
type Loss = fn(f64) -> (f64, f64);
pub const SQUARED: Loss = |error| (0.5 * error * error, error);
pub const ABSOLUTE: Loss = |error| (error.abs(), error.signum());

/// The loss of aᵀ(x − `truth`) plus unit noise, subject to Σx = n and x ≥ `lower`, from (n, 0, …, 0).
pub fn regression(features: &Features, truth: &[f64], loss: Loss, lower: f64) -> Problem<'static> {
    let (n, features, truth) = (truth.len(), features.clone(), truth.to_vec());
    let sample = move |x: &[f64], seed| {
        assert!(x.iter().all(|&x| x >= lower), "called outside the bounds");
        let (a, noise) = features.draw(seed);
        (loss(dot(&a, x) - dot(&a, &truth) - noise), a)
    };
    let (same, mut start) = (sample.clone(), vec![0.0; n]);
    start[0] = n as f64;
    Problem::builder(start)
        .with_sampled_objective(move |x, seed| sample(x, seed).0.0)
        .with_sampled_gradient(move |x, seed, gradient| {
            let ((_, slope), a) = same(x, seed);
            gradient
                .iter_mut()
                .zip(a)
                .for_each(|(entry, a)| *entry = slope * a);
        })
        .with_constraints(1, move |x, c| c[0] = x.iter().sum::<f64>() - n as f64)
        .with_jacobian(|_, row| row.fill(1.0))
        .with_variable_bounds(vec![Bounds::at_least(lower); n])
        .build()
        .unwrap()
}

pub fn spend(problem: &Problem, seed: u64, budget: u64) -> Solution {
    let solution = solve(
        problem,
        &Options::default().with_seed(seed).with_max_samples(budget),
    )
    .unwrap();
    assert_eq!(solution.status(), Status::SampleLimit, "{solution}");
    assert!(
        solution.counts().samples() <= budget && solution.feasibility() < 1e-8,
        "{solution}"
    );
    solution
}

/// The median over eleven seeds of an error, against its mean for the exact minimiser of the same samples.
fn expect_near_limit(name: &str, problem: &Problem, limit: f64, error: impl Fn(&[f64]) -> f64) {
    let mut ratios = Vec::from_iter(
        (0..11).map(|seed| error(spend(problem, seed, BUDGET).x()) * BUDGET as f64 / limit),
    );
    ratios.sort_by(f64::total_cmp);
    println!("{name}: median {:.2}, worst {:.2}", ratios[5], ratios[10]);
    assert!(ratios[5] <= 2.0, "{name}: {ratios:?}");
}

#[test]
fn least_squares_is_near_the_limit_however_it_is_conditioned() {
    for (n, decades, correlation) in [
        (20, 0.0, 0.0),
        (20, 2.0, 0.0),
        (20, 0.0, 0.98),
        (60, 1.0, 0.9),
    ] {
        let (features, truth) = (Features::new(n, decades, correlation), vec![1.0; n]);
        let problem = regression(&features, &truth, SQUARED, f64::NEG_INFINITY);
        let name = format!("n = {n}, {decades} decades, correlation {correlation}");
        expect_near_limit(&name, &problem, (n - 1) as f64, |x| {
            features.squared_distance(x, &truth)
        });
    }
}

#[test]
fn kinked_samples_are_near_the_limit() {
    let (features, truth) = (Features::new(20, 1.0, 0.0), [1.0; 20]);
    let problem = regression(&features, &truth, ABSOLUTE, f64::NEG_INFINITY);
    // A median of normal noise has π/2 times the variance of a mean.
    expect_near_limit(
        "absolute errors",
        &problem,
        19.0 * std::f64::consts::FRAC_PI_2,
        |x| features.squared_distance(x, &truth),
    );
}

#[test]
fn bounds_without_a_multiplier_cost_no_accuracy() {
    let (features, truth) = (Features::new(20, 0.0, 0.0), [0.0, 2.0].repeat(10));
    // Each of the ten zeros is held by its bound half of the time.
    expect_near_limit(
        "nonnegative",
        &regression(&features, &truth, SQUARED, 0.0),
        19.0 - 5.0,
        |x| features.squared_distance(x, &truth),
    );
}

#[test]
fn the_active_set_settles_and_converged_is_earned() {
    // The nearest point of the simplex to the truth is (0, 0, 1, 3), with λ = 1 and z = (−2, −2, 0, 0).
    let problem = regression(
        &Features::new(4, 0.0, 0.0),
        &[-1.0, -1.0, 2.0, 4.0],
        SQUARED,
        0.0,
    );
    for seed in 0..20 {
        let solution = converged(&problem, &options(0.05).with_seed(seed));
        let (x, multiplier) = (solution.x(), solution.multipliers()[0]);
        assert_eq!(x[..2], [0.0, 0.0]);
        assert!(
            distance(&[x[2] - 2.0, x[3] - 4.0], &[-multiplier; 2]) <= 0.05,
            "{solution}"
        );
        assert!(
            distance(solution.bound_multipliers(), &[-2.0, -2.0, 0.0, 0.0]) < 0.15,
            "{solution}"
        );
    }
}

#[test]
fn the_leading_component_of_a_stream_is_found_on_the_sphere() {
    let mut features = Features::new(20, 0.0, 0.0);
    features.scales[0] = 2_f64.sqrt();
    let problem = Problem::builder([1.0; 20])
        .with_sampled_objective(|x, seed| -dot(&features.draw(seed).0, x).powi(2))
        .with_sampled_gradient(|x, seed, gradient| {
            let a = features.draw(seed).0;
            let slope = -2.0 * dot(&a, x);
            gradient
                .iter_mut()
                .zip(a)
                .for_each(|(entry, a)| *entry = slope * a);
        })
        .with_constraints(1, |x, c| c[0] = dot(x, x) - 1.0)
        .with_jacobian(|x, row| {
            row.iter_mut()
                .zip(x)
                .for_each(|(entry, x)| *entry = 2.0 * x)
        })
        .build()
        .unwrap();
    // Σ λ₁λⱼ/(λ₁ − λⱼ)² (Anderson, "Asymptotic theory for principal component analysis").
    expect_near_limit("leading component", &problem, 19.0 * 2.0, |x| {
        dot(&x[1..], &x[1..])
    });
}

#[test]
fn a_newsvendor_spends_its_budget() {
    // Too many cost 1 and too few cost 3, so a price of 1 on the total makes each order its median.
    let features = Features::new(10, 1.0, 0.0);
    let medians: Vec<f64> = features.scales.iter().map(|scale| 5.0 * scale).collect();
    let surplus = |x: &[f64], seed| -> Vec<f64> {
        let shocks = features.draw(seed).0;
        (0..10).map(|j| x[j] - medians[j] - shocks[j]).collect()
    };
    let problem = Problem::builder([0.0; 10])
        .with_sampled_objective(|x, seed| {
            surplus(x, seed)
                .iter()
                .map(|s| s.max(-3.0 * s))
                .sum::<f64>()
        })
        .with_sampled_gradient(|x, seed, gradient| {
            gradient
                .iter_mut()
                .zip(surplus(x, seed))
                .for_each(|(entry, s)| *entry = if s > 0.0 { 1.0 } else { -3.0 });
        })
        .with_constraints(1, |x, c| c[0] = x.iter().sum())
        .with_constraint_bounds([Bounds::at_most(medians.iter().sum())])
        .with_variable_bounds([Bounds::at_least(0.0); 10])
        .build()
        .unwrap();
    let (scales, total) = (&features.scales, features.scales.iter().sum::<f64>());
    let limit = std::f64::consts::FRAC_PI_2 * (total - dot(scales, scales) / total);
    expect_near_limit("newsvendor", &problem, limit, |x| {
        (0..10)
            .map(|j| (x[j] - medians[j]).powi(2) / scales[j])
            .sum()
    });
    assert!((spend(&problem, 0, BUDGET).multipliers()[0] - 1.0).abs() < 0.02);
}

#[test]
fn any_budget_is_kept_and_leaves_a_feasible_point() {
    let problem = regression(&Features::new(5, 1.0, 0.5), &[1.0; 5], SQUARED, 0.0);
    for budget in [2, 3, 10, 17, 40, 100, 333, 800, 1000, 2500] {
        spend(&problem, budget, budget);
    }
}

#[test]
fn a_slope_without_end_is_unbounded_and_a_domain_is_kept() {
    let shock = |seed| Features::new(2, 0.0, 0.0).draw(seed).1;
    let slope = Problem::builder([1.0, 1.0])
        .with_sampled_objective(|x, seed| (shock(seed) - 1.0) * x[0] + x[1])
        .with_variable_bounds([Bounds::at_least(0.0); 2])
        .build()
        .unwrap();
    assert_eq!(
        solve(&slope, &Options::default().with_max_samples(BUDGET))
            .unwrap()
            .status(),
        Status::Unbounded
    );

    let logarithm = Problem::builder([50.0])
        .with_sampled_objective(|x, seed| (10.0 + 5.0 * shock(seed)) * x[0] - x[0].ln())
        .with_sampled_gradient(|x, seed, gradient| {
            gradient[0] = 10.0 + 5.0 * shock(seed) - x[0].recip()
        })
        .build()
        .unwrap();
    // The gradient is finite below zero too.
    for seed in 0..20 {
        let options = Options::default().with_seed(seed).with_max_samples(BUDGET);
        let solution = Solver::new(&logarithm, &options)
            .unwrap()
            .run_with(|progress| {
                assert!(progress.x()[0] > 0.0);
                ControlFlow::Continue(())
            });
        assert!((solution.x()[0] - 0.1).abs() < 1e-3, "{solution}");
    }
}

#[test]
fn batches_with_far_fewer_samples_than_variables_still_descend() {
    let (features, truth) = (Features::new(1200, 0.0, 0.0), vec![1.0; 1200]);
    let problem = regression(&features, &truth, SQUARED, f64::NEG_INFINITY);
    let risk = |x: &[f64]| features.squared_distance(x, &truth);
    // One pass of the best constant step leaves about exp(−S/n) of the risk.
    let left = risk(spend(&problem, 0, 12_000).x()) / risk(problem.start());
    assert!(left < 0.01, "{left}");
}

/// The share of 95% intervals that cover, over the variables that are not on a bound.
fn coverage(name: &str, problem: &Problem, truth: &[f64], budget: u64) -> f64 {
    let (mut covered, mut intervals) = (0, 0);
    for seed in 0..100 {
        let options = Options::default()
            .with_seed(seed)
            .with_max_samples(budget)
            .with_standard_errors(true);
        let solution = solve(problem, &options).unwrap();
        let errors = solution
            .standard_errors()
            .unwrap_or_else(|| panic!("{name}: {solution}"));
        for ((x, truth), error) in solution.x().iter().zip(truth).zip(errors) {
            if *truth == 0.0 {
                assert_eq!((*x, *error), (0.0, 0.0), "{name}");
            } else {
                (covered, intervals) = (
                    covered + u32::from((x - truth).abs() <= 1.96 * error),
                    intervals + 1,
                );
            }
        }
    }
    println!("{name}: {covered} of {intervals} intervals cover");
    f64::from(covered) / f64::from(intervals)
}

#[test]
fn standard_errors_cover_with_bounds_and_with_kinks() {
    let half_kinked: Loss = |error| {
        (
            0.5 * error * error + 2.0 * error.abs(),
            error + 2.0 * error.signum(),
        )
    };
    let (mixed, plain) = (Features::new(5, 1.0, 0.7), Features::new(5, 0.0, 0.0));
    // With independent features, the answer under bounds is the point of the simplex nearest the truth.
    let (outside, nearest) = ([-0.5, -0.5, 1.1, 2.1, 2.1], [0.0, 0.0, 1.0, 2.0, 2.0]);
    let cases = [
        (
            "bounds",
            regression(&plain, &outside, SQUARED, 0.0),
            nearest,
        ),
        (
            "kinks",
            regression(&mixed, &[1.0; 5], ABSOLUTE, f64::NEG_INFINITY),
            [1.0; 5],
        ),
        (
            "kinks on a smooth loss",
            regression(&mixed, &[1.0; 5], half_kinked, f64::NEG_INFINITY),
            [1.0; 5],
        ),
        (
            "bounds and kinks",
            regression(&plain, &outside, ABSOLUTE, 0.0),
            nearest,
        ),
    ];
    let shares = cases.map(|(name, problem, truth)| coverage(name, &problem, &truth, 50_000));
    assert!(
        shares.iter().all(|share| (0.915..0.98).contains(share)),
        "{shares:?}"
    );
}
