//! Spreads calls over rayon's threads, and takes their results in order.

use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::{EvalError, Proceed};

/// A wave that takes less than this is followed by one twice as large. The solver reads its clock
/// between two waves.
const BRIEF: Duration = Duration::from_millis(25);

/// The most results that wait to be taken.
const NUMBERS_PER_WAVE: usize = 1 << 20;

/// Has `call` write `width` numbers for each item, and shows them to `take` in the items' order. Of
/// the calls that fail, the first one's error is returned. So nothing depends on the threads.
pub(super) fn in_waves<T: Sync>(
    (mut items, width): (impl Iterator<Item = T>, usize),
    proceed: Proceed,
    call: impl Fn(&T, &mut [f64]) -> Result<(), EvalError> + Sync,
    mut take: impl FnMut(&T, &[f64]),
) -> Result<(), EvalError> {
    let (mut size, mut is_first) = (rayon::current_num_threads(), true);
    loop {
        let wave = Vec::from_iter(items.by_ref().take(size));
        if wave.is_empty() || width == 0 {
            return Ok(());
        }
        (usize::from(std::mem::take(&mut is_first))..wave.len()).try_for_each(|_| proceed())?;
        let (began, mut results) = (Instant::now(), vec![0.0; wave.len() * width]);
        let calls = wave.par_iter().zip(results.par_chunks_mut(width));
        if let Some(error) = calls.find_map_first(|(item, out)| call(item, out).err()) {
            return Err(error);
        }
        if began.elapsed() < BRIEF && 2 * size * width <= NUMBERS_PER_WAVE {
            size *= 2;
        }
        (wave.iter().zip(results.chunks(width))).for_each(|(item, result)| take(item, result));
    }
}
