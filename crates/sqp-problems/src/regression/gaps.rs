//! The gaps of a parity as means over all the rows.
//!
//! Of N rows, one with the weight w and the prediction p adds the term N(w/W)(p − ȳ) to its group, whose
//! weight is W. The mean response ȳ cancels over all the rows. It keeps the chance number of a group's
//! rows in a batch from moving the gap.

use sqp_core::{
    Batch, Estimate, Layout, Pattern,
    vector::{axpy, dot, scale},
};
use sqp_data::{
    DataError, Dataset,
    rows::{BLOCK, Gram},
};

use super::{
    Loss, MeanLoss, Parity,
    objective::{hessian_layout, mirror_lower, outer_product_work},
    peers::Peers,
    sweep::{Part, Sweep},
};

/// A group's sums are its terms' gradient, and then this many: its terms, their squares, and the
/// squares of their gradients.
const SCALARS: usize = 3;

/// On this process's rows.
pub(super) struct Gaps {
    pub(super) parity: Parity,
    data: Dataset,
    /// The same rows, where those that are predicted perfectly have no weight.
    weighted: Dataset,
    loss: Loss,
    /// N/W for each group, N, and ȳ, over all processes.
    factors: Vec<f64>,
    row_count: f64,
    centre: f64,
}

impl Gaps {
    pub(super) fn new(
        parity: &Parity,
        [data, weighted]: [&Dataset; 2],
        loss: Loss,
        centre: f64,
        peers: &Peers,
    ) -> Result<Self, DataError> {
        let (totals, groups) = (parity.group_weights(data, peers), parity.groups());
        if let Some(empty) = totals.iter().position(|&total| total == 0.0) {
            return Err(DataError::new(format!(
                "the group {:?} of {:?} has no row with a weight, and so no mean",
                groups.levels()[empty],
                groups.name()
            )));
        }
        let row_count = peers.count(data.row_count()) as f64;
        Ok(Self {
            parity: parity.clone(),
            data: data.clone(),
            weighted: weighted.clone(),
            loss,
            factors: totals.iter().map(|total| row_count / total).collect(),
            row_count,
            centre,
        })
    }

    /// A row's term, and its first two derivatives in the score.
    fn term(&self, row: usize, score: f64) -> [f64; 3] {
        let is_predicted = self.weighted.weight(row) > 0.0 || self.data.weight(row) == 0.0;
        let [mean, slope, curvature] = match is_predicted {
            true => self.loss.mean_and_derivatives(score),
            false => [self.data.response(row), 0.0, 0.0],
        };
        let weight =
            self.parity.weight(&self.data, row) * self.factors[self.parity.groups().of(row)];
        [mean - self.centre, slope, curvature].map(|term| weight * term)
    }

    /// The length of the sums of all groups.
    pub(super) fn sum_count(&self) -> usize {
        self.factors.len() * (self.data.feature_count() + SCALARS)
    }

    /// Adds rows with these scores to the sums of their groups.
    pub(super) fn add_block(&self, rows: &[usize], scores: &[f64], sums: &mut [f64]) {
        let (n, groups) = (self.data.feature_count(), self.parity.groups());
        let (mut members, mut slopes) = ([0; BLOCK], [0.0; BLOCK]);
        for (group, sums) in sums.chunks_exact_mut(n + SCALARS).enumerate() {
            let mut count = 0;
            for (&row, &score) in rows
                .iter()
                .zip(scores)
                .filter(|(row, _)| groups.of(**row) == group)
            {
                let [term, slope, _] = self.term(row, score);
                axpy(
                    1.0,
                    &[
                        term,
                        term * term,
                        slope * slope * self.data.signed_norms()[row].abs(),
                    ],
                    &mut sums[n..],
                );
                (members[count], slopes[count], count) = (row, slope, count + 1);
            }
            self.data
                .rows()
                .add_rows(&members[..count], &slopes[..count], &mut sums[..n]);
        }
    }

    /// Adds a batch of `size` rows with these sums to the estimate of each gap.
    pub(super) fn push(&self, size: u64, sums: &[f64], estimates: &mut [Estimate]) {
        let (n, count) = (self.data.feature_count(), size as f64);
        let of = |group: usize| &sums[group * (n + SCALARS)..][..n + SCALARS];
        for (estimate, (first, second)) in estimates.iter_mut().zip(self.parity.pairs()) {
            let mut means = of(first)[..=n].to_vec();
            axpy(-1.0, &of(second)[..=n], &mut means);
            scale(count.recip(), &mut means);
            let (gradient, value) = (&means[..n], means[n]);
            let scatter =
                |at: usize, square: f64| (of(first)[at] + of(second)[at] - count * square).max(0.0);
            estimate.push_group(
                size,
                (value, scatter(n + 1, value * value)),
                (gradient, scatter(n + 2, dot(gradient, gradient))),
            );
        }
    }

    /// The mean prediction of each group, over the rows of all processes.
    pub(super) fn group_means(&self, x: &[f64], peers: &Peers) -> Vec<f64> {
        let mut sums = vec![0.0; self.factors.len()];
        Sweep::new(&self.data, &Batch::new(0, self.data.row_count() as u64)).add(
            &mut sums,
            &|part, sums| {
                self.with_scores(x, part, |rows, scores| {
                    for (&row, &score) in rows.iter().zip(&*scores) {
                        sums[self.parity.groups().of(row)] += self.term(row, score)[0];
                    }
                });
            },
        );
        peers.sum(&mut sums);
        sums.iter()
            .map(|sum| self.centre + sum / self.row_count)
            .collect()
    }

    fn with_scores(&self, x: &[f64], part: Part, mut visit: impl FnMut(&[usize], &mut [f64])) {
        let mut scores = [0.0; BLOCK];
        part.for_each_block(&mut |rows| {
            self.data.scores(rows, x, &mut scores[..rows.len()]);
            visit(rows, &mut scores[..rows.len()]);
        });
    }

    /// Replaces each score by the second derivative of λᵀc in it, given the groups' factors in λᵀc.
    fn curvatures(&self, factors: &[f64], rows: &[usize], scores: &mut [f64]) {
        for (score, &row) in scores.iter_mut().zip(rows) {
            *score = factors[self.parity.groups().of(row)] * self.term(row, *score)[2];
        }
    }

    pub(super) fn hessian_layout(&self) -> Layout {
        let n = self.data.feature_count();
        match self.loss {
            Loss::Squared => Layout::Sparse(Pattern::empty(n, n)),
            _ => hessian_layout(n),
        }
    }

    /// The Hessian of λᵀc, and from the same pass that of the loss, which is returned.
    pub(super) fn hessians(
        &self,
        (x, batch): (&[f64], &Batch),
        multipliers: &[f64],
        loss: &MeanLoss,
        values: &mut [f64],
    ) -> Vec<f64> {
        let (n, work, factors) = (
            x.len(),
            2.0 * outer_product_work(&self.data),
            self.parity.factors(multipliers),
        );
        let mut both = vec![0.0; 2 * n * n];
        Sweep::with_row_work(&self.data, batch, work).add(&mut both, &|part, both| {
            // A Gram matrix takes no negative weight, so those rows go into a second one.
            let ((of_loss, lower), mut negative) = (both.split_at_mut(n * n), vec![0.0; n * n]);
            let mut grams = [
                Gram::new(n, lower),
                Gram::new(n, &mut negative),
                Gram::new(n, of_loss),
            ];
            self.with_scores(x, part, |rows, scores| {
                loss.add_curvatures(rows, scores, &mut grams[2]);
                self.curvatures(&factors, rows, scores);
                for (gram, sign) in grams.iter_mut().zip([1.0, -1.0]) {
                    let weighted = rows
                        .iter()
                        .zip(&*scores)
                        .map(|(&row, curvature)| (row, sign * curvature));
                    let (rows, weights): (Vec<usize>, Vec<f64>) =
                        weighted.filter(|&(_, weight)| weight > 0.0).unzip();
                    self.data.rows().add_outer_products(&rows, &weights, gram);
                }
            });
            grams.iter_mut().for_each(Gram::flush);
            drop(grams);
            axpy(-1.0, &negative, lower);
        });
        values.copy_from_slice(&both.split_off(n * n));
        mirror_lower(n, (batch.size() as f64).recip(), values);
        loss.complete_hessian(batch, &mut both);
        both
    }

    pub(super) fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) {
        let factors = self.parity.factors(multipliers);
        out.fill(0.0);
        Sweep::new(&self.data, batch).add(out, &|part, sum| {
            let mut dots = [0.0; BLOCK];
            self.with_scores(x, part, |rows, weights| {
                self.curvatures(&factors, rows, weights);
                self.data.rows().dots(rows, v, &mut dots[..rows.len()]);
                weights
                    .iter_mut()
                    .zip(&dots)
                    .for_each(|(weight, dot)| *weight *= dot);
                self.data.rows().add_rows(rows, weights, sum);
            });
        });
        scale((batch.size() as f64).recip(), out);
    }
}
