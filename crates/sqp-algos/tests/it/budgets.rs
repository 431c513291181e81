//! Budgets, limits and the point that a run returns, against what the functions themselves count.

use std::{
    cell::Cell,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use sqp_algos::{Bounds, Method, Options, Problem, Solver, Status, derive_seed, solve};

/// Uniform on [−1, 1].
fn noise(sample: u64, index: usize) -> f64 {
    derive_seed(sample, index as u64) as i64 as f64 / i64::MAX as f64
}

fn tick(calls: &Cell<u64>) {
    calls.set(calls.get() + 1);
}

fn rosenbrock(x: &[f64]) -> f64 {
    let term =
        |pair: &[f64]| 100.0 * (pair[1] - pair[0] * pair[0]).powi(2) + (1.0 - pair[0]).powi(2);
    x.windows(2).map(term).sum()
}

/// E‖x − 1 − ξ‖² in three variables, whose least value is 1.
fn stream(
    calls: &Cell<u64>,
    rows: Option<u64>,
    has_gradient: bool,
    is_limited: bool,
) -> Problem<'_> {
    let value = move |x: &[f64], sample| {
        tick(calls);
        (0..3)
            .map(|j| (x[j] - 1.0 - noise(sample, j)).powi(2))
            .sum::<f64>()
    };
    let limit = move |x: &[f64], sample, c: &mut [f64]| {
        tick(calls);
        c[0] = x[0] + noise(sample, 7);
    };
    let (builder, bounds) = (Problem::builder([0.0; 3]), [Bounds::at_most(0.5)]);
    let mut builder = match rows {
        Some(rows) => builder.with_finite_sum(rows, value),
        None => builder.with_sampled_objective(value),
    };
    if has_gradient {
        builder = builder.with_sampled_gradient(move |x, sample, gradient| {
            tick(calls);
            (0..3).for_each(|j| gradient[j] = 2.0 * (x[j] - 1.0 - noise(sample, j)));
        });
    }
    match (is_limited, rows) {
        (false, _) => builder,
        (true, Some(rows)) => builder.with_finite_sum_constraints(rows, bounds, limit),
        (true, None) => builder.with_sampled_constraints(bounds, limit),
    }
    .build()
    .unwrap()
}

#[test]
fn the_functions_are_asked_for_the_counted_samples_and_no_more_than_the_budget() {
    for form in 0..16 {
        let bit = |index: u32| form >> index & 1 == 1;
        for budget in [0, 1, 7, 100, 1000, 30_000] {
            let calls = Cell::new(0);
            let problem = stream(&calls, bit(0).then_some(2000), bit(1), bit(2));
            let options = Options::default()
                .with_max_samples(budget)
                .with_standard_errors(bit(3));
            let counted = solve(&problem, &options).unwrap().counts().samples();
            assert!(
                calls.get() <= counted && counted <= budget,
                "{form}: {calls:?}, {counted} of {budget}"
            );
            // Only a difference at a bound is cheaper than its price.
            assert_eq!(calls.get(), counted, "{form}, {budget}");
        }
    }
}

#[test]
fn restarts_pay_for_recognising_the_problem() {
    for (rows, budget) in [
        (None, 500),
        (None, 20_000),
        (Some(5000), 2000),
        (Some(5000), 20_000),
    ] {
        let calls = Cell::new(0);
        let problem = stream(&calls, rows, true, false);
        let options = Options::default().with_max_samples(budget);
        let mut solver = Solver::new(&problem, &options).unwrap();
        solver.checkpoint().ok();
        while solver.step().is_none() {
            solver = Solver::resume(&problem, &options, &solver.checkpoint().unwrap()).unwrap();
        }
        assert!(
            solver.finish().counts().samples() < calls.get() && calls.get() <= budget,
            "{calls:?} of {budget}"
        );
    }
}

#[test]
fn maxfev_counts_differences_and_leaves_a_value() {
    for method in [Method::Auto, Method::ExactAl] {
        for limit in [1, 5, 30, 100] {
            let calls = Cell::new(0);
            let builder = Problem::builder([0.0; 8]).with_objective(|x| {
                tick(&calls);
                rosenbrock(x)
            });
            let solution = solve(
                &builder.build().unwrap(),
                &Options::new(method).with_maxfev(limit),
            )
            .unwrap();
            assert!(calls.get() <= limit && calls.get() == solution.counts().objective_calls);
            assert_eq!(solution.status(), Status::SampleLimit);
            assert_eq!(solution.objective(), rosenbrock(solution.x()));
            assert!(method != Method::Auto || solution.objective() <= 7.0);
        }
    }
}

#[test]
fn an_interrupt_is_seen_before_the_next_call() {
    for is_sampled in [false, true] {
        let (calls, flag) = (Cell::new(0), Arc::new(AtomicBool::new(false)));
        let raised_at = Cell::new(u64::MAX);
        let value = |x: &[f64], shift: f64| {
            tick(&calls);
            if calls.get() == raised_at.get() {
                flag.store(true, Ordering::Relaxed);
            }
            rosenbrock(x) + shift * x[0]
        };
        let builder = Problem::builder([0.0; 20]);
        let problem = match is_sampled {
            false => builder.with_objective(|x| value(x, 0.0)),
            true => builder.with_finite_sum(100_000, |x, row| value(x, noise(row, 0))),
        };
        let problem = problem.build().unwrap();
        let solver = Solver::new(&problem, &Options::default()).unwrap();
        raised_at.set(calls.get() + 3);
        let solution = solver.with_interrupt(flag.clone()).run();
        assert_eq!(solution.status(), Status::Interrupted);
        // One row is finished, with its differences.
        let allowed = if is_sampled { 40 } else { 0 };
        assert!(
            calls.get() <= raised_at.get() + allowed,
            "{calls:?} {raised_at:?}"
        );
    }
}

#[test]
fn every_restart_takes_a_step_however_short_its_time() {
    let problem = Problem::builder([-1.2, 1.0])
        .with_objective(rosenbrock)
        .build()
        .unwrap();
    let options = Options::default().with_time_limit(Duration::ZERO);
    let mut solver = Solver::new(&problem, &options).unwrap();
    let mut jobs = 0;
    while std::iter::repeat_with(|| solver.step()).flatten().next() == Some(Status::TimeLimit) {
        assert_eq!(solver.progress().iteration(), jobs);
        solver = Solver::resume(&problem, &options, &solver.checkpoint().unwrap()).unwrap();
        jobs += 1;
    }
    let (resumed, whole) = (
        solver.finish(),
        solve(&problem, &Options::default()).unwrap(),
    );
    assert_eq!(
        (resumed.status(), resumed.x()),
        (Status::Converged, whole.x())
    );
}

#[test]
fn a_function_that_fails_for_good_leaves_its_best_point() {
    for (last, bounds) in [100, 400]
        .into_iter()
        .flat_map(|last| [(last, Bounds::FREE), (last, Bounds::new(-2.0, 2.0))])
    {
        let calls = Cell::new(0);
        let problem = Problem::builder([-1.2, 1.0, -1.2, 1.0, -1.2, 1.0])
            .with_objective(|x| {
                tick(&calls);
                if calls.get() > last {
                    f64::NAN
                } else {
                    rosenbrock(x)
                }
            })
            .with_variable_bounds([bounds; 6])
            .build()
            .unwrap();
        let mut best = f64::INFINITY;
        let solution = Solver::new(&problem, &Options::default())
            .unwrap()
            .run_with(|progress| {
                best = best.min(progress.objective().unwrap());
                std::ops::ControlFlow::Continue(())
            });
        assert_eq!(solution.status(), Status::EvaluationError, "{solution}");
        assert!(solution.objective() <= best && best < 500.0, "{solution}");
        assert_eq!(solution.objective(), rosenbrock(solution.x()));
    }
}

#[test]
fn the_value_is_the_mean_at_x_within_its_standard_error() {
    let (calls, mut squares) = (Cell::new(0), 0.0);
    let problem = stream(&calls, None, true, false);
    for seed in 0..100 {
        let solution = solve(
            &problem,
            &Options::default().with_seed(seed).with_max_samples(20_000),
        )
        .unwrap();
        let truth = 1.0 + solution.x().iter().map(|x| (x - 1.0).powi(2)).sum::<f64>();
        // One sample's deviation is 0.52, and a fortieth of the budget is 500 samples.
        assert!(solution.objective_standard_error() < 0.04, "{solution}");
        squares += ((solution.objective() - truth) / solution.objective_standard_error()).powi(2);
    }
    assert!((50.0..180.0).contains(&squares), "{squares}");
}
