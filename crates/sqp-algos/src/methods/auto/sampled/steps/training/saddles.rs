//! Whether a finite sum is like a network's loss: each row is a saddle, and each in its own directions.
//!
//! A batch of such rows is overfitted long before it is solved, so growing batches waste their passes.
//! Convex rows, rows of one linear score and a nonconvex penalty that all rows share do not pass.

use ndarray::Array2;
use sqp_core::{
    Estimate, Wanted, derive_seed,
    vector::{axpy, dot, norm_2, norm_inf, scale},
};
use sqp_linalg::symmetric_eigenvalues;

use super::super::super::symmetric;
use crate::{
    methods::auto::vectors::{difference, orthogonalise, random_vector},
    oracle::Oracle,
    status::Stop,
};

/// So many rows must be saddles, before that many are not.
const AGREEING: u32 = 2;
const DISSENTING: u32 = 2;

/// The size of the Krylov space in which a row's extreme curvatures are sought.
const DEPTH: usize = 6;

/// The length of a difference, against that of x.
const REACH: f64 = 1e-6;

/// At a saddle the largest curvature is at least this share of the most negative, and that is at least
/// that share of the largest. A ridge on a concave row stays under the first.
const LEAST_RISE: f64 = 0.05;
const LEAST_FALL: f64 = 1e-4;

/// Two rows of one linear score differ by a matrix of rank two, whose Krylov space ends before this size.
const HIGH_RANK: usize = 5;

/// A product that leaves this share outside the space so far adds only the error of its difference.
const EXHAUSTED: f64 = 1e-4;

pub(super) fn has_saddles_for_rows(oracle: &Oracle, x: &[f64], rows: u64) -> Result<bool, Stop> {
    let (mut saddles, mut others) = (0, 0);
    while saddles < AGREEING && others < DISSENTING {
        let index = u64::from(saddles + others);
        let row = |offset: u64| Row::at(oracle, x, (derive_seed(0, index) % rows + offset) % rows);
        if row(0)?.is_own_saddle(|| row(rows / 2))? {
            saddles += 1;
        } else {
            others += 1;
        }
    }
    Ok(saddles == AGREEING)
}

struct Row<'r> {
    oracle: &'r Oracle<'r>,
    x: &'r [f64],
    position: u64,
    gradient: Vec<f64>,
}

impl<'r> Row<'r> {
    fn at(oracle: &'r Oracle<'r>, x: &'r [f64], position: u64) -> Result<Self, Stop> {
        let mut row = Self {
            oracle,
            x,
            position,
            gradient: Vec::new(),
        };
        row.gradient = row.gradient_at(x)?;
        Ok(row)
    }

    fn gradient_at(&self, x: &[f64]) -> Result<Vec<f64>, Stop> {
        let batch = self
            .oracle
            .whole()
            .with_positions(self.position..self.position + 1);
        let mut estimate = Estimate::new(x.len(), Wanted::Gradient);
        self.oracle.estimate(x, &batch, &mut estimate)?;
        Ok(estimate.gradient().to_vec())
    }

    /// The row's Hessian times a unit vector.
    fn product(&self, v: &[f64]) -> Result<Vec<f64>, Stop> {
        let (mut ahead, length) = (self.x.to_vec(), REACH * norm_2(self.x));
        axpy(length, v, &mut ahead);
        let mut change = difference(&self.gradient_at(&ahead)?, &self.gradient);
        scale(length.recip(), &mut change);
        Ok(change)
    }

    fn is_own_saddle(&self, other: impl FnOnce() -> Result<Self, Stop>) -> Result<bool, Stop> {
        let [lowest, .., highest] = self.curvatures(|v| self.product(v))?[..] else {
            return Ok(false);
        };
        if highest <= -LEAST_RISE * lowest || -lowest <= LEAST_FALL * highest {
            return Ok(false);
        }
        let other = other()?;
        let gaps = self.curvatures(|v| Ok(difference(&self.product(v)?, &other.product(v)?)))?;
        Ok(gaps.len() >= HIGH_RANK && norm_inf(&gaps) > -LEAST_RISE * lowest)
    }

    /// The Ritz values of a symmetric operator, in rising order. Variables that a difference could take
    /// across a bound are left out.
    fn curvatures(
        &self,
        operator: impl Fn(&[f64]) -> Result<Vec<f64>, Stop>,
    ) -> Result<Vec<f64>, Stop> {
        let reach = REACH * norm_2(self.x);
        let bounds = self.oracle.problem().variable_bounds().zip(self.x);
        let is_free = Vec::from_iter(
            bounds.map(|(bounds, x)| bounds.lower() < x - reach && x + reach < bounds.upper()),
        );
        let (mut basis, mut products): (Vec<Vec<f64>>, Vec<Vec<f64>>) = Default::default();
        let mut next = random_vector(self.x.len(), self.position);
        while basis.len() < DEPTH {
            next.iter_mut()
                .zip(&is_free)
                .for_each(|(entry, &is_free)| *entry *= f64::from(is_free));
            let whole = norm_2(&next);
            orthogonalise(&mut next, &basis);
            let left = norm_2(&next);
            if !left.is_normal() || left < EXHAUSTED * whole {
                break;
            }
            scale(left.recip(), &mut next);
            let product = operator(&next)?;
            products.push(product.clone());
            basis.push(std::mem::replace(&mut next, product));
        }
        let projected =
            Array2::from_shape_fn([basis.len(); 2], |(i, j)| dot(&basis[i], &products[j]));
        if basis.is_empty() || !projected.sum().is_finite() {
            return Ok(Vec::new());
        }
        Ok(symmetric_eigenvalues(&symmetric(&projected)?)?)
    }
}
