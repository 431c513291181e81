//! Counts the signs of the pivots, and decides which of them are only rounding error.
//!
//! Pivot k equals vᵀAv for v = L⁻ᵀeₖ. The computed factors are exact for some A + E with
//! |E| ≲ ε|L||D||Lᵀ|, so the pivot is uncertain by about ε uᵀ|D|u with u = |Lᵀ||v|. A pivot below
//! that counts as zero. Both sides scale alike, so the verdict does not depend on the units of
//! the rows and columns.

use std::ops::Range;

use sqp_core::{derive_seed, vector::norm_inf};

use super::{Factors, Panel};
use crate::LinalgError;

/// A pivot is zero below this multiple of uᵀ|D|u.
const ROUNDING: f64 = 2e-15;
/// In an equilibrated matrix, no rounding error is as large as this.
const CLEARLY_NONZERO: f64 = 1e-5;
/// A pivot is examined if it is below this fraction of the terms that it was summed from.
const SUSPECT: f64 = 1e-7;
/// It is cleared without that if it is above this fraction of a random estimate of uᵀ|D|u. The margin
/// over `ROUNDING` is for an estimate that is too low.
const CLEARED: f64 = 1e-10;
const PROBES: u64 = 2;
/// The fraction that decides alone, once the examinations have used up their budget.
const CANCELLED: f64 = 1e-13;
/// The budget, in passes over L and in entries.
const BUDGET: (usize, usize) = (2, 200_000);

/// The numbers of positive, negative and zero eigenvalues of a symmetric matrix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Inertia {
    /// Eigenvalues above zero.
    pub positive: usize,
    /// Eigenvalues below zero.
    pub negative: usize,
    /// Eigenvalues that rounding error cannot tell from zero.
    pub zero: usize,
}

impl Inertia {
    /// The inertia with these counts.
    pub const fn new(positive: usize, negative: usize, zero: usize) -> Self {
        Self {
            positive,
            negative,
            zero,
        }
    }

    /// Counts a 1×1 pivot and returns its inverse, or zero for a zero pivot.
    pub(crate) fn count(&mut self, pivot: f64, error: f64) -> f64 {
        if pivot.abs() <= error.max(f64::MIN_POSITIVE) {
            self.zero += 1;
            return 0.0;
        }
        *(if pivot > 0.0 {
            &mut self.positive
        } else {
            &mut self.negative
        }) += 1;
        pivot.recip()
    }

    /// Counts the pivot [a b; b c], given the errors of its entries, and returns its inverse.
    fn count_pair(
        &mut self,
        [a, b, c]: [f64; 3],
        [a_error, b_error, c_error]: [f64; 3],
    ) -> [f64; 3] {
        if b.abs()
            <= b_error
                .max(a_error.sqrt() * c_error.sqrt())
                .max(f64::MIN_POSITIVE)
        {
            return [self.count(a, a_error), 0.0, self.count(c, c_error)];
        }
        let (a_ratio, c_ratio) = (a / b, c / b);
        let determinant = a_ratio * c_ratio - 1.0;
        if determinant < 0.0 {
            self.positive += 1;
            self.negative += 1;
        } else {
            *(if a > 0.0 {
                &mut self.positive
            } else {
                &mut self.negative
            }) += 2;
        }
        let factor = (determinant * b).recip();
        [c_ratio * factor, -factor, a_ratio * factor]
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Workspace {
    /// The size of the terms that each pivot was summed from.
    terms: Vec<f64>,
    /// The estimate of uᵀ|D|u for each pivot; empty until a pivot is suspect.
    estimates: Vec<f64>,
    /// The panel of each position.
    owner: Vec<u32>,
    /// For each panel, the earliest panel that feeds it.
    reach: Vec<u32>,
    /// Zero between uses.
    vectors: [Vec<f64>; 2],
    gathered: Vec<f64>,
    budget: usize,
}

impl Workspace {
    pub(super) fn resize(&mut self, order: usize) {
        if self.terms.len() != order {
            // Fresh zeros take no memory until they are written, and most matrices never need them.
            let (numbers, indices) = (|| vec![0.0; order], || vec![0; order]);
            (self.terms, self.gathered, self.vectors) =
                (numbers(), numbers(), [numbers(), numbers()]);
            (self.owner, self.reach) = (indices(), indices());
        }
    }
}

impl Factors {
    /// Inverts D and returns the inertia. A must be equilibrated.
    ///
    /// If A was itself computed, `summed` holds the size of the terms of each diagonal entry.
    pub(crate) fn invert_pivots(&mut self, summed: Option<&[f64]>) -> Result<Inertia, LinalgError> {
        if !norm_inf(&[norm_inf(&self.diagonal), norm_inf(&self.subdiagonal)]).is_finite() {
            return Err(LinalgError::Overflow);
        }
        let order = self.order.len();
        let summed_at = |k: usize| summed.map_or(0.0, |summed| summed[self.order[k] as usize]);
        let doubtful = (0..order).any(|k| self.size(k) <= CLEARLY_NONZERO + SUSPECT * summed_at(k));
        let mut work = std::mem::take(&mut self.rounding);
        if doubtful {
            work.terms
                .iter_mut()
                .enumerate()
                .for_each(|(k, terms)| *terms = summed_at(k));
            self.prepare(&mut work);
        }
        let (mut inertia, mut k) = (Inertia::default(), 0);
        while k < order {
            let width = if self.subdiagonal[k] == 0.0 { 1 } else { 2 };
            let errors = if doubtful {
                self.pivot_errors(k..k + width, summed, &mut work)
            } else {
                [0.0; 3]
            };
            if width == 1 {
                self.inverse[k] = [inertia.count(self.diagonal[k], errors[0]), 0.0];
            } else {
                let pivot = [self.diagonal[k], self.subdiagonal[k], self.diagonal[k + 1]];
                let [a, b, c] = inertia.count_pair(pivot, errors);
                (self.inverse[k], self.inverse[k + 1]) = ([a, b], [c, 0.0]);
            }
            k += width;
        }
        self.rounding = work;
        Ok(inertia)
    }

    /// The largest magnitude in row k of D.
    #[inline]
    fn size(&self, k: usize) -> f64 {
        let before = k.checked_sub(1).map_or(0.0, |k| self.subdiagonal[k]);
        self.diagonal[k]
            .abs()
            .max((self.subdiagonal[k] + before).abs())
    }

    fn prepare(&self, work: &mut Workspace) {
        work.budget = BUDGET.0 * self.values.iter().map(Vec::len).sum::<usize>() + BUDGET.1;
        work.estimates.clear();
        for (index, panel) in self.panels.iter().enumerate() {
            work.owner[panel.pivots()].fill(index as u32);
            work.reach[index] = index as u32;
        }
        for (index, panel) in self.panels.iter().enumerate() {
            let (rows, reach) = (&self.below[panel.below.clone()], work.reach[index]);
            let sums = &mut work.gathered[..rows.len()];
            sums.fill(0.0);
            for (position, inside, below) in self.columns(panel) {
                let size = self.size(position);
                let add = |(sum, l): (&mut f64, &f64)| *sum += l * l * size;
                work.terms[position + 1..]
                    .iter_mut()
                    .zip(inside)
                    .for_each(add);
                sums.iter_mut().zip(below).for_each(add);
            }
            for (&row, sum) in rows.iter().zip(sums) {
                work.terms[row as usize] += *sum;
                let fed = &mut work.reach[work.owner[row as usize] as usize];
                *fed = reach.min(*fed);
            }
        }
    }

    /// Estimates Σᵢ termsᵢvᵢ² for all pivots at once: it is the variance of their entry of L⁻¹r,
    /// for random rᵢ with those variances.
    fn estimate(&self, work: &mut Workspace) {
        work.estimates.clone_from(&work.terms);
        let probe = &mut work.vectors[0];
        for seed in 0..PROBES {
            for (i, (entry, terms)) in probe.iter_mut().zip(&work.terms).enumerate() {
                let uniform = derive_seed(seed, i as u64) as i64 as f64 / i64::MAX as f64;
                *entry = uniform * (3.0 * (terms + self.size(i))).sqrt();
            }
            self.forward(&mut [], probe, &mut work.gathered);
            for (estimate, entry) in work.estimates.iter_mut().zip(&*probe) {
                *estimate += entry * entry;
            }
        }
        probe.fill(0.0);
    }

    /// The rounding errors [a, b, c] of the pivot at one or two positions; zeros if they are
    /// plainly negligible.
    fn pivot_errors(
        &self,
        pivot: Range<usize>,
        summed: Option<&[f64]>,
        work: &mut Workspace,
    ) -> [f64; 3] {
        let (k, terms) = (pivot.start, norm_inf(&work.terms[pivot.clone()]));
        if self.size(k) > SUSPECT * terms || self.size(k) == 0.0 {
            return [0.0; 3];
        }
        if work.estimates.is_empty() {
            self.estimate(work);
        }
        if self.size(k) > CLEARED * norm_inf(&work.estimates[pivot.clone()]) {
            return [0.0; 3];
        }
        if work.budget == 0 {
            return [CANCELLED * terms; 3];
        }
        let last = work.owner[k] as usize;
        let panels = &self.panels[work.reach[last] as usize..=last];
        let positions = panels[0].first..self.panels[last].pivots().end;
        let entries: usize = panels
            .iter()
            .map(|panel| panel.width * panel.height())
            .sum();
        work.budget = work.budget.saturating_sub(entries * pivot.len());
        for (k, vector) in pivot.zip(&mut work.vectors) {
            vector[k] = 1.0;
            self.backward_over(panels, vector, &mut work.gathered);
            vector[positions.clone()]
                .iter_mut()
                .for_each(|v| *v = v.abs());
            self.multiply_magnitudes(panels, vector, &mut work.gathered);
        }
        let form = |u: &[f64], w: &[f64]| {
            let term = |i: usize| {
                let inherited = summed.map_or(0.0, |summed| summed[self.order[i] as usize]);
                let own = (self.diagonal[i].abs() + inherited) * u[i] * w[i];
                match self.subdiagonal[i].abs() {
                    0.0 => own,
                    coupling => own + coupling * (u[i] * w[i + 1] + u[i + 1] * w[i]),
                }
            };
            ROUNDING * positions.clone().map(term).sum::<f64>()
        };
        let [u, w] = &work.vectors;
        let errors = [form(u, u), form(u, w), form(w, w)];
        work.vectors
            .iter_mut()
            .for_each(|vector| vector[positions.clone()].fill(0.0));
        errors
    }

    /// v ← |Lᵀ|v.
    fn multiply_magnitudes(&self, panels: &[Panel], v: &mut [f64], gathered: &mut [f64]) {
        let product = |l: &[f64], v: &[f64]| l.iter().zip(v).map(|(l, v)| l.abs() * v).sum::<f64>();
        for panel in panels {
            let known = self.gather(panel, v, gathered);
            for (k, inside, below) in self.columns(panel) {
                v[k] += product(inside, &v[k + 1..]) + product(below, known);
            }
        }
    }
}
