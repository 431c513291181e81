//! Expectations under small budgets, with heavy tails, in odd units and from awkward starts.

use std::cell::Cell;

use sqp_algos::{
    Bounds, Options, Problem, Solution, Status, derive_seed, solve,
    vector::{axpy, dot, norm_2},
};

use super::{distance, means::normals, uniform};

fn spend(problem: &Problem, seed: u64, budget: u64) -> Solution {
    let options = Options::default().with_seed(seed).with_max_samples(budget);
    let solution = solve(problem, &options).unwrap();
    assert_eq!(solution.status(), Status::SampleLimit, "{solution}");
    solution
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// E½(aᵀ(x∘units − 1) + noise)², whose excess is ½‖x∘units − 1‖².
fn in_units<'p>(
    start: &[f64],
    units: &'p [f64],
    has_gradient: bool,
    calls: &'p Cell<u64>,
) -> Problem<'p> {
    let n = units.len();
    let sample = move |x: &[f64], seed| {
        calls.set(calls.get() + 1);
        let a = normals(seed, n + 1);
        let miss = (0..n).map(|j| a[j] * (x[j] * units[j] - 1.0)).sum::<f64>() + a[n];
        (miss, a)
    };
    let builder = Problem::builder(Vec::from_iter(
        start.iter().zip(units).map(|(x, unit)| x / unit),
    ))
    .with_sampled_objective(move |x, seed| 0.5 * sample(x, seed).0.powi(2));
    let builder = match has_gradient {
        false => builder,
        true => builder.with_sampled_gradient(move |x, seed, gradient| {
            let (miss, a) = sample(x, seed);
            (0..n).for_each(|j| gradient[j] = miss * a[j] * units[j]);
        }),
    };
    builder.build().unwrap()
}

fn excess(x: &[f64], units: &[f64]) -> f64 {
    x.iter()
        .zip(units)
        .map(|(x, unit)| 0.5 * (x * unit - 1.0).powi(2))
        .sum()
}

#[test]
fn no_budget_is_passed_and_the_answer_is_seldom_worse_than_the_start() {
    let mut harmed = 0;
    for seed in 0..200 {
        let n = 1 + seed as usize % 6;
        let draw = |stream: u64| (0..n as u64).map(move |j| uniform(derive_seed(seed, stream), j));
        let units = Vec::from_iter(draw(0).map(|power| 1e3_f64.powf(power)));
        let start = Vec::from_iter(draw(1).map(|shift| 1.0 + 2.0 * shift));
        let (budget, calls) = (200.0 * 20_f64.powf(uniform(seed, 9)), Cell::new(0));
        let problem = in_units(&start, &units, seed % 4 < 2, &calls);
        let solution = spend(&problem, seed, budget as u64);
        assert!(calls.get() <= budget as u64, "{seed}");
        harmed += u32::from(excess(solution.x(), &units) > 1.1 * excess(problem.start(), &units));
    }
    assert!(harmed <= 10, "{harmed} of 200");
}

#[test]
fn neither_units_nor_a_start_near_zero_hold_a_variable_back() {
    const BUDGET: u64 = 50_000;
    for (start, units) in [
        ([3.0, -2.0, 0.5, 4.0], [1e-4, 1.0, 1e4, 1e2]),
        ([3.0, 1e-6, 0.0, 4.0], [1.0; 4]),
        ([1e-6; 4], [1.0; 4]),
        ([0.0; 4], [1e-2, 1.0, 1e2, 1.0]),
    ] {
        let calls = Cell::new(0);
        let problem = in_units(&start, &units, true, &calls);
        // The exact minimiser of S samples has a mean excess of n/2S.
        let ratio = |seed| excess(spend(&problem, seed, BUDGET).x(), &units) * BUDGET as f64 / 2.0;
        let ratio = median((0..9).map(ratio).collect());
        assert!(ratio < 4.0, "{start:?} {units:?}: {ratio}");
    }
}

#[test]
fn rare_steep_samples_near_a_bound_do_not_throw_the_steps_off() {
    // The log-likelihood of a die's chances. Each sample pulls on one of them, by one over its size.
    const CHANCES: [f64; 4] = [0.05, 0.6, 0.3, 0.05];
    let face =
        |seed| [0.05, 0.65, 0.95].partition_point(|&edge| edge < 0.5 + 0.5 * uniform(seed, 0));
    let problem = Problem::builder([0.25; 4])
        .with_sampled_objective(|x, seed| -(x[face(seed)] + 1e-9).ln())
        .with_sampled_gradient(|x, seed, gradient| {
            gradient[face(seed)] = -(x[face(seed)] + 1e-9).recip()
        })
        .with_constraints(1, |x, c| c[0] = x.iter().sum::<f64>() - 1.0)
        .with_variable_bounds([Bounds::new(0.0, 1.0); 4])
        .build()
        .unwrap();
    let error = median(
        (0..9)
            .map(|seed| distance(spend(&problem, seed, 20_000).x(), &CHANCES))
            .collect(),
    );
    assert!(error < 0.03, "{error}");
}

#[test]
fn gradients_need_not_be_those_of_any_sample() {
    // The likelihood-ratio gradient of E‖x + ξ/2 − 1‖₁.
    let cost = |x: &[f64], seed| {
        let terms = x.iter().zip(normals(seed, 5));
        terms
            .map(|(x, noise)| (x + 0.5 * noise - 1.0).abs())
            .sum::<f64>()
    };
    let problem = Problem::builder([0.2; 5])
        .with_sampled_objective(cost)
        .with_sampled_gradient(|x, seed, gradient| {
            axpy(2.0 * (cost(x, seed) - 2.0), &normals(seed, 5), gradient)
        })
        .build()
        .unwrap();
    let error = median(
        (0..7)
            .map(|seed| distance(spend(&problem, seed, 50_000).x(), &[1.0; 5]))
            .collect(),
    );
    assert!(error < 0.03, "{error}");
}

#[test]
fn samples_that_were_all_zero_prove_nothing() {
    // A loss comes once in some 10⁹ draws, and falls with x.
    let problem = Problem::builder([6.0])
        .with_sampled_objective(|x, seed| (normals(seed, 1)[0] - x[0]).max(0.0))
        .with_sampled_gradient(|x, seed, gradient| {
            gradient[0] = -f64::from(normals(seed, 1)[0] > x[0])
        })
        .build()
        .unwrap();
    assert_eq!(spend(&problem, 0, 100_000).x(), [6.0]);
    let endless = solve(&problem, &Options::default()).unwrap();
    assert!(
        endless.status() == Status::Stalled && endless.message().contains("plateau"),
        "{endless}"
    );
}

#[test]
fn a_curved_valley_is_followed_through_noise_that_does_not_replay() {
    let valley = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
    let calls = Cell::new(0);
    let problem = Problem::builder([-1.2, 1.0])
        .with_sampled_objective(|x, _| {
            valley(x) + 0.1 * normals(calls.replace(calls.get() + 1), 1)[0]
        })
        .build()
        .unwrap();
    let left = median(
        (0..7)
            .map(|seed| valley(spend(&problem, seed, 200_000).x()))
            .collect(),
    );
    assert!(left < 0.05, "{left}");
}

/// The least stock of four goods that keeps each mean shortfall of a demand of 10 ± 1 at φ(0), which is 10.
fn stocks<'p>(demands: impl Fn(u64) -> Vec<f64> + Clone + 'p) -> Problem<'p> {
    let same = demands.clone();
    Problem::builder([20.0; 4])
        .with_objective(|x| x.iter().sum::<f64>())
        .with_gradient(|_, gradient| gradient.fill(1.0))
        .with_sampled_constraints([Bounds::at_most(0.39894); 4], move |x, seed, c| {
            for (j, noise) in demands(seed).into_iter().enumerate() {
                c[j] = (10.0 + noise - x[j]).max(0.0);
            }
        })
        .with_sampled_jacobian(move |x, seed, jacobian| {
            for (j, noise) in same(seed).into_iter().enumerate() {
                jacobian[5 * j] = -f64::from(10.0 + noise > x[j]);
            }
        })
        .build()
        .unwrap()
}

#[test]
fn an_ignored_seed_is_found_although_the_first_samples_are_all_zero() {
    let calls = Cell::new(0);
    let problem = stocks(|_| normals(calls.replace(calls.get() + 1), 4));
    for seed in 0..5 {
        let solution = spend(&problem, seed, 100_000);
        assert!(distance(solution.x(), &[10.0; 4]) < 0.1, "{solution}");
        assert!(
            solution
                .notes()
                .any(|note| note.contains("two values for one seed"))
        );
    }
}

#[test]
fn a_plain_constraint_needs_no_jacobian() {
    const N: usize = 40;
    let miss = |x: &[f64], a: &[f64]| dot(&a[..N], x) - a.iter().sum::<f64>();
    let problem = Problem::builder([[N as f64].as_slice(), &[0.0; N - 1]].concat())
        .with_sampled_objective(|x, seed| 0.5 * miss(x, &normals(seed, N + 1)).powi(2))
        .with_sampled_gradient(|x, seed, gradient| {
            let a = normals(seed, N + 1);
            axpy(miss(x, &a), &a[..N], gradient)
        })
        .with_constraints(1, |x, c| c[0] = x.iter().sum::<f64>() - N as f64)
        .build()
        .unwrap();
    let solution = spend(&problem, 0, 100_000);
    let errors = Vec::from_iter(solution.x().iter().map(|x| x - 1.0));
    let ratio = norm_2(&errors).powi(2) * 100_000.0 / (N - 1) as f64;
    assert!(ratio < 3.0, "{ratio}");
    // One value at each step, and a Jacobian at each review: none is differenced within the steps.
    assert!(solution.counts().constraint_values < 10_000, "{solution}");
}
