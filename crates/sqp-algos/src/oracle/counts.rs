//! The work that a run has done.

use serde::{Deserialize, Serialize};

/// The work that a run has done. Samples are rows or draws; an exact evaluation is one sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counts {
    /// What the problem's functions were asked for, and a budget limits. A sample counts once for
    /// each function that reads it.
    pub samples: u64,
    /// Calls of the objective that returned its value, differences included.
    pub objective_calls: u64,
    /// Evaluations of the objective's value, on a batch or exact.
    pub objective_values: u64,
    /// Evaluations of the objective's gradient, on a batch or exact.
    pub gradients: u64,
    /// Evaluations of the constraints.
    pub constraint_values: u64,
    /// Evaluations of the Jacobian.
    pub jacobians: u64,
    /// Evaluations of the Lagrangian's Hessian as a matrix.
    pub hessians: u64,
    /// Products with the objective's Hessian, and with the constraints', made by the problem.
    pub hessian_products: u64,
    /// Samples of the value.
    pub value_samples: u64,
    /// Samples of the gradient.
    pub gradient_samples: u64,
    /// Samples of the sampled constraints' values, and of their gradients. A set counts as one.
    pub constraint_samples: u64,
    /// Samples of a Hessian, its diagonal or its products.
    pub hessian_samples: u64,
    /// Samples read; one read for value and gradient together counts once, and so does one for
    /// an objective and constraints that share their rows. Over N, the passes.
    pub samples_read: u64,
    /// Steps of iterative linear solvers.
    pub inner_iterations: u64,
    /// Matrix factorizations.
    pub factorizations: u64,
    /// Floating-point operations in linear algebra, by their leading terms.
    pub flops: f64,
}

impl Counts {
    /// The [samples](#structfield.samples) that the problem's functions were asked for.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// Value, gradient, constraint and Hessian samples together, however they were read.
    pub(crate) fn estimated(&self) -> u64 {
        self.value_samples
            .saturating_add(self.gradient_samples)
            .saturating_add(self.constraint_samples)
            .saturating_add(self.hessian_samples)
    }
}
