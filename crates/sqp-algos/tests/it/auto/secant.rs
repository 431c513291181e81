//! Exact functions without second derivatives: smooth, rough and kinked, most by their values alone.

use std::cell::Cell;

use sqp_algos::{
    Bounds, Matrix, Options, Problem, Solution, Solver, Status, solve, vector::norm_inf,
};

use super::{converged, uniform};

fn by_values(start: &[f64], f: impl FnMut(&[f64]) -> f64) -> Solution {
    let problem = Problem::builder(start).with_objective(f).build().unwrap();
    solve(&problem, &Options::default()).unwrap()
}

fn distance(x: &[f64], to: &[f64]) -> f64 {
    norm_inf(&Vec::from_iter(x.iter().zip(to).map(|(x, to)| x - to)))
}

fn squares(x: &[f64], centre: &[f64]) -> f64 {
    x.iter().zip(centre).map(|(x, c)| (x - c).powi(2)).sum()
}

fn valley(x: &[f64]) -> f64 {
    100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)
}

fn calls(solution: &Solution) -> u64 {
    solution.counts().objective_values
}

#[test]
fn a_valley_takes_few_calls_in_any_units() {
    for unit in [1e-30, 1e-4, 1.0, 1e10] {
        let found = by_values(&[-1.2 * unit, 1.0], |x| valley(&[x[0] / unit, x[1]]));
        assert_eq!(found.status(), Status::Converged, "{unit}");
        assert!(distance(&[found.x()[0] / unit, found.x()[1]], &[1.0; 2]) < 1e-4);
        assert!(calls(&found) < 600, "{unit}: {}", calls(&found));
    }
}

#[test]
fn a_linear_objective_is_differenced_once() {
    let problem = Problem::builder([0.0; 6])
        .with_objective(|x| {
            x.iter()
                .zip(1..)
                .map(|(x, j)| -f64::from(j) * x)
                .sum::<f64>()
        })
        .with_variable_bounds([Bounds::new(0.0, 1.0); 6])
        .with_constraints(1, |x, c| c[0] = x.iter().sum())
        .with_constraint_bounds([Bounds::at_most(2.5)])
        .build()
        .unwrap();
    let found = converged(&problem, &Options::default());
    assert!(distance(found.x(), &[0.0, 0.0, 0.0, 0.5, 1.0, 1.0]) < 1e-8);
    assert!(calls(&found) < 40, "{}", calls(&found));
}

#[test]
fn rough_functions_end_near_their_minimum() {
    for seed in 0..10 {
        let centre = Vec::from_iter((0..4).map(|j| 2.0 + uniform(seed, j)));
        let count = Cell::new(0);
        let noisy = |value: f64| value + 1e-4 * uniform(seed + 50, count.replace(count.get() + 1));
        let kinds: [&dyn Fn(f64) -> f64; 3] = [
            &|value| f64::from((10.0 + value) as f32),
            &|value| (1e4 * value).round() / 1e4,
            &noisy,
        ];
        for (kind, spoil) in kinds.iter().enumerate() {
            let found = by_values(&[0.7; 4], |x| spoil(squares(x, &centre)));
            assert!(
                distance(found.x(), &centre) < 0.02,
                "{seed}, {kind}: {:?}",
                found.x()
            );
            assert!(calls(&found) < 1500 && found.status() != Status::IterationLimit);
        }
    }
}

/// The noise is a thousandth of the fall, and the units are far apart.
#[test]
fn a_small_budget_on_a_noisy_function_goes_into_progress() {
    for seed in 0..10 {
        let units = [1e-3, 1.0, 1e2, 1e4];
        let centre = Vec::from_iter((0..4).map(|j| 2.0 + uniform(seed, j)));
        let truth = |x: &[f64]| {
            let x = Vec::from_iter(x.iter().zip(units).map(|(x, unit)| x / unit));
            squares(&x, &centre) + 5.0 * (x[0] - centre[0] - x[1] + centre[1]).powi(2)
        };
        let (start, count) = (units.map(|unit| 0.7 * unit), Cell::new(0));
        let noise = || 1e-3 * truth(&start) * uniform(seed + 50, count.replace(count.get() + 1));
        let problem = Problem::builder(start).with_objective(|x| truth(x) + noise());
        let found = solve(
            &problem.build().unwrap(),
            &Options::default().with_maxfev(80),
        )
        .unwrap();
        assert!(count.get() <= 80 && found.status() != Status::Converged);
        assert!(
            truth(found.x()) < 1e-2 * truth(&start),
            "{seed}: {:?}",
            found.x()
        );
    }
}

/// The least x₀ + 4x₁ with x₀x₁ ≥ 1 is 4, at (2, ½).
#[test]
fn a_rough_constraint_is_met_as_it_is_measured() {
    let kinds: [fn(f64) -> f64; 2] = [|c| (100.0 * c).floor() / 100.0, |c| f64::from(c as f32)];
    for (spoil, start) in kinds.into_iter().zip([[0.3, 0.4], [3.1, 2.7]]) {
        let problem = Problem::builder(start)
            .with_objective(|x| x[0] + 4.0 * x[1])
            .with_variable_bounds([Bounds::at_least(0.1); 2])
            .with_constraints(1, |x, c| c[0] = spoil(x[0] * x[1]))
            .with_constraint_bounds([Bounds::at_least(1.0)])
            .build()
            .unwrap();
        let found = solve(&problem, &Options::default()).unwrap();
        assert!(
            spoil(found.x()[0] * found.x()[1]) >= 1.0 - 1e-6,
            "{:?}",
            found.x()
        );
        assert!(found.objective() < 4.1, "{:?}", found.x());
    }
}

/// Differences of a rough row cannot show that its violation has a minimum.
#[test]
fn rough_constraints_are_never_called_infeasible() {
    let problem = Problem::builder([1.3, 0.6])
        .with_objective(|x| x[0])
        .with_constraints(1, |x, c| {
            c[0] = f64::from((1.0 + squares(x, &[0.2, 0.3])) as f32)
        })
        .build()
        .unwrap();
    assert_eq!(
        solve(&problem, &Options::default()).unwrap().status(),
        Status::Stalled
    );
}

/// The third derivative is so large that plain central differences are off by 1e-4.
#[test]
fn converged_holds_for_the_true_gradient() {
    let found = by_values(&[1.001], |x| {
        (300.0 * (x[0] - 1.0)).exp() - 300.0 * (x[0] - 1.0)
    });
    assert_eq!(found.status(), Status::Converged);
    assert!(
        (300.0 * (300.0 * (found.x()[0] - 1.0)).exp_m1()).abs() < 2e-6,
        "{:?}",
        found.x()
    );
}

#[test]
fn kinks_are_reached_and_end_the_run() {
    for seed in 0..10 {
        let centre = Vec::from_iter((0..6).map(|j| 2.0 * uniform(seed, j)));
        let shrunk = Vec::from_iter(centre.iter().map(|c| c - c.clamp(-1.0, 1.0)));
        let lasso = |x: &[f64]| squares(x, &centre) + 2.0 * x.iter().map(|x| x.abs()).sum::<f64>();
        let largest = |x: &[f64]| 1.0 + distance(x, &centre);
        for (f, best) in [
            (&lasso as &dyn Fn(&[f64]) -> f64, &shrunk),
            (&largest, &centre),
        ] {
            let found = by_values(&[0.0; 6], f);
            assert!(
                f(found.x()) < (1.0 + 2e-4) * f(best),
                "{seed}: {}",
                found.message()
            );
            assert!(calls(&found) < 3000, "{seed}: {}", calls(&found));
        }
    }
}

#[test]
fn a_saddle_and_a_plateau_are_left() {
    let saddle = by_values(&[1.0, 0.0], |x| x[0] * x[0] + (x[1] * x[1] - 1.0).powi(2));
    assert!(saddle.objective() < 1e-10);
    let failing = |x: &[f64]| {
        if x[0] < -6.5 {
            5e5
        } else {
            squares(x, &[1.0, 2.0])
        }
    };
    assert!(distance(by_values(&[-8.0, 1.0], failing).x(), &[1.0, 2.0]) < 1e-4);
    let constant = by_values(&[1.0, 2.0], |_| 3.0);
    assert!(constant.notes().any(|note| note.contains("constant")));
}

#[test]
fn a_wrong_entry_of_the_gradient_is_named() {
    let problem = Problem::builder([0.0; 2])
        .with_objective(|x| squares(x, &[3.0, 4.0]))
        .with_gradient(|x, g| g.copy_from_slice(&[2.0 * (x[0] - 3.0), x[1] - 4.0]))
        .with_constraints(1, |x, c| c[0] = x[0] + x[1] - 1.0)
        .build()
        .unwrap();
    let found = solve(&problem, &Options::default()).unwrap();
    assert_eq!(found.status(), Status::Stalled);
    assert!(found.notes().any(|note| note.contains("by x[1]")));
}

#[test]
fn a_gradient_that_is_undefined_at_the_start_is_stepped_around() {
    let problem = Problem::builder([0.0; 2])
        .with_objective(|x| squares(x, &[3.0, 4.0]) + 2.0 * x[0].hypot(x[1]))
        .with_gradient(|x, g| {
            (0..2).for_each(|j| g[j] = 2.0 * (x[j] - [3.0, 4.0][j] + x[j] / x[0].hypot(x[1])))
        })
        .build()
        .unwrap();
    assert!(distance(converged(&problem, &Options::default()).x(), &[2.4, 3.2]) < 1e-5);
}

/// At the answer all four are equal, so the middle ones cannot move alone.
#[test]
fn no_call_leaves_the_domain_even_in_a_corner() {
    for start in [[0.0; 4], [4.0, 3.0, 2.0, 1.0]] {
        let rises = |x: &[f64], c: &mut [f64]| (0..3).for_each(|i| c[i] = x[i + 1] - x[i]);
        let entries = (0..12).map(|at| f64::from(at % 5 == 1) - f64::from(at % 5 == 0));
        let (rows, signs) = (
            Matrix::dense(3, 4, entries.collect()).unwrap(),
            vec![Bounds::at_least(0.0); 3],
        );
        let objective = |x: &[f64]| {
            assert!(x.is_sorted(), "{x:?}");
            squares(x, &[4.0, 3.0, 2.0, 1.0])
        };
        let problem = Problem::builder(start)
            .with_objective(objective)
            .with_constraints(3, rises)
            .with_constraint_bounds(signs.clone())
            .build()
            .and_then(|problem| problem.with_domain(rows, signs))
            .unwrap();
        assert!(distance(converged(&problem, &Options::default()).x(), &[2.5; 4]) < 1e-5);
    }
}

#[test]
fn a_rate_over_rows_is_held_to_its_limit() {
    let demands = Vec::from_iter((0..2000).map(|row| 1.0 + uniform(3, row)));
    let problem = Problem::builder([3.0])
        .with_objective(|x| x[0] * x[0])
        .with_finite_sum_constraints(2000, [Bounds::at_least(0.9)], |x, row, c| {
            c[0] = f64::from(x[0] >= demands[row as usize]);
        })
        .build()
        .unwrap();
    let found = solve(&problem, &Options::default()).unwrap();
    let mut sorted = demands.clone();
    sorted.sort_by(f64::total_cmp);
    assert!(
        (found.x()[0] - sorted[1800]).abs() < 0.03,
        "{:?}: {}",
        found.x(),
        found.message()
    );
}

#[test]
fn a_run_resumed_at_every_step_is_the_same() {
    let kinds: [fn(&[f64]) -> f64; 4] = [
        valley,
        |x| f64::from(valley(x) as f32 + 1.0),
        |x| (10.0 * valley(x)).round(),
        |x| (x[0] - 1.0).abs() + 3.0 * (x[1] - x[0]).abs(),
    ];
    for f in kinds {
        let options = Options::default();
        let problem = Problem::builder([-1.2, 1.0])
            .with_objective(f)
            .build()
            .unwrap();
        let whole = solve(&problem, &options).unwrap();
        let mut solver = Solver::new(&problem, &options).unwrap();
        while solver.step().is_none() {
            solver = Solver::resume(&problem, &options, &solver.checkpoint().unwrap()).unwrap();
        }
        let pieces = solver.finish();
        assert_eq!((pieces.x(), calls(&pieces)), (whole.x(), calls(&whole)));
    }
}
