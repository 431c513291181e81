//! The mean loss of a data set.

use sqp_core::{Batch, Estimate, EvalError, Layout, Pattern, SampledObjective, Wanted, vector};
use sqp_data::{
    Dataset,
    rows::{BLOCK, Gram},
};

use super::{
    Loss, link, sparse_hessian,
    sweep::{Part, Sweep},
};

/// Up to this many features a Hessian is cheap enough to form and factorise.
const DENSE_HESSIAN_LIMIT: usize = 1000;

/// Adds what it likes of a block's rows and scores to some sums.
type Rider<'r> = &'r (dyn Fn(&[usize], &[f64], &mut [f64]) + Sync);

/// The mean of Fᵢ(x) = factor · wᵢ loss(aᵢᵀx, yᵢ) + ½ ridge ‖x‖² over the rows.
#[derive(Clone, Debug)]
pub(crate) struct MeanLoss {
    data: Dataset,
    loss: Loss,
    weight_factor: f64,
    ridge: f64,
    /// How many of the first coefficients the ridge holds.
    penalised: usize,
    /// Of the Hessian, if that is sparse.
    pattern: Option<Pattern>,
}

impl MeanLoss {
    pub(crate) fn new(data: &Dataset, loss: Loss) -> Self {
        Self {
            data: data.clone(),
            loss,
            weight_factor: 1.0,
            ridge: 0.0,
            penalised: 0,
            pattern: None,
        }
    }

    pub(super) fn with_weight_factor(self, weight_factor: f64) -> Self {
        Self {
            weight_factor,
            ..self
        }
    }

    pub(super) fn with_ridge(self, ridge: f64, coefficients: usize) -> Self {
        let penalised = if ridge > 0.0 { coefficients } else { 0 };
        Self {
            ridge,
            penalised,
            ..self
        }
    }

    /// Gives the Hessian as a sparse matrix, if that is the quicker way beside so many linear constraints.
    pub(super) fn beside_constraints(self, count: usize) -> Self {
        Self {
            pattern: sparse_hessian::pattern(&self.data, count),
            ..self
        }
    }

    pub(crate) fn data(&self) -> &Dataset {
        &self.data
    }

    /// Multiplies each term by its row's weight. A row of no weight adds nothing, even an overflow.
    fn weigh(&self, rows: &[usize], terms: &mut [f64]) {
        let Some(weights) = self.data.weights() else {
            return;
        };
        for (term, &row) in terms.iter_mut().zip(rows) {
            let weight = self.weight_factor * weights[row];
            *term = if weight > 0.0 { weight * *term } else { 0.0 };
        }
    }

    /// out ← out + ridge · v, on the coefficients that the ridge holds.
    fn add_ridge(&self, v: &[f64], out: &mut [f64]) {
        let length = self.penalised.min(out.len());
        vector::axpy(self.ridge, &v[..length], &mut out[..length]);
    }

    /// Sums the part's losses, and adds its gradients to `gradient` unless that is empty.
    fn sum_part(
        &self,
        x: &[f64],
        part: Part,
        gradient: &mut [f64],
        mut also: impl FnMut(&[usize], &[f64]),
    ) -> Sums {
        let (mut sums, signed_norms) = (Sums::default(), self.data.signed_norms());
        let [mut slopes, mut losses, mut norms] = [[0.0; BLOCK]; 3];
        part.for_each_block(&mut |rows| {
            let [slopes, losses, norms] =
                [&mut slopes, &mut losses, &mut norms].map(|b| &mut b[..rows.len()]);
            self.data.scores(rows, x, slopes);
            also(rows, slopes);
            for (norm, &row) in norms.iter_mut().zip(rows) {
                *norm = signed_norms[row];
            }
            if self.loss == Loss::Logistic {
                link::slopes(slopes, norms, losses);
            } else {
                for ((slope, loss), &row) in slopes.iter_mut().zip(&mut *losses).zip(rows) {
                    (*loss, *slope) = self.loss.value_and_slope(*slope, self.data.response(row));
                }
            }
            self.weigh(rows, slopes);
            self.weigh(rows, losses);
            sums.add_block(rows.len(), &link::block_sums(slopes, norms, losses));
            if !gradient.is_empty() {
                self.data.rows().add_rows(rows, slopes, gradient);
            }
        });
        sums
    }

    /// Calls `visit` with each block's rows and their loss's second derivatives.
    fn with_curvatures(&self, x: &[f64], part: Part, mut visit: impl FnMut(&[usize], &mut [f64])) {
        let mut weights = [0.0; BLOCK];
        part.for_each_block(&mut |rows| {
            let weights = &mut weights[..rows.len()];
            self.data.scores(rows, x, weights);
            self.loss.curvatures(weights);
            self.weigh(rows, weights);
            visit(rows, weights);
        });
    }

    /// `accumulate`, with a rider on the same pass, whose sums are returned.
    pub(super) fn accumulate_with(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
        (sum_count, rider): (usize, Rider),
    ) -> Result<Vec<f64>, EvalError> {
        self.check(batch, &[("x", x.len())])?;
        if estimate.wanted().gradient() {
            self.check(batch, &[("the gradient", estimate.gradient().len())])?;
        }
        let width = estimate.gradient().len();
        let mut gradient = vec![0.0; width + sum_count];
        let kernel = |part: Part, sums: &mut [f64]| {
            let (gradient, others) = sums.split_at_mut(width);
            self.sum_part(x, part, gradient, |rows, scores| {
                rider(rows, scores, others)
            })
        };
        let Sums {
            losses,
            squared_gradients,
        } = Sweep::new(&self.data, batch).reduce(&mut gradient, &kernel, Sums::merge);
        let others = gradient.split_off(width);
        vector::scale(share(batch), &mut gradient);
        let scatter = squared_gradients - batch.size() as f64 * vector::dot(&gradient, &gradient);
        // The ridge is the same for every row, so it moves the means and leaves the scatters.
        let penalised = &x[..self.penalised];
        let penalty = 0.5 * self.ridge * vector::dot(penalised, penalised);
        self.add_ridge(x, &mut gradient);
        let value = (losses.value() + penalty, losses.value_scatter());
        estimate.push_group(batch.size(), value, (&gradient, scatter.max(0.0)));
        Ok(others)
    }

    /// Adds the outer products of a block's rows, which have these scores, for the Hessian.
    pub(super) fn add_curvatures(&self, rows: &[usize], scores: &[f64], gram: &mut Gram) {
        let mut weights = scores.to_vec();
        self.loss.curvatures(&mut weights);
        self.weigh(rows, &mut weights);
        self.data.rows().add_outer_products(rows, &weights, gram);
    }

    /// Makes the batch's Hessian of the lower triangle of its sum of outer products.
    pub(super) fn complete_hessian(&self, batch: &Batch, values: &mut [f64]) {
        let n = self.data.feature_count();
        mirror_lower(n, share(batch), values);
        (0..self.penalised).for_each(|j| values[j * n + j] += self.ridge);
    }

    fn sparse_hessian(
        &self,
        pattern: &Pattern,
        x: &[f64],
        batch: &Batch,
        values: &mut [f64],
    ) -> Result<(), EvalError> {
        self.check(batch, &[("x", x.len())])?;
        values.fill(0.0);
        Sweep::with_row_work(&self.data, batch, outer_product_work(&self.data)).add(
            values,
            &|part, sums| {
                self.with_curvatures(x, part, |rows, weights| {
                    sparse_hessian::add_outer_products(&self.data, pattern, rows, weights, sums)
                });
            },
        );
        vector::scale(share(batch), values);
        // Each row of the lower triangle ends on the diagonal.
        (0..self.penalised).for_each(|j| values[pattern.row_range(j).end - 1] += self.ridge);
        Ok(())
    }

    pub(super) fn check_hessian(
        &self,
        x: &[f64],
        batch: &Batch,
        values: &[f64],
    ) -> Result<(), EvalError> {
        self.check(batch, &[("x", x.len())])?;
        let n = x.len();
        if n.checked_mul(n) != Some(values.len()) {
            return Err(EvalError::new(format!(
                "a Hessian of order {n} does not have {} entries",
                values.len()
            )));
        }
        Ok(())
    }

    pub(super) fn check(&self, batch: &Batch, lengths: &[(&str, usize)]) -> Result<(), EvalError> {
        let n = self.data.feature_count();
        if let Some((what, length)) = lengths.iter().find(|(_, length)| *length != n) {
            return Err(EvalError::new(format!(
                "{what} has {length} entries, but the data have {n} features"
            )));
        }
        if self.data.row_count() == 0 && batch.size() > 0 {
            return Err(EvalError::new("the data have no rows to sample"));
        }
        Ok(())
    }
}

impl SampledObjective for MeanLoss {
    fn variable_count(&self) -> usize {
        self.data.feature_count()
    }

    fn population(&self) -> Option<u64> {
        Some(self.data.row_count() as u64)
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), EvalError> {
        self.accumulate_with(x, batch, estimate, (0, &|_, _, _| ()))
            .map(drop)
    }

    fn hessian_layout(&self) -> Layout {
        (self.pattern.clone()).map_or_else(|| hessian_layout(self.variable_count()), Layout::Sparse)
    }

    fn hessian(&self, x: &[f64], batch: &Batch, values: &mut [f64]) -> Result<(), EvalError> {
        if let Some(pattern) = self
            .pattern
            .as_ref()
            .filter(|pattern| pattern.entry_count() == values.len())
        {
            return self.sparse_hessian(pattern, x, batch, values);
        }
        self.check_hessian(x, batch, values)?;
        values.fill(0.0);
        let work = outer_product_work(&self.data);
        Sweep::with_row_work(&self.data, batch, work).add(values, &|part, lower| {
            let mut gram = Gram::new(x.len(), lower);
            self.with_curvatures(x, part, |rows, weights| {
                self.data
                    .rows()
                    .add_outer_products(rows, weights, &mut gram)
            });
            gram.flush();
        });
        self.complete_hessian(batch, values);
        Ok(())
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        self.check(
            batch,
            &[("x", x.len()), ("v", v.len()), ("the product", out.len())],
        )?;
        out.fill(0.0);
        Sweep::new(&self.data, batch).add(out, &|part, sum| {
            let mut dots = [0.0; BLOCK];
            self.with_curvatures(x, part, |rows, weights| {
                self.data.rows().dots(rows, v, &mut dots);
                weights
                    .iter_mut()
                    .zip(&dots)
                    .for_each(|(weight, dot)| *weight *= dot);
                self.data.rows().add_rows(rows, weights, sum);
            });
        });
        vector::scale(share(batch), out);
        self.add_ridge(v, out);
        Ok(())
    }

    fn hessian_cost(&self) -> Option<f64> {
        let is_dense = self.pattern.is_none();
        is_dense.then(|| outer_product_work(&self.data) / self.data.mean_row_length())
    }

    fn hessian_diagonal(&self, x: &[f64], batch: &Batch, out: &mut [f64]) -> Result<(), EvalError> {
        self.check(batch, &[("x", x.len()), ("the diagonal", out.len())])?;
        out.fill(0.0);
        Sweep::new(&self.data, batch).add(out, &|part, sum| {
            self.with_curvatures(x, part, |rows, weights| {
                self.data.rows().add_squares(rows, weights, sum)
            });
        });
        vector::scale(share(batch), out);
        out[..self.penalised]
            .iter_mut()
            .for_each(|entry| *entry += self.ridge);
        Ok(())
    }
}

/// How a Hessian of order n that sums over rows is supplied.
pub(super) fn hessian_layout(n: usize) -> Layout {
    if n <= DENSE_HESSIAN_LIMIT {
        Layout::Dense
    } else {
        Layout::Products
    }
}

/// The cost of adding one row's outer product, in entries visited.
pub(super) fn outer_product_work(data: &Dataset) -> f64 {
    let length = data.mean_row_length();
    length + (0.5 * length * length).min(Gram::gathered_cost(data.feature_count()) as f64)
}

/// Fills a square matrix of order n with `factor` times its lower triangle.
pub(super) fn mirror_lower(n: usize, factor: f64, values: &mut [f64]) {
    for row in 0..n {
        for column in 0..=row {
            let entry = factor * values[row * n + column];
            (values[row * n + column], values[column * n + row]) = (entry, entry);
        }
    }
}

/// The weight of one row in the batch's mean.
fn share(batch: &Batch) -> f64 {
    1.0 / batch.size().max(1) as f64
}

/// The scalar results of a pass.
struct Sums {
    losses: Estimate,
    /// Σ ‖∇Fᵢ‖².
    squared_gradients: f64,
}

impl Default for Sums {
    fn default() -> Self {
        Self {
            losses: Estimate::new(0, Wanted::Value),
            squared_gradients: 0.0,
        }
    }
}

impl Sums {
    fn add_block(&mut self, count: usize, block: &link::BlockSums) {
        let losses = (block.mean_loss, block.loss_scatter);
        self.losses.push_group(count as u64, losses, (&[], 0.0));
        self.squared_gradients += block.squared_gradients;
    }

    fn merge(mut self, other: Self) -> Self {
        self.losses.merge(&other.losses);
        self.squared_gradients += other.squared_gradients;
        self
    }
}
