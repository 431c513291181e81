//! What all twelve methods of the papers owe a user alike.

use std::{cell::Cell, io, time::Duration};

use sqp_algos::{Method, Options, Problem, Solution, Status, solve};
use sqp_problems::Noise;

const METHODS: [Method; 12] = [
    Method::ExactAl,
    Method::NonadapSqp,
    Method::AdapSqp,
    Method::L1AdapSqp,
    Method::L1StoSqp,
    Method::AisSqp,
    Method::PaisSqp,
    Method::AdaSketchGv,
    Method::AdaSketchRk,
    Method::InexactL1,
    Method::InexactL1Adaptive,
    Method::AugLagrangian,
];

const START: [f64; 3] = [1.0, 0.2, 0.5];
const TARGET: [f64; 3] = [1.0, 1.0, 0.5];
/// The point of the unit sphere nearest to the target.
const NEAREST: [f64; 3] = [2.0 / 3.0, 2.0 / 3.0, 1.0 / 3.0];

fn half_squared_distance(x: &[f64], to: [f64; 3]) -> f64 {
    x.iter().zip(to).map(|(x, to)| 0.5 * (x - to).powi(2)).sum()
}

fn off_sphere(x: &[f64]) -> f64 {
    2.0 * half_squared_distance(x, [0.0; 3]) - 1.0
}

/// Goes towards the target, with the constraint to stay on the sphere given `copies` times.
fn sphere(copies: usize) -> Problem<'static> {
    let builder = Problem::builder(START)
        .with_objective(|x| half_squared_distance(x, TARGET))
        .with_gradient(|x, g| (0..3).for_each(|i| g[i] = x[i] - TARGET[i]));
    match copies {
        0 => builder.build(),
        _ => builder
            .with_constraints(copies, |x, c| c.fill(off_sphere(x)))
            .build(),
    }
    .unwrap()
}

fn run(problem: &Problem, method: Method, hessian: &str) -> Solution {
    let options = Options::new(method).set("hessian", hessian).unwrap();
    let options = options.with_tolerance(1e-3).unwrap();
    solve(problem, &options.with_max_iterations(2000)).unwrap()
}

fn variants() -> impl Iterator<Item = (Method, &'static str)> {
    (METHODS.into_iter()).flat_map(|method| [(method, "identity"), (method, "modified")])
}

fn describe(solution: &Solution) -> String {
    format!(
        "{}: {} at {:?}",
        solution.method(),
        solution.message(),
        solution.x()
    )
}

#[test]
fn every_kind_of_objective_is_solved_with_either_hessian() {
    let row_target = |row: u64| TARGET.map(|entry| entry + 0.01 * (row as f64 - 4.5));
    let finite_sum = Problem::builder(START)
        .with_finite_sum(10, |x, row| half_squared_distance(x, row_target(row)))
        .with_sampled_gradient(|x, row, g| (0..3).for_each(|i| g[i] = x[i] - row_target(row)[i]))
        .with_constraints(1, |x, c| c[0] = off_sphere(x));
    // A method for exact values sees the mean of 10⁴ samples, and resolves x to the root of its noise.
    let noisy = Noise::correlated(1e-6).unwrap().apply(sphere(1)).unwrap();
    for (problem, optimum) in [
        (sphere(0), TARGET),
        (sphere(1), NEAREST),
        (finite_sum.build().unwrap(), NEAREST),
        (noisy, NEAREST),
    ] {
        for (method, hessian) in variants() {
            let solution = run(&problem, method, hessian);
            let error = (2.0 * half_squared_distance(solution.x(), optimum)).sqrt();
            assert!(error < 1e-2, "{hessian}, {}", describe(&solution));
        }
    }
}

#[test]
fn dependent_constraints_are_named_or_solved() {
    // Four rows are more than there are variables.
    for problem in [sphere(2), sphere(4)] {
        for (method, hessian) in variants() {
            let solution = run(&problem, method, hessian);
            let as_expected = match method {
                Method::AisSqp | Method::PaisSqp | Method::AugLagrangian => {
                    solution.status() == Status::Converged
                }
                _ => {
                    solution.status() == Status::Stalled
                        && solution.message().starts_with("the Jacobian is singular")
                }
            };
            assert!(as_expected, "{hessian}, {}", describe(&solution));
        }
    }
}

/// The sphere, where one of the gradient, the constraint and the Jacobian is multiplied by
/// `fault()` from its call number `first` on.
fn faulty(function: usize, first: u32, fault: fn() -> io::Result<f64>) -> Problem<'static> {
    let factor = |own: usize| {
        let calls = Cell::new(0);
        move || {
            calls.set(calls.get() + 1);
            if own == function && calls.get() >= first {
                fault()
            } else {
                Ok(1.0)
            }
        }
    };
    let [gradient, constraint, jacobian] = [0, 1, 2].map(factor);
    Problem::builder(START)
        .with_objective(|x| half_squared_distance(x, TARGET))
        .with_gradient(move |x, g| {
            gradient().map(|k| (0..3).for_each(|i| g[i] = k * (x[i] - TARGET[i])))
        })
        .with_constraints(1, move |x, c| {
            constraint().map(|k| c[0] = k * off_sphere(x))
        })
        .with_jacobian(move |x, j| jacobian().map(|k| (0..3).for_each(|i| j[i] = 2.0 * k * x[i])))
        .build()
        .unwrap()
}

#[test]
fn a_users_error_comes_back_and_nan_never_converges() {
    for (method, hessian) in variants() {
        for (function, first) in (0..3).flat_map(|function| (1..=3).map(move |k| (function, k))) {
            let failing = faulty(function, first, || Err(io::Error::other("no licence")));
            let solution = run(&failing, method, hessian);
            assert!(
                solution.status() == Status::EvaluationError
                    && solution
                        .error()
                        .is_some_and(|error| error.downcast_ref::<io::Error>().is_some()),
                "{function}, {first}, {hessian}, {}",
                describe(&solution)
            );

            let solution = run(&faulty(function, first, || Ok(f64::NAN)), method, hessian);
            let expected = solution.status() == Status::EvaluationError
                || first > 1 && solution.status() == Status::Stalled;
            assert!(
                expected && solution.x().iter().all(|x| x.is_finite()),
                "{function}, {first}, {hessian}, {}",
                describe(&solution)
            );
        }
    }
}

#[test]
fn a_value_at_the_edge_of_its_range_gives_a_finite_point() {
    let problem = Noise::correlated(1e-2).unwrap().apply(sphere(1)).unwrap();
    let edges = [
        "0",
        "1e-300",
        "0.999999999999",
        "1.000000000001",
        "1e19",
        "1e300",
        "none",
    ];
    for method in METHODS {
        let base = Options::new(method)
            .with_max_iterations(3)
            .with_time_limit(Duration::from_millis(10));
        for parameter in method.parameters() {
            let accepted = |edge: &&str| base.clone().set(parameter.name(), edge).ok();
            for options in edges.iter().filter_map(accepted) {
                // Options that disagree with each other are refused here.
                let Ok(solution) = solve(&problem, &options) else {
                    continue;
                };
                let finite = solution
                    .x()
                    .iter()
                    .chain(solution.multipliers())
                    .all(|x| x.is_finite());
                assert!(finite, "{}, {}", parameter.name(), describe(&solution));
            }
        }
    }
}

#[test]
fn shared_ideas_have_shared_names_and_rules() {
    for method in METHODS {
        let options = Options::new(method).set("least_curvature", 0.5).unwrap();
        if let Ok(capped) = options.set("penalty_cap", 0.5) {
            let refusal = solve(&sphere(1), &capped).unwrap_err().to_string();
            assert!(
                refusal.contains("must not exceed `penalty_cap`"),
                "{method}"
            );
        }
    }
}

#[test]
fn a_batch_cap_that_binds_is_reported() {
    let problem = Noise::correlated(1.0).unwrap().apply(sphere(1)).unwrap();
    for method in [
        Method::AdapSqp,
        Method::L1AdapSqp,
        Method::AisSqp,
        Method::PaisSqp,
    ] {
        let options = Options::new(method).set("batch_cap", 4).unwrap();
        let solution = solve(&problem, &options.with_max_iterations(50)).unwrap();
        assert!(
            solution.notes().any(|note| note.contains("`batch_cap`")),
            "{method}"
        );
    }
}

#[test]
fn the_lipschitz_guard_rescues_every_method_that_steps_by_l() {
    // 50√(1 + x²) is almost linear at the start, and has the curvature 50 at its minimum.
    let problem = Problem::builder([10.0])
        .with_objective(|x| 50.0 * x[0].hypot(1.0))
        .with_gradient(|x, g| g[0] = 50.0 * x[0] / x[0].hypot(1.0))
        .build()
        .unwrap();
    for method in [Method::L1StoSqp, Method::AisSqp, Method::PaisSqp] {
        for guard in [true, false] {
            let mut options = Options::new(method).set("lipschitz_guard", guard).unwrap();
            if method == Method::L1StoSqp {
                options = options.set("beta", 1).unwrap().set("theta", 0).unwrap();
            }
            let solution = solve(&problem, &options.with_max_iterations(5000)).unwrap();
            assert_eq!(
                solution.status() == Status::Converged,
                guard,
                "{}",
                describe(&solution)
            );
        }
    }
}
