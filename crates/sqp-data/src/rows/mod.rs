//! Feature rows in memory, and the kernels that run over blocks of them.

mod builder;
mod dense;
mod gram;
mod intercept;
mod masks;
mod sparse;

use std::ops::Range;

pub use builder::RowsBuilder;
pub(crate) use dense::DenseRows;
pub use gram::Gram;
pub(crate) use intercept::WithOnes;

/// The most rows that a kernel is given at once.
pub const BLOCK: usize = 512;

/// A matrix with rows aᵢ. Vectors have one entry per column, and `weights` one per listed row.
pub trait Rows: Send + Sync {
    /// The number of stored entries.
    fn entry_count(&self) -> usize;

    /// The bytes held.
    fn memory_bytes(&self) -> usize;

    /// How many rows stay in cache between two visits: at most [`BLOCK`].
    fn block_length(&self) -> usize;

    /// The non-zero (column, value) pairs of a row, by increasing column.
    fn entries(&self, row: usize) -> Box<dyn Iterator<Item = (usize, f64)> + '_>;

    /// ‖aᵢ‖².
    fn squared_norm(&self, row: usize) -> f64;

    /// Asks the processor to load scattered rows ahead of their use.
    fn prefetch(&self, rows: &[usize]);

    /// Puts a block's rows in the order in which they are quickest to visit.
    fn arrange(&self, _rows: &mut [usize]) {}

    /// outₖ ← aᵢᵀx for the k-th listed row i.
    fn dots(&self, rows: &[usize], x: &[f64], out: &mut [f64]);

    /// sum ← sum + Σ wᵢ aᵢ.
    fn add_rows(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]);

    /// sum ← sum + Σ wᵢ aᵢ∘aᵢ.
    fn add_squares(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]);

    /// Adds Σ wᵢ aᵢaᵢᵀ, for weights that are not negative. The matrix may be wider than the rows.
    fn add_outer_products(&self, rows: &[usize], weights: &[f64], gram: &mut Gram);
}

/// The positions of a word's set bits, lowest first.
#[inline(always)]
pub fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = std::num::NonZero::new(bits)?.trailing_zeros();
        bits &= bits - 1;
        Some(lowest as usize)
    })
}

/// The range of a block of two or more rows, if its ends suggest that they are consecutive.
#[inline(always)]
fn consecutive(rows: &[usize]) -> Option<Range<usize>> {
    match *rows {
        [first, .., last] if last + 1 == first + rows.len() => Some(first..last + 1),
        _ => None,
    }
}

/// Starts loading the first few cache lines of `data`; the hardware follows on from there.
#[inline(always)]
fn prefetch<T>(data: &[T]) {
    prefetch_all(&data[..data.len().min(512 / size_of::<T>())]);
}

/// Starts loading every cache line of `data`.
#[inline(always)]
fn prefetch_all<T>(data: &[T]) {
    data.iter()
        .step_by(64 / size_of::<T>())
        .for_each(prefetch_line);
    data.last().into_iter().for_each(prefetch_line);
}

/// Starts loading the cache line of `item`, on processors for which stable Rust can say so.
#[inline(always)]
pub(crate) fn prefetch_line<T>(item: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(item).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = item;
}

/// Compiles a function for each x86 vector width, and picks one at run time. The caller needs
/// the crate `multiversion`.
#[doc(hidden)]
#[macro_export]
macro_rules! vectorised {
    ($function:item) => {
        #[multiversion::multiversion(targets(
            "x86_64+avx512f+avx512dq+avx512vl+avx512bw",
            "x86_64+avx2"
        ))]
        $function
    };
}
