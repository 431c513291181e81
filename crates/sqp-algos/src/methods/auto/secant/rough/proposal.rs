//! Where the models would go, and where a value would teach them most.

use sqp_core::vector::{axpy, dot, norm_2, norm_inf, scale};
use sqp_linalg::symmetric_eigen;

use super::{
    super::{
        SecantSteps,
        plan::{self, Plan},
    },
    region::{Models, Region},
    regression::{Design, Fit},
};
use crate::{
    driver::Run,
    methods::auto::vectors::{combination, difference, random_vector},
    status::Stop,
};

/// A fall below this share of the noise is not worth a call at its end.
const SLIGHT: f64 = 0.3;

/// The region is at least this share of the distance at which curvature shows above the noise.
const NARROWEST: f64 = 0.3;

/// The least shift of the curvatures, against the largest; and how often it may be raised.
const LEAST_SHIFT: f64 = 1e-6;
const SHIFTS: usize = 20;

/// A point that is to teach lies along the step, the most doubtful direction or one of so many random ones, ...
const RANDOM_DIRECTIONS: u64 = 4;
/// ... at one of these multiples of the radius, to either side.
const DISTANCES: [f64; 3] = [0.3, 1.0, 3.0];

pub(super) struct Proposal {
    pub(super) step: Vec<f64>,
    /// The fall of the merit, and its standard error.
    pub(super) forecast: f64,
    error: f64,
    /// The eigenvalues and eigenvectors of the Lagrangian's Hessian, in the region's coordinates.
    pub(super) curvatures: Vec<f64>,
    pub(super) directions: Vec<Vec<f64>>,
}

impl Proposal {
    pub(super) fn is_worth_a_call(&self, noise: f64) -> bool {
        self.forecast > self.error.max(SLIGHT * noise)
    }
}

impl SecantSteps {
    /// The minimum of the quadratic models within the region.
    pub(super) fn propose(
        &mut self,
        run: &Run,
        region: &mut Region,
        models: &Models,
    ) -> Result<Proposal, Stop> {
        let (leader, design) = self.leader(region, models);
        let prior = region.priors[leader];
        region.radius = (region.radius).max(NARROWEST * prior.nugget.powf(0.25).min(prior.reach));
        let mut weights = Vec::new();
        for ((_, fit), price) in models.each().zip(self.prices()) {
            weights.resize(fit.weights.len(), 0.0);
            axpy(price, &fit.weights, &mut weights);
        }
        let (curvatures, vectors) = symmetric_eigen(&design.hessian(&weights))?;
        let directions =
            Vec::from_iter(vectors.columns().into_iter().map(|column| column.to_vec()));
        let turned = Vec::from_iter(
            directions
                .iter()
                .map(|direction| combination(direction, &region.axes)),
        );
        let (site, exact) = (self.site(run), vec![0.0; run.oracle.m]);
        let plan_with = |shift: f64, values: &[f64]| {
            let mut basis = turned.clone();
            for (column, curvature) in basis.iter_mut().zip(&curvatures) {
                scale((curvature.max(0.0) + shift).sqrt().recip(), column);
            }
            Plan::on_basis(site, basis, &exact, values, true)
        };
        let slopes = Vec::from_iter(
            region
                .axes
                .iter()
                .map(|axis| dot(axis, &self.point.gradient[..axis.len()])),
        );
        let size = norm_inf(&curvatures).max(norm_2(&slopes) / region.radius);
        let mut shift = LEAST_SHIFT * if size.is_normal() { size } else { 1.0 };
        let mut values = plan::values(&self.form, &self.point);
        // Levenberg and Marquardt's shift, until the step fits or only the constraints make it long.
        let mut best = plan_with(shift, &values);
        for _ in 0..SHIFTS {
            let Some(u) = best.as_ref().map(|plan| region.coordinates(&plan.step)) else {
                break;
            };
            let length = norm_2(&u);
            if length <= 1.1 * region.radius || shift > size {
                break;
            }
            let along = directions.iter().zip(&curvatures);
            let along: f64 = along
                .map(|(direction, curvature)| {
                    (dot(direction, &u) / length).powi(2) / (curvature.max(0.0) + shift)
                })
                .sum();
            shift += ((length / region.radius - 1.0) / along)
                .max(shift)
                .min(size);
            best = plan_with(shift, &values);
        }
        let within = |mut step: Vec<f64>| {
            scale(
                (1.1 * region.radius / region.length(&step)).min(1.0),
                &mut step,
            );
            step
        };
        let (mut step, mut multipliers) = (vec![0.0; self.form.size()], None);
        if let Some(plan) = best {
            (step, multipliers) = (within(plan.step), Some(plan.multipliers));
            // Aims off by how the rows will bend.
            let u = region.coordinates(&step);
            (values.iter_mut().zip(models.each().skip(1)))
                .for_each(|(value, (design, fit))| *value += design.bend(fit, &u));
            if !values.is_empty()
                && let Some(again) = plan_with(shift, &values)
            {
                step = within(again.step);
            }
        }
        multipliers.inspect(|multipliers| self.weigh(multipliers));
        let u = region.coordinates(&step);
        let expected = |(design, fit): (&Design, &Fit)| {
            fit.plane[0] + dot(&fit.plane[1..], &u) + design.bend(fit, &u)
        };
        let variance = |((design, fit), price): ((&Design, &Fit), f64)| {
            price * price * fit.amplitude * dot(&u, &design.doubt(&u))
        };
        let forecast = self.fall_to(&Vec::from_iter(models.each().map(expected)));
        if forecast < 0.0 {
            region.radius *= 0.5;
        }
        Ok(Proposal {
            error: models
                .each()
                .zip(self.prices())
                .map(variance)
                .sum::<f64>()
                .sqrt(),
            forecast,
            step,
            curvatures,
            directions,
        })
    }

    /// The function that puts the most doubt into the Lagrangian's slopes.
    fn leader<'m>(&self, region: &Region, models: &'m Models) -> (usize, &'m Design) {
        let v = random_vector(region.axes.len(), region.calls);
        let mut leader = (0.0, 0, models.first());
        for (function, ((design, fit), price)) in models.each().zip(self.prices()).enumerate() {
            let doubt = price * price * fit.amplitude * dot(&v, &design.doubt(&v));
            if doubt > leader.0 && !fit.is_linear {
                leader = (doubt, function, design);
            }
        }
        (leader.1, leader.2)
    }

    /// Of some points around the iterate, the one whose value would say most about the slopes there.
    pub(super) fn most_telling(
        &self,
        region: &Region,
        models: &Models,
        proposal: &Proposal,
    ) -> Vec<f64> {
        let (leader, design) = self.leader(region, models);
        let random =
            |index: u64| random_vector(region.axes.len(), RANDOM_DIRECTIONS * region.calls + index);
        let mut directions = Vec::from_iter((0..RANDOM_DIRECTIONS).map(random));
        let mut doubtful = random(0);
        for _ in 0..RANDOM_DIRECTIONS {
            doubtful = design.doubt(&doubtful);
            scale(norm_2(&doubtful).recip(), &mut doubtful);
        }
        directions.extend([doubtful, region.coordinates(&proposal.step)]);
        let prior = region.priors[leader];
        let radius = region.radius.max(prior.nugget.powf(0.25)).min(prior.reach);
        let mut best = (0.0, self.point.x[..self.form.variables].to_vec());
        for direction in directions
            .iter()
            .filter(|direction| norm_2(direction).is_normal())
        {
            let step = combination(direction, &region.axes);
            for distance in DISTANCES.iter().flat_map(|&distance| [distance, -distance]) {
                let x = self.ventured(region, &step, distance * radius / norm_2(direction));
                let worth = design.worth(&region.coordinates(&difference(&x, &self.point.x)));
                if worth > best.0 {
                    best = (worth, x);
                }
            }
        }
        best.1
    }
}
