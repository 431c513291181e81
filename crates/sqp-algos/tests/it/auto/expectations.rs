//! Constraints that are expectations.

use sqp_algos::{
    Bounds, Options, Problem, ProblemBuilder, Solution, Status, solve,
    vector::{axpy, dot, norm_2},
};

use super::{
    converged, distance,
    means::{ball_coverage, expect_same_when_resumed, normals},
    options,
};

const BUDGET: u64 = 200_000;

/// E½‖Dx − ξ‖² for a normal ξ whose mean has equal entries and the length 2.
fn nearness(start: Vec<f64>, units: &[f64]) -> ProblemBuilder<'static> {
    let (n, [units, same_units]) = (start.len(), [(); 2].map(|()| units.to_vec()));
    let miss = move |x: &[f64], seed| {
        Vec::from_iter(
            normals(seed, n)
                .iter()
                .enumerate()
                .map(|(j, noise)| units[j] * x[j] - 2.0 / (n as f64).sqrt() - noise),
        )
    };
    let same = miss.clone();
    Problem::builder(start)
        .with_sampled_objective(move |x, seed| 0.5 * norm_2(&miss(x, seed)).powi(2))
        .with_sampled_gradient(move |x, seed, gradient| {
            for ((entry, miss), unit) in gradient.iter_mut().zip(same(x, seed)).zip(&same_units) {
                *entry = miss * unit;
            }
        })
}

/// Adds that `factor` · E(aᵀDx)² lies within `bounds`, for a standard normal a.
fn with_energy(
    builder: ProblemBuilder<'static>,
    units: &[f64],
    factor: f64,
    bounds: Bounds,
) -> Problem<'static> {
    let units = units.to_vec();
    let direction = move |seed| {
        Vec::from_iter(
            normals(seed, units.len())
                .iter()
                .zip(&units)
                .map(|(a, unit)| a * unit),
        )
    };
    let same = direction.clone();
    builder
        .with_sampled_constraints([bounds], move |x, seed, c| {
            c[0] = factor * dot(&direction(seed), x).powi(2)
        })
        .with_sampled_jacobian(move |x, seed, jacobian| {
            let a = same(seed);
            axpy(2.0 * factor * dot(&a, x), &a, jacobian)
        })
        .build()
        .unwrap()
}

/// Its solution has equal entries and the length 1.
pub fn ball(n: usize) -> Problem<'static> {
    let units = vec![1.0; n];
    with_energy(
        nearness(vec![0.0; n], &units),
        &units,
        1.0,
        Bounds::at_most(1.0),
    )
}

fn spend(problem: &Problem, options: Options, budget: u64) -> Solution {
    let solution = solve(problem, &options.with_max_samples(budget)).unwrap();
    assert!(
        solution.status() == Status::SampleLimit && solution.counts().samples() <= budget,
        "{solution}"
    );
    solution
}

/// The root mean square of an error over some seeds.
fn typical(problem: &Problem, seeds: u64, error: impl Fn(&[f64]) -> f64) -> f64 {
    let run = |seed| error(spend(problem, Options::default().with_seed(seed), BUDGET).x());
    norm_2(&Vec::from_iter((0..seeds).map(run))) / (seeds as f64).sqrt()
}

/// Holds the ball problem's error against that of the exact solution for half of the samples of ξ and
/// half of a. By the delta method each entry of that has the variance ½ over their number.
fn expect_near_limit(name: &str, problem: &Problem, units: &[f64]) {
    let n = units.len() as f64;
    let error = |x: &[f64]| {
        norm_2(&Vec::from_iter(
            x.iter()
                .zip(units)
                .map(|(x, unit)| x * unit - n.sqrt().recip()),
        ))
    };
    let ratio =
        typical(problem, if n <= 10.0 { 20 } else { 4 }, error) / (n / BUDGET as f64).sqrt();
    println!("{name}, n = {n}: {ratio:.2} times the limit");
    assert!(ratio < 2.0, "{name}, n = {n}: {ratio}");
}

#[test]
fn the_error_is_near_that_of_the_exact_solution_on_as_many_samples() {
    for n in [1, 2, 10, 100] {
        expect_near_limit("ball", &ball(n), &vec![1.0; n]);
    }
}

#[test]
fn units_far_starts_and_equalities_do_not_change_that() {
    let n = 10;
    let (plain, mixed) = (
        vec![1.0; n],
        Vec::from_iter((0..n).map(|j| 10_f64.powf(j as f64 / 3.0 - 1.5))),
    );
    for (name, start, units, factor, bounds) in [
        ("far start", 300.0, &plain, 1.0, Bounds::at_most(1.0)),
        ("equality", 0.0, &plain, 1.0, Bounds::new(1.0, 1.0)),
        ("range", 1.0, &plain, 1.0, Bounds::new(0.9, 1.0)),
        ("large row", 0.0, &plain, -1e6, Bounds::at_least(-1e6)),
        ("small row", 1.0, &plain, 1e-6, Bounds::at_most(1e-6)),
        ("mixed units", 0.0, &mixed, 1.0, Bounds::at_most(1.0)),
    ] {
        expect_near_limit(
            name,
            &with_energy(nearness(vec![start; n], units), units, factor, bounds),
            units,
        );
    }
}

#[test]
fn confidence_and_standard_errors_hold_at_their_rates() {
    let problem = ball(3);
    let (inside, by_luck, coverage) = ball_coverage(3, |options| spend(&problem, options, 40_000));
    assert!((182..=197).contains(&inside) && by_luck < 120 && (0.925..0.97).contains(&coverage));
}

#[test]
fn the_errors_count_the_further_values_of_a_constraint_without_gradients() {
    const N: usize = 12;
    // The solution has Σx = 1, and only the constraint's value is noisy.
    let problem = Problem::builder([0.05; N])
        .with_objective(|x| x.iter().map(|x| (x - 1.0).powi(2)).sum::<f64>())
        .with_sampled_constraints([Bounds::at_most(1.0)], |x, seed, c| {
            c[0] = x.iter().sum::<f64>() + normals(seed, 1)[0]
        })
        .build()
        .unwrap();
    let scores = Vec::from_iter((0..60).map(|seed| {
        let options = Options::default()
            .with_seed(seed)
            .with_standard_errors(true);
        let solution = spend(&problem, options, 100_000);
        let error = solution.standard_errors().unwrap().iter().sum::<f64>();
        (solution.x().iter().sum::<f64>() - 1.0) / error
    }));
    let spread = norm_2(&scores) / 60_f64.sqrt();
    println!("{spread}");
    assert!((0.65..1.4).contains(&spread), "{spread}");
}

#[test]
fn converged_is_certified_on_fresh_samples() {
    let (problem, tolerance) = (ball(3), 0.03);
    for seed in 0..10 {
        let solution = converged(&problem, &options(tolerance).with_seed(seed));
        let (x, estimate) = (solution.x(), solution.constraint_estimates()[0]);
        let residual = Vec::from_iter(
            x.iter()
                .map(|x| x * (1.0 + 2.0 * solution.multipliers()[0])),
        );
        assert!(
            dot(x, x) <= 1.0 + tolerance
                && distance(&residual, &[2.0 / 3_f64.sqrt(); 3]) <= tolerance
        );
        assert!(
            (estimate.value - dot(x, x)).abs() < 4.0 * estimate.standard_error
                && estimate.standard_error < tolerance / 4.0
        );
        assert!(!solution.is_exact() && solution.message().contains("no sampled constraint"));
    }
}

#[test]
fn a_linear_programme_with_noisy_supplies_ends_at_its_vertex() {
    // max 3x₀ + 2x₁ + x₂ with Σx = 5, x ≥ 0, E[x₀ + x₁ + ξ] ≤ 4, E[2x₀ + (1 + ξ)x₁] ≤ 7 and an idle row.
    let problem = Problem::builder([0.0; 3])
        .with_objective(|x| -3.0 * x[0] - 2.2 * x[1] - x[2])
        .with_constraints(1, |x, c| c[0] = x.iter().sum::<f64>() - 5.0)
        .with_variable_bounds([Bounds::at_least(0.0); 3])
        .with_sampled_constraints([4.0, 7.0, 9.0].map(Bounds::at_most), |x, seed, c| {
            let noise = normals(seed, 3);
            c.copy_from_slice(&[
                x[0] + x[1] + noise[0],
                2.0 * x[0] + (1.0 + noise[1]) * x[1],
                x[0] + noise[2],
            ])
        })
        .with_sampled_jacobian(|_, seed, jacobian| {
            let slope = 1.0 + normals(seed, 3)[1];
            jacobian.copy_from_slice(&[1.0, 1.0, 0.0, 2.0, slope, 0.0, 1.0, 0.0, 0.0])
        })
        .build()
        .unwrap();
    // The vertex moves by (ξ₁ − ξ₀, 2ξ₀ − ξ₁, −ξ₀), whose mean square is 8.
    let ratio = typical(&problem, 8, |x| {
        norm_2(&[x[0] - 3.0, x[1] - 1.0, x[2] - 1.0])
    }) / (8.0 / BUDGET as f64).sqrt();
    println!("vertex: {ratio:.2} times the limit");
    assert!(ratio < 2.0, "{ratio}");
}

#[test]
fn a_constraint_that_only_just_binds_or_just_does_not_is_no_harder() {
    for limit in [3.9_f64, 4.0, 4.1] {
        let problem = with_energy(
            nearness(vec![0.0; 4], &[1.0; 4]),
            &[1.0; 4],
            1.0,
            Bounds::at_most(limit),
        );
        let error = |x: &[f64]| {
            norm_2(&Vec::from_iter(
                x.iter().map(|x| x - 0.5 * limit.min(4.0).sqrt()),
            ))
        };
        let ratio = typical(&problem, 10, error) / (8.0 / BUDGET as f64).sqrt();
        println!("limit {limit}: {ratio:.2} times the limit");
        assert!(ratio < 2.0, "{limit}: {ratio}");
    }
}

#[test]
fn a_start_where_the_constraint_has_no_gradient_is_left() {
    let builder = Problem::builder([0.0; 2]).with_objective(|x| x[0] * x[0] + 3.0 * x[1] * x[1]);
    let solution = spend(
        &with_energy(builder, &[1.0; 2], 1.0, Bounds::at_least(4.0)),
        Options::default(),
        BUDGET,
    );
    assert!(
        distance(&[solution.x()[0].abs(), solution.x()[1]], &[2.0, 0.0]) < 0.03,
        "{solution}"
    );
}

#[test]
fn a_finite_sum_beside_an_endless_objective_holds_on_all_its_rows() {
    let slopes = normals(1, 300);
    let mean = 1.0 + slopes.iter().sum::<f64>() / 300.0;
    let problem = nearness(vec![0.0; 2], &[1.0; 2])
        .with_finite_sum_constraints(300, [Bounds::at_most(0.5)], move |x, row, c| {
            c[0] = (1.0 + slopes[row as usize]) * x[0]
        })
        .build()
        .unwrap();
    let solution = converged(&problem, &options(0.02));
    let value = solution.constraint_estimates()[0].value;
    assert!(
        (value - mean * solution.x()[0]).abs() < 1e-12 && (value - 0.5).abs() < 1e-4,
        "{solution}"
    );
}

#[test]
fn what_cannot_be_met_is_infeasible_and_what_barely_can_is_not() {
    // E‖x − ξ‖² is at least 3.
    let spread = |limit: f64| {
        nearness(vec![1.0; 3], &[1.0; 3])
            .with_sampled_constraints([Bounds::at_most(limit)], |x, seed, c| {
                c[0] = x
                    .iter()
                    .zip(normals(seed, 3))
                    .map(|(x, noise)| (x - noise).powi(2))
                    .sum()
            })
            .build()
            .unwrap()
    };
    let conflict = |gap: f64| {
        nearness(vec![1.0; 3], &[1.0; 3])
            .with_variable_bounds([Bounds::at_least(0.0); 3])
            .with_sampled_constraints(
                [Bounds::at_most(1.0), Bounds::at_least(1.0 + gap)],
                |x, seed, c| {
                    let noise = normals(seed, 2);
                    c.copy_from_slice(&[x[0] + x[1] + noise[0], (1.0 + noise[1]) * x[0]])
                },
            )
            .build()
            .unwrap()
    };
    for seed in 0..10 {
        let options = Options::default().with_seed(seed);
        for problem in [spread(2.0), spread(2.8), conflict(0.3)] {
            let solution = solve(&problem, &options.clone().with_max_samples(20_000_000)).unwrap();
            assert!(
                solution.status() == Status::Infeasible
                    && solution.message().contains("constraint c["),
                "{solution}"
            );
        }
        for limit in [3.0, 3.001, 3.04] {
            let solution = spend(&spread(limit), options.clone(), BUDGET);
            // With no room to spare there is no multiplier, and x is far less exact than usual.
            let (truth, estimate) = (
                3.0 + dot(solution.x(), solution.x()),
                solution.constraint_estimates()[0],
            );
            assert!(
                (truth - limit).abs() < 0.03 * limit
                    && (estimate.value - truth).abs() < 4.0 * estimate.standard_error,
                "{solution} {truth} {estimate:?}"
            );
        }
        assert!(
            distance(
                &spend(&conflict(0.0), options, BUDGET).x()[..2],
                &[1.0, 0.0]
            ) < 0.03
        );
    }
}

#[test]
fn checkpoints_keep_the_bits_and_any_budget_is_kept() {
    let (problem, options) = (
        ball(3),
        Options::default()
            .with_max_samples(20_000)
            .set("confidence", 0.9)
            .unwrap(),
    );
    expect_same_when_resumed(&problem, &options);
    for budget in [0, 10, 50, 200, 1000] {
        spend(&problem, options.clone().with_standard_errors(true), budget);
    }
}

#[test]
fn a_limit_on_a_tail_holds_back_a_linear_objective() {
    // The loss ξᵀx has the deviation ‖x‖, and the mean of its worst 5% is 2.0627 times that.
    let problem = Problem::builder([0.3, 0.0, 0.0, 0.0])
        .with_objective(|x| -x[0] - 2.0 * x[1] - 2.0 * x[2])
        .with_variable_bounds([
            Bounds::new(0.0, 5.0),
            Bounds::new(0.0, 5.0),
            Bounds::new(0.0, 5.0),
            Bounds::FREE,
        ])
        .with_sampled_constraints([Bounds::at_most(3.0 * 2.0627)], |x, seed, c| {
            c[0] = x[3] + 20.0 * (dot(&normals(seed, 3), &x[..3]) - x[3]).max(0.0)
        })
        .build()
        .unwrap();
    // With its differences, a sample takes nine values.
    for budget in [100_000, 1_000_000] {
        let errors = Vec::from_iter((0..10).map(|seed| {
            distance(
                &spend(&problem, Options::default().with_seed(seed), 5 * budget).x()[..3],
                &[1.0, 2.0, 2.0],
            )
        }));
        println!("{errors:.3?}");
        assert!(
            errors
                .iter()
                .all(|error| *error < 40.0 / (budget as f64).sqrt()),
            "{errors:?}"
        );
    }
}
