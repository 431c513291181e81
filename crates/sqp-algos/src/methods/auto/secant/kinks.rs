//! Telling a kink from curvature and from noise. A second difference grows with the square of its width
//! on a smooth function, with the width across a kink, and not at all under noise.

use std::ops::Range;

use crate::{methods::auto::site::Site, oracle::scatter, status::Stop};

/// The widths, against the first; and the least that this is, against the scales.
const WIDTHS: [f64; 3] = [1.0, 8.0, 64.0];
const NARROWEST: f64 = 1e-5;

/// The growth from one to the next that shows a kink. It is 8 if that lies exactly at x.
const GROWTH: Range<f64> = 4.0..24.0;

/// Whether f, or a row with a weight, has a kink within about this distance of the site.
pub(super) fn is_kinked(site: Site, weights: &[f64], distance: f64) -> Result<bool, Stop> {
    let (oracle, form) = (site.oracle(), site.form);
    let x = &site.point.x[..form.variables];
    // Seen from a start that was far out, any minimum is a kink.
    let narrowest = NARROWEST * site.units.length(x).min(1.0);
    let width = distance.max(if narrowest > 0.0 {
        narrowest
    } else {
        NARROWEST
    });
    let reach = |index: usize| {
        let room = form.room(index, x[index]).unwrap_or(f64::INFINITY);
        scatter(index) * (width * site.units.scales[index]).min(room / WIDTHS[2])
    };
    let moved = |width: f64| {
        let entry = |index: usize| {
            form.interval(index)
                .nearest(x[index] + width * reach(index))
        };
        Vec::from_iter((0..x.len()).map(entry))
    };
    let points = Vec::from_iter(WIDTHS.iter().flat_map(|&width| [width, -width]).map(moved));
    let points = Vec::from_iter(points.iter().map(Vec::as_slice));
    let grows = |centre: f64, around: &dyn Fn(usize) -> f64| {
        let second =
            |width: usize| (around(2 * width) + around(2 * width + 1) - 2.0 * centre).abs();
        (1..WIDTHS.len()).all(|width| GROWTH.contains(&(second(width) / second(width - 1))))
    };
    if weights.iter().any(|&weight| weight > 0.0) {
        let rows = oracle.constraints_each(&[&[x], &points[..]].concat())?;
        let (centre, around) = rows.split_at(oracle.m);
        let is_kinked = |row: usize| grows(centre[row], &|point| around[point * oracle.m + row]);
        if (0..oracle.m).any(|row| weights[row] > 0.0 && is_kinked(row)) {
            return Ok(true);
        }
    }
    let values = oracle.value_each(&points)?;
    Ok(grows(site.point.objective, &|point| values[point]))
}
