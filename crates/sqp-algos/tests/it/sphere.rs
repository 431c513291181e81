//! The search over starts on a sphere, against a scan of the circle.

use sqp_algos::{Options, Status, derive_seed, solve};
use sqp_problems::{
    data::Dataset,
    regression::{Loss, Regression},
};

const RADIUS: f64 = 6.0;
const ROWS: u64 = 30;

/// Two features, and a label of ±1 that has little to do with them.
fn rows(seed: u64) -> Vec<[f64; 3]> {
    let entry = |index| derive_seed(seed, index) as i64 as f64 / i64::MAX as f64;
    let row = |k| {
        [
            entry(3 * k),
            2.0 * entry(3 * k + 1),
            entry(3 * k + 2).signum(),
        ]
    };
    (0..ROWS).map(row).collect()
}

fn on_the_circle(rows: &[[f64; 3]]) -> Regression {
    let features = rows.iter().flat_map(|row| [row[0], row[1]]).collect();
    let labels = Vec::from_iter(rows.iter().map(|row| row[2] > 0.0));
    let data = Dataset::dense(2, features, &labels).unwrap();
    Regression::new(&data, Loss::Logistic)
        .unwrap()
        .with_norm(RADIUS)
        .unwrap()
}

#[test]
fn solve_finds_the_least_of_several_minima() {
    for seed in 0..12 {
        let rows = rows(seed);
        let loss = |step: u32| {
            let (sine, cosine) = (f64::from(step) * 1e-3).sin_cos();
            let term = |[a, b, y]: &[f64; 3]| (-RADIUS * y * (a * cosine + b * sine)).exp().ln_1p();
            rows.iter().map(term).sum::<f64>() / ROWS as f64
        };
        let least = (0..6284).map(loss).fold(f64::INFINITY, f64::min);
        let solution = solve(
            &on_the_circle(&rows).problem().unwrap(),
            &Options::default(),
        )
        .unwrap();
        assert_eq!(solution.status(), Status::Converged);
        assert!((solution.objective() - least).abs() < 1e-4, "seed {seed}");
        assert!(solution.notes().any(|note| note.contains("starts")));
    }
}

#[test]
fn the_search_keeps_to_the_budget() {
    let problem = on_the_circle(&rows(0)).problem().unwrap();
    for budget in (100..6000).step_by(170) {
        let solution = solve(&problem, &Options::default().with_max_samples(budget)).unwrap();
        assert!(solution.counts().samples() <= budget);
    }
}
