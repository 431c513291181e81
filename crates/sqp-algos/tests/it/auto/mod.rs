//! The default solver, on each kind of objective.

mod awkward;
mod awkward_sums;
mod degenerate;
mod exact;
pub mod expectations;
mod finite_sum;
mod forms;
pub mod inequalities;
pub mod means;
pub mod networks;
mod noisy;
mod reference;
mod rescaled;
mod safety;
mod secant;
mod sgd;
mod streams;
mod units;
mod values;

use proptest::test_runner::{Config as ProptestConfig, RngSeed};
use sqp_algos::{
    Layout, Matrix, Objective, Options, Problem, Solution, Status, derive_seed, solve,
    vector::{axpy, norm_inf},
};
use sqp_linalg::LeastSquares;
use sqp_model::{Expr, Model, ModelBuilder};

const CURVATURES: [&str; 3] = ["best", "products", "quasi-newton"];

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// The number at `index` of a stream that is uniform on [−1, 1].
fn uniform(seed: u64, index: u64) -> f64 {
    derive_seed(seed, index) as i64 as f64 / i64::MAX as f64
}

fn options(tolerance: f64) -> Options {
    Options::default()
        .with_tolerance(tolerance)
        .unwrap()
        .with_max_iterations(1000)
}

#[track_caller]
fn converged(problem: &Problem, options: &Options) -> Solution {
    let solution = solve(problem, options).unwrap();
    assert_eq!(
        solution.status(),
        Status::Converged,
        "{}",
        solution.message()
    );
    solution
}

/// A model from its start, and its objective followed by its constraints.
fn model(start: &[f64], functions: impl for<'b> Fn(&[Expr<'b>]) -> Vec<Expr<'b>>) -> Model {
    let builder = ModelBuilder::new();
    let x: Vec<_> = start.iter().map(|&value| builder.variable(value)).collect();
    let functions = functions(&x);
    builder.minimize(functions[0]);
    for &constraint in &functions[1..] {
        builder.equate(constraint, 0.0);
    }
    builder.build().unwrap()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    let mut gap = a.to_vec();
    axpy(-1.0, b, &mut gap);
    norm_inf(&gap)
}

/// An exact problem's values at x, evaluated apart from any solver.
struct Truth {
    gradient: Vec<f64>,
    feasibility: f64,
    jacobian: Matrix,
}

impl Truth {
    fn at(problem: &Problem, x: &[f64]) -> Self {
        let (constraints, n, m) = (problem.constraints(), x.len(), problem.constraint_count());
        let Objective::Exact(objective) = problem.objective() else {
            panic!("not exact")
        };
        let (mut gradient, mut values) = (vec![0.0; n], vec![0.0; m]);
        objective.gradient(x, &mut gradient).unwrap();
        constraints.values(x, &mut values).unwrap();
        let mut jacobian = match constraints.jacobian_layout() {
            Layout::Sparse(pattern) => Matrix::sparse_zeros(pattern),
            _ => Matrix::zeros(m, n),
        };
        constraints.jacobian(x, jacobian.values_mut()).unwrap();
        Self {
            gradient,
            feasibility: norm_inf(&values),
            jacobian,
        }
    }

    fn tangent(&self, v: &[f64]) -> Vec<f64> {
        let (mut solver, mut v) = (LeastSquares::new(&self.jacobian).unwrap(), v.to_vec());
        solver.factor(&self.jacobian).unwrap();
        solver.project(&mut v).unwrap();
        v
    }

    fn meets_rule(&self, multipliers: &[f64], tolerance: f64) -> bool {
        let mut residual = self.gradient.clone();
        self.jacobian
            .add_transpose_product(multipliers, &mut residual);
        self.feasibility <= tolerance
            && norm_inf(&residual) <= tolerance * norm_inf(&self.gradient).max(1.0)
    }
}
