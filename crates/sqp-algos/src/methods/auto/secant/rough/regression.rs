//! A function's value, slope and curvature at the origin, from rough values around it.
//!
//! It is Bayesian regression on a Taylor series. The plane is free; the terms of degrees 2 to 4 are random,
//! and fall off by powers of a *reach*; the rest, and the noise, are each point's own error. With few points
//! that is interpolation with the least curvature, and with many it is least squares that favours the near ones.

use std::rc::Rc;

use sqp_core::{
    SymmetricMatrix,
    vector::{axpy, dot, norm_2, norm_inf, scale},
};

use sqp_linalg::Cholesky;

use super::super::metric::add_square;

/// The variance of the terms beyond the fourth degree, against what the reach would give them.
const REMAINDER: f64 = 0.1;

/// The share of its own variance that keeps a point from depending on the others.
const JITTER: f64 = 1e-9;

/// What the points say, whatever the values at them.
pub(super) struct Design {
    points: Rc<[Vec<f64>]>,
    squares: Vec<f64>,
    reach: f64,
    /// The variance of the noise, over that of the quadratic term at distance 1.
    nugget: f64,
    /// The columns of L from the diagonal down, where LLᵀ is the covariance of the values.
    lower: Vec<Vec<f64>>,
    /// An orthonormal basis of L⁻¹ times the planes' values, each followed by its plane's coefficients.
    planes: Vec<Vec<f64>>,
    log_determinant: f64,
}

/// One function's model.
pub(super) struct Fit {
    /// The value at the origin, and then the slopes.
    pub(super) plane: Vec<f64>,
    /// The inverse of the covariance times what the plane leaves of the values.
    pub(super) weights: Vec<f64>,
    /// The variance of the quadratic term at distance 1.
    pub(super) amplitude: f64,
    pub(super) is_linear: bool,
}

impl Design {
    /// `None` if the points do not fix a plane.
    pub(super) fn new(points: &Rc<[Vec<f64>]>, reach: f64, nugget: f64) -> Option<Self> {
        let mut design = Self {
            squares: points.iter().map(|point| dot(point, point)).collect(),
            points: Rc::clone(points),
            reach,
            nugget,
            lower: Vec::new(),
            planes: Vec::new(),
            log_determinant: 0.0,
        };
        let (count, order) = (points.len(), points.first()?.len());
        let (mut covariances, mut factor) = (SymmetricMatrix::zeros(count), Cholesky::new(count));
        let entries = covariances.values_mut();
        for (at, point) in points.iter().enumerate() {
            for (other, shared) in design.shared(point).take(at).enumerate() {
                (entries[at * count + other], entries[other * count + at]) = (shared, shared);
            }
            entries[at * (count + 1)] = design.variance(point);
        }
        factor.factor(&covariances).ok()?;
        for (at, column) in factor.lower()?.columns().into_iter().enumerate() {
            design.log_determinant += 2.0 * column[at].ln();
            design.lower.push(column.iter().skip(at).copied().collect());
        }
        for index in 0..=order {
            let term = |point: &Vec<f64>| index.checked_sub(1).map_or(1.0, |at| point[at]);
            let mut plane = design.whitened(points.iter().map(term));
            plane.resize(count + order + 1, 0.0);
            plane[count + index] = 1.0;
            (0..2).for_each(|_| design.remove_planes(&mut plane));
            let length = norm_2(&plane[..count]);
            scale(length.recip(), &mut plane);
            design.log_determinant += 2.0 * length.ln();
            design.planes.push(plane);
        }
        (design.log_determinant.is_finite() && design.freedom() > 0.0).then_some(design)
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    /// The distance of the furthest point.
    pub(super) fn extent(&self) -> f64 {
        norm_inf(&self.squares).sqrt()
    }

    fn freedom(&self) -> f64 {
        self.points.len() as f64 - self.planes.len() as f64
    }

    /// The covariance of the series' terms at two points, from their product and that of their squares.
    fn covariance(&self, product: f64, squares: f64) -> f64 {
        let ratio = product / (self.reach * self.reach);
        // The second term lets the curvature be large alike in all directions.
        product * product * (1.0 + ratio + ratio * ratio) + squares
    }

    /// The covariance of the value at a point with each of the others.
    fn shared(&self, point: &[f64]) -> impl Iterator<Item = f64> {
        let square = dot(point, point);
        (self.points.iter().zip(&self.squares))
            .map(move |(other, its)| self.covariance(dot(point, other), square * its))
    }

    fn variance(&self, point: &[f64]) -> f64 {
        let square = dot(point, point);
        let remainder = REMAINDER * square.powi(5) / self.reach.powi(6);
        (1.0 + JITTER) * self.covariance(square, square * square) + remainder + self.nugget
    }

    /// L⁻¹ times the values.
    fn whitened(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut found = Vec::from_iter(values);
        for (at, column) in self.lower.iter().enumerate() {
            found[at] /= column[0];
            axpy(-found[at], &column[1..], &mut found[at + 1..]);
        }
        found
    }

    fn remove_planes(&self, vector: &mut [f64]) {
        let count = self.points.len();
        for plane in &self.planes {
            axpy(-dot(&plane[..count], &vector[..count]), plane, vector);
        }
    }

    pub(super) fn fit(&self, values: &[f64]) -> Fit {
        let mut rest = self.whitened(values.iter().map(|value| value - values[0]));
        let whole = norm_2(&rest);
        rest.resize(values.len() + self.planes.len(), 0.0);
        self.remove_planes(&mut rest);
        let mut plane = rest.split_off(values.len());
        scale(-1.0, &mut plane);
        plane[0] += values[0];
        let mut weights = rest.clone();
        for (at, column) in self.lower.iter().enumerate().rev() {
            weights[at] = (weights[at] - dot(&column[1..], &weights[at + 1..])) / column[0];
        }
        Fit {
            amplitude: (dot(&rest, &rest) / self.freedom()).max(f64::MIN_POSITIVE),
            is_linear: norm_2(&rest) <= JITTER * whole,
            plane,
            weights,
        }
    }

    /// −2 log of the likelihood of the fit's values, up to a constant.
    pub(super) fn surprise(&self, fit: &Fit) -> f64 {
        self.freedom() * fit.amplitude.ln() + self.log_determinant
    }

    /// The standard deviation of the noise.
    pub(super) fn deviation(&self, fit: &Fit) -> f64 {
        (fit.amplitude * self.nugget).sqrt()
    }

    /// The best guess of the function at a point.
    pub(super) fn mean(&self, fit: &Fit, point: &[f64]) -> f64 {
        fit.plane[0]
            + dot(&fit.plane[1..], point)
            + dot(&Vec::from_iter(self.shared(point)), &fit.weights)
    }

    /// The Hessian of a fit with these weights. Both are linear in the values.
    pub(super) fn hessian(&self, weights: &[f64]) -> SymmetricMatrix {
        let order = self.planes.len() - 1;
        let mut matrix = SymmetricMatrix::zeros(order);
        for (point, weight) in self.points.iter().zip(weights) {
            add_square(2.0 * weight, point, &mut matrix);
        }
        let even = 2.0 * dot(weights, &self.squares);
        (matrix.values_mut().iter_mut().step_by(order + 1)).for_each(|entry| *entry += even);
        matrix
    }

    /// ½uᵀHu.
    pub(super) fn bend(&self, fit: &Fit, u: &[f64]) -> f64 {
        let products = self.points.iter().map(|point| dot(point, u).powi(2));
        dot(&Vec::from_iter(products), &fit.weights) + dot(u, u) * dot(&fit.weights, &self.squares)
    }

    /// The covariance of the slopes at the origin times v, for an amplitude of 1.
    pub(super) fn doubt(&self, v: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; v.len()];
        for slopes in self
            .planes
            .iter()
            .map(|plane| &plane[self.points.len() + 1..])
        {
            axpy(dot(slopes, v), slopes, &mut image);
        }
        image
    }

    /// How much a value at this point would take from the slopes' variances.
    pub(super) fn worth(&self, point: &[f64]) -> f64 {
        let row = self.whitened(self.shared(point));
        let mut variance = self.variance(point) - dot(&row, &row);
        let mut shared = vec![0.0; point.len()];
        for (values, plane) in self.planes.iter().map(|plane| plane.split_at(row.len())) {
            let share = plane[0] + dot(&plane[1..], point) - dot(values, &row);
            variance += share * share;
            axpy(share, &plane[1..], &mut shared);
        }
        dot(&shared, &shared) / variance
    }
}

#[cfg(test)]
mod tests {
    use super::Design;
    use crate::methods::auto::vectors::random_vector;

    #[test]
    fn a_fit_finds_a_cubic_s_derivatives_through_its_noise() {
        for (seed, noise, within) in [(0, 0.0, 1e-3), (1, 1e-3, 2e-2), (2, 1e-2, 1e-1)] {
            let points = Vec::from_iter((0..80).map(|at| random_vector(2, 100 * seed + at)));
            let value = |(u, error): (&Vec<f64>, f64)| {
                let smooth = 5.0 + u[0] - 2.0 * u[1] + u[0] * u[0] + 3.0 * u[0] * u[1];
                smooth + 0.3 * u[1].powi(3) + noise * error
            };
            let values = Vec::from_iter(points.iter().zip(random_vector(80, 999)).map(value));
            let design = Design::new(&points.into(), 3.0, 1e-12 + noise * noise).unwrap();
            let fit = design.fit(&values);
            let hessian = design.hessian(&fit.weights);
            let found = fit.plane.iter().chain(hessian.values());
            for (found, right) in found.zip([5.0, 1.0, -2.0, 2.0, 3.0, 3.0, 0.0]) {
                assert!(
                    (found - right).abs() < within,
                    "{noise}: {found} for {right}"
                );
            }
        }
    }
}
