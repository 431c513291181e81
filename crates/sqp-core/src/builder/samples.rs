//! Runs a closure for one sample over a batch.

use super::closures::{Arguments, Closure};
use crate::{
    Batch, Bounds, DifferenceStep, EvalError, Proceed, Wanted, objective::in_turn, vector,
};

/// What names a sample.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Seeds,
    Rows(u64),
}

impl Source {
    pub fn population(self) -> Option<u64> {
        match self {
            Self::Seeds => None,
            Self::Rows(count) => Some(count),
        }
    }

    pub fn for_each_sample(
        self,
        at: Arguments,
        (batch, proceed): (&Batch, Proceed),
        mut visit: impl FnMut(Arguments) -> Result<(), EvalError>,
    ) -> Result<(), EvalError> {
        let visit = |sample| visit(Arguments { sample, ..at });
        match self {
            Self::Seeds => in_turn(batch.sample_seeds(), proceed, visit),
            Self::Rows(count) => in_turn(batch.rows(count), proceed, visit),
        }
    }

    pub fn average(
        self,
        (what, closure): (&'static str, &Closure),
        at: Arguments,
        batch: &Batch,
        mean: &mut [f64],
    ) -> Result<(), EvalError> {
        let mut term = vec![0.0; mean.len()];
        mean.fill(0.0);
        self.for_each_sample(at, (batch, &|| Ok(())), |at| {
            closure.call(what, at, &mut term)?;
            vector::axpy(1.0 / batch.size() as f64, &term, mean);
            Ok(())
        })
    }
}

/// The calls for one sample in n variables, whose derivative may be missing.
pub(super) fn reads(wanted: Wanted, has_derivative: bool, n: usize) -> u64 {
    let for_gradient = if has_derivative { 1 } else { 2 * n as u64 };
    u64::from(wanted.value()) + u64::from(wanted.gradient()) * for_gradient
}

/// The Jacobian of one sample by central differences, so that an estimate still gets the gradients'
/// scatter. A bound cuts its side short; `bounds` is empty if every variable is free.
pub(super) fn difference(
    values: &Closure,
    at: Arguments,
    bounds: &[Bounds],
    jacobian: &mut [f64],
) -> Result<(), EvalError> {
    DifferenceStep::Measured.jacobian_of_sample((at.x, bounds), jacobian, |x, side| {
        values.call("a sample", Arguments { x, ..at }, side)
    })
}
