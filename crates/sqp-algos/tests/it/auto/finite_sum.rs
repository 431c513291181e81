//! The finite-sum path.

use std::fs;

use sqp_algos::{
    Batch, Bounds, Estimate, Objective, Problem, Solution, Solver, Status, Wanted, derive_seed,
    solve,
    vector::{axpy, dot, norm_inf},
};
use sqp_problems::{
    data::{Dataset, Generator, Reader},
    logistic::{self, WeightConstraints},
    regression::{Loss, Regression},
};

use super::{converged, distance, means::normals, options};
use crate::support::data;

fn passes(problem: &Problem, solution: &Solution) -> f64 {
    solution.counts().samples_read as f64 / problem.objective().population().unwrap() as f64
}

/// Solves, and checks the stopping rule on a fresh pass over every row.
#[track_caller]
fn certain(problem: &Problem, seed: u64) -> Solution {
    let solution = converged(problem, &options(1e-6).with_seed(seed));
    assert!(solution.is_exact());
    expect_stationary(problem, solution.x(), solution.multipliers());
    solution
}

/// The passes of the first run alone, without the search over starts that a negative multiplier sets off.
#[track_caller]
fn first_passes(problem: &Problem) -> f64 {
    let mut solver = Solver::new(problem, &options(1e-6)).unwrap();
    while solver.step().is_none() {}
    assert_eq!(solver.step(), Some(Status::Converged));
    let progress = solver.progress();
    expect_stationary(problem, progress.x(), progress.multipliers());
    progress.counts().samples_read as f64 / problem.objective().population().unwrap() as f64
}

#[track_caller]
fn expect_stationary(problem: &Problem, x: &[f64], multipliers: &[f64]) {
    let Objective::Sampled(objective) = problem.objective() else {
        panic!("not sampled")
    };
    let (n, m) = (problem.variable_count(), problem.constraint_count());
    let mut whole = Estimate::new(n, Wanted::Gradient);
    objective
        .accumulate(
            x,
            &Batch::new(0, objective.population().unwrap()),
            &mut whole,
        )
        .unwrap();
    let (mut values, mut jacobian) = (vec![0.0; m], sqp_algos::Matrix::zeros(m, n));
    problem.constraints().values(x, &mut values).unwrap();
    problem
        .constraints()
        .jacobian(x, jacobian.values_mut())
        .unwrap();
    let truth = super::Truth {
        gradient: whole.gradient().to_vec(),
        feasibility: norm_inf(&values),
        jacobian,
    };
    assert!(truth.meets_rule(multipliers, 1e-6));
}

fn on_sphere(generator: &Generator, rows: &Dataset) -> Problem<'static> {
    logistic::problem(
        rows,
        generator.constraints(4).unwrap().with_norm(1.0).unwrap(),
    )
    .unwrap()
}

#[test]
#[ignore = "needs SQP_DATA"]
fn it_reaches_the_reference_optima_and_the_large_ones_in_six_passes() {
    let (table, folder) = (data("reference/logistic-optima.tsv"), data("libsvm"));
    for line in fs::read_to_string(table).unwrap().lines().skip(1) {
        let (name, optimum) = line.split_once('\t').unwrap();
        let (rows, schema) = Reader::new().read(folder.join(name)).unwrap();
        let constraints = schema
            .read_constraints(folder.join(format!("{name}.constraints.csv")))
            .unwrap();
        let problem = logistic::problem(&rows, constraints.with_norm(1.0).unwrap()).unwrap();
        for seed in 0..3 {
            let solution = certain(&problem, seed);
            assert!(
                (solution.objective() - optimum.parse::<f64>().unwrap()).abs() < 1e-7,
                "{name}"
            );
            println!(
                "{name}, seed {seed}: {:.1} passes",
                passes(&problem, &solution)
            );
            assert!(
                rows.row_count() < 8000 || passes(&problem, &solution) <= 6.0,
                "{name}"
            );
        }
    }
}

#[test]
fn passes_fall_as_the_data_grow() {
    let generator = Generator::dense(20).unwrap();
    let [few, some, many] = [2_000, 20_000, 500_000].map(|count| {
        let problem = on_sphere(&generator, &generator.rows(0..count));
        passes(&problem, &certain(&problem, 0))
    });
    println!("passes at 2,000, 20,000 and 500,000 rows: {few:.1}, {some:.1}, {many:.1}");
    assert!(
        few > some && some > many && many < 4.5,
        "{few} {some} {many}"
    );
}

#[test]
fn unscaled_features_give_the_scaled_answer() {
    let rows = Generator::dense(12).unwrap().rows(0..3000);
    let unit = |feature: usize| 10_f64.powi(feature as i32 % 8 - 2);
    let stretch = |row| {
        (
            rows.is_positive(row),
            rows.row(row)
                .map(|(feature, value)| (feature, value * unit(feature))),
        )
    };
    let stretched = Dataset::from_rows(12, (0..3000).map(stretch)).unwrap();
    let fit = |rows: &Dataset| {
        converged(
            &logistic::problem(rows, WeightConstraints::none(12)).unwrap(),
            &options(1e-8),
        )
    };
    let rescaled: Vec<f64> = fit(&stretched)
        .x()
        .iter()
        .enumerate()
        .map(|(feature, x)| x * unit(feature))
        .collect();
    assert!(distance(&rescaled, fit(&rows).x()) < 1e-4);
    certain(&on_sphere(&Generator::dense(12).unwrap(), &stretched), 0);
}

/// Generated rows with each feature multiplied by its unit.
fn in_units(generator: &Generator, unit: impl Fn(usize) -> f64) -> Dataset {
    let rows = generator.rows(0..1500);
    let stretch = |row| {
        let values = rows
            .row(row)
            .map(|(feature, value)| (feature, value * unit(feature)));
        (rows.is_positive(row), values)
    };
    Dataset::from_rows(rows.feature_count(), (0..1500).map(stretch)).unwrap()
}

#[test]
fn one_huge_feature_does_not_spoil_the_multipliers() {
    let generator = Generator::dense(12).unwrap();
    for huge in [1e5, 1e8] {
        let rows = in_units(&generator, |feature| if feature == 1 { huge } else { 1.0 });
        let problem = on_sphere(&generator, &rows);
        let passes = first_passes(&problem);
        assert!(passes < 100.0, "{huge:e}: {passes}");
    }
}

#[test]
fn tiny_features_reach_the_same_loss() {
    let [plain, tiny] = [1.0, 1e-9].map(|unit| {
        let rows = in_units(&Generator::dense(6).unwrap(), |_| unit);
        let problem = logistic::problem(&rows, WeightConstraints::none(6)).unwrap();
        converged(&problem, &options(1e-6)).objective()
    });
    assert!((plain - tiny).abs() < 1e-6, "{plain} {tiny}");
}

#[test]
fn separable_rows_are_not_followed_to_underflow() {
    let rows = Generator::dense(6).unwrap().rows(0..2);
    let problem = logistic::problem(&rows, WeightConstraints::none(6)).unwrap();
    let solution = converged(&problem, &options(1e-6));
    assert!(
        solution.objective() < 1e-4 && solution.iterations() < 40,
        "{solution}"
    );
}

#[test]
fn wide_sparse_data_need_no_square_matrix() {
    let generator = Generator::sparse(100_000, 10).unwrap();
    let solution = certain(&on_sphere(&generator, &generator.rows(0..5000)), 0);
    assert!(
        solution.counts().flops < 1e10,
        "less than one product with an n by n array"
    );
}

fn uniform(seed: u64) -> f64 {
    derive_seed(seed, 0) as i64 as f64 / i64::MAX as f64
}

/// The mean of `factor`·½‖x − ξ‖² over rows, with x₀ + x₁ = 1; row k is (1, 2, 3) plus uniform noise.
fn projection(first_row: u64, rows: u64, factor: f64) -> Problem<'static> {
    let centre =
        move |row: u64, j: usize| 1.0 + j as f64 + uniform(3 * (first_row + row) + j as u64);
    Problem::builder([0.0; 3])
        .with_finite_sum(rows, move |x, row| {
            (0..3)
                .map(|j| 0.5 * factor * (x[j] - centre(row, j)).powi(2))
                .sum::<f64>()
        })
        .with_sampled_gradient(move |x, row, g| {
            (0..3).for_each(|j| g[j] = factor * (x[j] - centre(row, j)))
        })
        .with_constraints(1, |x, c| c[0] = x[0] + x[1] - 1.0)
        .build()
        .unwrap()
}

#[test]
fn gradients_alone_suffice_in_any_units() {
    let mean =
        |j: u64| 1.0 + j as f64 + (0..5000).map(|row| uniform(3 * row + j)).sum::<f64>() / 5000.0;
    let excess = 0.5 * (mean(0) + mean(1) - 1.0);
    for factor in [1.0, 1e-12, 1e12] {
        let solution = converged(&projection(0, 5000, factor), &options(1e-8));
        assert!(
            distance(solution.x(), &[mean(0) - excess, mean(1) - excess, mean(2)]) < 1e-6,
            "{factor:e}"
        );
    }
}

#[test]
fn standard_errors_match_the_closed_form_and_cover() {
    let mut covered = 0;
    for set in 0..300 {
        let solution = converged(
            &projection(400 * set, 400, 1.0),
            &options(1e-8).with_standard_errors(true),
        );
        let errors = solution.standard_errors().unwrap();
        // A uniform entry has variance 1/3, and the constraint halves that of the first two.
        for (error, variance) in errors.iter().zip([1.0 / 6.0, 1.0 / 6.0, 1.0 / 3.0]) {
            assert!((error / (variance / 400.0_f64).sqrt() - 1.0).abs() < 0.15);
        }
        covered += [(0, 0.0), (2, 3.0)]
            .iter()
            .filter(|&&(j, truth)| (solution.x()[j] - truth).abs() <= 1.96 * errors[j])
            .count();
    }
    println!("{covered} of 600 intervals cover");
    assert!((552..=588).contains(&covered), "{covered} of 600");
}

#[test]
fn infeasible_and_unbounded_sums_are_reported() {
    let sum =
        || Problem::builder([1.0, 1.0]).with_finite_sum(1000, |x, row| x[0] * (2.0 + uniform(row)));
    let status = |problem: Problem| solve(&problem, &options(1e-6)).unwrap().status();
    assert_eq!(
        status(
            sum()
                .with_constraints(1, |x, c| c[0] = x[0] * x[0] + 1.0)
                .build()
                .unwrap()
        ),
        Status::Infeasible
    );
    assert_eq!(
        status(
            sum()
                .with_constraints(1, |x, c| c[0] = x[0] - x[1])
                .build()
                .unwrap()
        ),
        Status::Unbounded
    );
}

#[test]
fn shared_factors_in_wide_rows_cost_few_passes() {
    let (n, rows) = (1200, 6000);
    // Each with the passes that the diagonal alone takes.
    for (factors, by_diagonal) in [(3, 61.0), (12, 218.0)] {
        let (loadings, truth) = (normals(1, factors * n), normals(2, n));
        let (mut values, mut labels) = (Vec::new(), Vec::new());
        for row in 0..rows {
            let mut features = normals(derive_seed(3, row), n);
            for (loading, factor) in loadings
                .chunks(n)
                .zip(normals(derive_seed(4, row), factors))
            {
                axpy(factor, loading, &mut features);
            }
            labels.push(dot(&features, &truth) > 30.0 * uniform(row));
            values.extend(features);
        }
        let data = Dataset::dense(n, values, &labels).unwrap();
        let problem =
            logistic::problem(&data, WeightConstraints::none(n).with_norm(1.0).unwrap()).unwrap();
        let passes = passes(&problem, &certain(&problem, 0));
        println!("{factors} factors: {passes:.1} passes");
        assert!(passes < 0.6 * by_diagonal);
    }
}

/// Rows of ones, in which feature j has a frequency near 1/j.
fn skewed_ones(n: usize, count: u64, length: u64) -> Dataset {
    let truth = normals(5, n);
    let row = |row: u64| {
        let column = |k| (n as f64).powf(0.5 + 0.5 * uniform(derive_seed(row, k))) as usize - 1;
        let columns = std::collections::BTreeSet::from_iter((0..length).map(column));
        let margin: f64 = columns.iter().map(|&column| truth[column]).sum();
        (
            margin > 3.0 * uniform(row),
            columns.into_iter().map(|column| (column, 1.0)),
        )
    };
    Dataset::from_rows(n, (0..count).map(row)).unwrap()
}

#[test]
fn wide_rows_of_ones_with_skewed_frequencies_cost_few_passes() {
    // Their mean row is one large direction, which a random probe among so many features misses.
    for (n, count, length, most) in [(20_000, 60_000, 25, 15.0), (30_000, 20_000, 40, 20.0)] {
        let data = skewed_ones(n, count, length);
        let problem =
            logistic::problem(&data, WeightConstraints::none(n).with_norm(1.0).unwrap()).unwrap();
        let passes = passes(&problem, &certain(&problem, 0));
        println!("{n} features: {passes:.1} passes");
        assert!(passes < most);
    }
}

#[test]
fn a_start_far_up_an_exponential_costs_few_passes() {
    // On the sphere, the start's scores are about 165 and 50.
    for (n, width, most) in [(30, 20.0, 250.0), (1100, 1.0, 150.0)] {
        let (rows, truth) = (3000, normals(6, n));
        let entry = |index: usize| width * 0.5 * (1.0 + uniform(derive_seed(7, index as u64)));
        let values = Vec::from_iter((0..rows * n).map(entry));
        let count = |row: &[f64]| (dot(row, &truth) / width / (n as f64).sqrt()).exp().round();
        let counts = Vec::from_iter(values.chunks(n).map(count));
        let data = Dataset::dense(n, values, &vec![true; rows])
            .and_then(|data| data.with_responses(counts));
        let fit = Regression::new(&data.unwrap(), Loss::Poisson).and_then(|fit| fit.with_norm(3.0));
        let problem = fit.unwrap().problem().unwrap();
        let passes = first_passes(&problem);
        println!("{n} features: {passes:.1} passes");
        assert!(passes < most);
    }
}

#[test]
fn bounds_on_a_wide_sum_give_the_fixed_fit_and_cost_next_to_nothing() {
    let data = skewed_ones(3000, 10_000, 20);
    let fit = |bounds: Bounds, stride: usize| {
        let fit = Regression::new(&data, Loss::Logistic).and_then(|fit| fit.with_ridge(1e-3));
        let bound = |fit: Regression, j| fit.with_bounds(j, bounds).unwrap();
        let problem = (1..3000)
            .step_by(stride)
            .fold(fit.unwrap(), bound)
            .problem()
            .unwrap();
        let solution = converged(&problem, &options(1e-6));
        (passes(&problem, &solution), solution)
    };
    let (plain, _) = fit(Bounds::FREE, 3000);
    assert!(fit(Bounds::at_least(-1e3), 3000).0 <= 1.1 * plain);
    assert!(fit(Bounds::at_least(0.0), 2).0 <= 2.0 * plain);
    let ((passes, bounded), (_, fixed)) = (
        fit(Bounds::at_least(3.0), 3000),
        fit(Bounds::new(3.0, 3.0), 3000),
    );
    assert!(distance(bounded.x(), fixed.x()) < 1e-3 && passes <= 2.0 * plain);
}

#[test]
fn an_error_of_the_first_sample_ends_the_run() {
    struct FailsOnce(std::cell::Cell<bool>);
    impl sqp_core::SampledObjective for FailsOnce {
        fn variable_count(&self) -> usize {
            2
        }

        fn population(&self) -> Option<u64> {
            Some(100)
        }

        fn accumulate(
            &self,
            x: &[f64],
            batch: &Batch,
            estimate: &mut Estimate,
        ) -> Result<(), sqp_core::EvalError> {
            if !self.0.replace(true) {
                return Err(sqp_core::EvalError::new("interrupted"));
            }
            (0..batch.size()).for_each(|_| estimate.push(x[0], &[1.0, 0.0]));
            Ok(())
        }
    }
    let circle = WeightConstraints::none(2).with_norm(1.0).unwrap();
    let problem = Problem::new(
        Objective::sampled(FailsOnce(false.into())),
        circle,
        vec![2.0, 3.0],
    )
    .unwrap();
    let solution = solve(&problem, &options(1e-6)).unwrap();
    assert_eq!(solution.status(), Status::EvaluationError);
    assert!(solution.message().contains("interrupted"));
}
