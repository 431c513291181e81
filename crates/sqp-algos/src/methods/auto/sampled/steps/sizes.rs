//! The first size of each variable, in its own unit.

use sqp_core::{
    Bounds,
    vector::{axpy, norm_inf},
};
use sqp_sampling::Moments;

use super::{
    reader::{Reading, Sheet},
    site::Site,
};
use crate::{methods::auto::vectors::times, oracle::Oracle};

/// A variable that starts at zero gets a size within this factor of the largest other.
const SIZE_RANGE: f64 = 1e5;

/// A variable whose start has less than this share of the mean effect on the functions gets the size for that.
const LEAST_EFFECT: f64 = 0.1;

/// The same as `sizes` before any sample has been read.
pub(in super::super) fn sizes_at(oracle: &Oracle, site: &Site) -> Vec<f64> {
    sizes(oracle, site, &[])
}

/// A variable's size is that of its start. One that starts at zero gets the least that would change some
/// function as much as all the other variables and the noise do.
pub(super) fn sizes(oracle: &Oracle, site: &Site, readings: &[Reading]) -> Vec<f64> {
    let start = oracle.problem().start();
    let known =
        Vec::from_iter((site.x.iter().zip(start)).map(|(x, start)| x.abs().max(start.abs())));
    let mut inferred = vec![f64::INFINITY; known.len()];
    let mut infer = |entries: &[(usize, f64)], rest: f64| {
        let size = rest
            + entries
                .iter()
                .map(|&(j, entry)| entry.abs() * known[j])
                .sum::<f64>();
        for &(j, entry) in entries.iter().filter(|_| size > 0.0) {
            inferred[j] = inferred[j].min(size / entry.abs());
        }
    };
    let gaps = Vec::from_iter(site.room(oracle)[oracle.n..].iter().map(|room| {
        Some(room.lower().abs().min(room.upper().abs()))
            .filter(|gap| gap.is_finite())
            .unwrap_or(0.0)
    }));
    for (row, &gap) in gaps.iter().enumerate().take(oracle.exact_rows) {
        infer(&Vec::from_iter(site.jacobian.row(row)), gap);
    }
    for function in 0..readings
        .first()
        .map_or(0, |reading| reading.mean.values.len())
    {
        let mut values = Moments::default();
        for Reading { mean, contrast } in readings {
            values.push(mean.values[function] + contrast.values[function]);
            values.push(mean.values[function] - contrast.values[function]);
        }
        let level = if function == 0 {
            values.mean().abs() * f64::from(norm_inf(&known) == 0.0)
        } else {
            gaps[oracle.exact_rows + function - 1]
        };
        let entries = slope_squares(readings, function)
            .into_iter()
            .map(f64::sqrt)
            .enumerate();
        infer(&Vec::from_iter(entries), level + values.variance().sqrt());
    }
    let largest = Some(norm_inf(&known))
        .filter(|largest| largest.is_normal())
        .unwrap_or(1.0);
    let size = |(j, bounds): (usize, Bounds)| {
        let guess = match inferred[j] {
            f64::INFINITY => largest,
            inferred => inferred.clamp(largest / SIZE_RANGE, largest * SIZE_RANGE),
        };
        let size = known[j].max(match start[j] {
            0.0 => guess,
            _ if inferred[j].is_finite() => {
                (LEAST_EFFECT * guess / start.len() as f64).min(largest)
            }
            _ => 0.0,
        });
        Some(size.min(bounds.upper() - bounds.lower()))
            .filter(|size| size.is_normal())
            .unwrap_or(size)
    };
    oracle
        .problem()
        .variable_bounds()
        .enumerate()
        .map(size)
        .collect()
}

/// The mean square of each entry of a function's slope, over the halves of some readings.
pub(super) fn slope_squares(readings: &[Reading], function: usize) -> Vec<f64> {
    let mut squares = squares_of(readings, function, |reading| &reading.mean);
    axpy(
        1.0,
        &squares_of(readings, function, |reading| &reading.contrast),
        &mut squares,
    );
    squares
}

/// The same over one sheet of each reading.
pub(super) fn squares_of(
    readings: &[Reading],
    function: usize,
    sheet: fn(&Reading) -> &Sheet,
) -> Vec<f64> {
    let mut squares = vec![0.0; readings[0].mean.slopes[function].len()];
    for slope in readings
        .iter()
        .map(|reading| &sheet(reading).slopes[function])
    {
        axpy(
            (readings.len() as f64).recip(),
            &times(slope, slope),
            &mut squares,
        );
    }
    squares
}
