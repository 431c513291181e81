//! The Hessian of short rows, whose features mostly never meet, as the levels of one category do not.

use std::collections::HashSet;

use sqp_core::Pattern;
use sqp_data::Dataset;

/// Finding one entry of a pattern costs as much as this many operations of a dense factorization.
const LOOK_UP_COST: f64 = 400.0;
/// A pattern with more entries than this for each feature is not worth its look-ups.
const MOST_ENTRIES: usize = 64;

/// The lower triangle's pattern, if it is quicker to fill than a dense system with so many constraints is to factor.
pub(super) fn pattern(data: &Dataset, constraints: usize) -> Option<Pattern> {
    let (n, length) = (data.feature_count(), data.mean_row_length() + 1.0);
    let look_ups = data.row_count() as f64 * length * length / 2.0;
    if LOOK_UP_COST * look_ups > ((n + constraints) as f64).powi(3) / 3.0 {
        return None;
    }
    let mut places: HashSet<(usize, usize)> = (0..n).map(|j| (j, j)).collect();
    let most = n * MOST_ENTRIES.min(n / 8);
    for row in 0..data.row_count() {
        let entries = Vec::from_iter(data.row(row));
        for (k, &(i, _)) in entries.iter().enumerate() {
            places.extend(entries[..k].iter().map(|&(j, _)| (i, j)));
            if places.len() > most {
                return None;
            }
        }
    }
    Pattern::from_entries(n, n, places).ok()
}

/// Adds Σ wᵢ aᵢaᵢᵀ to the values of the data's [`pattern`].
pub(super) fn add_outer_products(
    data: &Dataset,
    pattern: &Pattern,
    rows: &[usize],
    weights: &[f64],
    values: &mut [f64],
) {
    let mut entries = Vec::new();
    for (&row, weight) in rows.iter().zip(weights) {
        entries.clear();
        for (i, a) in data.row(row) {
            entries.push((i, a));
            for &(j, b) in &entries {
                values[pattern
                    .position(i, j)
                    .expect("the pattern is of these rows")] += weight * a * b;
            }
        }
    }
}
