//! The caller's closures, brought to one signature.

use std::{cell::RefCell, error::Error};

use super::waves::in_waves;
use crate::{EvalError, Layout, Pattern, ProblemError, Proceed, objective::in_turn};

/// What a closure may return: a `T`, or a `Result` of one with any error.
///
/// The error ends the run and comes back inside an [`EvalError`].
pub trait Outcome<T> {
    /// The value, or the wrapped error.
    fn into_result(self) -> Result<T, EvalError>;
}

impl Outcome<f64> for f64 {
    fn into_result(self) -> Result<f64, EvalError> {
        Ok(self)
    }
}

impl Outcome<()> for () {
    fn into_result(self) -> Result<(), EvalError> {
        Ok(())
    }
}

impl<T, E: Into<Box<dyn Error + Send + Sync>>> Outcome<T> for Result<T, E> {
    fn into_result(self) -> Result<T, EvalError> {
        self.map_err(EvalError::new)
    }
}

/// Everything that some closure takes.
#[derive(Clone, Copy, Default)]
pub(super) struct Arguments<'x> {
    pub x: &'x [f64],
    pub sample: u64,
    pub multipliers: &'x [f64],
    pub v: &'x [f64],
}

impl<'x> Arguments<'x> {
    pub fn at(x: &'x [f64]) -> Self {
        Self {
            x,
            ..Self::default()
        }
    }
}

type Erased<'a> = dyn FnMut(Arguments, &mut [f64]) -> Result<(), EvalError> + 'a;

type Shared<'a> = dyn Fn(Arguments, &mut [f64]) -> Result<(), EvalError> + Sync + 'a;

/// A closure that fills a buffer, if the caller gave one.
#[derive(Default)]
pub(super) enum Closure<'a> {
    #[default]
    Absent,
    Serial(RefCell<Box<Erased<'a>>>),
    Parallel(Box<Shared<'a>>),
}

pub(super) fn fill<'a, R: Outcome<()>>(
    mut f: impl FnMut(Arguments, &mut [f64]) -> R + 'a,
) -> Closure<'a> {
    Closure::Serial(RefCell::new(Box::new(move |at, out| {
        f(at, out).into_result()
    })))
}

pub(super) fn parallel<'a, R: Outcome<()>>(
    f: impl Fn(Arguments, &mut [f64]) -> R + Sync + 'a,
) -> Closure<'a> {
    Closure::Parallel(Box::new(move |at, out| f(at, out).into_result()))
}

pub(super) fn scalar<'a, R: Outcome<f64>>(mut f: impl FnMut(Arguments) -> R + 'a) -> Closure<'a> {
    fill(move |at, out| f(at).into_result().map(|value| out[0] = value))
}

impl Closure<'_> {
    pub fn is_given(&self) -> bool {
        !matches!(self, Self::Absent)
    }

    pub fn call(
        &self,
        what: &'static str,
        at: Arguments,
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        out.fill(0.0);
        match self {
            Self::Absent => Err(EvalError::unsupported(what)),
            Self::Serial(closure) => closure.borrow_mut()(at, out),
            Self::Parallel(closure) => closure(at, out),
        }
    }

    /// Fills an equal part of `values` for each point.
    pub fn call_each(
        &self,
        what: &'static str,
        (points, values): (&[&[f64]], &mut [f64]),
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let width = values.len().checked_div(points.len()).unwrap_or(0);
        let Self::Parallel(closure) = self else {
            let calls = points.iter().zip(values.chunks_mut(width.max(1)));
            return in_turn(calls, proceed, |(x, out)| {
                self.call(what, Arguments::at(x), out)
            });
        };
        in_waves(
            (0..points.len(), width),
            proceed,
            |&point, out| closure(Arguments::at(points[point]), out),
            |&point, out| values[point * width..][..width].copy_from_slice(out),
        )
    }
}

/// A closure that writes a matrix, with the entries it lists if it is sparse.
#[derive(Default)]
pub(super) struct Stored<'a> {
    pub values: Closure<'a>,
    entries: Option<Vec<(usize, usize)>>,
}

impl<'a> Stored<'a> {
    pub fn dense(values: Closure<'a>) -> Self {
        Self {
            values,
            entries: None,
        }
    }

    pub fn sparse(entries: impl IntoIterator<Item = (usize, usize)>, values: Closure<'a>) -> Self {
        Self {
            values,
            entries: Some(entries.into_iter().collect()),
        }
    }

    /// Makes the closure write in the pattern's order, and returns the layout.
    pub fn settle(
        &mut self,
        (rows, columns): (usize, usize),
        products: &Closure,
    ) -> Result<Layout, ProblemError> {
        let Some(entries) = self.entries.take() else {
            return Ok(match (self.values.is_given(), products.is_given()) {
                (true, _) => Layout::Dense,
                (false, true) => Layout::Products,
                (false, false) => Layout::Missing,
            });
        };
        let pattern = Pattern::from_entries(rows, columns, entries.iter().copied())?;
        if !pattern.entries().eq(entries.iter().copied()) {
            let position = |(row, column)| pattern.position(row, column);
            let positions: Vec<_> = entries.into_iter().filter_map(position).collect();
            let listed = std::mem::take(&mut self.values);
            let mut values = vec![0.0; positions.len()];
            self.values = fill(move |at, out| {
                listed.call("a sparse matrix", at, &mut values)?;
                for (&position, value) in positions.iter().zip(&values) {
                    out[position] += value;
                }
                Ok::<(), EvalError>(())
            });
        }
        Ok(Layout::Sparse(pattern))
    }
}
