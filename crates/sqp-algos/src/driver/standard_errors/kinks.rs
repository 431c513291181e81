//! The Hessian of a mean whose samples have kinks.
//!
//! Each sample's own Hessian misses the curvature that lies in its kinks. The change of the mean gradient
//! over a distance on which a good share of the samples pass a kink shows all of it.

use ndarray::{Array1, Array2, Axis};
use sqp_core::{Batch, Estimate, EvalError, Matrix, SymmetricMatrix, Wanted, vector::norm_2};
use sqp_linalg::symmetric_eigen;

use crate::{
    oracle::{Oracle, split},
    status::Stop,
};

/// Over that distance a sample's gradient changes by this share of its variance, in the mean square.
const CHANGE: f64 = 0.5;

/// The search for it: the samples of a trial, or the groups that stand for them in a statistic; the most trials, the largest factor between two, and the
/// factor within which it is found.
const TRIAL_SAMPLES: u64 = 192;
const STATISTIC_TRIAL_GROUPS: u64 = 16;
const MOST_TRIALS: u64 = 8;
const LARGEST_FACTOR: f64 = 16.0;
const NEAR_ENOUGH: f64 = 1.5;

/// A narrow difference spans this share of it. Samples are smooth if that foretells all but the
/// second share of their change.
const NARROW: f64 = 1e-5;
const SMOOTH: f64 = 0.1;

/// For the metric of a finite sum: the groups for each variable and beyond, the rows of each, and the share
/// that is added to the diagonal.
const GROUPS: (u64, u64) = (8, 32);
const GROUP_ROWS: u64 = 32;
const RIDGE: f64 = 1e-3;

/// The sampled part of the Lagrangian's gradient near x, in coordinates of the free variables in which
/// the metric is the identity.
struct Slopes<'s> {
    oracle: &'s Oracle<'s>,
    x: &'s [f64],
    multipliers: &'s [f64],
    free: Vec<usize>,
    /// R and W, with B = RRᵀ and B⁻¹ = WWᵀ.
    root: Array2<f64>,
    inverse_root: Array2<f64>,
}

/// Mean squares over a trial's samples.
#[derive(Default)]
struct Trial {
    variance: f64,
    change: f64,
    narrow_change: f64,
    /// Of what the narrow change does not foretell.
    surprise: f64,
}

/// The Lagrangian's Hessian among the variables that are not on a bound, from about `samples` gradients.
/// `None` if the samples are smooth.
pub(super) fn hessian(
    oracle: &Oracle,
    (x, multipliers): (&[f64], &[f64]),
    samples: u64,
) -> Result<Option<SymmetricMatrix>, Stop> {
    let Some(slopes) = Slopes::new(oracle, x, multipliers)? else {
        return Ok(None);
    };
    let (order, room) = (slopes.free.len(), samples / (8 * MOST_TRIALS));
    let (size, each) = match oracle.has_statistic() {
        true => (STATISTIC_TRIAL_GROUPS, room / STATISTIC_TRIAL_GROUPS),
        false => (TRIAL_SAMPLES.min(room), 1),
    };
    if size < 2 || (oracle.has_statistic() && each < STATISTIC_TRIAL_GROUPS) {
        return Ok(None);
    }
    let Some((length, trials)) = slopes.find_length(size, each)? else {
        return Ok(None);
    };
    let batch_size = samples.saturating_sub(3 * size * each * trials) / (2 * order as u64);
    let mut whitened = Array2::zeros((order, order));
    for (index, mut column) in whitened.columns_mut().into_iter().enumerate() {
        let direction = slopes.inverse_root.column(index).to_owned();
        let batch = slopes.draw(batch_size);
        let length = slopes.room(&direction, length);
        column.assign(
            &((slopes.at(&direction, length, &batch)? - slopes.at(&direction, -length, &batch)?)
                / (2.0 * length)),
        );
    }
    let sampled = slopes.root.dot(&whitened).dot(&slopes.root.t());

    let (n, mut hessian) = (oracle.n, oracle.new_hessian()?);
    for ((row, column), entry) in sampled.indexed_iter() {
        hessian.values_mut()[slopes.free[row] * n + slopes.free[column]] =
            entry.midpoint(sampled[(column, row)]);
    }
    let mut exact = multipliers.to_vec();
    exact[oracle.exact_rows..].fill(0.0);
    oracle.add_constraint_hessian(x, &exact, &mut hessian)?;
    if !oracle.is_sampled() {
        oracle.add_objective_hessian(x, None, &mut hessian)?;
    }
    Ok(Some(hessian))
}

impl<'s> Slopes<'s> {
    fn new(
        oracle: &'s Oracle<'s>,
        x: &'s [f64],
        multipliers: &'s [f64],
    ) -> Result<Option<Self>, Stop> {
        let bounds = oracle.problem().variable_bounds().enumerate();
        let free = Vec::from_iter(
            bounds
                .filter(|&(j, bounds)| bounds.lower() < x[j] && x[j] < bounds.upper())
                .map(|(j, _)| j),
        );
        if free.is_empty() {
            return Ok(None);
        }
        // It refuses an order that is too large to hold densely.
        oracle.new_hessian()?;
        let metric = match oracle.focus().metric.as_ref() {
            _ if oracle.has_exact_values() => covariance(oracle, (x, multipliers))?,
            Some(metric) => metric.to_array(),
            None => return Ok(None),
        };
        let metric = metric.select(Axis(0), &free).select(Axis(1), &free);
        let sizes = metric.diag().mapv(f64::sqrt).insert_axis(Axis(1));
        let scaled = &metric / &sizes.dot(&sizes.t());
        let (squares, vectors) = symmetric_eigen(
            &SymmetricMatrix::new(Matrix::from(scaled.view())).map_err(EvalError::new)?,
        )?;
        // The symmetric root keeps nearly separate variables apart.
        let power = |exponent: f64| {
            (&vectors
                * &Array1::from_iter(
                    squares
                        .iter()
                        .map(|square| square.max(f64::EPSILON).powf(exponent)),
                ))
                .dot(&vectors.t())
        };
        Ok(Some(Self {
            oracle,
            x,
            multipliers,
            free,
            root: power(0.5) * &sizes,
            inverse_root: power(-0.5) / &sizes,
        }))
    }

    /// The distance, with the trials that it took; `None` if the samples are smooth or show no change.
    fn find_length(&self, size: u64, each: u64) -> Result<Option<(f64, u64)>, Stop> {
        let start = Array1::from_iter(self.free.iter().map(|&j| self.x[j]));
        let mut length = Some(0.1 * norm_2(&self.root.t().dot(&start).to_vec()))
            .filter(|length| length.is_normal())
            .unwrap_or(1.0);
        for trials in 1..=MOST_TRIALS {
            let trial = self.trial(length, size, each)?;
            // Where a seed does not replay, even a narrow change has twice the variance.
            let wanted = (CHANGE * trial.variance).max(2.0 * trial.narrow_change);
            let ratio = (wanted / (trial.change - trial.narrow_change).max(0.0)).powf(2.0 / 3.0);
            if ratio.is_nan() || (trial.surprise < SMOOTH * trial.change && ratio < NEAR_ENOUGH) {
                return Ok(None);
            }
            if (NEAR_ENOUGH.recip()..NEAR_ENOUGH).contains(&ratio) || trials == MOST_TRIALS {
                return Ok(
                    (trial.surprise >= SMOOTH * trial.change && trial.change > 0.0)
                        .then_some((length, trials)),
                );
            }
            length *= ratio.clamp(LARGEST_FACTOR.recip(), LARGEST_FACTOR);
        }
        Ok(None)
    }

    fn trial(&self, length: f64, size: u64, each: u64) -> Result<Trial, Stop> {
        let (order, batch) = (self.free.len(), self.oracle.draw_for_check_from(None, size));
        let (mut trial, mut slopes) = (Trial::default(), Estimate::new(order, Wanted::Gradient));
        for position in 0..size {
            let direction = self
                .inverse_root
                .column(position as usize % order)
                .to_owned();
            let (sample, length) = (
                batch.with_positions(position * each..(position + 1) * each),
                self.room(&direction, length),
            );
            let behind = self.at(&direction, -length, &sample)?;
            let change = self.at(&direction, length, &sample)? - &behind;
            let narrow = self.at(&direction, (2.0 * NARROW - 1.0) * length, &sample)? - &behind;
            let mean_square = |v: &Array1<f64>| v.dot(v) / size as f64;
            trial.change += mean_square(&change);
            trial.narrow_change += mean_square(&narrow);
            trial.surprise += mean_square(&(change - narrow / NARROW));
            slopes.push(0.0, &behind.to_vec());
        }
        Ok(Trial {
            variance: slopes.gradient_variance(),
            ..trial
        })
    }

    /// Fresh samples; of finite sums, at most all the rows.
    fn draw(&self, size: u64) -> Batch {
        let rows = self
            .oracle
            .has_exact_values()
            .then(|| self.oracle.largest_population());
        self.oracle.draw_for_check_from(rows, size)
    }

    /// As much of `length` as the bounds leave on both sides along a direction.
    fn room(&self, direction: &Array1<f64>, length: f64) -> f64 {
        let bounds = Vec::from_iter(self.oracle.problem().variable_bounds());
        let room = |(&j, entry): (&usize, &f64)| {
            (self.x[j] - bounds[j].lower()).min(bounds[j].upper() - self.x[j]) / entry.abs()
        };
        self.free
            .iter()
            .zip(direction)
            .map(room)
            .fold(length, f64::min)
    }

    fn at(&self, direction: &Array1<f64>, length: f64, batch: &Batch) -> Result<Array1<f64>, Stop> {
        let (oracle, mut x) = (self.oracle, self.x.to_vec());
        self.free
            .iter()
            .zip(direction)
            .for_each(|(&j, entry)| x[j] += length * entry);
        x.iter_mut()
            .zip(oracle.problem().variable_bounds())
            .for_each(|(x, bounds)| *x = bounds.nearest(*x));
        let slope = sampled_slope(oracle, (&x, self.multipliers), batch)?;
        Ok(self
            .inverse_root
            .t()
            .dot(&Array1::from_iter(self.free.iter().map(|&j| slope[j]))))
    }
}

/// The sampled part of the Lagrangian's gradient. A sum that is shorter than the batch repeats its rows.
fn sampled_slope(
    oracle: &Oracle,
    (x, multipliers): (&[f64], &[f64]),
    batch: &Batch,
) -> Result<Vec<f64>, Stop> {
    let own = |population: Option<u64>| {
        batch.with_replacement(population.is_some_and(|rows| rows < batch.positions().end))
    };
    let mut estimate = Estimate::new(oracle.n, Wanted::Gradient);
    if oracle.is_sampled() {
        oracle.estimate(x, &own(oracle.population()), &mut estimate)?;
    }
    let mut slope = estimate.gradient().to_vec();
    for set in &oracle.sets {
        oracle.add_pull(
            set,
            (x, &own(set.population)),
            &multipliers[set.rows.clone()],
            &mut slope,
        )?;
    }
    Ok(slope)
}

/// A multiple of the covariance of the rows' gradients. A row's gradient jumps along itself at its kink,
/// so this has about the Hessian's shape.
fn covariance(oracle: &Oracle, at: (&[f64], &[f64])) -> Result<Array2<f64>, Stop> {
    let (n, rows) = (oracle.n, oracle.largest_population());
    let groups = (GROUPS.0 * n as u64 + GROUPS.1).min(rows);
    let mut slopes = Array2::zeros((groups as usize, n));
    let batch = oracle.draw_for_check_from(Some(rows), groups * GROUP_ROWS);
    for (mut slope, group) in slopes.rows_mut().into_iter().zip(split(batch, groups)) {
        slope.assign(&Array1::from(sampled_slope(oracle, at, &group)?));
    }
    slopes -= &(slopes.sum_axis(Axis(0)) / groups as f64);
    let mut covariance = slopes.t().dot(&slopes);
    // A derivative that is the same in all rows takes its scale from x.
    let typical = (covariance.diag().iter().zip(at.0))
        .map(|(variance, x)| variance * x * x)
        .sum::<f64>()
        / n as f64;
    for (entry, x) in covariance.diag_mut().iter_mut().zip(at.0) {
        let sizes = [*entry * (1.0 + RIDGE), typical / x / x, 1.0];
        *entry = sizes
            .into_iter()
            .find(|size| size.is_normal())
            .unwrap_or(1.0);
    }
    Ok(covariance)
}
