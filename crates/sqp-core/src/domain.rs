//! Linear inequalities outside which the objective must not be called.

use crate::{Bounds, Matrix, ProblemError, error::expect_size};

/// The search for a point inside reads at most so many entries. It projects beyond each row, which is quicker.
const WORK: usize = 100_000_000;
const OVERSHOOT: f64 = 1.8;

/// A point counts as inside if it keeps this share of each row's terms from its bounds, against rounding.
const CLEARANCE: f64 = 4.0 * f64::EPSILON;

/// The depths, against the variables' sizes, at which a start inside is sought.
const DEPTHS: [f64; 3] = [1e-2, 1e-5, 1e-9];

/// A polyhedron that has an inside. See [`Problem::with_domain`](crate::Problem::with_domain).
#[derive(Clone, Debug)]
pub struct Domain {
    rows: Matrix,
    bounds: Vec<Bounds>,
    /// Each variable's bounds, and its size where it is smaller.
    variables: Vec<(Bounds, f64)>,
}

impl Domain {
    /// The domain, and a point in it near the `start`.
    pub(crate) fn new(
        (rows, bounds): (Matrix, Vec<Bounds>),
        start: &[f64],
        limits: &[Bounds],
    ) -> Result<(Self, Vec<f64>), ProblemError> {
        expect_size("columns of the domain", start.len(), rows.columns())?;
        expect_size("bounds of the domain", rows.rows(), bounds.len())?;
        let size = |(&limits, &x): (&Bounds, &f64)| (limits, if x == 0.0 { 1.0 } else { x.abs() });
        let domain = Self {
            rows,
            bounds,
            variables: limits.iter().zip(start).map(size).collect(),
        };
        let inner = DEPTHS
            .iter()
            .find_map(|&depth| domain.inner_point(start, depth));
        let inner = inner.ok_or(ProblemError::EmptyDomain)?;
        let start = if domain.distance(start) > 0.0 {
            inner
        } else {
            start.to_vec()
        };
        Ok((domain, start))
    }

    fn size(&self, at: usize, x: &[f64]) -> f64 {
        let (limits, size) = self.variables[at];
        size.max(x[at].abs()).min(limits.upper() - limits.lower())
    }

    /// How much a row changes as the variables move by their sizes.
    fn reach(&self, row: usize, x: &[f64]) -> f64 {
        let squares = self
            .rows
            .row(row)
            .map(|(at, entry)| (entry * self.size(at, x)).powi(2));
        squares.sum::<f64>().sqrt()
    }

    /// A row's value, and the change that would bring it so far within its bounds.
    fn miss(&self, row: usize, x: &[f64], margin: f64) -> (f64, f64) {
        let terms = self.rows.row(row).map(|(at, entry)| entry * x[at]);
        let (level, terms) = terms.fold((0.0, 0.0), |sums, term| {
            (sums.0 + term, sums.1 + term.abs())
        });
        let (bounds, margin) = (self.bounds[row], margin + CLEARANCE * terms);
        (
            level,
            level
                .max(bounds.lower() + margin)
                .min(bounds.upper() - margin)
                - level,
        )
    }

    /// How far x is outside the worst row, against the variables' sizes; zero if it is in the domain.
    pub fn distance(&self, x: &[f64]) -> f64 {
        let of_row = |row: usize| match self.miss(row, x, 0.0).1 {
            0.0 => 0.0,
            miss => miss.abs() / self.reach(row, x),
        };
        (0..self.bounds.len()).map(of_row).fold(0.0, f64::max)
    }

    /// A point near x that is at least half this deep inside each row, by projecting on one after another.
    pub fn inner_point(&self, x: &[f64], depth: f64) -> Option<Vec<f64>> {
        let reaches = Vec::from_iter((0..self.bounds.len()).map(|row| self.reach(row, x)));
        let mut point = x.to_vec();
        for _ in 0..=WORK / (self.rows.values().len() + reaches.len()).max(1) {
            let mut is_inside = true;
            for (row, (bounds, &reach)) in self.bounds.iter().zip(&reaches).enumerate() {
                let margin = (depth * reach).min(0.25 * (bounds.upper() - bounds.lower()));
                let miss = self.miss(row, &point, margin).1;
                if miss.abs() <= 0.5 * margin {
                    continue;
                } else if !(miss / reach).is_finite() {
                    return None;
                }
                is_inside = false;
                for (at, entry) in self.rows.row(row) {
                    let step = OVERSHOOT * miss * entry * (self.size(at, x) / reach).powi(2);
                    point[at] = self.variables[at].0.nearest(point[at] + step);
                }
            }
            if is_inside {
                return Some(point);
            }
        }
        None
    }
}
