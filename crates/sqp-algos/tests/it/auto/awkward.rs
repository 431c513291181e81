//! Problems whose units, starts or symmetry mislead a plain Newton method.

use std::sync::atomic::{AtomicU64, Ordering};

use sqp_algos::{Options, Problem, Status, derive_seed, solve};
use sqp_model::Expr;
use sqp_problems::Noise;

use super::{converged, distance, model, options};

fn sum<'b>(terms: impl Iterator<Item = Expr<'b>>) -> Expr<'b> {
    terms.reduce(|a, b| a + b).unwrap()
}

#[test]
fn a_tiny_objective_is_solved_even_if_it_was_large_at_the_start() {
    let far = model(&[1e6, -3e5], |x| {
        vec![
            1e-12 * ((x[0] - 1.0).powi(4) + (x[1] - 1.0).powi(2)),
            x[0] - x[1],
        ]
    });
    let steep = model(&[1e-8, 5.0], |x| {
        vec![-1e-12 * (x[0].ln() + x[1].ln()), x[0] + x[1] - 2.0]
    });
    for model in [far, steep] {
        let solution = converged(&model.problem().unwrap(), &options(1e-6));
        assert!(
            distance(solution.x(), &[1.0, 1.0]) < 1e-6,
            "{:?}",
            solution.x()
        );
    }
}

#[test]
fn an_objective_that_flattens_out_is_not_followed_to_underflow() {
    let model = model(&[0.0, 0.0], |x| vec![1e-12 * x[0].exp(), x[0] - x[1]]);
    let solution = converged(&model.problem().unwrap(), &options(1e-6));
    assert!(solution.iterations() < 60 && solution.x()[0] < -14.0);
}

#[test]
fn a_tiny_constraint_that_cannot_be_met_is_infeasible() {
    let model = model(&[1.0, 1.0, 1.0], |x| {
        vec![x[2], 1e-9 * (x[0] * x[0] + x[1] * x[1] + 1.0)]
    });
    let solution = solve(&model.problem().unwrap(), &options(1e-6)).unwrap();
    assert_eq!(solution.status(), Status::Infeasible);
}

#[test]
fn a_logarithm_is_unbounded() {
    let model = model(&[2.0, 2.0], |x| vec![-x[0].ln(), x[0] - x[1]]);
    let solution = solve(&model.problem().unwrap(), &options(1e-6)).unwrap();
    assert_eq!(solution.status(), Status::Unbounded);
}

#[test]
fn variables_in_very_different_units_reach_the_minimum() {
    // From the maximum of a small circle, and from the side of a very flat ellipse.
    for (start, units) in [([1e-4, 1e-4], [1e4, 1e4]), ([2e-4, 5e3], [1e4, 1e-4])] {
        let model = model(&start, |x| {
            let (u, v) = (units[0] * x[0], units[1] * x[1]);
            vec![u + v, u * u + v * v - 2.0]
        });
        let solution = converged(&model.problem().unwrap(), &options(1e-6));
        assert!(
            (solution.objective() + 2.0).abs() < 1e-5,
            "{:?}",
            solution.x()
        );
    }
}

#[test]
fn it_does_not_crawl_along_a_sharp_ridge() {
    let model = model(&[0.0, 1.0, 1.0], |x| {
        vec![
            ((1e4 * x[0]).powi(2) - 1.0).powi(2) + x[1] * x[1],
            x[1] - x[2],
        ]
    });
    let solution = converged(&model.problem().unwrap(), &options(1e-6));
    assert!(solution.objective() < 1e-10 && solution.iterations() < 50);
}

#[test]
fn a_constraint_may_shrink_by_any_factor_on_the_way() {
    let model = model(&[100.0, 1.0], |x| {
        vec![
            x[0] * x[0] + x[1] * x[1],
            (x[0] + 1.0).exp() + (x[1] + 1.0).exp() - 2.0,
        ]
    });
    let solution = converged(&model.problem().unwrap(), &options(1e-8));
    assert!(distance(solution.x(), &[-1.0, -1.0]) < 1e-6);
}

#[test]
fn bfgs_recovers_when_the_curvature_falls_by_twenty_orders() {
    let model = model(&[50.0, -50.0], |x| {
        vec![x[0].exp() + x[1].exp(), x[0] + x[1]]
    });
    let options = options(1e-8).set("curvature", "quasi-newton").unwrap();
    assert!(
        distance(
            converged(&model.problem().unwrap(), &options).x(),
            &[0.0, 0.0]
        ) < 1e-6
    );
}

#[test]
fn a_compressed_chain_finds_the_catenary() {
    let links = 100;
    let places = (1..links).map(|joint| joint as f64 / links as f64);
    let start: Vec<f64> = places
        .flat_map(|t| [t, -0.5 * (std::f64::consts::PI * t).sin()])
        .collect();
    let model = model(&start, |x| {
        let last = x.len() - 2;
        let inner = (0..last)
            .step_by(2)
            .map(|i| (x[i + 2] - x[i], x[i + 3] - x[i + 1]));
        let spans = inner.chain([(x[0], x[1]), (x[last] - 1.0, x[last + 1])]);
        let mut functions = vec![sum(x.iter().copied().skip(1).step_by(2)) / links as f64];
        functions.extend(spans.map(|(a, b)| a * a + b * b - (2.0 / links as f64).powi(2)));
        functions
    });
    let solution = converged(&model.problem().unwrap(), &options(1e-8));
    // The mean height of a catenary of length 2 over a span of 1.
    assert!((solution.objective() + 0.4556).abs() < 1e-3);
}

#[test]
fn a_noisy_objective_is_led_around_the_edge_of_its_domain() {
    let model = model(&[0.1, 5.0], |x| {
        vec![-x[0].ln() - x[1].ln(), x[0] + x[1] - 2.0]
    });
    let noisy = Noise::correlated(1e-2)
        .unwrap()
        .apply(model.problem().unwrap())
        .unwrap();
    assert!(distance(converged(&noisy, &options(1e-2)).x(), &[1.0, 1.0]) < 2e-2);
    for budget in 1..40 {
        let solution = solve(
            &noisy,
            &Options::default()
                .with_max_samples(budget)
                .with_standard_errors(true),
        )
        .unwrap();
        assert_eq!(solution.status(), Status::SampleLimit, "{budget}");
    }
}

#[test]
fn a_noisy_objective_leaves_a_maximum_that_meets_the_tolerance() {
    let model = model(&[1.0, 1.0], |x| {
        vec![x[0] + x[1], x[0] * x[0] + x[1] * x[1] - 2.0]
    });
    for (variance, seed) in [(1e-4, 0), (1e-4, 1), (1e-12, 2)] {
        let noisy = Noise::correlated(variance)
            .unwrap()
            .apply(model.problem().unwrap())
            .unwrap();
        let solution = converged(&noisy, &options(1e-2).with_seed(seed));
        assert!(
            distance(solution.x(), &[-1.0, -1.0]) < 3e-2,
            "{:?}",
            solution.x()
        );
    }
}

#[test]
fn a_simulator_that_ignores_its_seed_is_pointed_out() {
    for ignores in [false, true] {
        let calls = AtomicU64::new(0);
        let problem = Problem::builder([3.0])
            .with_sampled_objective(move |x, seed| {
                let seed = if ignores {
                    calls.fetch_add(1, Ordering::Relaxed)
                } else {
                    seed
                };
                (x[0] - derive_seed(seed, 0) as f64 / u64::MAX as f64).powi(2)
            })
            .build()
            .unwrap();
        let solution = solve(&problem, &options(1e-2).with_max_samples(1000)).unwrap();
        assert_eq!(
            solution.notes().any(|note| note.contains("one seed")),
            ignores
        );
    }
}

/// Meyer's fit, where the first slope changes by 2e-4 from one floating-point number to the next.
#[test]
fn of_the_neighbours_of_a_minimum_one_with_a_small_gradient_is_returned() {
    let observed = [
        34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820,
        3307, 2872,
    ];
    for first in [0.02, 0.015, 0.01, 0.005] {
        let model = model(&[first, 4000.0, 250.0], |x| {
            let squares = (10..).zip(observed).map(|(time, value)| {
                (x[0] * (x[1] / (x[2] + f64::from(5 * time))).exp() - f64::from(value)).powi(2)
            });
            vec![sum(squares)]
        });
        let solution = converged(&model.problem().unwrap(), &options(1e-6));
        assert!((solution.objective() - 87.945855171).abs() < 1e-8);
        assert!(solution.stationarity() < 1e-4, "{solution}");
    }
}

#[test]
fn feasibility_is_not_bought_with_a_leap_up_a_wall() {
    // The first full step meets the constraint, at f = e¹⁰⁰.
    let model = model(&[1.0, 0.0], |x| {
        vec![
            (x[0] * x[1]).powi(2).exp() + (x[0] - 1.0).powi(2),
            x[1] - 10.0,
        ]
    });
    let problem = model.problem().unwrap();
    let first = solve(&problem, &options(1e-8).with_max_iterations(1)).unwrap();
    assert!(first.objective() < 1e12, "{first}");
    let solution = converged(&problem, &options(1e-8));
    // The root of 200x·exp(100x²) + 2(x − 1), by bisection.
    assert!(
        (solution.x()[0] - 0.0098071481).abs() < 1e-8 && solution.iterations() < 50,
        "{solution}"
    );
}
