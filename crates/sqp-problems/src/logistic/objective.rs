//! The mean logistic loss of a data set.

use sqp_core::{Batch, Estimate, EvalError, Layout, SampledObjective};

use crate::{
    data::Dataset,
    regression::{Loss, MeanLoss},
};

/// f(x) = (1/N) Σ ln(1 + exp(−yᵢ aᵢᵀx)), for rows aᵢ and labels yᵢ = ±1. Where the rows have
/// weights, each term is multiplied by its own.
///
/// The Hessian is [dense](Layout::Dense) up to 1,000 features; its products and its diagonal are
/// there at any width. Large batches use rayon's current pool. No result depends on the number of
/// threads.
#[derive(Clone, Debug)]
pub struct LogisticLoss(MeanLoss);

impl LogisticLoss {
    /// The loss on `data`, whose rows are shared and not copied.
    pub fn new(data: &Dataset) -> Self {
        Self(MeanLoss::new(data, Loss::Logistic))
    }

    /// The rows.
    pub fn data(&self) -> &Dataset {
        self.0.data()
    }
}

impl SampledObjective for LogisticLoss {
    fn variable_count(&self) -> usize {
        self.0.variable_count()
    }

    fn population(&self) -> Option<u64> {
        self.0.population()
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), EvalError> {
        self.0.accumulate(x, batch, estimate)
    }

    fn hessian_layout(&self) -> Layout {
        self.0.hessian_layout()
    }

    fn hessian(&self, x: &[f64], batch: &Batch, values: &mut [f64]) -> Result<(), EvalError> {
        self.0.hessian(x, batch, values)
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        self.0.hessian_product(x, batch, v, out)
    }

    fn hessian_cost(&self) -> Option<f64> {
        self.0.hessian_cost()
    }

    fn hessian_diagonal(&self, x: &[f64], batch: &Batch, out: &mut [f64]) -> Result<(), EvalError> {
        self.0.hessian_diagonal(x, batch, out)
    }
}
