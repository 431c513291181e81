//! Classic systems of residuals, and four ways to make a function of each.

use std::f64::consts::PI;

use sqp_core::derive_seed;

/// The noise is uniform up to this share of the value at the start.
const NOISE: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The sum of the squares.
    Smooth,
    /// The same, with x and the value rounded to single precision.
    Single,
    /// The same, with noise that is new at every call.
    Noisy,
    /// The sum of the absolute values.
    Kinked,
}

impl Kind {
    pub const ALL: [(Self, &str); 4] = [
        (Self::Smooth, "smooth"),
        (Self::Single, "float32"),
        (Self::Noisy, "noisy"),
        (Self::Kinked, "kinked"),
    ];
}

pub struct System {
    pub start: Vec<f64>,
    residuals: fn(&[f64]) -> Vec<f64>,
}

impl System {
    /// The function without rounding or noise.
    pub fn truth(&self, kind: Kind, x: &[f64]) -> f64 {
        let power = if kind == Kind::Kinked { 1 } else { 2 };
        let residuals = (self.residuals)(x).into_iter();
        residuals.map(|residual| residual.abs().powi(power)).sum()
    }

    /// What a solver sees in this call.
    pub fn value(&self, kind: Kind, x: &[f64], call: usize) -> f64 {
        let single = |value: &f64| f64::from(*value as f32);
        match kind {
            Kind::Single => single(&self.truth(kind, &Vec::from_iter(x.iter().map(single)))),
            Kind::Noisy => {
                let uniform = derive_seed(1, call as u64) as i64 as f64 / i64::MAX as f64;
                self.truth(kind, x) + NOISE * uniform * self.truth(kind, &self.start)
            }
            Kind::Smooth | Kind::Kinked => self.truth(kind, x),
        }
    }
}

pub fn systems() -> Vec<System> {
    let system = |start: &[f64], residuals| System {
        start: start.to_vec(),
        residuals,
    };
    let mut all = vec![
        system(&[-1.2, 1.0], valley),
        system(&[1.0, 1.0], beale),
        system(&[0.5, -2.0], freudenstein_roth),
        system(&[-1.0, 0.0, 0.0], helix),
        system(&[0.0, 10.0, 20.0], box_exponentials),
        system(&[3.0, -1.0, 0.0, 1.0], powell_singular),
    ];
    for n in [4, 8] {
        let falling = Vec::from_iter((1..=n).map(|j| 1.0 - j as f64 / n as f64));
        all.extend([
            system(&vec![0.5; n], valley),
            system(&vec![-1.0; n], broyden_tridiagonal),
            system(&vec![0.5; n], brown_almost_linear),
            system(&vec![1.0 / n as f64; n], trigonometric),
            system(&falling, variably_dimensioned),
            system(&vec![0.0; n], polynomial_fit),
        ]);
    }
    all
}

fn valley(x: &[f64]) -> Vec<f64> {
    let pair = |x: &[f64]| [10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]];
    x.windows(2).flat_map(pair).collect()
}

fn beale(x: &[f64]) -> Vec<f64> {
    let residual = |(y, power): (f64, i32)| y - x[0] * (1.0 - x[1].powi(power));
    [(1.5, 1), (2.25, 2), (2.625, 3)].map(residual).into()
}

fn freudenstein_roth(x: &[f64]) -> Vec<f64> {
    vec![
        x[0] - 13.0 + ((5.0 - x[1]) * x[1] - 2.0) * x[1],
        x[0] - 29.0 + ((1.0 + x[1]) * x[1] - 14.0) * x[1],
    ]
}

fn helix(x: &[f64]) -> Vec<f64> {
    let turn = (x[1] / x[0]).atan() / (2.0 * PI) + 0.5 * f64::from(x[0] < 0.0);
    vec![
        10.0 * (x[2] - 10.0 * turn),
        10.0 * (x[0].hypot(x[1]) - 1.0),
        x[2],
    ]
}

fn box_exponentials(x: &[f64]) -> Vec<f64> {
    let residual =
        |t: f64| (t * x[0]).exp() - (t * x[1]).exp() - x[2] * (t.exp() - (10.0 * t).exp());
    (1..=10).map(|i| residual(-0.1 * f64::from(i))).collect()
}

fn powell_singular(x: &[f64]) -> Vec<f64> {
    vec![
        x[0] + 10.0 * x[1],
        5.0_f64.sqrt() * (x[2] - x[3]),
        (x[1] - 2.0 * x[2]).powi(2),
        10.0_f64.sqrt() * (x[0] - x[3]).powi(2),
    ]
}

fn broyden_tridiagonal(x: &[f64]) -> Vec<f64> {
    let residual = |x: &[f64]| (3.0 - 2.0 * x[1]) * x[1] - x[0] - 2.0 * x[2] + 1.0;
    [&[0.0], x, &[0.0]]
        .concat()
        .windows(3)
        .map(residual)
        .collect()
}

fn brown_almost_linear(x: &[f64]) -> Vec<f64> {
    let shift = x.iter().sum::<f64>() - (x.len() + 1) as f64;
    let linear = x[..x.len() - 1].iter().map(|x| x + shift);
    linear.chain([x.iter().product::<f64>() - 1.0]).collect()
}

fn trigonometric(x: &[f64]) -> Vec<f64> {
    let shift: f64 = x.iter().map(|x| 1.0 - x.cos()).sum();
    let residual = |(x, i): (&f64, i32)| shift + f64::from(i) * (1.0 - x.cos()) - x.sin();
    x.iter().zip(1..).map(residual).collect()
}

fn variably_dimensioned(x: &[f64]) -> Vec<f64> {
    let sum: f64 = x
        .iter()
        .zip(1..)
        .map(|(x, j)| f64::from(j) * (x - 1.0))
        .sum();
    x.iter().map(|x| x - 1.0).chain([sum, sum * sum]).collect()
}

/// A polynomial against 1/(1 + 4t²), which it cannot match.
fn polynomial_fit(x: &[f64]) -> Vec<f64> {
    let residual = |t: f64| x.iter().rfold(0.0, |sum, x| sum * t + x) - (1.0 + 4.0 * t * t).recip();
    (0..25)
        .map(|i| residual(0.07 * f64::from(i) - 0.7))
        .collect()
}
