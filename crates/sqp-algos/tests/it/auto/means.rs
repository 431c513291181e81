//! Constraints that are means over rows.

use std::rc::Rc;

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::StandardNormal;
use sqp_algos::{
    Bounds, Checkpoint, Error, Method, Options, Problem, ProblemBuilder, Solution, Solver, Status,
    solve,
    vector::{axpy, dot, norm_2},
};

use super::{converged, distance, options};

pub fn normals(seed: u64, count: usize) -> Vec<f64> {
    let mut random = SmallRng::seed_from_u64(seed);
    (0..count).map(|_| random.sample(StandardNormal)).collect()
}

/// Rows of standard normals.
#[derive(Clone)]
struct Table(Rc<[f64]>, usize);

impl Table {
    fn new(seed: u64, rows: usize, n: usize) -> Self {
        Self(normals(seed, rows * n).into(), n)
    }

    fn rows(&self) -> u64 {
        (self.0.len() / self.1) as u64
    }

    fn row(&self, row: u64) -> &[f64] {
        &self.0[row as usize * self.1..][..self.1]
    }

    fn mean(&self, term: impl Fn(&[f64]) -> Vec<f64>) -> Vec<f64> {
        let mut mean = vec![0.0; term(self.row(0)).len()];
        (0..self.rows())
            .for_each(|row| axpy(1.0 / self.rows() as f64, &term(self.row(row)), &mut mean));
        mean
    }
}

/// Each entry of the objective's mean target, which has the length 2.
fn centre(n: usize) -> f64 {
    2.0 / (n as f64).sqrt()
}

/// The mean of ½‖x − centre − row‖², with derivatives up to this order.
fn nearness(targets: &Table, order: u32) -> ProblemBuilder<'static> {
    let (n, table) = (targets.1, targets.clone());
    let miss = move |x: &[f64], row| {
        Vec::from_iter(
            x.iter()
                .zip(table.row(row))
                .map(|(x, noise)| x - centre(n) - noise),
        )
    };
    let same = miss.clone();
    let mut builder = Problem::builder(vec![0.0; n])
        .with_finite_sum(targets.rows(), move |x, row| {
            0.5 * norm_2(&miss(x, row)).powi(2)
        });
    if order >= 1 {
        builder = builder
            .with_sampled_gradient(move |x, row, gradient| gradient.copy_from_slice(&same(x, row)));
    }
    if order >= 2 {
        builder = builder.with_sampled_hessian(move |_, _, hessian| {
            hessian
                .iter_mut()
                .step_by(n + 1)
                .for_each(|entry| *entry = 1.0)
        });
    }
    builder
}

/// Adds that the mean of (aᵀx)² lies within `bounds`. Order 3 gives the Hessian as products.
fn with_energy(
    builder: ProblemBuilder<'static>,
    table: &Table,
    bounds: Bounds,
    order: u32,
) -> ProblemBuilder<'static> {
    let [a, b, c] = [(); 3].map(|()| table.clone());
    let mut builder =
        builder.with_finite_sum_constraints(table.rows(), [bounds], move |x, row, c| {
            c[0] = dot(a.row(row), x).powi(2)
        });
    if order >= 1 {
        builder = builder.with_sampled_jacobian(move |x, row, jacobian| {
            axpy(2.0 * dot(b.row(row), x), b.row(row), jacobian)
        });
    }
    match order {
        2 => builder.with_sampled_constraint_hessian(move |x, row, multipliers, hessian| {
            for (line, entry) in hessian.chunks_mut(x.len()).zip(c.row(row)) {
                axpy(2.0 * multipliers[0] * entry, c.row(row), line);
            }
        }),
        3 => builder.with_sampled_constraint_hessian_product(move |_, row, multipliers, v, out| {
            axpy(2.0 * multipliers[0] * dot(c.row(row), v), c.row(row), out)
        }),
        _ => builder,
    }
}

/// The ball problem: for the population, x is half the centre, with the multiplier ½.
pub fn ball(seed: u64, rows: usize, n: usize) -> Problem<'static> {
    let (targets, directions) = (
        Table::new(2 * seed, rows, n),
        Table::new(2 * seed + 1, rows, n),
    );
    with_energy(nearness(&targets, 2), &directions, Bounds::at_most(1.0), 2)
        .build()
        .unwrap()
}

#[test]
fn the_answer_is_that_of_all_the_rows_whatever_is_supplied() {
    let n = 6;
    let targets = Table::new(1, 5000, n);
    for rows in [5000, 40, 12_000] {
        let directions = Table::new(2, rows, n);
        for (order, bounds) in (0..4).flat_map(|order| {
            [
                (order, Bounds::at_most(1.0)),
                (order, Bounds::new(1.0, 1.0)),
            ]
        }) {
            let problem = with_energy(nearness(&targets, order), &directions, bounds, order)
                .build()
                .unwrap();
            let solution = converged(&problem, &options(1e-7));
            let (x, multiplier) = (solution.x(), solution.multipliers()[0]);
            let mut residual = targets.mean(|row| {
                Vec::from_iter(x.iter().zip(row).map(|(x, noise)| x - centre(n) - noise))
            });
            axpy(
                2.0 * multiplier,
                &directions.mean(|a| Vec::from_iter(a.iter().map(|entry| entry * dot(a, x)))),
                &mut residual,
            );
            let moments = directions.mean(|a| vec![dot(a, x).powi(2), dot(a, x).powi(4)]);
            assert!(
                norm_2(&residual) < 1e-6 && (moments[0] - 1.0).abs() < 1e-7 && multiplier > 0.0,
                "{solution}"
            );

            let estimate = solution.constraint_estimates()[0];
            let error = ((moments[1] - moments[0].powi(2)) / (rows - 1) as f64).sqrt();
            assert!(
                solution.is_exact()
                    && distance(
                        &[estimate.value, estimate.standard_error],
                        &[moments[0], error]
                    ) < 1e-10
            );
        }
    }
}

#[test]
fn shared_rows_are_read_in_few_passes() {
    let counts = converged(&ball(3, 100_000, 20), &options(1e-6)).counts();
    let passes = counts.samples_read as f64 / 1e5;
    println!("{passes} passes");
    assert!(
        passes < 9.0 && counts.constraint_samples > 200_000,
        "{passes} passes"
    );
}

#[test]
fn means_mix_with_exact_constraints_of_every_form_and_an_exact_objective() {
    // min ½‖x‖² with x₀ = 2x₁, x₃ ≥ ½, a mean near x₀ + x₁ + x₂ that is at least 1, and one that is idle.
    let table = Table::new(4, 3000, 4);
    let slopes = |row: &[f64]| [1.0 + row[0], 1.0 + row[1], 1.0 + row[2], 0.0];
    let mean = table.mean(|row| slopes(row).to_vec());
    let along = (2.0 * mean[0] + mean[1]) / 5.0;
    let multiplier = (5.0 * along * along + mean[2] * mean[2]).recip();
    let expected = [
        2.0 * multiplier * along,
        multiplier * along,
        multiplier * mean[2],
        0.5,
    ];
    for form in 0..4 {
        let builder = Problem::builder([1.0; 4])
            .with_objective(|x| 0.5 * dot(x, x))
            .with_variable_bounds([
                Bounds::FREE,
                Bounds::FREE,
                Bounds::FREE,
                Bounds::at_least(0.5),
            ])
            .with_constraints(1, |x, c| c[0] = x[0] - 2.0 * x[1])
            .with_finite_sum_constraints(7, [Bounds::at_most(50.0)], |x, row, c| {
                c[0] = x[3] * row as f64
            })
            .with_finite_sum_constraints(3000, [Bounds::at_least(1.0)], |x, row, c| {
                c[0] = dot(&slopes(table.row(row)), x)
            });
        let builder = match form {
            0 => builder,
            1 => builder.with_jacobian(|_, row| row[..2].copy_from_slice(&[1.0, -2.0])),
            2 => builder
                .with_sparse_jacobian([(0, 0), (0, 1)], |_, row| row.copy_from_slice(&[1.0, -2.0])),
            _ => builder.with_jacobian_products(
                |_, v, out| out[0] = v[0] - 2.0 * v[1],
                |_, w, out| out[..2].copy_from_slice(&[w[0], -2.0 * w[0]]),
            ),
        };
        let solution = converged(&builder.build().unwrap(), &options(1e-7));
        assert!(distance(solution.x(), &expected) < 1e-6, "{solution}");
        assert!(distance(&solution.multipliers()[1..], &[0.0, -multiplier]) < 1e-6);
        assert_eq!(
            Vec::from_iter(
                solution
                    .constraint_estimates()
                    .iter()
                    .map(|estimate| estimate.row)
            ),
            [1, 2]
        );
    }
}

#[test]
fn a_group_that_small_batches_miss_is_met_all_the_same() {
    // Five rows among 50,000 belong to the group, whose mean of x₀ · (row / 10,000) must be at least 6.
    let targets = Table::new(5, 50_000, 3);
    for seed in 0..5 {
        let problem = nearness(&targets, 2)
            .with_finite_sum_constraints(50_000, [Bounds::at_least(6.0)], |x, row, c| {
                c[0] = if row % 10_000 == 0 {
                    x[0] * row as f64
                } else {
                    0.0
                }
            })
            .build()
            .unwrap();
        let solution = converged(&problem, &options(1e-7).with_seed(seed));
        assert!((solution.x()[0] - 3.0).abs() < 1e-6, "{solution}");
    }
}

#[test]
fn only_all_the_rows_can_make_a_constraint_infeasible() {
    // The mean of ‖x − row‖² is at least the rows' variance, which half of all small batches exceed.
    let (targets, table) = (Table::new(6, 20_000, 3), Table::new(7, 20_000, 3));
    let mean = table.mean(<[f64]>::to_vec);
    let least = table.mean(|row| vec![dot(row, row)])[0] - dot(&mean, &mean);
    for (seed, room) in (0..6).flat_map(|seed| [(seed, 1e-4), (seed, -1e-4)]) {
        let table = table.clone();
        let problem = nearness(&targets, 2)
            .with_finite_sum_constraints(
                20_000,
                [Bounds::at_most(least + room)],
                move |x, row, c| {
                    c[0] = dot(x, x) - 2.0 * dot(x, table.row(row)) + norm_2(table.row(row)).powi(2)
                },
            )
            .build()
            .unwrap();
        let solution = solve(&problem, &options(1e-6).with_seed(seed)).unwrap();
        let expected = if room > 0.0 {
            Status::Converged
        } else {
            Status::Infeasible
        };
        assert!(
            solution.status() == expected && solution.is_exact(),
            "{solution}"
        );
        assert!(distance(solution.x(), &mean) < 1e-2);
    }
}

/// Of 200 runs on the ball problem: those whose x is in the ball with and without `confidence`, and the
/// share of the 95% intervals that cover.
pub fn ball_coverage(n: usize, solve: impl Fn(Options) -> Solution) -> (usize, usize, f64) {
    let (mut inside, mut inside_by_luck, mut covered) = (0, 0, 0);
    for seed in 0..200 {
        let options = Options::default().with_seed(seed);
        let plain = solve(options.clone().with_standard_errors(true));
        let errors = plain.standard_errors().unwrap_or_else(|| panic!("{plain}"));
        covered += plain
            .x()
            .iter()
            .zip(errors)
            .filter(|&(x, error)| (x - 0.5 * centre(n)).abs() <= 1.96 * error)
            .count();
        inside_by_luck += usize::from(norm_2(plain.x()) <= 1.0);
        let options = options.set("confidence", 0.95).unwrap();
        inside += usize::from(norm_2(solve(options).x()) <= 1.0);
    }
    let coverage = covered as f64 / (200 * n) as f64;
    println!("n = {n}: inside {inside}, without confidence {inside_by_luck}, coverage {coverage}");
    (inside, inside_by_luck, coverage)
}

#[test]
fn confidence_and_standard_errors_hold_for_the_population() {
    // With 20 variables the fit to the rows is worth nearly a standard error.
    for n in [2, 20] {
        let (inside, by_luck, coverage) = ball_coverage(n, |options| {
            converged(&ball(options.seed(), 1000, n), &options)
        });
        assert!(
            (182..=197).contains(&inside) && by_luck < 120 && (0.925..0.97).contains(&coverage)
        );
    }
}

#[test]
fn a_confidence_that_the_rows_cannot_give_is_said() {
    let (table, options) = (
        Table::new(8, 200, 1),
        options(1e-6).set("confidence", 0.99).unwrap(),
    );
    let mean = table.mean(<[f64]>::to_vec)[0];
    let solve = |bounds| {
        let problem = Problem::builder([0.5])
            .with_objective(|x| (x[0] - 1.0).powi(2))
            .with_finite_sum_constraints(200, [bounds], |x, row, c| {
                c[0] = x[0] * x[0] + table.row(row)[0] - mean
            })
            .build()
            .unwrap();
        solve(&problem, &options).unwrap()
    };
    let beyond = solve(Bounds::at_most(0.01));
    assert!(
        beyond.status() == Status::Infeasible && beyond.message().contains("confidence"),
        "{beyond}"
    );
    let narrow = solve(Bounds::new(0.2, 0.3));
    assert!(
        narrow.notes().any(|note| note.contains("too narrow"))
            && (narrow.x()[0] - 0.5).abs() < 0.02,
        "{narrow}"
    );
}

/// Stops after each iteration, and goes on from a checkpoint.
pub fn expect_same_when_resumed(problem: &Problem, options: &Options) {
    let (whole, mut solver) = (
        solve(problem, options).unwrap(),
        Solver::new(problem, options).unwrap(),
    );
    while solver.step().is_none() {
        // A budget sets aside enough for three restarts; more would take samples from the steps.
        if options.max_samples().is_some() && ![1, 2, 4].contains(&solver.progress().iteration()) {
            continue;
        }
        let checkpoint =
            Checkpoint::from_bytes(&solver.checkpoint().unwrap().to_bytes().unwrap()).unwrap();
        solver = Solver::resume(problem, options, &checkpoint).unwrap();
    }
    let resumed = solver.finish();
    assert!(whole.iterations() > 3);
    assert_eq!(
        (resumed.x(), resumed.counts().samples(), resumed.status()),
        (whole.x(), whole.counts().samples(), whole.status())
    );
    assert_eq!(resumed.constraint_estimates(), whole.constraint_estimates());
}

#[test]
fn checkpoints_keep_the_bits_and_know_the_rows() {
    let (problem, options) = (
        ball(9, 20_000, 4),
        options(1e-8).set("confidence", 0.9).unwrap(),
    );
    expect_same_when_resumed(&problem, &options);

    let of = |seed| {
        let builder = nearness(&Table::new(1, 500, 2), 1);
        let problem = with_energy(builder, &Table::new(seed, 500, 2), Bounds::at_most(1.0), 1)
            .build()
            .unwrap();
        problem.with_start(vec![1.0; 2]).unwrap()
    };
    let checkpoint = Solver::new(&of(2), &options).unwrap().checkpoint().unwrap();
    let error = Solver::resume(&of(3), &options, &checkpoint)
        .map(drop)
        .unwrap_err();
    assert!(error.to_string().contains("other constraints"), "{error}");
}

#[test]
fn a_budget_counts_the_constraints_rows_and_part_of_them_never_converges() {
    let problem = ball(10, 50_000, 4);
    for budget in [0, 100, 3000, 60_000, 190_000] {
        let solution = solve(&problem, &options(0.5).with_max_samples(budget)).unwrap();
        assert!(
            solution.status() == Status::SampleLimit && !solution.is_exact(),
            "{solution}"
        );
        assert!(solution.counts().samples() <= budget);
    }
}

#[test]
fn what_cannot_be_sampled_is_refused_by_name() {
    let problem = ball(11, 100, 2).with_constraint_names(|_| Some("energy"));
    for &method in Method::ALL.iter().filter(|&&method| method != Method::Auto) {
        let error = solve(&problem, &Options::new(method)).unwrap_err();
        assert!(matches!(error, Error::SampledConstraint { .. }));
        assert!(error.to_string().contains("energy") && error.to_string().contains(method.name()));
    }
    let empty = nearness(&Table::new(1, 10, 2), 1).with_finite_sum_constraints(
        0,
        [Bounds::ZERO],
        |_, _, _| (),
    );
    let error = solve(&empty.build().unwrap(), &Options::default()).unwrap_err();
    assert_eq!(error.to_string(), "constraint c[0] is a mean over no rows");
}
