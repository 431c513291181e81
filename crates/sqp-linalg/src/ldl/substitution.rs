//! The triangular solves with L. They are bound by memory, so each reads L once, in one direction.

use std::ops::Range;

use rayon::prelude::*;

use super::{Factors, Panel};
use crate::krylov::kernels::simd;

const LANES: usize = 4;

/// Panels that update no pivots but their own and those of the trunk, which follows all branches.
#[derive(Clone, Debug, Default)]
pub(crate) struct Branch {
    pub panels: Range<usize>,
    pub pivots: usize,
    /// Its own sum of updates to the trunk, so that the order of the threads does not matter.
    updates: Vec<f64>,
    front: Vec<f64>,
}

/// The entries of a vector from position `first` on: those of some pivots, and those of the trunk.
struct Part<'p, Trunk> {
    first: usize,
    own: &'p mut [f64],
    trunk_first: usize,
    trunk: Trunk,
}

impl<'p, Trunk: Default> Part<'p, Trunk> {
    fn whole(own: &'p mut [f64]) -> Self {
        Self {
            first: 0,
            trunk_first: own.len(),
            own,
            trunk: Trunk::default(),
        }
    }
}

impl Factors {
    /// x ← L⁻¹x.
    pub(super) fn forward(&self, branches: &mut [Branch], x: &mut [f64], front: &mut [f64]) {
        if !branches.is_empty() {
            let (parts, trunk_first, trunk) = split(branches, x);
            parts.into_par_iter().for_each(|(branch, first, own)| {
                branch.updates.clear();
                branch.updates.resize(trunk.len(), 0.0);
                let panels = &self.panels[branch.panels.clone()];
                let tallest = panels.iter().map(Panel::height).max();
                branch.front.resize(tallest.unwrap_or(0), 0.0);
                let part = Part {
                    first,
                    own,
                    trunk_first,
                    trunk: &mut branch.updates[..],
                };
                forward(self, panels, part, &mut branch.front);
            });
            for branch in &*branches {
                sqp_core::vector::axpy(1.0, &branch.updates, trunk);
            }
        }
        forward(self, self.trunk(branches), Part::whole(x), front);
    }

    /// x ← L⁻ᵀx, after `forward` has sized the branches' buffers.
    pub(super) fn backward(&self, branches: &mut [Branch], x: &mut [f64], front: &mut [f64]) {
        self.backward_over(self.trunk(branches), x, front);
        if !branches.is_empty() {
            let (parts, trunk_first, trunk) = split(branches, x);
            parts.into_par_iter().for_each(|(branch, first, own)| {
                let part = Part {
                    first,
                    own,
                    trunk_first,
                    trunk: &*trunk,
                };
                backward(
                    self,
                    &self.panels[branch.panels.clone()],
                    part,
                    &mut branch.front,
                );
            });
        }
    }

    /// The same with these panels alone.
    pub(super) fn backward_over(&self, panels: &[Panel], x: &mut [f64], front: &mut [f64]) {
        backward(self, panels, Part::whole(x), front);
    }

    fn trunk(&self, branches: &[Branch]) -> &[Panel] {
        &self.panels[branches.last().map_or(0, |branch| branch.panels.end)..]
    }
}

type Share<'b, 'x> = (&'b mut Branch, usize, &'x mut [f64]);

/// Each branch with its first position and its entries of x; then the same two for the trunk.
fn split<'b, 'x>(
    branches: &'b mut [Branch],
    mut x: &'x mut [f64],
) -> (Vec<Share<'b, 'x>>, usize, &'x mut [f64]) {
    let (mut shares, mut first) = (Vec::with_capacity(branches.len()), 0);
    for branch in branches {
        let (own, rest) = x.split_at_mut(branch.pivots);
        let next = first + own.len();
        shares.push((branch, first, own));
        (x, first) = (rest, next);
    }
    (shares, first, x)
}

simd! {
    fn forward(factors: &Factors, panels: &[Panel], x: Part<'_, &mut [f64]>, front: &mut [f64]) {
        for panel in panels {
            let (block, width) = (factors.block(panel), panel.width);
            let (front, start) = (&mut front[..panel.height()], panel.first - x.first);
            front[..width].copy_from_slice(&x.own[start..][..width]);
            front[width..].fill(0.0);
            (0..width / 4).for_each(|group| eliminate::<4>(block, 4 * group, front));
            if width & 2 != 0 {
                eliminate::<2>(block, width & !3, front);
            }
            if width & 1 != 0 {
                eliminate::<1>(block, width - 1, front);
            }
            x.own[start..][..width].copy_from_slice(&front[..width]);
            for (&row, update) in factors.below[panel.below.clone()].iter().zip(&front[width..]) {
                match x.own.get_mut(row as usize - x.first) {
                    Some(entry) => *entry += update,
                    None => x.trunk[row as usize - x.trunk_first] += update,
                }
            }
        }
    }

    fn backward(factors: &Factors, panels: &[Panel], x: Part<'_, &[f64]>, front: &mut [f64]) {
        for panel in panels.iter().rev() {
            let (block, width) = (factors.block(panel), panel.width);
            let (front, start) = (&mut front[..panel.height()], panel.first - x.first);
            front[..width].copy_from_slice(&x.own[start..][..width]);
            for (&row, known) in factors.below[panel.below.clone()].iter().zip(&mut front[width..]) {
                *known = match x.own.get(row as usize - x.first) {
                    Some(&entry) => entry,
                    None => x.trunk[row as usize - x.trunk_first],
                };
            }
            if width & 1 != 0 {
                substitute::<1>(block, width - 1, front);
            }
            if width & 2 != 0 {
                substitute::<2>(block, width & !3, front);
            }
            for group in (0..width / 4).rev() {
                substitute::<4>(block, 4 * group, front);
            }
            x.own[start..][..width].copy_from_slice(&front[..width]);
        }
    }
}

/// `N` columns of a block from `first` on, each from that row down.
#[inline(always)]
fn columns<const N: usize>(block: &[f64], first: usize, height: usize) -> [&[f64]; N] {
    let mut columns = [block; N];
    for (k, column) in columns.iter_mut().enumerate() {
        *column = &block[(first + k) * height + first..][..height - first];
    }
    columns
}

/// The forward solve with `N` columns from `first` on.
#[inline(always)]
fn eliminate<const N: usize>(block: &[f64], first: usize, front: &mut [f64]) {
    let columns = columns::<N>(block, first, front.len());
    let front = &mut front[first..];
    let mut known = [0.0; N];
    for i in 0..N {
        known[i] = (0..i).fold(front[i], |rest, k| rest - columns[k][i] * known[k]);
        front[i] = known[i];
    }
    for i in N..front.len() {
        let mut sum = columns[0][i] * known[0];
        for k in 1..N {
            sum += columns[k][i] * known[k];
        }
        front[i] -= sum;
    }
}

/// The backward solve with `N` columns from `first` on.
#[inline(always)]
fn substitute<const N: usize>(block: &[f64], first: usize, front: &mut [f64]) {
    let columns = columns::<N>(block, first, front.len());
    let front = &mut front[first..];
    let (mut lanes, mut end) = ([[0.0; LANES]; N], front.len());
    while end >= N + LANES {
        end -= LANES;
        let known = &front[end..end + LANES];
        for k in 0..N {
            let column = &columns[k][end..end + LANES];
            for lane in 0..LANES {
                lanes[k][lane] += column[lane] * known[lane];
            }
        }
    }
    // Without the barrier the optimiser vectorises across the columns, and shuffles every load.
    let lanes = std::hint::black_box(lanes);
    for k in (0..N).rev() {
        let sum = (lanes[k][0] + lanes[k][2]) + (lanes[k][1] + lanes[k][3]);
        front[k] -= (k + 1..end)
            .rev()
            .fold(sum, |sum, i| sum + columns[k][i] * front[i]);
    }
}
