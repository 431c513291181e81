//! A second look at a checkpoint's problem, away from its start.
//!
//! A start is often special: at zero a ridge has neither value nor slope, and all linear constraints
//! look alike. The first iterate that has left it is not, and the functions are known to work there.

use serde::{Deserialize, Serialize};
use sqp_core::{EvalError, Layout, Matrix, Problem, derive_seed, vector::norm_inf};

use super::checkpoint::Fingerprint;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Witness {
    pub(super) x: Vec<f64>,
    pub(super) fingerprint: Fingerprint,
    /// Of the exact constraints' Jacobian, if the problem supplies it as a matrix.
    jacobian: Option<f64>,
}

impl Witness {
    /// `fingerprint` is the problem's at x.
    pub(super) fn new(
        problem: &Problem,
        x: &[f64],
        fingerprint: Fingerprint,
    ) -> Result<Self, EvalError> {
        Ok(Self {
            x: x.to_vec(),
            fingerprint,
            jacobian: digest_jacobian(problem, x)?,
        })
    }

    /// What differs in `actual`. A figure may have all but vanished here, so its rounding error is
    /// judged by its size at the `start` too.
    pub(super) fn difference(&self, actual: &Self, start: &Fingerprint) -> Option<&'static str> {
        let agree = |a: f64, b: f64, size: f64| {
            let size = a.abs().max(b.abs()).max(size.abs());
            a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= 1e-10 * size
        };
        let all_agree = |a: &[f64], b: &[f64], sizes: &[f64]| {
            (a.iter().zip(b).zip(sizes)).all(|((&a, &b), &size)| agree(a, b, size))
        };
        let (ours, theirs) = (&self.fingerprint, &actual.fingerprint);
        let terms = self.jacobian.unwrap_or(1.0) * norm_inf(&self.x);
        if ours.rows != theirs.rows {
            // The budget has not paid for one of the two.
            None
        } else if !all_agree(&ours.objective, &theirs.objective, &start.objective) {
            Some("another objective")
        } else if !agree(
            ours.constraints,
            theirs.constraints,
            start.constraints + terms,
        ) || (self.jacobian.zip(actual.jacobian)).is_some_and(|(a, b)| !agree(a, b, 0.0))
            || !all_agree(
                &ours.sampled_constraints,
                &theirs.sampled_constraints,
                &start.sampled_constraints,
            )
        {
            Some("other constraints")
        } else {
            None
        }
    }
}

/// It does not depend on the layout, since a zero adds nothing.
fn digest_jacobian(problem: &Problem, x: &[f64]) -> Result<Option<f64>, EvalError> {
    let constraints = problem.constraints();
    let mut jacobian = match constraints.jacobian_layout() {
        Layout::Dense => Matrix::zeros(constraints.constraint_count(), x.len()),
        Layout::Sparse(pattern) => Matrix::sparse_zeros(pattern),
        _ => return Ok(None),
    };
    constraints.jacobian(x, jacobian.values_mut())?;
    let term = |(row, column, value): (usize, usize, f64)| {
        let place = derive_seed(row as u64, 2 * column as u64 + u64::from(value < 0.0));
        (1.0 + (place >> 44) as f64 / f64::from(1 << 20)) * value.abs()
    };
    Ok(Some(jacobian.entries().map(term).sum()))
}
