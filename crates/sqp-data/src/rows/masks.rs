//! Indicator rows as bit masks. With AVX-512, one masked addition handles eight columns, which
//! beats visiting the entries one by one unless the rows are very sparse.

use super::{BLOCK, set_bits};

/// The most bytes of a row that one sweep handles: each takes a vector register.
const CHUNK: usize = 16;

/// Bit j of a row says whether it has column j. Exists only where the processor can use it.
pub(super) struct Masks {
    /// Bytes per row.
    stride: usize,
    bytes: Vec<u8>,
}

/// Calls a kernel whose constant parameter is `$length`, from 1 to `CHUNK`.
#[cfg(target_arch = "x86_64")]
macro_rules! with_length {
    ($length:expr, $kernel:ident $arguments:tt) => {
        with_length!($length, $kernel $arguments, 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($length:expr, $kernel:ident $arguments:tt, $($shorter:literal)*) => {
        match $length {
            $($shorter => avx512::$kernel::<$shorter> $arguments,)*
            _ => avx512::$kernel::<CHUNK> $arguments,
        }
    };
}

impl Masks {
    /// `None` where visiting the entries would be quicker.
    pub(super) fn new(
        width: usize,
        offsets: &[usize],
        column: impl Fn(usize) -> usize,
    ) -> Option<Self> {
        let (stride, rows, entries) = (width.div_ceil(8), offsets.len() - 1, *offsets.last()?);
        if !is_supported() || stride == 0 || 2 * stride.checked_mul(rows)? > 3 * entries {
            return None;
        }
        let mut bytes = vec![0; stride * rows];
        for (row, ends) in bytes.chunks_exact_mut(stride).zip(offsets.windows(2)) {
            (ends[0]..ends[1])
                .map(&column)
                .for_each(|column| row[column / 8] |= 1 << (column % 8));
        }
        Some(Self { stride, bytes })
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn row(&self, row: usize) -> &[u8] {
        &self.bytes[row * self.stride..][..self.stride]
    }

    /// outₖ ← `value` times the sum of x over the k-th listed row's columns.
    pub(super) fn dots(&self, value: f64, rows: &[usize], x: &[f64], out: &mut [f64]) {
        let out = &mut out[..rows.len()];
        out.fill(0.0);
        #[cfg(target_arch = "x86_64")]
        for (chunk, x) in x.chunks(8 * CHUNK).enumerate() {
            let mut padded = [[0.0; 8]; CHUNK];
            padded.as_flattened_mut()[..x.len()].copy_from_slice(x);
            // SAFETY: `new` checked that the processor has the kernel's features.
            unsafe {
                with_length!(
                    x.len().div_ceil(8),
                    add_dots(self, chunk * CHUNK, rows, &padded, out)
                )
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = x;
        sqp_core::vector::scale(value, out);
    }

    /// Adds `value` times each listed row's weight to `sum` at the row's columns.
    pub(super) fn scatter(&self, value: f64, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        #[cfg(target_arch = "x86_64")]
        for (chunk, sum) in sum.chunks_mut(8 * CHUNK).enumerate() {
            // SAFETY: `new` checked that the processor has the kernel's features.
            let totals = unsafe {
                with_length!(
                    sum.len().div_ceil(8),
                    totals(self, chunk * CHUNK, rows, weights)
                )
            };
            sqp_core::vector::axpy(value, &totals.as_flattened()[..sum.len()], sum);
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = (value, rows, weights, sum, CHUNK);
    }

    /// Adds Σ wᵢaᵢaᵢᵀ to a lower triangle, whose row j is a weighted sum of the rows with column j.
    pub(super) fn add_outer_products(
        &self,
        value: f64,
        rows: &[usize],
        weights: &[f64],
        width: usize,
        lower: &mut [f64],
    ) {
        // For each column, a bit for each listed row that has it.
        let mut owners = vec![[0_u64; BLOCK / 64]; width];
        for (k, &row) in rows.iter().enumerate() {
            for (word, bytes) in self.row(row).chunks(8).enumerate() {
                let bits = bytes
                    .iter()
                    .rev()
                    .fold(0, |bits, &byte| bits << 8 | u64::from(byte));
                set_bits(bits).for_each(|bit| owners[64 * word + bit][k / 64] |= 1 << (k % 64));
            }
        }
        let (mut owning, mut their_weights) = ([0; BLOCK], [0.0; BLOCK]);
        for (column, (words, line)) in owners.iter().zip(lower.chunks_exact_mut(width)).enumerate()
        {
            let mut count = 0;
            for (word, &bits) in words.iter().enumerate() {
                for k in set_bits(bits).map(|bit| 64 * word + bit) {
                    (owning[count], their_weights[count]) = (rows[k], weights[k]);
                    count += 1;
                }
            }
            if count > 0 {
                self.scatter(
                    value * value,
                    &owning[..count],
                    &their_weights,
                    &mut line[..=column],
                );
            }
        }
    }
}

fn is_supported() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::{
        __m512d, _mm512_add_pd, _mm512_mask_add_pd, _mm512_reduce_add_pd, _mm512_set1_pd,
        _mm512_setzero_pd,
    };

    use super::{CHUNK, Masks};

    type Padded = [[f64; 8]; CHUNK];

    /// Adds to `out` the sum of x over the columns in bytes `first..first + LENGTH` of each row.
    #[target_feature(enable = "avx512f,avx512dq")]
    pub(super) fn add_dots<const LENGTH: usize>(
        masks: &Masks,
        first: usize,
        rows: &[usize],
        x: &Padded,
        out: &mut [f64],
    ) {
        // SAFETY: both types are 8·CHUNK floats.
        let x = unsafe { std::mem::transmute::<Padded, [__m512d; CHUNK]>(*x) };
        for (&row, out) in rows.iter().zip(out) {
            let bytes = &masks.bytes[row * masks.stride + first..][..LENGTH];
            let mut sums = [_mm512_setzero_pd(); 2];
            for k in 0..LENGTH {
                sums[k % 2] = _mm512_mask_add_pd(sums[k % 2], bytes[k], sums[k % 2], x[k]);
            }
            *out += _mm512_reduce_add_pd(_mm512_add_pd(sums[0], sums[1]));
        }
    }

    /// The total weight of the rows that have each column in bytes `first..first + LENGTH`.
    #[target_feature(enable = "avx512f,avx512dq")]
    pub(super) fn totals<const LENGTH: usize>(
        masks: &Masks,
        first: usize,
        rows: &[usize],
        weights: &[f64],
    ) -> Padded {
        let mut sums = [_mm512_setzero_pd(); CHUNK];
        for (&row, &weight) in rows.iter().zip(weights) {
            let (bytes, weight) = (
                &masks.bytes[row * masks.stride + first..][..LENGTH],
                _mm512_set1_pd(weight),
            );
            for k in 0..LENGTH {
                sums[k] = _mm512_mask_add_pd(sums[k], bytes[k], sums[k], weight);
            }
        }
        // SAFETY: both types are 8·CHUNK floats.
        unsafe { std::mem::transmute::<[__m512d; CHUNK], Padded>(sums) }
    }
}
