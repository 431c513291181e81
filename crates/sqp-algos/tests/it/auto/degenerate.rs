//! Exact models whose solutions or multipliers are not unique, or do not exist.

use sqp_algos::{Bounds, Options, Problem, Status, solve, vector::norm_inf};
use sqp_model::Expr;

use super::{converged, distance, inequalities::bounded, model, options, uniform};

const POSITIVE: Bounds = Bounds::at_least(0.0);

fn sum<'b>(terms: impl Iterator<Item = Expr<'b>>) -> Expr<'b> {
    terms.reduce(|a, b| a + b).unwrap()
}

/// A linear program in random units, built round a solution, and its least cost. Some rows repeat or
/// oppose others, and many active ones have no multiplier. `load` multiplies the right-hand sides.
fn planted(n: usize, seed: u64, load: f64) -> (Problem<'static>, f64) {
    let mut drawn = 0;
    let mut draw = || {
        drawn += 1;
        uniform(seed, drawn)
    };
    let best = Vec::from_iter((0..n).map(|_| (3.0 * draw()).ceil().max(0.0)));
    let units = Vec::from_iter((0..n).map(|_| 10_f64.powf(2.0 * draw())));
    let mut costs = Vec::from_iter(best.iter().map(|&x| f64::from(x == 0.0) * draw().max(0.0)));
    let mut rows: Vec<(Vec<(usize, f64)>, Bounds)> = Vec::new();
    for row in 0..n {
        let entries = match row % 5 {
            3 => rows[row - 3].0.clone(),
            4 => Vec::from_iter(
                rows[row - 2]
                    .0
                    .iter()
                    .map(|&(column, value)| (column, -value)),
            ),
            _ => Vec::from_iter((0..4).map(|_| {
                (
                    (draw().abs() * n as f64) as usize,
                    (3.0 * draw()).floor() + 0.5,
                )
            })),
        };
        let level = load
            * entries
                .iter()
                .map(|&(column, value)| value * best[column])
                .sum::<f64>();
        let (bounds, price) = match row % 5 {
            0 | 3 => (Bounds::new(level, level), draw()),
            _ => (Bounds::at_most(level), draw().max(0.0)),
        };
        entries
            .iter()
            .for_each(|&(column, value)| costs[column] -= price * value);
        rows.push((entries, bounds));
    }
    let problem = bounded(&vec![(0.0, POSITIVE); n], |x| {
        let term = |(column, value): (usize, f64)| value * units[column] * x[column];
        let rows = rows
            .iter()
            .map(|(entries, bounds)| (sum(entries.iter().copied().map(term)), *bounds));
        (
            sum(costs.iter().copied().enumerate().map(term)),
            rows.collect(),
        )
    });
    (problem, load * sqp_algos::vector::dot(&costs, &best))
}

#[test]
fn degenerate_linear_programs_reach_their_least_cost() {
    for seed in 0..24 {
        let (problem, least) = planted([10, 40, 120][seed as usize % 3], seed, 1.0);
        let solution = converged(&problem, &options(1e-6));
        assert!(
            (solution.objective() - least).abs() <= 1e-5 * least.abs().max(1.0)
                && norm_inf(solution.multipliers()) < 1e10,
            "{seed}: {solution}"
        );
    }
}

#[test]
fn a_warm_start_on_a_degenerate_face_saves_work() {
    let (mut warm_work, mut cold_work) = (0, 0);
    for seed in 0..6 {
        let first = converged(&planted(60, seed, 1.0).0, &options(1e-6));
        let (problem, least) = planted(60, seed, 1.01);
        cold_work += converged(&problem, &options(1e-6)).counts().factorizations;
        let warm = converged(&first.warm_start(problem).unwrap(), &options(1e-6));
        assert!(
            (warm.objective() - least).abs() <= 1e-5 * least.abs().max(1.0),
            "{seed}"
        );
        warm_work += warm.counts().factorizations;
    }
    assert!(warm_work < cold_work, "{warm_work} against {cold_work}");
}

#[test]
fn a_ray_is_unbounded_only_if_the_rows_can_be_met() {
    for (limit, status) in [(5.0, Status::Unbounded), (0.999, Status::Infeasible)] {
        let problem = bounded(&[(0.0, POSITIVE); 3], |x| {
            let rows = vec![
                (x[0] - x[1], Bounds::new(1.0, 1.0)),
                (x[0] - x[1] + x[2], Bounds::at_most(limit)),
            ];
            (x[2] - x[0], rows)
        });
        assert_eq!(
            solve(&problem, &Options::default()).unwrap().status(),
            status
        );
    }
}

#[test]
fn a_quadratic_that_is_flat_along_a_ray_is_unbounded() {
    let problem = bounded(&[(1.0, POSITIVE); 3], |x| {
        let rows = vec![(x[0] + x[1] - x[2], Bounds::at_least(1.0))];
        ((x[0] - x[1]).powi(2) - x[1] - x[2], rows)
    });
    assert_eq!(
        solve(&problem, &Options::default()).unwrap().status(),
        Status::Unbounded
    );
}

#[test]
fn a_winding_constraint_does_not_hide_a_ray() {
    let model = model(&[0.0, 0.0], |x| vec![-x[0], x[1] - x[0].sin()]);
    let solution = solve(&model.problem().unwrap(), &Options::default()).unwrap();
    assert_eq!(solution.status(), Status::Unbounded);
}

#[test]
fn a_start_on_a_bound_is_left_as_little_as_keeps_f_finite() {
    let problem = bounded(&[(0.0, POSITIVE)], |x| {
        ((1e11 * x[0]).exp() - 2e11 * x[0], Vec::new())
    });
    let solution = converged(&problem, &options(1e-6));
    assert!((1e11 * solution.x()[0] - 2_f64.ln()).abs() < 1e-5);
}

#[test]
fn linear_dynamics_are_met_however_small_the_first_scales() {
    // An oscillator's position, speed and control at each of many steps, with rounding error in its data.
    let (steps, length) = (200, 5e-3);
    let model = model(&vec![0.0; 3 * steps], |x| {
        let mut functions = vec![
            length * sum(x.iter().map(|&x| x * x)),
            x[0] - 15.0,
            x[1] - 5.0,
        ];
        for now in (0..3 * steps - 3).step_by(3) {
            functions.push(x[now] + length * x[now + 1] - x[now + 3] + 1e-20);
            functions.push(x[now + 1] + length * (x[now + 2] - x[now]) - x[now + 4] - 1e-18);
        }
        functions
    });
    let solution = converged(&model.problem().unwrap(), &options(1e-6));
    assert!(distance(&solution.x()[..2], &[15.0, 5.0]) < 1e-6);
}

#[test]
fn rounding_error_in_a_start_is_no_scale() {
    let model = model(&[1.0, 1e-46, 1e-46], |x| {
        vec![(x[0] - 2.0).powi(2) + (x[1] - 1.0).powi(2), x[1] - x[2]]
    });
    let solution = converged(&model.problem().unwrap(), &options(1e-6));
    assert!(distance(solution.x(), &[2.0, 1.0, 1.0]) < 1e-6 && solution.iterations() <= 2);
}

#[test]
fn the_shoulder_of_a_cubic_is_no_minimum() {
    let problem = bounded(&[(1.0, Bounds::new(-2.0, 2.0))], |x| {
        (x[0].powi(3), Vec::new())
    });
    assert_eq!(converged(&problem, &options(1e-6)).x(), [-2.0]);
}

#[test]
fn circles_that_touch_are_solved_without_multipliers() {
    let model = model(&[2.0, 1.0, 0.0], |x| {
        let circle = |centre: f64| (x[0] - centre).powi(2) + x[1] * x[1] - 1.0;
        vec![x[1] + (x[2] - 1.0).powi(2), circle(1.0), circle(-1.0)]
    });
    let solution = solve(&model.problem().unwrap(), &options(1e-6)).unwrap();
    assert!(
        distance(solution.x(), &[0.0, 0.0, 1.0]) < 1e-5,
        "{solution}"
    );
}

#[test]
fn an_answer_lies_on_the_feasible_side() {
    for seed in 0..20 {
        let aim = [0, 1].map(|index| 3.0 + uniform(seed, index));
        let problem = bounded(&[(uniform(seed, 2), Bounds::FREE); 2], |x| {
            let rows = vec![(x[0] * x[0] + x[1] * x[1], Bounds::at_most(1.0))];
            ((x[0] - aim[0]).powi(2) + (x[1] - aim[1]).powi(2), rows)
        });
        for curvature in ["best", "quasi-newton"] {
            let solution = converged(
                &problem,
                &options(1e-6).set("curvature", curvature).unwrap(),
            );
            let (x, length) = (solution.x(), aim[0].hypot(aim[1]));
            assert!(
                x[0] * x[0] + x[1] * x[1] <= 1.0
                    && distance(x, &aim.map(|aim| aim / length)) < 1e-5
            );
        }
    }
}

#[test]
fn a_warm_start_takes_no_size_from_the_rounding_error_of_a_right_side() {
    let with_demand = |demand: f64| {
        bounded(&[(0.0, POSITIVE); 4], |x| {
            let rows = vec![
                (x[0] + x[1], Bounds::new(-5e-17, -5e-17)),
                (x[2] + x[3], Bounds::new(demand, demand)),
            ];
            (x[0] + x[1] + x[2] + 2.0 * x[3], rows)
        })
    };
    let first = converged(&with_demand(1.0), &options(1e-6));
    let warm = converged(
        &first.warm_start(with_demand(1.01)).unwrap(),
        &options(1e-6),
    );
    assert!((warm.objective() - 1.01).abs() < 1e-6, "{warm}");
}

#[test]
fn a_loose_tolerance_still_bounds_what_is_left_of_the_objective() {
    // CUTEst's KSIP, whose high powers make the guessed scales huge.
    let problem = bounded(&[(0.0, Bounds::FREE); 20], |x| {
        let cost = |j: usize| (0.5 * x[j] * x[j] + x[j]) / (j + 1) as f64;
        let above_sine = |i: i32| {
            let t = f64::from(i) / 1000.0;
            let polynomial = (1..20).fold(x[0], |sum, j| sum + t.powi(j as i32) * x[j]);
            (polynomial, Bounds::at_least(t.sin()))
        };
        (
            (1..20).fold(cost(0), |sum, j| sum + cost(j)),
            (0..=1000).map(above_sine).collect(),
        )
    });
    let solution = converged(&problem, &options(1e-3));
    assert!(
        (solution.objective() - 0.575_798).abs() < 1e-3,
        "{solution}"
    );
}
