//! A weighted Gram matrix Σ wᵢ aᵢaᵢᵀ, accumulated in its lower triangle.

use sqp_core::vector::axpy;

use crate::vectorised;

const LANES: usize = 8;
/// Rows gathered before they are multiplied out.
const DEPTH: usize = 96;
/// A tile is this many rows of the matrix by [`LANES`] columns, and lives in registers.
const TILE: usize = 4;

/// Aligned, so that no vector straddles two cache lines.
#[derive(Clone)]
#[repr(align(64))]
struct Panel([[f64; LANES]; DEPTH]);

/// Rows are either added entry by entry, or scaled by √w and gathered into panels of columns whose
/// products are formed a tile at a time.
pub struct Gram<'a> {
    order: usize,
    lower: &'a mut [f64],
    panels: Vec<Panel>,
    gathered: usize,
}

impl<'a> Gram<'a> {
    /// Adds to the lower triangle of a square matrix; entries above it become arbitrary.
    pub fn new(order: usize, lower: &'a mut [f64]) -> Self {
        assert_eq!(lower.len(), order * order, "size of a Gram matrix");
        Self {
            order,
            lower,
            panels: Vec::new(),
            gathered: 0,
        }
    }

    /// The cost of one gathered row, in units of one scattered addition.
    pub fn gathered_cost(order: usize) -> usize {
        let panels = order.div_ceil(LANES);
        2 * panels * (panels + 1) + order / 2
    }

    pub(super) fn order(&self) -> usize {
        self.order
    }

    /// The matrix, for adding entries directly.
    pub(super) fn lower(&mut self) -> &mut [f64] {
        self.lower
    }

    pub(super) fn push_dense(&mut self, weight: f64, row: &[f64]) {
        let (slot, scale) = (self.next_slot(), weight.sqrt());
        for (panel, values) in self.panels.iter_mut().zip(row.chunks(LANES)) {
            for (packed, value) in panel.0[slot].iter_mut().zip(values) {
                *packed = scale * value;
            }
        }
    }

    pub(super) fn push_sparse(&mut self, weight: f64, row: impl Iterator<Item = (usize, f64)>) {
        let (slot, scale) = (self.next_slot(), weight.sqrt());
        for panel in &mut self.panels {
            panel.0[slot] = [0.0; LANES];
        }
        for (column, value) in row {
            self.panels[column / LANES].0[slot][column % LANES] = scale * value;
        }
    }

    /// Adds the rows gathered so far.
    pub fn flush(&mut self) {
        add_tiles(&self.panels, self.gathered, self.order, self.lower);
        self.gathered = 0;
    }

    fn next_slot(&mut self) -> usize {
        if self.panels.is_empty() {
            self.panels = vec![Panel([[0.0; LANES]; DEPTH]); self.order.div_ceil(LANES)];
        }
        if self.gathered == DEPTH {
            self.flush();
        }
        self.gathered += 1;
        self.gathered - 1
    }
}

fn add_tiles(panels: &[Panel], depth: usize, order: usize, lower: &mut [f64]) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512f") {
        // SAFETY: the processor has the instructions.
        return unsafe { avx512::add_tiles(panels, depth, order, lower) };
    }
    add_small_tiles(panels, depth, order, lower);
}

vectorised! {
    fn add_small_tiles(panels: &[Panel], depth: usize, order: usize, lower: &mut [f64]) {
        for (i, left) in panels.iter().enumerate() {
            for (j, right) in panels[..=i].iter().enumerate() {
                for part in 0..LANES / TILE {
                    let tile = tile_product(&left.0[..depth], part, &right.0[..depth]);
                    add_tile(&tile, [i * LANES + part * TILE, j * LANES], order, lower);
                }
            }
        }
    }
}

/// Adds as much of a tile as lies inside the matrix.
#[inline(always)]
fn add_tile(tile: &[[f64; LANES]], [row, column]: [usize; 2], order: usize, lower: &mut [f64]) {
    for (row, sums) in (row..order).zip(tile) {
        let entries = &mut lower[row * order + column..(row + 1) * order];
        match entries.first_chunk_mut::<LANES>() {
            Some(whole) => axpy(1.0, sums, whole),
            None => axpy(1.0, &sums[..entries.len()], entries),
        }
    }
}

#[inline(always)]
fn tile_product(
    left: &[[f64; LANES]],
    part: usize,
    right: &[[f64; LANES]],
) -> [[f64; LANES]; TILE] {
    let mut tile = [[0.0; LANES]; TILE];
    for (left, right) in left.iter().zip(right) {
        let left = &left.as_chunks::<TILE>().0[part];
        for row in 0..TILE {
            for lane in 0..LANES {
                tile[row][lane] += left[row] * right[lane];
            }
        }
    }
    tile
}

/// Tiles of sixteen registers. Products are rounded before they are added, so the sums are the same.
#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::{
        arch::x86_64::{__m512d, _mm512_add_pd, _mm512_mul_pd, _mm512_set1_pd, _mm512_setzero_pd},
        mem::transmute,
    };

    use super::{DEPTH, LANES, Panel, add_tile};

    #[target_feature(enable = "avx512f")]
    pub(super) fn add_tiles(panels: &[Panel], depth: usize, order: usize, lower: &mut [f64]) {
        for (i, left) in panels.iter().enumerate() {
            let (pairs, last) = panels[..=i].as_chunks::<2>();
            for (j, pair) in pairs.iter().enumerate() {
                for (k, tile) in products(left, pair, depth).iter().enumerate() {
                    add_tile(tile, [i * LANES, (2 * j + k) * LANES], order, lower);
                }
            }
            if let Some(last) = last.first_chunk::<1>() {
                add_tile(
                    &products(left, last, depth)[0],
                    [i * LANES; 2],
                    order,
                    lower,
                );
            }
        }
    }

    #[target_feature(enable = "avx512f")]
    fn products<const COUNT: usize>(
        left: &Panel,
        right: &[Panel; COUNT],
        depth: usize,
    ) -> [[[f64; LANES]; LANES]; COUNT] {
        let mut tiles = [[_mm512_setzero_pd(); LANES]; COUNT];
        for slot in 0..depth.min(DEPTH) {
            for (tile, right) in tiles.iter_mut().zip(right) {
                // SAFETY: both types are eight floats.
                let right = unsafe { transmute::<[f64; LANES], __m512d>(right.0[slot]) };
                for (sums, &left) in tile.iter_mut().zip(&left.0[slot]) {
                    *sums = _mm512_add_pd(*sums, _mm512_mul_pd(_mm512_set1_pd(left), right));
                }
            }
        }
        // SAFETY: both types are eight times eight floats.
        tiles.map(|tile| unsafe { transmute::<[__m512d; LANES], [[f64; LANES]; LANES]>(tile) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiles_of_either_size_give_the_plain_sums_bit_for_bit() {
        for order in [1, 7, 8, 9, 16, 23, 41] {
            let entry = |row: usize, column: usize| ((row * 31 + column * 17) as f64).sin();
            let [mut chosen, mut small] = [(); 2].map(|()| vec![0.0; order * order]);
            let mut gram = Gram::new(order, &mut chosen);
            for row in 0..DEPTH - 3 {
                gram.push_dense(1.0, &Vec::from_iter((0..order).map(|j| entry(row, j))));
            }
            add_small_tiles(&gram.panels, gram.gathered, order, &mut small);
            gram.flush();
            for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let plain: f64 = (0..DEPTH - 3)
                    .map(|row| entry(row, i) * entry(row, j))
                    .sum();
                assert_eq!([chosen[i * order + j], small[i * order + j]], [plain; 2]);
            }
        }
    }
}
