//! Objectives made of closures.

use super::{
    closures::{Arguments, Closure, Stored},
    samples::{Source, difference, reads},
};
use crate::{
    Batch, Bounds, Estimate, EvalError, ExactObjective, Layout, Objective, ProblemError, Proceed,
    SampledObjective, Wanted,
};

const GRADIENT: &str = "the objective's gradient";
const HESSIAN: &str = "the objective's Hessian";
const PRODUCTS: &str = "products with the objective's Hessian";

#[derive(Default)]
pub(super) struct ObjectiveParts<'a> {
    pub value: Closure<'a>,
    pub gradient: Closure<'a>,
    pub hessian: Stored<'a>,
    pub product: Closure<'a>,
}

impl<'a> ObjectiveParts<'a> {
    pub fn is_empty(&self) -> bool {
        let (value, hessian) = (&self.value, &self.hessian.values);
        let closures = [value, &self.gradient, hessian, &self.product];
        !closures.into_iter().any(Closure::is_given)
    }

    pub fn into_exact(self, n: usize) -> Result<Objective<'a>, ProblemError> {
        Ok(Objective::exact(self.finish(n)?))
    }

    pub fn into_sampled(
        self,
        n: usize,
        source: Source,
        bounds: Vec<Bounds>,
    ) -> Result<Objective<'a>, ProblemError> {
        let sample = self.finish(n)?;
        Ok(Objective::sampled(Mean {
            sample,
            source,
            bounds,
        }))
    }

    fn finish(mut self, n: usize) -> Result<Function<'a>, ProblemError> {
        if !self.value.is_given() {
            return Err(ProblemError::Missing("objective"));
        }
        Ok(Function {
            n,
            layout: self.hessian.settle((n, n), &self.product)?,
            parts: self,
        })
    }
}

/// An exact objective, or one sample of a noisy one.
struct Function<'a> {
    n: usize,
    layout: Layout,
    parts: ObjectiveParts<'a>,
}

impl Function<'_> {
    fn value_at(&self, at: Arguments) -> Result<f64, EvalError> {
        let mut value = [0.0];
        self.parts.value.call("an objective", at, &mut value)?;
        Ok(value[0])
    }
}

impl ExactObjective for Function<'_> {
    fn variable_count(&self) -> usize {
        self.n
    }

    fn value(&self, x: &[f64]) -> Result<f64, EvalError> {
        self.value_at(Arguments::at(x))
    }

    fn value_each(
        &self,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        (self.parts.value).call_each("an objective", (points, values), proceed)
    }

    fn gradient(&self, x: &[f64], out: &mut [f64]) -> Result<(), EvalError> {
        self.parts.gradient.call(GRADIENT, Arguments::at(x), out)
    }

    fn hessian_layout(&self) -> Layout {
        self.layout.clone()
    }

    fn hessian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        let closure = &self.parts.hessian.values;
        closure.call(HESSIAN, Arguments::at(x), values)
    }

    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError> {
        let at = Arguments::at(x);
        let closure = &self.parts.product;
        closure.call(PRODUCTS, Arguments { v, ..at }, out)
    }
}

struct Mean<'a> {
    sample: Function<'a>,
    source: Source,
    /// Empty if every variable is free.
    bounds: Vec<Bounds>,
}

impl SampledObjective for Mean<'_> {
    fn variable_count(&self) -> usize {
        self.sample.n
    }

    fn population(&self) -> Option<u64> {
        self.source.population()
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), EvalError> {
        self.accumulate_while(x, batch, estimate, &|| Ok(()))
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        reads(wanted, self.has_gradient(), self.sample.n)
    }

    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let (wanted, closure) = (estimate.wanted(), &self.sample.parts.gradient);
        let (mut value, mut gradient) = (0.0, vec![0.0; estimate.gradient().len()]);
        self.source
            .for_each_sample(Arguments::at(x), (batch, proceed), |at| {
                if wanted.value() {
                    value = self.sample.value_at(at)?;
                }
                if wanted.gradient() && closure.is_given() {
                    closure.call(GRADIENT, at, &mut gradient)?;
                } else if wanted.gradient() {
                    difference(&self.sample.parts.value, at, &self.bounds, &mut gradient)?;
                }
                estimate.push(value, &gradient);
                Ok(())
            })
    }

    fn has_gradient(&self) -> bool {
        self.sample.parts.gradient.is_given()
    }

    fn hessian_layout(&self) -> Layout {
        self.sample.layout.clone()
    }

    fn hessian(&self, x: &[f64], batch: &Batch, values: &mut [f64]) -> Result<(), EvalError> {
        let closure = (HESSIAN, &self.sample.parts.hessian.values);
        self.source
            .average(closure, Arguments::at(x), batch, values)
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        let (closure, at) = ((PRODUCTS, &self.sample.parts.product), Arguments::at(x));
        self.source
            .average(closure, Arguments { v, ..at }, batch, out)
    }
}
