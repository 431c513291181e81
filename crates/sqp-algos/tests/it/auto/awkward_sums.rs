//! Finite sums with kinks, saddles, holes and limits of every kind.

use std::rc::Rc;

use sqp_algos::{
    Bounds, Problem, ProblemBuilder, Status, solve,
    vector::{axpy, dot},
};

use super::{
    converged, distance,
    means::{expect_same_when_resumed, normals},
    options, uniform,
};

/// The mean of loss(aᵀx − y) with its slope, for rows that hold a and then y.
fn regression(
    start: Vec<f64>,
    table: Vec<f64>,
    loss: fn(f64) -> (f64, f64),
) -> ProblemBuilder<'static> {
    let (n, table) = (start.len(), Rc::<[f64]>::from(table));
    let rows = (table.len() / (n + 1)) as u64;
    let term = move |x: &[f64], row: u64, gradient: &mut [f64]| {
        let (features, response) = table[row as usize * (n + 1)..][..=n].split_at(n);
        let (value, slope) = loss(dot(features, x) - response[0]);
        axpy(slope, &features[..gradient.len()], gradient);
        value
    };
    let same = term.clone();
    Problem::builder(start)
        .with_finite_sum(rows, move |x, row| term(x, row, &mut []))
        .with_sampled_gradient(move |x, row, gradient| {
            same(x, row, gradient);
        })
}

fn absolute(miss: f64) -> (f64, f64) {
    (miss.abs(), miss.signum())
}

fn square(miss: f64) -> (f64, f64) {
    (miss * miss, 2.0 * miss)
}

/// Normal features in these units, and their sum with normal noise.
fn table(seed: u64, rows: usize, units: &[f64]) -> Vec<f64> {
    let mut table = normals(seed, rows * (units.len() + 1));
    for row in table.chunks_mut(units.len() + 1) {
        row[units.len()] = row.iter().sum();
        row.iter_mut()
            .zip(units)
            .for_each(|(entry, unit)| *entry *= unit);
    }
    table
}

#[test]
fn a_median_is_the_middle_row() {
    for seed in 0..10 {
        let mut values = Vec::from_iter(normals(seed, 1001).iter().map(|noise| 3.0 + noise));
        let rows = values.iter().flat_map(|&value| [1.0, value]).collect();
        let solution = converged(
            &regression(vec![0.0], rows, absolute).build().unwrap(),
            &options(1e-6),
        );
        values.sort_by(f64::total_cmp);
        assert!((solution.x()[0] - values[500]).abs() < 1e-4, "{solution}");
        assert!(solution.notes().any(|note| note.contains("kinks")));
    }
}

#[test]
fn a_median_regression_ends_on_its_vertex_with_right_errors_in_any_units() {
    let (rows, n) = (4000, 4);
    for (seed, units) in [[1.0; 4], [1e-3, 1.0, 1e3, 30.0]].into_iter().enumerate() {
        let table = table(seed as u64, rows, &units);
        let problem = regression(vec![0.0; n], table.clone(), absolute)
            .build()
            .unwrap();
        let solution = converged(&problem, &options(1e-7).with_standard_errors(true));
        // The minimum of a linear programme: the fit passes through n rows.
        let is_met = |row: &&[f64]| (dot(&row[..n], solution.x()) - row[n]).abs() < 2e-5;
        assert!(
            table.chunks(n + 1).filter(is_met).count() >= n,
            "{solution}"
        );
        let expected = (std::f64::consts::FRAC_PI_2 / rows as f64).sqrt();
        for (error, unit) in solution.standard_errors().unwrap().iter().zip(units) {
            assert!((error * unit / expected - 1.0).abs() < 0.3, "{solution}");
        }
        assert!(
            solution.counts().samples_read < 400 * rows as u64,
            "{solution}"
        );
        expect_same_when_resumed(&problem, &options(1e-7));
    }
}

#[test]
fn a_limit_on_the_tail_is_met_at_its_best() {
    // The largest stake whose worst tenth of losses has a mean of at most 1. x₁ is the tail's threshold.
    let mut losses = normals(3, 3000);
    let over = |x: &[f64], row: u64| x[0] * losses[row as usize] - x[1];
    let problem = Problem::builder([0.1, 0.0])
        .with_objective(|x| -x[0])
        .with_finite_sum_constraints(3000, [Bounds::at_most(1.0)], |x, row, c| {
            c[0] = x[1] + 10.0 * over(x, row).max(0.0)
        })
        .with_sampled_jacobian(|x, row, slopes| {
            let weight = 10.0 * f64::from(over(x, row) > 0.0);
            slopes.copy_from_slice(&[weight * losses[row as usize], 1.0 - weight]);
        })
        .build()
        .unwrap();
    let stake = converged(&problem, &options(1e-6)).x()[0];
    drop(problem);
    losses.sort_by(f64::total_cmp);
    assert!((stake * losses[2700..].iter().sum::<f64>() / 300.0 - 1.0).abs() < 1e-5);
}

#[test]
fn a_saddle_of_a_sum_is_left() {
    // By symmetry no step ever moves x₁ off zero.
    let problem = Problem::builder([0.0, 0.0])
        .with_finite_sum(5000, |x, row| {
            (x[0] - 3.0 - 0.1 * uniform(0, row)).powi(2) + (x[1] * x[1] - 1.0).powi(2)
        })
        .build()
        .unwrap();
    assert!((converged(&problem, &options(1e-6)).x()[1].abs() - 1.0).abs() < 1e-5);
}

#[test]
fn a_later_row_without_a_value_takes_a_step_back() {
    // The other rows would put x near 1, and this one has no value beyond ¼.
    let gain = |row: u64| {
        if row == 77 {
            -4.0
        } else {
            0.3 + uniform(1, row)
        }
    };
    let slope = |x: f64| {
        (0..20_000)
            .map(|row| gain(row) / (1.0 + x * gain(row)))
            .sum::<f64>()
    };
    let problem =
        Problem::builder([0.0]).with_finite_sum(20_000, |x, row| -(x[0] * gain(row)).ln_1p());
    let problem = problem
        .with_sampled_gradient(|x, row, g| g[0] = -gain(row) / (1.0 + x[0] * gain(row)))
        .build()
        .unwrap();
    for seed in 0..4 {
        let x = converged(&problem, &options(1e-6).with_seed(seed)).x()[0];
        assert!(slope(x - 1e-5) > 0.0 && slope(x + 1e-5) < 0.0);
    }
}

#[test]
fn a_sum_that_falls_along_a_valley_within_bounds_is_unbounded() {
    let miss = |x: &[f64], row: u64| x[0] - x[1] - uniform(2, row);
    let problem = Problem::builder([0.3, 0.1])
        .with_finite_sum(500, |x, row| miss(x, row).powi(2) - x[0])
        .with_sampled_gradient(|x, row, g| {
            g.copy_from_slice(&[2.0 * miss(x, row) - 1.0, -2.0 * miss(x, row)])
        })
        .with_variable_bounds([Bounds::at_least(0.0); 2])
        .build()
        .unwrap();
    assert_eq!(
        solve(&problem, &options(1e-6)).unwrap().status(),
        Status::Unbounded
    );
}

#[test]
fn dependent_sampled_constraints_get_their_margins_and_errors() {
    // The second mean is twice the first, so both are active.
    let term = |x: &[f64], row: u64| x[0] * (1.0 + uniform(3, row)) + x[1];
    let solve = |count: usize| {
        let bounds = Vec::from_iter((1..=count).map(|k| Bounds::at_most(k as f64)));
        let problem = Problem::builder([0.0, 0.0])
            .with_objective(|x| (x[0] - 2.0).powi(2) + (x[1] - 2.0).powi(2))
            .with_finite_sum_constraints(2000, bounds, |x, row, c| {
                (1..)
                    .zip(c)
                    .for_each(|(k, c)| *c = f64::from(k) * term(x, row))
            });
        converged(
            &problem.build().unwrap(),
            &options(1e-7)
                .with_standard_errors(true)
                .set("confidence", 0.9)
                .unwrap(),
        )
    };
    let (single, double) = (solve(1), solve(2));
    assert!(distance(single.x(), double.x()) < 1e-3);
    assert!(
        distance(
            single.standard_errors().unwrap(),
            double.standard_errors().unwrap()
        ) < 1e-4
    );
}

#[test]
fn random_limits_give_the_answer_of_the_same_problem_stated_exactly() {
    for seed in 0..60 {
        let n = 2 + seed as usize % 6;
        let units = Vec::from_iter((0..n as u64).map(|j| 10_f64.powf(2.0 * uniform(seed, j))));
        let (table, rows) = (table(seed, 900, &units), normals(!seed, 2 * n));
        let limited = |builder: ProblemBuilder<'static>| {
            let bounds = units
                .iter()
                .enumerate()
                .map(|(j, unit)| match (seed as usize + j) % 3 {
                    0 => Bounds::new(0.0, 0.5 / unit),
                    1 => Bounds::at_least(0.0),
                    _ => Bounds::FREE,
                });
            let (rows, units) = (rows.clone(), units.clone());
            let constraints = move |x: &[f64], c: &mut [f64]| {
                let x = Vec::from_iter(x.iter().zip(&units).map(|(x, unit)| x * unit));
                c.copy_from_slice(&[dot(&rows[..n], &x), dot(&rows[n..], &x), dot(&x, &x)]);
            };
            let limits = [
                Bounds::at_most(0.1),
                Bounds::new(-0.3, 0.3),
                Bounds::at_most(0.4 * n as f64),
            ];
            let problem = builder
                .with_variable_bounds(Vec::from_iter(bounds))
                .with_constraints(3, constraints)
                .build();
            problem
                .unwrap()
                .with_constraint_bounds(limits.to_vec())
                .unwrap()
        };
        let start = Vec::from_iter(units.iter().map(|unit| 0.25 * (seed % 4) as f64 / unit));
        let sum = limited(regression(start.clone(), table.clone(), square));
        let mean = move |x: &[f64]| {
            table
                .chunks(n + 1)
                .map(|row| (dot(&row[..n], x) - row[n]).powi(2))
                .sum::<f64>()
                / 900.0
        };
        let exact = limited(Problem::builder(start).with_objective(mean));
        let [sum, exact] = [sum, exact].map(|problem| converged(&problem, &options(1e-6)));
        assert!(
            (sum.objective() - exact.objective()).abs() < 1e-5,
            "{seed}: {sum}"
        );
        assert!(sum.counts().samples_read < 60 * 900, "{seed}: {sum}");
    }
}
