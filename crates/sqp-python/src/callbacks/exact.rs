//! An exact objective, and constraints.

use pyo3::{intern, prelude::*};
use sqp_algos::{Constraints, EvalError, ExactObjective, Layout};

use super::peer::{Peer, array, copy_into};

/// Calls a method on copies of some slices, and copies its answer to `out`.
macro_rules! fill {
    ($peer:expr, $method:literal, $($input:expr),+ => $out:expr) => {
        $peer.with(|peer| {
            let arguments = ($(array(peer, $input),)+);
            copy_into($out, &peer.call_method1(intern!(peer.py(), $method), arguments)?)
        })
    };
}

pub struct ExactFunction {
    peer: Peer,
    n: usize,
    has_gradient: bool,
    calls_per_gradient: u64,
    hessian_layout: Layout,
    has_products: bool,
}

impl ExactFunction {
    pub fn new(py: Python<'_>, peer: Peer, n: usize) -> PyResult<Self> {
        Ok(Self {
            has_gradient: peer.attribute(py, "has_gradient")?.extract()?,
            calls_per_gradient: peer.attribute(py, "calls_per_gradient")?.extract()?,
            hessian_layout: peer.layout(py, "hessian_layout", n)?,
            has_products: peer.attribute(py, "has_products")?.extract()?,
            peer,
            n,
        })
    }
}

impl ExactObjective for ExactFunction {
    fn variable_count(&self) -> usize {
        self.n
    }

    fn value(&self, x: &[f64]) -> Result<f64, EvalError> {
        let mut value = [0.0];
        fill!(self.peer, "values", x => &mut value)?;
        Ok(value[0])
    }

    fn gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<(), EvalError> {
        if !self.has_gradient {
            return Err(EvalError::unsupported("the objective's gradient"));
        }
        fill!(self.peer, "gradient", x => gradient)
    }

    fn calls_per_gradient(&self) -> u64 {
        self.calls_per_gradient
    }

    fn hessian_layout(&self) -> Layout {
        self.hessian_layout.clone()
    }

    fn hessian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        fill!(self.peer, "hessian", x => values)
    }

    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError> {
        if !self.has_products {
            return Err(EvalError::unsupported("products with the Hessian"));
        }
        fill!(self.peer, "hessian_product", x, v => out)
    }
}

pub struct Rows {
    peer: Peer,
    n: usize,
    m: usize,
    jacobian_layout: Layout,
    hessian_layout: Layout,
}

impl Rows {
    pub fn new(py: Python<'_>, peer: Peer, n: usize, m: usize) -> PyResult<Self> {
        Ok(Self {
            jacobian_layout: peer.layout(py, "jacobian_layout", n)?,
            hessian_layout: peer.layout(py, "hessian_layout", n)?,
            peer,
            n,
            m,
        })
    }
}

impl Constraints for Rows {
    fn variable_count(&self) -> usize {
        self.n
    }

    fn constraint_count(&self) -> usize {
        self.m
    }

    fn values(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        if values.is_empty() {
            return Ok(());
        }
        fill!(self.peer, "values", x => values)
    }

    fn jacobian_layout(&self) -> Layout {
        self.jacobian_layout.clone()
    }

    fn jacobian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        if self.m == 0 {
            return Ok(());
        }
        fill!(self.peer, "jacobian", x => values)
    }

    fn hessian_layout(&self) -> Layout {
        self.hessian_layout.clone()
    }

    fn hessian(&self, x: &[f64], multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        fill!(self.peer, "hessian", x, multipliers => values)
    }

    fn hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        if self.hessian_layout != Layout::Products {
            return Err(EvalError::unsupported("products with the Hessian"));
        }
        fill!(self.peer, "hessian_product", x, multipliers, v => out)
    }
}
