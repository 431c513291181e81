//! Simulations on several threads: shared runs, statistics of a batch and error bars.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sqp_algos::{Bounds, Options, Problem, Simulation, Solution, Status, derive_seed, solve};

/// Uniform on [−1, 1], so its variance is ⅓.
fn noise(sample: u64, index: usize) -> f64 {
    derive_seed(sample, index as u64) as i64 as f64 / i64::MAX as f64
}

fn on_threads(count: usize, work: impl FnOnce() -> Solution + Send) -> Solution {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(count).build();
    pool.unwrap().install(work)
}

#[test]
fn one_run_serves_all_its_outputs_on_any_number_of_threads() {
    let study = || {
        let runs = AtomicU64::new(0);
        let run = Simulation::mean(2, |x, seed, out| {
            runs.fetch_add(1, Relaxed);
            out[0] = (0..2).map(|j| (x[j] - 1.0 - noise(seed, j)).powi(2)).sum();
            out[1] = x[0] + x[1] + noise(seed, 2);
        });
        let problem = Problem::builder([0.0; 2]).with_simulation(run, [Bounds::at_most(1.0)]);
        let options = Options::default().with_max_samples(50_000);
        let solution = solve(
            &problem.build().unwrap(),
            &options.with_standard_errors(true),
        );
        let solution = solution.unwrap();
        assert_eq!(solution.counts().samples(), runs.load(Relaxed));
        solution
    };
    let (alone, spread) = (on_threads(1, study), on_threads(3, study));
    assert_eq!(
        (alone.x(), alone.covariance()),
        (spread.x(), spread.covariance())
    );
    for (x, error) in alone.x().iter().zip(alone.standard_errors().unwrap()) {
        assert!(
            (x - 0.5).abs() < 5.0 * error && *error < 0.02,
            "{x} ± {error}"
        );
    }
}

#[test]
fn parallel_closures_give_the_bits_of_serial_ones() {
    let distance = |x: &[f64]| (x[0] - 3.0).powi(2) + (x[1] - 4.0).powi(2);
    let circle = |x: &[f64], c: &mut [f64]| c[0] = x[0] * x[0] + x[1] * x[1] - 1.0;
    let serial = Problem::builder([1.0, 0.0])
        .with_objective(distance)
        .with_constraints(1, circle);
    let serial = solve(&serial.build().unwrap(), &Options::default()).unwrap();
    let parallel = on_threads(3, || {
        let problem = Problem::builder([1.0, 0.0]).with_parallel_objective(distance);
        solve(
            &problem
                .with_parallel_constraints(1, circle)
                .build()
                .unwrap(),
            &Options::default(),
        )
        .unwrap()
    });
    assert_eq!(
        (serial.x(), serial.counts()),
        (parallel.x(), parallel.counts())
    );
    assert!((parallel.x()[0] - 0.6).abs() < 1e-6);
}

#[test]
fn an_error_on_a_thread_ends_the_run_as_itself() {
    let run = Simulation::mean(1, |x, seed, out| {
        out[0] = (x[0] - noise(seed, 0)).powi(2);
        if x[0] < 2.0 {
            Err(std::fmt::Error)
        } else {
            Ok(())
        }
    });
    let problem = Problem::builder([5.0])
        .with_simulation(run, [])
        .build()
        .unwrap();
    let solution = solve(&problem, &Options::default().with_max_samples(10_000)).unwrap();
    assert_eq!(solution.status(), Status::EvaluationError);
    assert!(
        solution
            .error()
            .unwrap()
            .downcast_ref::<std::fmt::Error>()
            .is_some()
    );
}

#[test]
fn a_simulation_must_fit_its_problem() {
    let run = |outputs| Simulation::mean(outputs, |x, _, out| out.fill(x[0]));
    let builder = || Problem::builder([0.0]);
    assert!(builder().with_simulation(run(0), []).build().is_err());
    assert!(builder().with_simulation(run(2), []).build().is_err());
    assert!(
        builder()
            .with_objective(|x| x[0])
            .with_simulation(run(1), [])
            .build()
            .is_err()
    );
}

/// The variance of a mix of two assets, of which the second varies twice as much. It is least at 0.8.
fn risk<'a>() -> Simulation<'a> {
    Simulation::statistic(1, |x, samples, out| {
        let gain =
            |&sample: &u64| 5.0 + x[0] * noise(sample, 0) + 2.0 * (1.0 - x[0]) * noise(sample, 1);
        let mean = |of: &dyn Fn(f64) -> f64| {
            samples.iter().map(gain).map(of).sum::<f64>() / samples.len() as f64
        };
        let centre = mean(&|gain| gain);
        out[0] = mean(&|gain| (gain - centre).powi(2));
    })
}

#[test]
fn a_statistic_of_rows_gets_its_errors_by_leaving_groups_out() {
    let problem = Problem::builder([0.0]).with_simulation(risk().over_rows(4000), []);
    let options = Options::default().with_standard_errors(true);
    let solution = solve(&problem.build().unwrap(), &options).unwrap();
    assert_eq!(solution.status(), Status::Converged);
    // A row's slope, 2(0.8a + 0.4b)(a − 2b), has this variance for uniform a and b. The curvature is 10/3.
    let variance: f64 = 4.0 * (1.28 / 5.0 + (1.44 - 1.28) / 9.0);
    let expected = (variance / 4000.0).sqrt() * 0.3;
    let error = solution.standard_errors().unwrap()[0];
    assert!(
        (error / expected - 1.0).abs() < 0.2,
        "{error} for {expected}"
    );
    assert!((solution.x()[0] - 0.8).abs() < 4.0 * error);
    assert!((solution.covariance().unwrap()[0] / (error * error) - 1.0).abs() < 1e-9);
    let bound = solution.gap_bound().unwrap() / (0.5 * 10.0 / 3.0 * error * error);
    assert!((bound / 3.84 - 1.0).abs() < 0.15, "{bound}");
}

#[test]
fn the_error_bars_of_a_statistic_of_draws_cover() {
    let problem = Problem::builder([0.1])
        .with_simulation(risk(), [])
        .build()
        .unwrap();
    let options = Options::default()
        .with_max_samples(100_000)
        .with_standard_errors(true);
    let mut covered = [0; 3];
    for seed in 0..40 {
        let solution = solve(&problem, &options.clone().with_seed(seed)).unwrap();
        let (miss, error) = (
            solution.x()[0] - 0.8,
            solution.standard_errors().unwrap()[0],
        );
        let gap = 5.0 / 3.0 * miss * miss;
        let value_miss = solution.objective() - 0.8 / 3.0 - gap;
        covered[0] += u32::from(miss.abs() < 1.96 * error && error < 0.01);
        covered[1] += u32::from(value_miss.abs() < 1.96 * solution.objective_standard_error());
        covered[2] += u32::from(gap < solution.gap_bound().unwrap());
    }
    assert!(covered.iter().all(|&count| count >= 31), "{covered:?}");
}

/// The root mean square over some seeds of each variable's miss, and of its standard error.
fn misses_and_errors(problem: &Problem, answer: [f64; 2], samples: u64) -> [[f64; 2]; 2] {
    let (seeds, mut squares) = (20, [[0.0; 2]; 2]);
    for seed in 0..seeds {
        let options = Options::default().with_max_samples(samples).with_seed(seed);
        let solution = solve(problem, &options.with_standard_errors(true)).unwrap();
        assert_eq!(solution.status(), Status::SampleLimit);
        for j in 0..2 {
            squares[0][j] += (solution.x()[j] - answer[j]).powi(2);
            squares[1][j] += solution
                .standard_errors()
                .map_or(f64::NAN, |errors| errors[j].powi(2));
        }
    }
    squares.map(|pair| pair.map(|sum: f64| (sum / seeds as f64).sqrt()))
}

/// Two means of functions of a draw of x₀ + x₁u, with u uniform on [−1, 1], against their targets.
fn calibration<'a>(terms: fn(f64) -> [f64; 2], targets: [f64; 2]) -> Problem<'a> {
    let distance = Simulation::statistic(1, move |x, samples, out| {
        let miss = |k: usize| {
            let term = |&sample: &u64| terms(x[0] + x[1] * noise(sample, 0))[k];
            samples.iter().map(term).sum::<f64>() / samples.len() as f64 - targets[k]
        };
        out[0] = miss(0).powi(2) + miss(1).powi(2);
    });
    let problem = Problem::builder([1.5, 2.0]).with_simulation(distance, []);
    problem.build().unwrap()
}

#[test]
fn a_flat_calibration_by_raw_moments_is_as_good_as_its_errors_say() {
    let problem = calibration(|draw| [draw, draw * draw], [2.0, 4.75]);
    let [misses, errors] = misses_and_errors(&problem, [2.0, 1.5], 500_000);
    for (miss, error) in misses.into_iter().zip(errors) {
        assert!(
            miss < 0.02 && (0.4..2.5).contains(&(miss / error)),
            "{miss} for {error}"
        );
    }
}

#[test]
fn a_calibration_sees_the_slope_of_a_moment_that_jumps() {
    let problem = calibration(|draw| [draw, 3.0 * f64::from(draw > 2.75)], [2.0, 0.75]);
    let [misses, _] = misses_and_errors(&problem, [2.0, 1.5], 500_000);
    // Narrow differences see only the first moment, and would leave x₁ at its start, 0.5 away.
    assert!(misses.iter().all(|&miss| miss < 0.2), "{misses:?}");
}
