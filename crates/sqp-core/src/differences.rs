//! What a problem says about the differences that stand in for its missing derivatives.

use std::ops::Range;

use crate::{Bounds, EvalError, ProblemError};

/// The step of a difference. A list has one entry for all the variables, or one for each.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum DifferenceStep {
    /// The solver chooses it from the function's noise and curvature.
    #[default]
    Measured,
    /// In the variable's own units.
    Absolute(Vec<f64>),
    /// As a share of the variable's value.
    Relative(Vec<f64>),
}

impl DifferenceStep {
    /// The step for a variable at this value, unless none is stated or it would round away.
    pub fn at(&self, index: usize, value: f64) -> Option<f64> {
        let entry = |steps: &[f64]| steps.get(index).or(steps.first()).copied();
        let step = match self {
            Self::Measured => None,
            Self::Absolute(steps) => entry(steps),
            Self::Relative(shares) => entry(shares).map(|share| share * value),
        };
        step.map(f64::abs).filter(|step| value + step != value)
    }

    pub(crate) fn check(&self, n: usize) -> Result<(), ProblemError> {
        const WHAT: &str = "the steps of differences";
        match self {
            Self::Measured => Ok(()),
            Self::Absolute(steps) | Self::Relative(steps) => {
                crate::problem::check_vector(WHAT, if steps.len() == 1 { 1 } else { n }, steps)
            }
        }
    }

    /// Writes the Jacobian of one sample, or of one batch, by central differences of its `values`.
    ///
    /// A bound or a NaN cuts its side short; `bounds` is empty if every variable is free.
    pub fn jacobian_of_sample(
        &self,
        (x, bounds): (&[f64], &[Bounds]),
        jacobian: &mut [f64],
        mut values: impl FnMut(&[f64], &mut [f64]) -> Result<(), EvalError>,
    ) -> Result<(), EvalError> {
        let (mut point, n) = (x.to_vec(), x.len());
        let mut sides = [(); 2].map(|()| vec![0.0; jacobian.len() / n]);
        jacobian.fill(0.0);
        for (index, &centre) in x.iter().enumerate() {
            let usual = f64::EPSILON.cbrt() * centre.abs().max(1.0);
            let step = self.at(index, centre).unwrap_or(usual);
            let bounds = bounds.get(index).unwrap_or(&Bounds::FREE);
            let mut ends = [step, -step].map(|step| bounds.nearest(centre + step));
            if ends[0] == ends[1] {
                continue;
            }
            for (end, side) in ends.iter_mut().zip(&mut sides) {
                point[index] = *end;
                values(&point, side)?;
                point[index] = centre;
                if !side.iter().all(|value| value.is_finite()) {
                    *end = centre;
                    values(&point, side)?;
                }
            }
            for (row, (ahead, behind)) in sides[0].iter().zip(&sides[1]).enumerate() {
                jacobian[row * n + index] = (ahead - behind) / (ends[0] - ends[1]);
            }
        }
        Ok(())
    }
}

/// Consecutive constraints that have no derivatives, and can be evaluated without the others.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DifferencedRows {
    /// Their positions among the constraints.
    pub rows: Range<usize>,
    /// Their own step. [`DifferenceStep::Measured`] leaves it to the problem's.
    pub step: DifferenceStep,
}

impl DifferencedRows {
    /// These rows, with a step of their own.
    pub fn new(rows: Range<usize>, step: DifferenceStep) -> Self {
        Self { rows, step }
    }
}
