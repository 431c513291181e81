//! Large buffers whose refusal a caller can survive.
//!
//! A failed allocation aborts the process, which in an interpreter takes the user's session with it.
//! These functions panic instead, and a host can catch that.

/// Smaller requests fail only when nothing could go on anyway.
const LARGE_BYTES: usize = 1 << 20;

/// Makes room for exactly so many more items.
///
/// # Panics
/// If the memory is refused.
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) {
    if vector.try_reserve_exact(more).is_err() {
        let bytes = more.saturating_mul(size_of::<T>());
        panic!("out of memory: {bytes} more bytes were refused");
    }
}

/// A buffer of `rows` times `columns` zeros.
///
/// # Panics
/// If the memory is refused.
pub fn zeros(rows: usize, columns: usize) -> Vec<f64> {
    let length = rows.saturating_mul(columns);
    if length >= LARGE_BYTES / size_of::<f64>() {
        // Only a trial, since `vec!` alone gets zeros that take no memory until they are written.
        let mut trial = Vec::<f64>::new();
        reserve(&mut trial, length);
        drop(std::hint::black_box(trial));
    }
    vec![0.0; length]
}
