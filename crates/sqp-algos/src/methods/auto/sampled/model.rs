//! The quadratic model on the tangent space: sampled curvature of the objective, exact curvature
//! of the constraints, and enough damping to keep the step in a trust region.

use sqp_core::{
    EvalError, Matrix, Pattern, SymmetricMatrix,
    vector::{axpy, dot, norm_2, scale},
};

use crate::{
    driver::Run,
    methods::auto::{
        curvature::Curvature,
        iterate::{Site, finite},
        system::{Extras, Factored, Factors, Shifts, System},
        vectors::times,
    },
    status::Stop,
};

/// Up to this order, a Hessian that comes as products or differences is made into a matrix.
pub(super) const ASSEMBLY_LIMIT: usize = 200;

const MAX_DAMPINGS: usize = 40;

/// The first shift to try for convexity: against the damping that fills the region, or the last shift.
const FIRST_SHIFT: f64 = 0.05;
const RELAXATION: f64 = 0.25;

/// Damping that causes this share of a step's fall holds the step back.
const BINDING: f64 = 0.02;

pub(super) struct Model {
    /// The objective's Hessian, or what stands in for it.
    pub(super) curvature: SymmetricMatrix,
    /// It has Σvvᵀ more, for these v.
    pub(super) spikes: Vec<Vec<f64>>,
    /// For each, how a step answers to its part along v, with the latest factorization (Sherman–Morrison).
    responses: Vec<Vec<f64>>,
    /// The trust region's, in the norm of dⱼ/sⱼ.
    pub(super) radius: f64,
    /// Damping times length, if damping held the last step back: a guide to the next damping.
    pub(super) pull: f64,
    /// The shift that made the last model convex.
    pub(super) convexity: f64,
    factors: Factors,
    /// The latest Hessian of the Lagrangian, and the state of its factors.
    pub(super) factored: Option<(Curvature, Factored)>,
}

/// The norm of the trust region.
pub(super) fn length(site: Site, step: &[f64]) -> f64 {
    norm_2(&site.units.relative(step))
}

impl Model {
    pub(super) fn new(curvature: SymmetricMatrix, radius: f64) -> Self {
        Self {
            curvature,
            spikes: Vec::new(),
            responses: Vec::new(),
            radius,
            pull: 0.0,
            convexity: 0.0,
            factors: Factors::default(),
            factored: None,
        }
    }

    /// Factors the model at the iterate and returns its minimiser, about `radius` long at most.
    pub(super) fn minimise(&mut self, site: Site, residual: &[f64]) -> Result<Vec<f64>, Stop> {
        let hessian = Curvature::Matrix(self.lagrangian_hessian(site.run)?);
        let mut system = System::new(site, &mut self.factors, Extras::default(), Some(&hessian))?;
        // With this much damping, a convex model's step is inside the region.
        let enough = norm_2(&times(residual, &site.units.scales)) / self.radius;
        let (mut damping, met) = (0.5 * self.pull / self.radius, vec![0.0; site.oracle().m]);
        let mut shifts = Shifts::from(if self.convexity > 0.0 {
            RELAXATION * self.convexity
        } else {
            FIRST_SHIFT * enough
        });
        self.convexity = 0.0;
        for _ in 0..MAX_DAMPINGS {
            shifts.floor = damping + self.convexity;
            let Some(step) = system.minimise(&shifts, residual, &met)? else {
                break;
            };
            if system.is_concave() && system.shift() > 2.0 * shifts.floor {
                self.convexity = system.shift();
            }
            self.responses.clear();
            for spike in &self.spikes {
                let plain = system
                    .solve(spike, &met)?
                    .map_or(vec![0.0; spike.len()], |step| step.primal);
                let mut response = with_spikes(&self.spikes, &self.responses, plain);
                scale((1.0 - dot(spike, &response)).recip(), &mut response);
                self.responses.push(response);
            }
            let (step, shift) = (
                with_spikes(&self.spikes, &self.responses, step.primal),
                system.shift(),
            );
            let length = length(site, &step);
            if length <= 2.0 * self.radius {
                let binds = damping * length * length > -BINDING * dot(residual, &step);
                self.pull = if binds {
                    damping * length * (length / self.radius).min(1.0)
                } else {
                    0.0
                };
                let factored = system.release();
                self.factored = Some((hessian, factored));
                return Ok(step);
            }
            // Newton's step on the length (Moré and Sorensen, "Computing a trust region step").
            let normal: Vec<f64> = site
                .units
                .relative(&site.units.relative(&step))
                .iter()
                .map(|value| value / length)
                .collect();
            let rate = system.solve(&normal, &met)?.map_or(f64::NAN, |response| {
                -dot(
                    &normal,
                    &with_spikes(&self.spikes, &self.responses, response.primal),
                )
            });
            let wanted = shift - self.convexity + (length / self.radius - 1.0) / rate;
            damping = wanted
                .max(2.0 * damping)
                .max(f64::EPSILON * enough)
                .min(enough.max(2.0 * damping));
        }
        Err(Stop::stalled("no damping makes the model convex"))
    }

    /// The system of the latest factorization.
    pub(super) fn system<'s>(&'s mut self, site: Site<'s>) -> Result<System<'s>, Stop> {
        let (_, factored) = self
            .factored
            .as_ref()
            .ok_or_else(|| Stop::stalled("the model is not factored"))?;
        Ok(System::resume(
            site,
            &mut self.factors,
            None,
            factored.clone(),
        ))
    }

    /// The minimiser of gᵀd + ½dᵀBd on the tangent space, with the latest factorization.
    pub(super) fn descend(&mut self, site: Site, gradient: &[f64]) -> Result<Vec<f64>, Stop> {
        let step = self
            .system(site)?
            .solve(gradient, &vec![0.0; site.oracle().m])?;
        Ok(step.map_or(vec![f64::NAN; gradient.len()], |step| {
            with_spikes(&self.spikes, &self.responses, step.primal)
        }))
    }

    /// The objective's curvature plus the constraints', with room for a diagonal.
    fn lagrangian_hessian(&self, run: &Run) -> Result<SymmetricMatrix, Stop> {
        let (oracle, n) = (&run.oracle, run.oracle.n);
        let mut constraints = None;
        finite(
            oracle
                .constraint_hessian(run.x(), run.multipliers(), n <= ASSEMBLY_LIMIT)
                .map(|matrix| constraints = matrix),
        )?;
        let parts = || std::iter::once(&self.curvature).chain(&constraints);
        let with_pattern =
            |pattern| SymmetricMatrix::new(Matrix::sparse_zeros(pattern)).map_err(EvalError::new);
        let mut sum = if parts().any(|part| part.pattern().is_none()) {
            SymmetricMatrix::zeros(n)
        } else if let Some(pattern) = self.curvature.pattern()
            && parts().all(|part| part.pattern() == Some(pattern))
            && (0..n).all(|row| pattern.row(row).last() == Some(&row))
        {
            with_pattern(pattern.clone())?
        } else {
            let entries = parts()
                .flat_map(SymmetricMatrix::lower_entries)
                .map(|(row, column, _)| (row, column));
            let pattern =
                Pattern::from_entries(n, n, entries.chain((0..n).map(|index| (index, index))))
                    .map_err(EvalError::new)?;
            with_pattern(pattern)?
        };
        for part in parts() {
            if part.pattern() == sum.pattern() {
                axpy(1.0, part.values(), sum.values_mut());
            } else {
                part.lower_entries()
                    .for_each(|(row, column, value)| add_entry(&mut sum, row, column, value));
            }
        }
        Ok(sum)
    }
}

/// Turns a step of the model without spikes into that with as many as have responses.
fn with_spikes(spikes: &[Vec<f64>], responses: &[Vec<f64>], mut step: Vec<f64>) -> Vec<f64> {
    for (spike, response) in spikes.iter().zip(responses) {
        axpy(dot(spike, &step), response, &mut step);
    }
    step
}

/// Adds to an entry on or below the diagonal, which the matrix must have, and to its mirror image.
fn add_entry(matrix: &mut SymmetricMatrix, row: usize, column: usize, value: f64) {
    let n = matrix.order();
    match matrix
        .pattern()
        .map(|pattern| pattern.position(row, column))
    {
        Some(position) => position
            .into_iter()
            .for_each(|position| matrix.values_mut()[position] += value),
        None => {
            let values = matrix.values_mut();
            values[row * n + column] += value;
            values[column * n + row] = values[row * n + column];
        }
    }
}
