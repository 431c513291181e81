//! Neural networks under a few constraints, beside Adam with an augmented Lagrangian.

use sqp_algos::{
    Bounds, Options, Problem, ProblemBuilder, Solution, Solver, Status, derive_seed, solve,
    vector::{axpy, dot, norm_inf},
};

use super::{
    converged, distance,
    means::{expect_same_when_resumed, normals},
    options,
};

const PASSES: u64 = 30;

/// The output is held at this many points.
const PINS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Task {
    /// Squared errors, with tanh units.
    Smooth,
    /// Squared errors, with ReLU units.
    Kinked,
    /// Logistic loss, with tanh units.
    Classes,
}

/// A perceptron with one output, and noisy readings of a smooth function of its inputs.
pub struct Network {
    widths: Vec<usize>,
    task: Task,
    inputs: Vec<Vec<f64>>,
    targets: Vec<f64>,
    pins: Vec<(Vec<f64>, f64)>,
}

impl Network {
    pub fn new(widths: &[usize], task: Task, rows: u64) -> Self {
        let size = widths[0];
        let waves = [1, 2, 3].map(|seed| normals(seed, size));
        let truth = |input: &[f64]| {
            let [a, b, c] = waves
                .each_ref()
                .map(|wave| dot(wave, input) / dot(wave, wave).sqrt());
            (2.0 * a).sin() + b * c.tanh()
        };
        let inputs = Vec::from_iter((0..rows).map(|row| normals(derive_seed(4, row), size)));
        let reading = |(input, noise): (&Vec<f64>, f64)| match task {
            Task::Classes => (truth(input) + 0.5 * noise).signum(),
            _ => truth(input) + 0.1 * noise,
        };
        let pin = |seed| (normals(seed, size), truth(&normals(seed, size)) + 0.3);
        Self {
            widths: widths.to_vec(),
            task,
            targets: inputs
                .iter()
                .zip(normals(5, rows as usize))
                .map(reading)
                .collect(),
            inputs,
            pins: (10..10 + PINS as u64).map(pin).collect(),
        }
    }

    fn rows(&self) -> u64 {
        self.targets.len() as u64
    }

    /// Each unit has its weights, and then its bias.
    fn start(&self) -> Vec<f64> {
        let layer = |(index, pair): (usize, &[usize])| {
            let spread = (pair[0] as f64).sqrt().recip();
            normals(20 + index as u64, (pair[0] + 1) * pair[1])
                .into_iter()
                .map(move |weight| spread * weight)
        };
        self.widths.windows(2).enumerate().flat_map(layer).collect()
    }

    fn activations(&self, mut weights: &[f64], input: &[f64]) -> Vec<Vec<f64>> {
        let mut layers = vec![input.to_vec()];
        for (depth, pair) in self.widths.windows(2).enumerate() {
            let (own, rest) = weights.split_at((pair[0] + 1) * pair[1]);
            let unit = |unit: &[f64]| match dot(&unit[..pair[0]], &layers[depth]) + unit[pair[0]] {
                sum if rest.is_empty() => sum,
                sum if self.task == Task::Kinked => sum.max(0.0),
                sum => sum.tanh(),
            };
            let layer = own.chunks(pair[0] + 1).map(unit).collect();
            layers.push(layer);
            weights = rest;
        }
        layers
    }

    fn output(&self, weights: &[f64], input: &[f64]) -> f64 {
        self.activations(weights, input)[self.widths.len() - 1][0]
    }

    /// Adds the gradient of the output, times a factor that depends on it.
    fn pull(&self, weights: &[f64], input: &[f64], factor: impl Fn(f64) -> f64, sum: &mut [f64]) {
        let layers = self.activations(weights, input);
        let (mut end, mut errors) = (weights.len(), vec![factor(layers[layers.len() - 1][0])]);
        for below in layers.iter().rev().skip(1) {
            let (size, mut next) = (below.len(), vec![0.0; below.len()]);
            end -= (size + 1) * errors.len();
            for (unit, &error) in errors.iter().enumerate() {
                let first = end + unit * (size + 1);
                axpy(error, below, &mut sum[first..first + size]);
                sum[first + size] += error;
                axpy(error, &weights[first..first + size], &mut next);
            }
            let slope = |value: f64| {
                if self.task == Task::Kinked {
                    f64::from(value > 0.0)
                } else {
                    1.0 - value * value
                }
            };
            errors = next
                .iter()
                .zip(below)
                .map(|(error, &value)| error * slope(value))
                .collect();
        }
    }

    fn row_loss(&self, weights: &[f64], row: u64) -> f64 {
        let (output, target) = (
            self.output(weights, &self.inputs[row as usize]),
            self.targets[row as usize],
        );
        match self.task {
            Task::Classes => (-target * output).exp().ln_1p(),
            _ => 0.5 * (output - target).powi(2),
        }
    }

    fn add_row_gradient(&self, weights: &[f64], row: u64, factor: f64, sum: &mut [f64]) {
        let target = self.targets[row as usize];
        let slope = |output: f64| match self.task {
            Task::Classes => -factor * target / (1.0 + (target * output).exp()),
            _ => factor * (output - target),
        };
        self.pull(weights, &self.inputs[row as usize], slope, sum);
    }

    pub fn loss(&self, weights: &[f64]) -> f64 {
        (0..self.rows())
            .map(|row| self.row_loss(weights, row))
            .sum::<f64>()
            / self.rows() as f64
    }

    fn misses(&self, weights: &[f64]) -> Vec<f64> {
        self.pins
            .iter()
            .map(|(input, target)| self.output(weights, input) - target)
            .collect()
    }

    /// The loss times a `unit` plus an `offset`, with the misses within these bounds.
    fn builder(&self, (unit, offset): (f64, f64), bounds: [Bounds; PINS]) -> ProblemBuilder<'_> {
        Problem::builder(self.start())
            .with_finite_sum(self.rows(), move |x, row| {
                unit * self.row_loss(x, row) + offset
            })
            .with_sampled_gradient(move |x, row, sum| self.add_row_gradient(x, row, unit, sum))
            .with_constraints(PINS, |x, c| c.copy_from_slice(&self.misses(x)))
            .with_constraint_bounds(bounds)
            .with_jacobian(|x, jacobian| {
                for ((input, _), row) in self.pins.iter().zip(jacobian.chunks_mut(x.len())) {
                    self.pull(x, input, |_| 1.0, row);
                }
            })
    }

    pub fn problem(&self) -> Problem<'_> {
        self.builder((1.0, 0.0), [Bounds::new(0.0, 0.0); PINS])
            .build()
            .unwrap()
    }

    /// A sixteenth of the rows that are read give a value too, which is one more sample.
    fn train(&self, problem: &Problem, seed: u64) -> Solution {
        let solution = solve(
            problem,
            &Options::default()
                .with_seed(seed)
                .with_max_samples(PASSES * self.rows() * 17 / 16),
        )
        .unwrap();
        assert!(
            solution.status() == Status::SampleLimit
                && solution.counts().samples_read <= PASSES * self.rows(),
            "{solution}"
        );
        solution
    }

    /// Adam on shuffled batches of 32, at a rate that falls linearly, with multipliers that ascend.
    fn adam(&self, rate: f64, penalty: f64) -> Vec<f64> {
        let (mut x, mut multipliers) = (self.start(), [0.0; PINS]);
        let (mut mean, mut squares) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        let order = Vec::from_iter((0..PASSES).flat_map(|pass| {
            let mut rows = Vec::from_iter(0..self.rows());
            rows.sort_by_cached_key(|&row| derive_seed(pass, row));
            rows
        }));
        let steps = (order.len() / 32) as f64;
        for (step, batch) in (1..).zip(order.chunks_exact(32)) {
            let mut gradient = vec![0.0; x.len()];
            batch
                .iter()
                .for_each(|&row| self.add_row_gradient(&x, row, 1.0 / 32.0, &mut gradient));
            for (((input, _), miss), multiplier) in
                self.pins.iter().zip(self.misses(&x)).zip(&mut multipliers)
            {
                self.pull(&x, input, |_| *multiplier + penalty * miss, &mut gradient);
                *multiplier += 0.02 * penalty * miss;
            }
            let size = rate * (1.0 - f64::from(step) / steps) / (1.0 - 0.9_f64.powi(step));
            let correction = 1.0 - 0.999_f64.powi(step);
            for (j, entry) in gradient.iter().enumerate() {
                mean[j] += 0.1 * (entry - mean[j]);
                squares[j] += 0.001 * (entry * entry - squares[j]);
                x[j] -= size * mean[j] / ((squares[j] / correction).sqrt() + 1e-8);
            }
        }
        x
    }

    /// The least loss over a grid of settings, among the runs that come within 0.01 of the constraints.
    fn tuned_adam(&self) -> f64 {
        let grid = [0.001, 0.003, 0.01, 0.03, 0.1]
            .into_iter()
            .flat_map(|rate| [0.03, 0.3].map(|penalty| self.adam(rate, penalty)));
        let best = grid
            .filter(|x| norm_inf(&self.misses(x)) < 0.01)
            .map(|x| self.loss(&x))
            .fold(f64::INFINITY, f64::min);
        assert!(best.is_finite());
        best
    }
}

/// The largest of the cases' median losses, each over that of tuned Adam.
fn worst_against_adam(cases: &[(&[usize], Task, u64)]) -> f64 {
    let mut worst = 0.0_f64;
    for &(widths, task, rows) in cases {
        let network = Network::new(widths, task, rows);
        let adam = network.tuned_adam();
        let mut ratios = [0, 1, 2].map(|seed| {
            let solution = network.train(&network.problem(), seed);
            assert!(
                norm_inf(&network.misses(solution.x())) <= 1e-6,
                "{solution}"
            );
            network.loss(solution.x()) / adam
        });
        ratios.sort_by(f64::total_cmp);
        println!(
            "{} weights, {task:?}: {ratios:.3?} times Adam's {adam:.5}",
            network.start().len()
        );
        worst = worst.max(ratios[1]);
    }
    worst
}

#[test]
fn small_networks_reach_the_loss_of_tuned_adam_in_as_many_passes() {
    let worst = worst_against_adam(&[
        (&[3, 20, 1], Task::Smooth, 4000),
        (&[5, 16, 16, 1], Task::Kinked, 2000),
        (&[5, 16, 16, 1], Task::Classes, 2000),
    ]);
    assert!(worst <= 1.0);
}

#[test]
#[ignore = "needs SQP_SLOW"]
fn large_networks_do_too() {
    let worst = worst_against_adam(&[
        (&[8, 32, 24, 1], Task::Smooth, 8000),
        (&[16, 90, 90, 1], Task::Smooth, 8000),
        (&[32, 300, 300, 1], Task::Smooth, 4000),
    ]);
    assert!(worst <= 1.0);
}

#[test]
#[ignore = "needs SQP_SLOW"]
fn a_large_relu_network_is_level_with_it() {
    assert!(worst_against_adam(&[(&[16, 90, 90, 1], Task::Kinked, 8000)]) <= 1.1);
}

#[test]
fn the_unit_and_the_offset_of_the_loss_do_not_matter() {
    let network = Network::new(&[3, 20, 1], Task::Smooth, 2000);
    let loss = |change| {
        let problem = network
            .builder(change, [Bounds::new(0.0, 0.0); PINS])
            .build()
            .unwrap();
        network.loss(network.train(&problem, 0).x())
    };
    for change in [(1e6, 0.0), (1e-6, 0.0), (1.0, -100.0)] {
        assert!((loss(change) / loss((1.0, 0.0)) - 1.0).abs() < 0.1);
    }
}

#[test]
fn inequalities_hold_only_where_they_must_and_bounds_are_never_left() {
    let network = Network::new(&[3, 20, 1], Task::Smooth, 4000);
    // The readings lie 0.3 below each pin.
    let rows = [
        Bounds::at_least(0.0),
        Bounds::at_most(0.0),
        Bounds::new(-0.1, 0.1),
    ];
    let loss_within = |limit: f64| {
        let problem = network
            .builder((1.0, 0.0), rows)
            .with_variable_bounds(vec![Bounds::new(-limit, limit); network.start().len()])
            .with_sampled_gradient(|x, row, sum| {
                assert!(norm_inf(x) <= limit);
                network.add_row_gradient(x, row, 1.0, sum)
            })
            .build()
            .unwrap();
        let solution = network.train(&problem, 0);
        let misses = network.misses(solution.x());
        let is_on = |miss: f64| (-1e-6..1e-3).contains(&miss);
        assert!(
            is_on(misses[0]) && misses[1] < -0.1 && is_on(misses[2] + 0.1),
            "{misses:?}"
        );
        network.loss(solution.x())
    };
    // The noise of the readings alone is a loss of 0.005, and tuned Adam reaches 0.009 with all three pinned.
    assert!(loss_within(f64::INFINITY) < 0.008);
    assert!(loss_within(1.5) < 0.015);
}

#[test]
fn targets_that_are_mostly_noise_do_not_blow_the_weights_up() {
    let mut network = Network::new(&[8, 12, 1], Task::Smooth, 4000);
    axpy(1.5, &normals(6, 4000), &mut network.targets);
    let solution = network.train(&network.problem(), 0);
    // The noise alone leaves ½(1.5² + 0.1²), and the start about 0.5 more.
    assert!(
        network.loss(solution.x()) < 1.25 && norm_inf(solution.x()) < 30.0,
        "{solution}"
    );
}

#[test]
fn small_first_weights_neither_hold_the_steps_back_nor_let_them_fly() {
    let network = Network::new(&[4, 12, 12, 1], Task::Smooth, 3000);
    let small = Vec::from_iter(network.start().iter().map(|weight| 0.3 * weight));
    let losses = [
        network.problem(),
        network.problem().with_start(small).unwrap(),
    ]
    .map(|problem| network.loss(network.train(&problem, 0).x()));
    assert!(losses[1] < 1.5 * losses[0], "{losses:?}");
}

#[test]
fn a_mean_of_the_outputs_can_be_limited_too() {
    let network = Network::new(&[3, 20, 1], Task::Smooth, 4000);
    let mean = |x: &[f64]| {
        network
            .inputs
            .iter()
            .map(|input| network.output(x, input))
            .sum::<f64>()
            / 4000.0
    };
    let free = network.train(&network.problem(), 0);
    let least = mean(free.x()) + 0.2;
    let problem = (network.builder((1.0, 0.0), [Bounds::ZERO; PINS]))
        .with_finite_sum_constraints(4000, [Bounds::at_least(least)], |x, row, c| {
            c[0] = network.output(x, &network.inputs[row as usize])
        })
        .with_sampled_jacobian(|x, row, jacobian| {
            network.pull(x, &network.inputs[row as usize], |_| 1.0, jacobian)
        })
        .build()
        .unwrap();
    let held = solve(
        &problem,
        &Options::default().with_max_samples(4 * PASSES * 4000),
    )
    .unwrap();
    assert!(
        mean(held.x()) > least - 1e-3 && norm_inf(&network.misses(held.x())) <= 1e-6,
        "{held}"
    );
    // Raising every output by 0.2 would add 0.02.
    assert!(
        network.loss(held.x()) < network.loss(free.x()) + 0.035,
        "{held}"
    );
}

#[test]
fn without_a_budget_the_verdict_comes_from_all_the_rows() {
    let network = Network::new(&[3, 6, 1], Task::Smooth, 2000);
    // Without a ridge the weights may run off along a valley, and no minimum need exist.
    let ridge = |x: &[f64]| 1e-3 * dot(x, x);
    let problem = (network.builder((1.0, 0.0), [Bounds::ZERO; PINS]))
        .with_finite_sum(2000, |x, row| network.row_loss(x, row) + ridge(x))
        .with_sampled_gradient(|x, row, sum| {
            network.add_row_gradient(x, row, 1.0, sum);
            axpy(2e-3, x, sum)
        })
        .build()
        .unwrap();
    for seed in 0..3 {
        let solution = converged(&problem, &options(1e-4).with_seed(seed));
        let value = network.loss(solution.x()) + ridge(solution.x());
        println!("{} iterations", solution.iterations());
        assert!(solution.is_exact() && (solution.objective() - value).abs() < 1e-12);
    }
    drop(problem);

    let mut network = network;
    network.pins[1] = (network.pins[0].0.clone(), network.pins[0].1 + 1.0);
    assert_eq!(
        solve(&network.problem(), &options(1e-4)).unwrap().status(),
        Status::Infeasible
    );
}

#[test]
fn checkpoints_keep_the_bits_and_any_budget_is_kept() {
    let network = Network::new(&[3, 6, 1], Task::Smooth, 200);
    expect_same_when_resumed(
        &network.problem(),
        &Options::default().with_max_samples(40_000),
    );
    for budget in [0, 100, 2048, 2100, 5000, 19_000] {
        let solution = solve(
            &network.problem(),
            &Options::default().with_max_samples(budget),
        )
        .unwrap();
        assert!(
            solution.status() == Status::SampleLimit && solution.counts().samples() <= budget,
            "{solution}"
        );
    }
}

#[test]
fn a_convex_loss_with_a_nonconvex_penalty_is_not_trained() {
    let (n, rows) = (30, 20_000);
    let table = Vec::from_iter((0..rows).map(|row| normals(row, n + 1)));
    let error = |x: &[f64], row: u64| {
        let (features, noise) = table[row as usize].split_at(n);
        (
            features,
            dot(features, x) - 2.0 * features.iter().sum::<f64>() - noise[0],
        )
    };
    let penalty = |x: &f64| 2.0 * x * x / (1.0 + x * x);
    let problem = Problem::builder(vec![1.0; n])
        .with_finite_sum(rows, |x, row| {
            0.05 * error(x, row).1.powi(2) + x.iter().map(penalty).sum::<f64>()
        })
        .with_sampled_gradient(|x, row, gradient| {
            let (features, error) = error(x, row);
            axpy(0.1 * error, features, gradient);
            gradient
                .iter_mut()
                .zip(x)
                .for_each(|(entry, x)| *entry += 4.0 * x / (1.0 + x * x).powi(2));
        })
        .build()
        .unwrap();
    // Training would begin with batches of 23 rows.
    let mut solver = Solver::new(&problem, &options(1e-6)).unwrap();
    solver.step();
    assert!(solver.progress().gradient_batch().unwrap() >= 128);
    assert_eq!(solver.run().status(), Status::Converged);
}

#[test]
fn a_slope_that_all_rows_share_is_followed_although_each_is_a_saddle() {
    let (n, rows) = (24, 10_000);
    // Half of the variables have a curvature that varies from row to row, and is 1 on average.
    let table = Vec::from_iter((0..rows / 2).map(|row| normals(row, n / 2)));
    let bend = |row: u64, j: usize| {
        let sign = if row < rows / 2 { 2.0 } else { -2.0 };
        sign * table[(row % (rows / 2)) as usize].get(j).unwrap_or(&0.0)
    };
    let problem = Problem::builder(vec![0.3; n])
        .with_finite_sum(rows, |x, row| {
            (0..n)
                .map(|j| 0.5 * ((x[j] - 2.0).powi(2) + bend(row, j) * x[j] * x[j]))
                .sum::<f64>()
        })
        .with_sampled_gradient(|x, row, sum| {
            (0..n).for_each(|j| sum[j] += x[j] - 2.0 + bend(row, j) * x[j])
        })
        .build()
        .unwrap();
    let options = Options::default().with_max_samples(10 * rows);
    let mut solver = Solver::new(&problem, &options).unwrap();
    solver.step();
    assert!(solver.progress().gradient_batch().unwrap() < 128);
    let solution = solver.run();
    assert!(
        distance(solution.x(), &vec![2.0; n]) < 0.2,
        "{:?}",
        solution.x()
    );
}
