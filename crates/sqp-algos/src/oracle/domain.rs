//! An exact objective that must not be called outside a [`Domain`], continued a little beyond it.
//!
//! A point outside gets the value of the parabola through three points on a line into the domain. Its error is
//! of the third order, so differences and probes need know nothing of the edge, even in a corner.

use sqp_core::Domain;

use super::Oracle;
use crate::status::Stop;

/// Up to this distance a point is outside only by rounding, and from that one on it has no value.
const AT_EDGE: f64 = 64.0 * f64::EPSILON;
const TOO_FAR: f64 = 1e-2;

/// The line leads to a point that is so many times as deep inside as x is outside.
const DEEPER: f64 = 8.0;

/// The points, with their weights, that stand in for x. There are none if it is too far out.
fn stand_ins(domain: &Domain, x: &[f64]) -> Vec<(Vec<f64>, f64)> {
    let distance = domain.distance(x);
    if distance == 0.0 {
        return vec![(x.to_vec(), 1.0)];
    }
    let depth = DEEPER * distance.max(f64::EPSILON);
    let Some(inner) = (distance < TOO_FAR)
        .then(|| domain.inner_point(x, depth))
        .flatten()
    else {
        return Vec::new();
    };
    if distance <= AT_EDGE {
        return vec![(inner, 1.0)];
    }
    let between = |share: f64| {
        let entry = |(x, inner): (&f64, &f64)| {
            (x + share * (inner - x)).clamp(x.min(*inner), x.max(*inner))
        };
        Vec::from_iter(x.iter().zip(&inner).map(entry))
    };
    let points = [(1.0, 3.0), (2.0, -3.0), (3.0, 1.0)]
        .map(|(thirds, weight)| (between(thirds / 3.0), weight));
    match domain.distance(&points[0].0) == 0.0 {
        true => points.into(),
        false => Vec::new(),
    }
}

impl Oracle<'_> {
    /// f at each point, from calls within the domain.
    pub(super) fn continued_values(
        &self,
        domain: &Domain,
        points: &[&[f64]],
    ) -> Result<Vec<f64>, Stop> {
        let groups = Vec::from_iter(points.iter().map(|x| stand_ins(domain, x)));
        let inside = Vec::from_iter(groups.iter().flatten().map(|point| &point.0[..]));
        let mut values = self.call_each(&inside)?.into_iter();
        let sum = |group: &Vec<(Vec<f64>, f64)>| {
            let terms = group
                .iter()
                .zip(values.by_ref())
                .map(|(point, value)| point.1 * value);
            terms.reduce(|sum, term| sum + term).unwrap_or(f64::NAN)
        };
        Ok(groups.iter().map(sum).collect())
    }

    /// f and ∇f at a point outside the domain; `None` if x is not one.
    pub(super) fn continued(
        &self,
        x: &[f64],
        mut evaluate: impl FnMut(&[f64], &mut [f64]) -> Result<f64, Stop>,
        gradient: &mut [f64],
    ) -> Result<Option<f64>, Stop> {
        let Some(domain) = self
            .problem
            .domain()
            .filter(|domain| domain.distance(x) > 0.0)
        else {
            return Ok(None);
        };
        let (points, mut part) = (stand_ins(domain, x), gradient.to_vec());
        let mut value = if points.is_empty() { f64::NAN } else { 0.0 };
        gradient.fill(value);
        for (point, weight) in points {
            value += weight * evaluate(&point, &mut part)?;
            sqp_core::vector::axpy(weight, &part, gradient);
        }
        self.expect_finite_gradient(value, gradient)
            .map(|()| Some(value))
    }
}
