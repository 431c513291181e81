//! A function's noise, from a few values along a line: what is left of them beside a parabola.

use sqp_core::{
    derive_seed,
    vector::{axpy, dot, norm_2, scale},
};

use super::columns::Centre;
use crate::status::Stop;

/// The places on the line. Even ones could fall in step with the stairs of a rounded function.
const PLACES: [f64; 8] = [0.0, 1.0, 1.87, 3.21, 4.09, 4.76, 6.13, 7.0];

/// A line on which fewer values differ is too short for the function's stairs.
const DISTINCT: usize = 5;

/// The spacing grows by this factor, up to that share of the scales.
const GROWTH: f64 = 12.0;
const WIDEST: f64 = 0.05;

/// A number from ½ to 1 in size, of either sign. No two columns get the same, so that none cancel.
pub(crate) fn scatter(column: usize) -> f64 {
    let uniform = derive_seed(0, column as u64) as i64 as f64 / i64::MAX as f64;
    uniform.midpoint(uniform.signum())
}

/// The standard deviation of each row that is `wanted`, on the shortest line from this spacing up along
/// which it changes. The line starts at x, so a kink there is no noise. `scales` may be zero.
pub(super) fn measure(
    centre: Centre,
    scales: &[f64],
    mut spacing: f64,
    wanted: &[bool],
) -> Result<Vec<f64>, Stop> {
    let (rows, mut left) = (wanted.len(), wanted.to_vec());
    let mut noise = vec![0.0; rows];
    while left.contains(&true) {
        let length = PLACES[PLACES.len() - 1];
        let reach = |(column, scale): (usize, &f64)| {
            centre.inwards(column, length * spacing * scale * scatter(column)) / length
        };
        let direction = Vec::from_iter(scales.iter().enumerate().map(reach));
        let point = |place: &f64| centre.moved(direction.iter().map(|d| d * place).enumerate());
        let (points, is_last) = (Vec::from_iter(PLACES.iter().map(point)), spacing >= WIDEST);
        spacing = (GROWTH * spacing).min(WIDEST);

        let mut values = [centre.values, &centre.at(&points[1])?].concat();
        if !is_last && (0..rows).all(|row| !left[row] || values[row] == values[rows + row]) {
            continue;
        }
        values.extend((centre.evaluate)(&Vec::from_iter(
            points[2..].iter().map(Vec::as_slice),
        ))?);
        for row in 0..rows {
            let line = Vec::from_iter(values.iter().skip(row).step_by(rows).copied());
            let distinct = 1 + line.windows(2).filter(|pair| pair[0] != pair[1]).count();
            if left[row] && (distinct >= DISTINCT || is_last) {
                let found = deviation(&line);
                (noise[row], left[row]) = (if found.is_finite() { found } else { 0.0 }, false);
            }
        }
    }
    Ok(noise)
}

/// The scatter of values at the places about their least-squares parabola.
fn deviation(values: &[f64]) -> f64 {
    let mut rest = Vec::from_iter(values.iter().map(|value| value - values[0]));
    let mut basis: Vec<[f64; PLACES.len()]> = Vec::new();
    for power in 0..3 {
        let mut unit = PLACES.map(|place| place.powi(power));
        for earlier in &basis {
            axpy(-dot(earlier, &unit), earlier, &mut unit);
        }
        scale(norm_2(&unit).recip(), &mut unit);
        axpy(-dot(&unit, &rest), &unit, &mut rest);
        basis.push(unit);
    }
    norm_2(&rest) / ((PLACES.len() - basis.len()) as f64).sqrt()
}
