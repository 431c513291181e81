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
