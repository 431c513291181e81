//! The true curvature along the active constraints, measured against B.
//!
//! The directions are conjugate in B, so a good B shows as the identity however badly the problem is
//! conditioned, and a few products then prove it. From values alone, the same points give central
//! differences in just the directions that stationarity depends on.

use sqp_core::{
    Matrix, SymmetricMatrix,
    vector::{axpy, dot, norm_2, norm_inf, scale},
};
use sqp_linalg::symmetric_eigen;

use super::noise::SlopeErrors;
use crate::{
    methods::auto::{
        iterate::finite,
        site::Site,
        vectors::{combination, difference, orthogonalise, times},
    },
    oracle::scatter,
    status::Stop,
};

/// The chance that a direction of negative curvature escapes the products.
const RISK: f64 = 0.01;
const MOST_PRODUCTS: usize = 30;

/// Up to so many directions, all their pairs cost fewer values than products would.
const PAIRED: usize = 12;

/// A move should raise the Lagrangian by this many times its error, ...
const RISE: f64 = 300.0;
/// ... and may for that be so many times the step of a central difference.
const WIDENING: f64 = 30.0;

/// A slope that is off by this share of its change over the move, and by so many times its error, is wrong.
const MISFIT: (f64, f64) = (0.05, 10.0);

/// The curvature along a direction of length 1 in B.
pub(super) struct Bend {
    pub(super) direction: Vec<f64>,
    pub(super) curvature: f64,
    pub(super) error: f64,
}

pub(super) struct Inspection<'i> {
    pub(super) site: Site<'i>,
    pub(super) multipliers: &'i [f64],
    pub(super) tangents: &'i [Vec<f64>],
    pub(super) errors: &'i SlopeErrors,
    pub(super) is_rough: bool,
}

/// What values have shown.
pub(super) struct Survey {
    pub(super) bends: Vec<Bend>,
    /// For each tangent, the central slope less that of the gradient.
    pub(super) amendments: Vec<f64>,
    /// Whether one of those is more than a smooth function could explain.
    pub(super) is_misfit: bool,
}

impl Inspection<'_> {
    /// From differences of the first derivatives.
    pub(super) fn by_gradients(&self) -> Result<Vec<Bend>, Stop> {
        let (site, oracle, n) = (self.site, self.site.oracle(), self.site.form.variables);
        let bends = norm_inf(self.multipliers) > 0.0 && !oracle.has_linear_constraints();
        let mut pull = site
            .point
            .transpose_product(oracle, site.form, self.multipliers)?;
        let (x, mut here) = (&site.point.x[..n], pull[..n].to_vec());
        axpy(1.0, &site.point.gradient[..n], &mut here);
        // A gradient in single precision would not answer to the usual step.
        let is_single = f64::from(site.point.objective as f32) == site.point.objective
            && site.point.objective != 0.0;
        let is_coarse = self.is_rough || is_single || (bends && oracle.has_differenced());
        let product = |shares: &[f64]| {
            let (direction, mut image) = (self.combined(shares), vec![0.0; n]);
            let gradient = |x: &[f64], out: &mut [f64]| {
                oracle.gradient(x, out)?;
                if bends {
                    oracle.jacobian_transpose_product(x, self.multipliers, &mut pull[..n])?;
                }
                axpy(1.0, &pull[..n], out);
                Ok(())
            };
            finite(oracle.directional_difference(
                (x, &here),
                &direction,
                is_coarse,
                gradient,
                &mut image,
            ))?;
            Ok(self
                .tangents
                .iter()
                .map(|tangent| dot(tangent, &image))
                .collect())
        };
        self.explore(product, |_| 0.0)
    }

    /// From values, whose error is `noise`. `steps` are those of central differences.
    pub(super) fn by_values(&self, steps: &[f64], noise: f64) -> Result<Survey, Stop> {
        let (site, count) = (self.site, self.tangents.len());
        let widths = Vec::from_iter(
            self.tangents
                .iter()
                .map(|each| self.width(each, steps, noise)),
        );
        let arm = |at: usize, sign: f64| {
            Vec::from_iter(self.tangents[at].iter().map(|z| sign * widths[at] * z))
        };
        let ahead = self.rises((0..count).map(|at| arm(at, 1.0)))?;
        let behind = self.rises((0..count).map(|at| arm(at, -1.0)))?;
        // H·`other` along the tangents `among`, where the Lagrangian has this rise at `other`.
        let crossed = |other: &[f64], rise: f64, among: std::ops::Range<usize>| {
            let corners = self.rises(among.clone().map(|at| difference(other, &arm(at, -1.0))))?;
            let entry = |(at, corner): (usize, f64)| (corner - rise - ahead[at]) / widths[at];
            Ok::<_, Stop>(Vec::from_iter(among.zip(corners).map(entry)))
        };
        let mut matrix = Matrix::zeros(count, count);
        let gradient = site.lagrangian_gradient(site.point, self.multipliers)?;
        let (mut amendments, mut is_misfit) = (Vec::new(), false);
        for (at, (tangent, width)) in self.tangents.iter().zip(&widths).enumerate() {
            let bend = (ahead[at] + behind[at]) / width / width;
            let amendment =
                (ahead[at] - behind[at]) / (2.0 * width) - dot(tangent, &gradient[..tangent.len()]);
            let allowed = MISFIT.0 * bend.abs() * width + MISFIT.1 * self.errors.along(tangent);
            is_misfit |= !amendment.is_finite() || amendment.abs() > allowed;
            amendments.push(if amendment.is_finite() {
                amendment
            } else {
                0.0
            });
            matrix.values_mut()[at * (count + 1)] = bend;
            if count <= PAIRED {
                for (other, entry) in crossed(&arm(at, 1.0), ahead[at], 0..at)?.iter().enumerate() {
                    matrix.values_mut()[at * count + other] = entry / width;
                    matrix.values_mut()[other * count + at] = entry / width;
                }
            }
        }
        let product = |shares: &[f64]| {
            let mut image = vec![0.0; count];
            if count <= PAIRED {
                matrix.apply(shares, &mut image);
                return Ok(image);
            }
            let mut direction = self.combined(shares);
            let width = self.width(&direction, steps, noise);
            scale(width, &mut direction);
            image = crossed(&direction, self.rises([direction.clone()])?[0], 0..count)?;
            scale(width.recip(), &mut image);
            Ok(image)
        };
        let rates = Vec::from_iter(widths.iter().map(|width| width.recip()));
        let bends = self.explore(product, |shares| {
            2.0 * noise * norm_2(&times(shares, &rates)).powi(2)
        })?;
        Ok(Survey {
            bends,
            amendments,
            is_misfit,
        })
    }

    /// How far to go along a direction of length 1 in B. The sum of two such moves is within the bounds.
    fn width(&self, direction: &[f64], steps: &[f64], noise: f64) -> f64 {
        let (form, x) = (self.site.form, &self.site.point.x);
        let (mut narrowest, mut widest) = (f64::INFINITY, f64::INFINITY);
        for (index, rate) in direction.iter().enumerate() {
            let room = form.room(index, x[index]).unwrap_or(f64::INFINITY);
            if room >= steps[index] && *rate != 0.0 {
                narrowest = narrowest.min(steps[index] / rate.abs());
                widest = widest.min(0.5 * room / rate.abs());
            }
        }
        (RISE * noise)
            .sqrt()
            .max(narrowest)
            .min(WIDENING * narrowest)
            .min(widest)
    }

    /// The change of the Lagrangian over each move.
    fn rises(&self, moves: impl IntoIterator<Item = Vec<f64>>) -> Result<Vec<f64>, Stop> {
        let (site, oracle) = (self.site, self.site.oracle());
        let x = &site.point.x[..oracle.n];
        let moved = |step: Vec<f64>| {
            let entry = |index: usize| site.form.interval(index).nearest(x[index] + step[index]);
            Vec::from_iter((0..x.len()).map(entry))
        };
        let points = Vec::from_iter(moves.into_iter().map(moved));
        let points = Vec::from_iter(points.iter().map(Vec::as_slice));
        if points.is_empty() {
            return Ok(Vec::new());
        }
        let mut rises = match oracle.has_linear_objective() {
            true => (points.iter())
                .map(|point| dot(&site.point.gradient[..x.len()], &difference(point, x)))
                .collect(),
            false => Vec::from_iter(
                oracle
                    .value_each(&points)?
                    .iter()
                    .map(|value| value - site.point.objective),
            ),
        };
        if norm_inf(self.multipliers) == 0.0 {
            return Ok(rises);
        }
        if oracle.has_linear_constraints() {
            let pull = site
                .point
                .transpose_product(oracle, site.form, self.multipliers)?;
            for (rise, point) in rises.iter_mut().zip(points) {
                *rise += dot(&pull[..x.len()], &difference(point, x));
            }
        } else {
            let rows = oracle.constraints_each(&[&[x], &points[..]].concat())?;
            for (rise, values) in rises.iter_mut().zip(rows.chunks(oracle.m).skip(1)) {
                *rise += dot(self.multipliers, &difference(values, &rows[..oracle.m]));
            }
        }
        Ok(rises)
    }

    fn combined(&self, shares: &[f64]) -> Vec<f64> {
        combination(shares, self.tangents)
    }

    /// The Lanczos process from a scattered vector. It ends once conjugate gradients would have solved for
    /// that vector, which they cannot while it has a part along negative curvature.
    fn explore(
        &self,
        mut product: impl FnMut(&[f64]) -> Result<Vec<f64>, Stop>,
        error: impl Fn(&[f64]) -> f64,
    ) -> Result<Vec<Bend>, Stop> {
        let count = self.tangents.len();
        let (mut basis, mut images): (Vec<Vec<f64>>, Vec<Vec<f64>>) = (Vec::new(), Vec::new());
        let mut next = Vec::from_iter((0..count).map(scatter));
        let (mut residual, mut pivot, mut coupling) = (1.0, 1.0, 0.0);
        while basis.len() < count.min(MOST_PRODUCTS) && residual > RISK / (count as f64).sqrt() {
            scale(norm_2(&next).recip(), &mut next);
            let image = product(&next)?;
            if !norm_inf(&image).is_finite() {
                break;
            }
            pivot = dot(&next, &image) - coupling * coupling / pivot;
            basis.push(std::mem::replace(&mut next, image.clone()));
            images.push(image);
            (0..2).for_each(|_| orthogonalise(&mut next, &basis));
            coupling = norm_2(&next);
            residual *= coupling / pivot.abs();
        }
        let mut projected = SymmetricMatrix::zeros(basis.len());
        for (at, entry) in projected.values_mut().iter_mut().enumerate() {
            let (row, column) = (at / basis.len(), at % basis.len());
            *entry = dot(&basis[row], &images[column]).midpoint(dot(&basis[column], &images[row]));
        }
        let Ok((curvatures, vectors)) = symmetric_eigen(&projected) else {
            return Ok(Vec::new());
        };
        let bend = |(at, curvature): (usize, f64)| {
            let shares = combination(&vectors.column(at).to_vec(), &basis);
            Bend {
                direction: self.combined(&shares),
                curvature,
                error: error(&shares),
            }
        };
        Ok(curvatures.into_iter().enumerate().map(bend).collect())
    }
}
