//! An exact objective, and constraints.

use pyo3::{intern, prelude::*};
use sqp_algos::{Constraints, DifferencedRows, EvalError, ExactObjective, Layout, Proceed};

use super::peer::{Peer, array, copy_into};
use crate::differences::Step;

/// Calls a method on copies of some slices, and copies its answer to `out`.
macro_rules! fill {
    ($peer:expr, $method:literal, $($input:expr),+ => $out:expr) => {
        $peer.with(|peer| {
            let arguments = ($(array(peer, $input),)+);
            copy_into($out, &peer.call_method1(intern!(peer.py(), $method), arguments)?)
        })
    };
}

/// Fills `values` with what `call` returns at each point. `foresee` gets a list of points.
fn at_each(
    (peer, proceed): (&Peer, Proceed),
    (points, values): (&[&[f64]], &mut [f64]),
    foresee: impl for<'py> Fn(&Bound<'py, PyAny>, Vec<Array<'py>>) -> PyResult<Bound<'py, PyAny>>,
    call: impl for<'py> Fn(&Bound<'py, PyAny>, Array<'py>) -> PyResult<Bound<'py, PyAny>>,
) -> Result<(), EvalError> {
    if values.is_empty() {
        return Ok(());
    }
    let mut outs = values.chunks_mut(values.len() / points.len());
    peer.in_waves(
        (points, <[_]>::len),
        proceed,
        |peer, wave| foresee(peer, wave.iter().map(|x| array(peer, x)).collect()).map(drop),
        |peer, x| {
            copy_into(
                outs.next().unwrap_or_default(),
                &call(peer, array(peer, x))?,
            )
        },
    )
}

type Array<'py> = Bound<'py, numpy::PyArray1<f64>>;

pub struct ExactFunction {
    peer: Peer,
    n: usize,
    has_gradient: bool,
    calls_per_gradient: u64,
    hessian_layout: Layout,
    /// False where the solver is to take differences.
    has_hessian: bool,
}

impl ExactFunction {
    pub fn new(py: Python<'_>, peer: Peer, n: usize) -> PyResult<Self> {
        Ok(Self {
            has_gradient: peer.attribute(py, "has_gradient")?.extract()?,
            calls_per_gradient: peer.attribute(py, "calls_per_gradient")?.extract()?,
            hessian_layout: peer.layout(py, "hessian_layout", n)?,
            has_hessian: peer.attribute(py, "has_hessian")?.extract()?,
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

    fn value_each(
        &self,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        at_each(
            (&self.peer, proceed),
            (points, values),
            |peer, points| peer.call_method1("foresee", (points,)),
            |peer, x| peer.call_method1(intern!(peer.py(), "values"), (x,)),
        )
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
        if !self.has_hessian {
            return Err(EvalError::unsupported("the objective's Hessian"));
        }
        fill!(self.peer, "hessian", x => values)
    }

    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError> {
        if !self.has_hessian {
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
    has_hessian: bool,
    differenced: Vec<DifferencedRows>,
}

impl Rows {
    pub fn new(py: Python<'_>, peer: Peer, n: usize, m: usize) -> PyResult<Self> {
        let pieces: Vec<(usize, usize, Step)> = peer.attribute(py, "differenced")?.extract()?;
        let piece =
            |(start, end, step): (_, _, Step)| DifferencedRows::new(start..end, step.into());
        Ok(Self {
            differenced: pieces.into_iter().map(piece).collect(),
            has_hessian: peer.attribute(py, "has_hessian")?.extract()?,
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

    fn values_each(
        &self,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        at_each(
            (&self.peer, proceed),
            (points, values),
            |peer, points| peer.call_method1("foresee", (points, None::<usize>)),
            |peer, x| peer.call_method1(intern!(peer.py(), "values"), (x,)),
        )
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

    fn differenced_rows(&self) -> Vec<DifferencedRows> {
        self.differenced.clone()
    }

    fn differenced_values(
        &self,
        piece: usize,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        at_each(
            (&self.peer, proceed),
            (points, values),
            |peer, points| peer.call_method1("foresee", (points, piece)),
            |peer, x| peer.call_method1(intern!(peer.py(), "differenced_values"), (piece, x)),
        )
    }

    fn hessian_layout(&self) -> Layout {
        self.hessian_layout.clone()
    }

    fn hessian(&self, x: &[f64], multipliers: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        if !self.has_hessian {
            return Err(EvalError::unsupported("the constraints' Hessian"));
        }
        fill!(self.peer, "hessian", x, multipliers => values)
    }

    fn hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        if self.hessian_layout != Layout::Products || !self.has_hessian {
            return Err(EvalError::unsupported("products with the Hessian"));
        }
        fill!(self.peer, "hessian_product", x, multipliers, v => out)
    }
}
