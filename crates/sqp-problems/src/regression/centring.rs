//! The same regression, with its origin moved to features that lie far from zero.
//!
//! A year or a timestamp is nearly a multiple of the intercept's column, and a Hessian squares that
//! closeness. Taking centres μ off such features changes only the intercept, from b to b + μᵀx.

use sqp_core::Bounds;
use sqp_data::{DataError, LinearConstraint};

use super::Regression;

/// A mean of this many standard deviations costs three digits. Such a column has next to no zeros,
/// so centring it costs no sparsity.
const FAR: f64 = 30.0;
/// A centre need only be near the mean, so this many rows of each process will do.
const SAMPLE: usize = 1000;

/// How a regression differs from the one that was stated.
#[derive(Clone, Default)]
pub(super) struct Centring {
    pub(super) centres: Vec<(usize, f64)>,
    intercept_row: Option<usize>,
}

impl Regression {
    /// The same fit, in terms in which a year or a timestamp is not close to the intercept.
    ///
    /// Only the intercept changes its meaning: [`uncentre`](Self::uncentre) gives the stated one, and
    /// standard errors and the diagnosis are about that. Call this last. The rows are copied, unless
    /// there is no intercept or no such feature.
    pub fn centred(&self) -> Result<Self, DataError> {
        let centres = if self.has_intercept() && !self.is_centred() {
            self.far_means()
        } else {
            Vec::new()
        };
        if centres.is_empty() {
            return Ok(self.clone());
        }
        let (mut centred, intercept) = (self.clone(), self.feature_count);
        centred.data = self.data.centred(&centres)?;
        if self.bounds_of(intercept) != Bounds::FREE {
            let bounds = std::mem::replace(&mut centred.bounds[intercept], Bounds::FREE);
            centred.centring.intercept_row = Some(self.constraints.len());
            let row = LinearConstraint::new([(intercept, 1.0)], bounds)?;
            centred
                .constraints
                .push(row.with_name("the intercept's bound"));
        }
        for row in &mut centred.constraints {
            let Some(&(_, factor)) = row.terms().last().filter(|term| term.0 == intercept) else {
                continue;
            };
            let shifts = centres
                .iter()
                .map(|&(feature, centre)| (feature, -factor * centre));
            let moved =
                LinearConstraint::new(row.terms().iter().copied().chain(shifts), row.bounds())?;
            *row = row
                .name()
                .into_iter()
                .fold(moved, LinearConstraint::with_name);
        }
        centred.centring.centres = centres;
        Ok(centred)
    }

    /// Whether [`centred`](Self::centred) has moved a feature.
    pub fn is_centred(&self) -> bool {
        !self.centring.centres.is_empty()
    }

    /// The constraint that centring has made of the intercept's bounds. It is the last linear one.
    pub fn intercept_row(&self) -> Option<usize> {
        self.centring.intercept_row
    }

    /// Turns the stated coefficients into this regression's. An x of another length is left as it is.
    pub fn centre(&self, x: &mut [f64]) {
        self.move_intercept(1.0, x);
    }

    /// Turns this regression's coefficients into the stated ones.
    pub fn uncentre(&self, x: &mut [f64]) {
        self.move_intercept(-1.0, x);
    }

    fn move_intercept(&self, sign: f64, x: &mut [f64]) {
        if self.is_centred() && x.len() == self.coefficient_count() {
            let terms = self
                .centring
                .centres
                .iter()
                .map(|&(j, centre)| centre * x[j]);
            x[self.feature_count] += sign * terms.sum::<f64>();
        }
    }

    /// The features whose mean dwarfs their spread, and which are not constant, with those means.
    fn far_means(&self) -> Vec<(usize, f64)> {
        let (data, n) = (&self.data, self.feature_count);
        let rows = (0..data.row_count()).step_by(data.row_count() / SAMPLE + 1);
        let rows = Vec::from_iter(rows.filter(|&row| data.weight(row) > 0.0));
        let count = self.peers.count(rows.len()) as f64;
        // The means of a − c and of its square, over the entries that are not zero.
        let moments = |centres: &[[f64; 2]]| {
            let mut sums = vec![[0.0; 2]; n];
            for (j, value) in rows
                .iter()
                .flat_map(|&row| data.row(row))
                .filter(|entry| entry.0 < n)
            {
                let distance = value - centres.get(j).map_or(0.0, |centre| centre[0]);
                sums[j][0] += distance / count;
                sums[j][1] += distance * distance / count;
            }
            self.peers.sum(sums.as_flattened_mut());
            sums
        };
        let about_zero = moments(&[]);
        let is_far = |&j: &usize| {
            let [mean, square] = about_zero[j];
            mean * mean > FAR * FAR * (square - mean * mean)
        };
        let far = Vec::from_iter((0..n).filter(is_far));
        if far.is_empty() {
            return Vec::new();
        }
        // What is left of a constant column is the rounding error of its mean, the same in each row.
        let about_means = moments(&about_zero);
        let varies = |&j: &usize| about_means[j][1] > 2.0 * about_means[j][0].powi(2);
        far.into_iter()
            .filter(varies)
            .map(|j| (j, about_zero[j][0]))
            .collect()
    }
}
