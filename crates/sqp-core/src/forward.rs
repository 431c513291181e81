//! References and smart pointers implement the problem traits of what they point to.

use std::{rc::Rc, sync::Arc};

use crate::{
    Batch, Constraints, DifferencedRows, Estimate, EvalError, ExactObjective, FiniteSum, Layout,
    Proceed, Request, SampledConstraints, SampledObjective, Wanted,
};

macro_rules! forward {
    ($name:ident $methods:tt) => {
        forward!(@one $name, &T, $methods);
        forward!(@one $name, Box<T>, $methods);
        forward!(@one $name, Rc<T>, $methods);
        forward!(@one $name, Arc<T>, $methods);
    };
    (@one $name:ident, $pointer:ty, { $($method:ident($($argument:ident: $type:ty),*) -> $output:ty;)* }) => {
        // A method left out here would silently fall back to its default.
        #[deny(clippy::missing_trait_methods)]
        impl<T: $name + ?Sized> $name for $pointer {
            $(fn $method(&self, $($argument: $type),*) -> $output {
                (**self).$method($($argument),*)
            })*
        }
    };
}

forward!(ExactObjective {
    variable_count() -> usize;
    value(x: &[f64]) -> Result<f64, EvalError>;
    value_each(points: &[&[f64]], values: &mut [f64], proceed: Proceed) -> Result<(), EvalError>;
    gradient(x: &[f64], gradient: &mut [f64]) -> Result<(), EvalError>;
    value_and_gradient(x: &[f64], gradient: &mut [f64]) -> Result<f64, EvalError>;
    calls_per_gradient() -> u64;
    hessian_layout() -> Layout;
    hessian(x: &[f64], values: &mut [f64]) -> Result<(), EvalError>;
    hessian_product(x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError>;
});

forward!(SampledObjective {
    variable_count() -> usize;
    population() -> Option<u64>;
    accumulate(x: &[f64], batch: &Batch, estimate: &mut Estimate) -> Result<(), EvalError>;
    accumulate_each(requests: &[Request], estimates: &mut [Estimate], proceed: Proceed) -> Result<(), EvalError>;
    is_statistic() -> bool;
    accumulate_while(x: &[f64], batch: &Batch, estimate: &mut Estimate, proceed: Proceed) -> Result<(), EvalError>;
    reads_per_sample(wanted: Wanted) -> u64;
    has_gradient() -> bool;
    hessian_layout() -> Layout;
    hessian_cost() -> Option<f64>;
    hessian(x: &[f64], batch: &Batch, values: &mut [f64]) -> Result<(), EvalError>;
    hessian_product(x: &[f64], batch: &Batch, v: &[f64], out: &mut [f64]) -> Result<(), EvalError>;
    hessian_diagonal(x: &[f64], batch: &Batch, out: &mut [f64]) -> Result<(), EvalError>;
    consensus(vote: u64) -> Result<u64, EvalError>;
});

forward!(FiniteSum {
    variable_count() -> usize;
    row_count() -> u64;
    term(x: &[f64], row: u64, gradient: Option<&mut [f64]>) -> Result<f64, EvalError>;
    has_hessian_products() -> bool;
    add_hessian_product(x: &[f64], row: u64, v: &[f64], sum: &mut [f64]) -> Result<(), EvalError>;
});

forward!(Constraints {
    variable_count() -> usize;
    constraint_count() -> usize;
    values(x: &[f64], values: &mut [f64]) -> Result<(), EvalError>;
    values_each(points: &[&[f64]], values: &mut [f64], proceed: Proceed) -> Result<(), EvalError>;
    jacobian_layout() -> Layout;
    jacobian(x: &[f64], values: &mut [f64]) -> Result<(), EvalError>;
    differenced_rows() -> Vec<DifferencedRows>;
    differenced_values(piece: usize, points: &[&[f64]], values: &mut [f64], proceed: Proceed) -> Result<(), EvalError>;
    jacobian_product(x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError>;
    jacobian_transpose_product(x: &[f64], w: &[f64], out: &mut [f64]) -> Result<(), EvalError>;
    hessian_layout() -> Layout;
    hessian(x: &[f64], multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError>;
    hessian_product(x: &[f64], multipliers: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError>;
    sphere() -> Option<crate::Sphere>;
});

forward!(SampledConstraints {
    variable_count() -> usize;
    constraint_count() -> usize;
    population() -> Option<u64>;
    accumulate(x: &[f64], batch: &Batch, estimates: &mut [Estimate]) -> Result<(), EvalError>;
    accumulate_each(requests: &[Request], estimates: &mut [Estimate], proceed: Proceed) -> Result<(), EvalError>;
    is_statistic() -> bool;
    shares_objective_runs() -> bool;
    accumulate_while(x: &[f64], batch: &Batch, estimates: &mut [Estimate], proceed: Proceed) -> Result<(), EvalError>;
    reads_per_sample(wanted: Wanted) -> u64;
    has_gradients() -> bool;
    hessian_layout() -> Layout;
    hessian(x: &[f64], batch: &Batch, multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError>;
    hessian_product(x: &[f64], batch: &Batch, multipliers: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError>;
    consensus(vote: u64) -> Result<u64, EvalError>;
});
