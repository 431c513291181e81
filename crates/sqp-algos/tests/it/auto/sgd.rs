//! Regression streams of many kinds and sizes, beside averaged SGD at its best constant step.

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::StudentT;
use sqp_algos::{
    Batch, Estimate, Objective, Problem, Wanted, derive_seed,
    vector::{axpy, dot},
};

use super::{
    streams::{ABSOLUTE, Features, SQUARED, regression, spend},
    uniform,
};

/// An excess risk, times the samples, over its mean for the exact minimiser of the same samples.
type Ratio = Box<dyn Fn(&[f64]) -> f64>;

/// Each is subject to Σx = Σ(its start).
struct Case {
    name: String,
    problem: Problem<'static>,
    ratio: Ratio,
}

fn least_squares(n: usize, decades: f64, correlation: f64) -> Case {
    let (features, truth) = (Features::new(n, decades, correlation), vec![1.0; n]);
    Case {
        name: format!("least squares, n = {n}, {decades} decades, correlation {correlation}"),
        problem: regression(&features, &truth, SQUARED, f64::NEG_INFINITY),
        ratio: Box::new(move |x| features.squared_distance(x, &truth) / (n - 1) as f64),
    }
}

fn absolute_errors(n: usize) -> Case {
    let (features, truth) = (Features::new(n, 1.0, 0.0), vec![1.0; n]);
    Case {
        name: format!("absolute errors, n = {n}"),
        problem: regression(&features, &truth, ABSOLUTE, f64::NEG_INFINITY),
        ratio: Box::new(move |x| {
            features.squared_distance(x, &truth) / (n - 1) as f64 / std::f64::consts::FRAC_PI_2
        }),
    }
}

/// A problem from a sample's features and its loss with the slope, as a function of the score.
fn of_scores(
    start: Vec<f64>,
    sample: impl Fn(&[f64], u64) -> (Vec<f64>, f64, f64) + Clone + 'static,
) -> Problem<'static> {
    let (same, total) = (sample.clone(), start.iter().sum::<f64>());
    Problem::builder(start)
        .with_sampled_objective(move |x, seed| sample(x, seed).1)
        .with_sampled_gradient(move |x, seed, gradient| {
            let (features, _, slope) = same(x, seed);
            axpy(slope, &features, gradient)
        })
        .with_constraints(1, move |x, c| c[0] = x.iter().sum::<f64>() - total)
        .with_jacobian(|_, row| row.fill(1.0))
        .build()
        .unwrap()
}

/// Least squares whose noise is Student's with 3 degrees of freedom, and so has the variance 3. Each
/// row's features are scaled by another with 5, whose mean square is 5/3.
fn heavy_tails(n: usize) -> Case {
    let (features, truth) = (Features::new(n, 1.0, 0.0), vec![1.0; n]);
    let (same, mut start) = (features.clone(), vec![0.0; n]);
    start[0] = n as f64;
    let sample = move |x: &[f64], seed| {
        let mut random = SmallRng::seed_from_u64(derive_seed(seed, 1));
        let [noise, size] =
            [3.0, 5.0].map(|freedom| random.sample::<f64, _>(StudentT::new(freedom).unwrap()));
        let a = Vec::from_iter(same.draw(seed).0.iter().map(|a| size * a));
        let error = dot(&a, x) - a.iter().sum::<f64>() - noise;
        (a, 0.5 * error * error, error)
    };
    Case {
        name: format!("heavy tails, n = {n}"),
        problem: of_scores(start, sample),
        ratio: Box::new(move |x| {
            5.0 / 3.0 * features.squared_distance(x, &truth) / (3 * (n - 1)) as f64
        }),
    }
}

/// Labels from a logistic model whose scores have the deviation 2. The risk's Hessian is the Fisher
/// information, in which the exact minimiser is off by χ² with n − 1 degrees of freedom.
fn logistic(n: usize, decades: f64, correlation: f64) -> Case {
    let features = Features::new(n, decades, correlation);
    let direction = Vec::from_iter((0..n).map(|j| uniform(3, j as u64)));
    let length = features.squared_distance(&direction, &vec![0.0; n]).sqrt();
    let truth = Vec::from_iter(direction.iter().map(|entry| 2.0 * entry / length));
    let chance = |score: f64| (1.0 + (-score).exp()).recip();
    let (same, same_truth) = (features.clone(), truth.clone());
    let sample = move |x: &[f64], seed| {
        let a = same.draw(seed).0;
        let label = f64::from(0.5 + 0.5 * uniform(seed, 1) < chance(dot(&a, &same_truth)));
        let score = dot(&a, x);
        (
            a,
            score.max(0.0) + (-score.abs()).exp().ln_1p() - label * score,
            chance(score) - label,
        )
    };
    let start = vec![truth.iter().sum::<f64>() / n as f64; n];
    let information = move |x: &[f64]| {
        let term = |seed| {
            let a = features.draw(derive_seed(8, seed)).0;
            let p = chance(dot(&a, &truth));
            p * (1.0 - p) * (dot(&a, x) - dot(&a, &truth)).powi(2)
        };
        (0..5000).map(term).sum::<f64>() / 5000.0 / (n - 1) as f64
    };
    Case {
        name: format!("logistic, n = {n}, {decades} decades, correlation {correlation}"),
        problem: of_scores(start, sample),
        ratio: Box::new(information),
    }
}

/// Projected steps on single samples, and the mean of all but the first tenth of their points.
fn averaged_sgd(problem: &Problem, step: f64, seed: u64, samples: u64) -> Vec<f64> {
    let Objective::Sampled(objective) = problem.objective() else {
        panic!("not sampled")
    };
    let (mut x, n) = (problem.start().to_vec(), problem.variable_count());
    let (mut mean, mut estimate) = (vec![0.0; n], Estimate::new(n, Wanted::Gradient));
    for position in 0..samples {
        estimate.clear();
        objective
            .accumulate(
                &x,
                &Batch::new(seed, 0).with_positions(position..position + 1),
                &mut estimate,
            )
            .unwrap();
        let across = estimate.gradient().iter().sum::<f64>() / n as f64;
        if !across.is_finite() {
            return problem.start().to_vec();
        }
        x.iter_mut()
            .zip(estimate.gradient())
            .for_each(|(x, slope)| *x -= step * (slope - across));
        if position >= samples / 10 {
            axpy(((samples - samples / 10) as f64).recip(), &x, &mut mean);
        }
    }
    mean
}

/// Medians over the seeds. SGD's step is the best on the first, of those a factor of 3 apart.
fn expect_near_limit(cases: &[Case], samples: u64, seeds: u64) {
    let mut worst = 0.0_f64;
    for case in cases {
        let ratio = |x: &[f64]| (samples as f64 * (case.ratio)(x)).min(f64::INFINITY);
        let median = |run: &dyn Fn(u64) -> f64| {
            let mut ratios = Vec::from_iter((0..seeds).map(run));
            ratios.sort_by(f64::total_cmp);
            ratios[ratios.len() / 2]
        };
        let by_sgd = |step, seed| ratio(&averaged_sgd(&case.problem, step, seed, samples));
        let trials = (2..14)
            .map(|power| 3_f64.powi(-power))
            .map(|step| (by_sgd(step, 0), step));
        let step = trials.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1;
        let (ours, theirs) = (
            median(&|seed| ratio(spend(&case.problem, seed, samples).x())),
            median(&|seed| by_sgd(step, seed)),
        );
        println!("{}: {ours:.2}, SGD {theirs:.2}", case.name);
        worst = worst.max(ours);
    }
    assert!(worst <= 2.0);
}

#[test]
fn logistic_streams_and_heavy_tails_are_near_the_limit() {
    expect_near_limit(
        &[
            logistic(20, 1.0, 0.0),
            logistic(20, 0.0, 0.98),
            heavy_tails(20),
        ],
        100_000,
        11,
    );
    // With one free direction the ratio scatters widely.
    expect_near_limit(&[least_squares(2, 1.0, 0.0)], 100_000, 31);
}

#[test]
#[ignore = "needs SQP_SLOW"]
fn every_kind_is_near_the_limit_on_a_million_samples() {
    let cases = [
        least_squares(20, 0.0, 0.0),
        least_squares(20, 2.0, 0.0),
        least_squares(20, 0.0, 0.98),
        least_squares(120, 0.5, 0.0),
        least_squares(300, 0.5, 0.0),
        absolute_errors(100),
        heavy_tails(100),
        logistic(100, 1.0, 0.9),
    ];
    expect_near_limit(&cases, 1_000_000, 5);
}

#[test]
#[ignore = "needs SQP_SLOW"]
fn so_are_a_thousand_variables() {
    expect_near_limit(
        &[
            least_squares(1000, 1.0, 0.0),
            least_squares(1000, 0.0, 0.98),
        ],
        1_000_000,
        3,
    );
}
