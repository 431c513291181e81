//! The logistic function and its relatives over blocks of margins z = y aᵀx.
//!
//! Everything is written in t = exp(−|z|) ≤ 1, so nothing overflows, and without calls or branches,
//! so the loops vectorise.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

use sqp_data::vectorised;

/// What a block of rows adds to the scalar results of a pass.
pub(super) struct BlockSums {
    pub(super) mean_loss: f64,
    pub(super) loss_scatter: f64,
    /// Σ ‖∇Fᵢ‖² = Σ slopeᵢ² ‖aᵢ‖², which needs no second visit to the rows.
    pub(super) squared_gradients: f64,
}

vectorised! {
    /// Replaces each score s = aᵀx by the slope in s of its loss ln(1 + exp(−ys)), which goes to
    /// `losses`. The labels are the signs of `signs`.
    pub(super) fn slopes(scores: &mut [f64], signs: &[f64], losses: &mut [f64]) {
        for ((score, sign), loss) in scores.iter_mut().zip(signs).zip(losses) {
            let label = 1f64.copysign(*sign);
            let (z, t) = (label * *score, exp_of_negative(-score.abs()));
            *loss = ln_1p_of_fraction(t) - if z < 0.0 { z } else { 0.0 };
            *score = -label * (if z < 0.0 { 1.0 } else { t }) / (1.0 + t);
        }
    }
}

vectorised! {
    /// Sums a block, given each row's slope, ±‖a‖² and loss. The last two are overwritten.
    pub(super) fn block_sums(slopes: &[f64], norms: &mut [f64], losses: &mut [f64]) -> BlockSums {
        for (slope, norm) in slopes.iter().zip(&mut *norms) {
            *norm = slope * norm.abs() * slope;
        }
        let mean_loss = sum(losses) / losses.len() as f64;
        for loss in &mut *losses {
            *loss = (*loss - mean_loss) * (*loss - mean_loss);
        }
        BlockSums { mean_loss, loss_scatter: sum(losses), squared_gradients: sum(norms) }
    }
}

#[inline(always)]
fn sum(terms: &[f64]) -> f64 {
    let ((groups, rest), mut sums) = (terms.as_chunks::<8>(), [0.0; 8]);
    for group in groups {
        for lane in 0..8 {
            sums[lane] += group[lane];
        }
    }
    sums.iter().chain(rest).sum()
}

vectorised! {
    /// Replaces each margin by the loss's second derivative, which is even in the margin.
    pub(super) fn curvatures(margins: &mut [f64]) {
        for margin in margins {
            let t = exp_of_negative(-margin.abs());
            *margin = t / ((1.0 + t) * (1.0 + t));
        }
    }
}

/// 1/k! for k = 0, 1, ….
const EXP_SERIES: [f64; 14] = {
    let (mut terms, mut k) = ([1.0; 14], 1);
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

/// 2/(2k + 1) for k = 0, 1, …: the series of 2 artanh(s)/s in s².
const ARTANH_SERIES: [f64; 10] = {
    let (mut terms, mut k) = ([0.0; 10], 0);
    while k < terms.len() {
        terms[k] = 2.0 / (2 * k + 1) as f64;
        k += 1;
    }
    terms
};

/// Horner's rule on the even and the odd terms apart, which halves the chain of dependent steps.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let (square, mut even, mut odd) = (x * x, coefficients[N - 2], coefficients[N - 1]);
    for pair in (0..N / 2 - 1).rev() {
        even = even * square + coefficients[2 * pair];
        odd = odd * square + coefficients[2 * pair + 1];
    }
    even + x * odd
}

/// eˣ for x ≤ 0, as 2ᵏeʳ with |r| ≤ ln(2)/2. NaN stays NaN.
#[inline(always)]
fn exp_of_negative(x: f64) -> f64 {
    // Below this the result is flushed to zero, before subnormal numbers slow every later sum.
    const SMALLEST: f64 = -700.0;
    // Adding this rounds to an integer and leaves that integer in the low bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    // ln 2 in two parts; the first has so few bits that its product with k is exact.
    const LN_2_HEAD: f64 = 0.693_359_375;
    const LN_2_TAIL: f64 = -2.121_944_400_546_905_8e-4;

    let clamped = if x < SMALLEST { SMALLEST } else { x };
    let rounded = clamped * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    let r = (clamped - k * LN_2_HEAD) - k * LN_2_TAIL;
    let power = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    if x < SMALLEST {
        0.0
    } else {
        power * polynomial(&EXP_SERIES, r)
    }
}

/// ln(1 + t) for t in [0, 1], from ln(u) = 2 artanh((u − 1)/(u + 1)) with u = 1 + t or half of it.
#[inline(always)]
fn ln_1p_of_fraction(t: f64) -> f64 {
    let (above, below, halving) = if t > SQRT_2 - 1.0 {
        (t - 1.0, t + 3.0, LN_2)
    } else {
        (t, t + 2.0, 0.0)
    };
    let s = above / below;
    halving + s * polynomial(&ARTANH_SERIES, s * s)
}
