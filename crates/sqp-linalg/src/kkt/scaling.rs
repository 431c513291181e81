//! Diagonal scalings S that bring the entries of SKS near one. They are powers of two, so they
//! add no rounding error.

use super::System;
use crate::krylov::kernels::simd;

const MAX_PASSES: usize = 8;
const BALANCING_PASSES: usize = 24;
/// Rows of H down to 2⁻¹⁰ of their geometric mean are levelled; smaller ones may stand for zeros.
const LEVELLED_BELOW_MEAN: i32 = 10;
/// Keeps the product of two scales and an entry within range.
const MAX_EXPONENT: i32 = 480;

/// ⌊log₂|x|⌋.
#[inline]
fn exponent(x: f64) -> i32 {
    (x.abs().to_bits() >> 52) as i32 - 1023
}

#[inline]
fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent.clamp(-MAX_EXPONENT, MAX_EXPONENT) + 1023) as u64) << 52)
}

#[inline]
fn raise(largest: &mut f64, value: f64) {
    *largest = if value > *largest { value } else { *largest };
}

simd! {
    /// max |aᵢ|sᵢ.
    fn largest_scaled(values: &[f64], scales: &[f64]) -> f64 {
        // Magnitudes order as their bits do, and a maximum of integers vectorises.
        let bits = values.iter().zip(scales).map(|(value, scale)| (value.abs() * scale).to_bits());
        f64::from_bits(bits.fold(0, u64::max))
    }

    /// ‖Sr‖∞, ‖S⁻¹z‖∞ and ‖Sb‖∞, each NaN if its vector has one.
    pub(super) fn scaled_norms(vectors: [&[f64]; 3], scales: &[f64]) -> [f64; 3] {
        let ([r, z, b], mut bits) = (vectors, [0; 3]);
        for (((r, z), b), scale) in r.iter().zip(z).zip(b).zip(scales) {
            for (bits, value) in bits.iter_mut().zip([r * scale, z / scale, b * scale]) {
                *bits = value.abs().to_bits().max(*bits);
            }
        }
        bits.map(f64::from_bits)
    }
}

/// The largest magnitude in each row of KS; of H's rows alone, unless `with_constraints`.
fn row_maxima(system: &System, scales: &[f64], with_constraints: bool, maxima: &mut [f64]) {
    let (n, dense) = (system.variable_count(), system.dense_hessian());
    for (i, row) in dense.unwrap_or_default().chunks_exact(n).enumerate() {
        let beside =
            largest_scaled(&row[..i], scales).max(largest_scaled(&row[i + 1..], &scales[i + 1..]));
        maxima[i] = beside.max((row[i] + system.primal_shift).abs() * scales[i]);
    }
    let mut largest = 0.0;
    let mut visit = |row: usize, column: usize, value: f64| {
        raise(&mut largest, value.abs() * scales[column]);
        if row == column {
            maxima[row] = std::mem::take(&mut largest);
        } else {
            raise(&mut maxima[column], value.abs() * scales[row]);
        }
    };
    if dense.is_none() {
        system.for_each_hessian_entry(&mut visit);
    }
    if with_constraints {
        system.for_each_constraint_entry(&mut visit);
    }
}

/// Gives the variables scales that level the rows of H: those above the `usual` size, and if `is_thorough`
/// all but the least.
///
/// A barrier makes some rows enormous. Against those, the others' pivots would be delayed, and then
/// lost in the rounding error of the large ones.
pub(super) fn level_hessian(
    system: &System,
    (usual, is_thorough): (Option<f64>, bool),
    scales: &mut [f64],
    maxima: &mut [f64],
) {
    let n = system.variable_count();
    row_maxima(system, scales, false, maxima);
    let exponents = maxima[..n]
        .iter()
        .filter(|&&size| size > 0.0)
        .map(|&size| exponent(size));
    let (sum, count) = exponents.fold((0, 0), |(sum, count), each| {
        (sum + i64::from(each), count + 1)
    });
    let below_mean = (is_thorough && count > 0).then(|| (sum / count) as i32 - LEVELLED_BELOW_MEAN);
    if let Some(least) = below_mean.into_iter().chain(usual.map(exponent)).min() {
        for (scale, &size) in scales.iter_mut().zip(&maxima[..n]) {
            *scale = power_of_two(-(exponent(size).max(least) >> 1));
        }
    }
}

/// Improves the variables' scales and sets the constraints', so that each row's largest entry is
/// near one. Normalising H first, then each row of G, removes the units of the objective and of
/// the constraints; Ruiz's iteration alone would leave a tiny H tiny.
pub(super) fn equilibrate(system: &System, scales: &mut [f64], maxima: &mut [f64]) {
    let n = system.variable_count();
    row_maxima(system, scales, false, maxima);
    let largest = largest_scaled(&maxima[..n], scales);
    let common = if largest > 0.0 {
        -(exponent(largest) >> 1)
    } else {
        0
    };
    scales[..n]
        .iter_mut()
        .for_each(|scale| *scale = power_of_two(exponent(*scale) + common));
    for row in 0..system.constraint_count() {
        let mut largest = system.dual_shifts[row].abs().sqrt();
        system
            .jacobian
            .row(row)
            .for_each(|(column, value)| raise(&mut largest, value.abs() * scales[column]));
        scales[n + row] = if largest > 0.0 {
            power_of_two(-exponent(largest))
        } else {
            1.0
        };
    }
    if system.hessian.is_none()
        && system.primal_shift != 0.0
        && scales[..n].iter().all(|&scale| scale == scales[0])
    {
        return;
    }
    for _ in 0..MAX_PASSES {
        row_maxima(system, scales, true, maxima);
        let mut changed = false;
        for (scale, &largest) in scales.iter_mut().zip(&*maxima) {
            let shortfall = -exponent(largest * *scale);
            if largest > 0.0 && shortfall >= 3 {
                *scale = power_of_two(exponent(*scale) + shortfall / 2);
                changed = true;
            }
        }
        if !changed {
            break;
        }
    }
}

/// Scales that bring the geometric mean of each row's nonzero entries near one (Curtis and Reid).
/// They undo any units of the variables, but are misled by entries that merely happen to be tiny.
pub(super) fn balance(system: &System, scales: &mut [f64], sums: &mut [f64], counts: &mut [f64]) {
    let logs = scales;
    logs.fill(0.0);
    for _ in 0..BALANCING_PASSES {
        sums.fill(0.0);
        counts.fill(0.0);
        system.for_each_entry(|row, column, value| {
            if value != 0.0 {
                let log = f64::from(exponent(value)) + logs[row] + logs[column];
                for index in [row, column] {
                    sums[index] += log;
                    counts[index] += 1.0;
                }
            }
        });
        let mut largest_step = 0.0;
        for ((log, sum), count) in logs.iter_mut().zip(&*sums).zip(&*counts) {
            // Damped, because both ends of an entry move at once.
            let step = 0.7 * sum / count.max(1.0);
            *log -= step;
            raise(&mut largest_step, step.abs());
        }
        if largest_step < 0.5 {
            break;
        }
    }
    logs.iter_mut()
        .for_each(|log| *log = power_of_two(*log as i32));
}

/// Whether two scalings of the variables differ by enough to change a factorization's accuracy.
pub(super) fn differ(first: &[f64], second: &[f64]) -> bool {
    let gaps = first
        .iter()
        .zip(second)
        .map(|(&a, &b)| exponent(a) - exponent(b));
    let (least, greatest) = gaps.fold((i32::MAX, i32::MIN), |(low, high), gap| {
        (low.min(gap), high.max(gap))
    });
    greatest - least > 6
}
