//! The first matrix of BFGS, from the covariance of the rows' gradients.
//!
//! For a regression or a likelihood that has the shape of the Hessian, kinks or not, and it costs a small
//! part of a pass. Steps would take several times n passes to learn as much.

use ndarray::{Array2, ArrayView1, Axis};
use sqp_core::{Estimate, SymmetricMatrix, Wanted};

use super::point::positions;
use crate::{
    methods::auto::iterate::finite,
    oracle::{Oracle, split},
    status::Stop,
};

/// The groups of rows for each variable, and beyond. Each is a call.
const GROUPS: (u64, u64) = (6, 12);

/// They have at most this many rows each, and one part in that many of all.
const MOST_ROWS: u64 = 16;
const PARTS: u64 = 8;

/// The share of each correlation that is given up, for the curvature that no row's gradient shows.
const SHRINKAGE: f64 = 0.02;

/// A derivative keeps this share of its diagonal entry, even if it is the same in all rows.
const LEAST_KEPT: f64 = 0.1;

/// Improves a dense matrix that has only its diagonal, where the rows are many enough to pay for that.
pub(super) fn fit(
    oracle: &Oracle,
    x: &[f64],
    unit: f64,
    matrix: &mut SymmetricMatrix,
) -> Result<(), Stop> {
    let (n, groups) = (oracle.n, GROUPS.0 * oracle.n as u64 + GROUPS.1);
    let each = (oracle.population().unwrap_or(0) / (PARTS * groups)).min(MOST_ROWS);
    if each == 0 || n == 1 || oracle.is_statistic(None) {
        return Ok(());
    }
    let (mut slopes, mut group) = (
        Array2::zeros((groups as usize, n)),
        Estimate::new(n, Wanted::Gradient),
    );
    let batches = split(
        positions(oracle, 0, groups * each).with_scatter(false),
        groups,
    );
    for (mut slope, batch) in slopes.rows_mut().into_iter().zip(batches) {
        if !finite(oracle.estimate(x, &batch, &mut group))? {
            return Ok(());
        }
        slope.assign(&ArrayView1::from(group.gradient()));
    }
    // Groups with one gradient have missed the rare rows that shape the sum.
    let twins = slopes
        .axis_windows(Axis(0), 2)
        .into_iter()
        .filter(|pair| pair.row(0) == pair.row(1));
    if 2 * twins.count() as u64 > groups {
        return Ok(());
    }
    slopes -= &(slopes.sum_axis(Axis(0)) / groups as f64);
    let covariance = slopes.t().dot(&slopes) * (each as f64 / groups as f64 / unit);
    if !covariance.sum().is_finite() {
        return Ok(());
    }
    for (((row, column), &entry), value) in covariance.indexed_iter().zip(matrix.values_mut()) {
        *value = match row == column {
            true => entry.max(LEAST_KEPT * *value),
            false => (1.0 - SHRINKAGE) * entry.midpoint(covariance[(column, row)]),
        };
    }
    Ok(())
}
