//! The step of the quadratic model, within the linearised constraints and a trust region.

use serde::{Deserialize, Serialize};
use sqp_core::{
    Bounds,
    vector::{axpy, dot, norm_2, norm_inf, scale},
};

use super::{
    super::subproblem::{Holds, Solved, Subproblem},
    Sums,
    curvature::Source,
    length,
};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        quasi_newton::Secants,
        vectors::{difference, times},
    },
    oracle::Oracle,
    status::Stop,
};

/// The first region reaches the origin, and is at least this wide.
const LEAST_FIRST_RADIUS: f64 = 0.3;

const MOST_DAMPINGS: usize = 40;

/// The first shift to try for convexity, against the damping that fills the region. Each further one is so
/// many times the last.
const FIRST_SHIFT: f64 = 0.05;
const SHIFT_GROWTH: f64 = 5.0;

/// Tangents that leave this share of the violation contradict each other.
const CONTRADICTION: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Region {
    /// In the norm of dⱼ/sⱼ.
    pub(super) radius: f64,
    /// The last damping times the length of its step: a guide to the next damping.
    pull: f64,
    /// The shift that made the last model convex.
    pub(super) convexity: f64,
}

impl Region {
    pub(super) fn reaching(length: f64) -> Self {
        Self {
            radius: length.max(LEAST_FIRST_RADIUS),
            pull: 0.0,
            convexity: 0.0,
        }
    }

    /// For other limits, at an x of this length.
    pub(super) fn widen(&mut self, length: f64) {
        self.radius = self.radius.max(0.1 * length);
    }

    /// How far a step may go that damping does not shape. Kinks cut steps short, and say nothing of that.
    pub(super) fn reach(&self) -> f64 {
        self.radius.max(1.0)
    }
}

pub(super) struct Direction {
    /// d, and Gd.
    pub(super) step: Vec<f64>,
    pub(super) changes: Vec<f64>,
    /// z, and then λ.
    multipliers: Vec<f64>,
    /// ∇f + Gᵀλ + z.
    pub(super) residual: Vec<f64>,
    pub(super) holds: Holds,
    /// Whether the sampled constraints' tangents have no point in common.
    pub(super) is_blocked: bool,
    pub(super) model: Subproblem,
}

impl Direction {
    pub(super) fn row_multipliers(&self) -> &[f64] {
        &self.multipliers[self.step.len()..]
    }
}

impl Sums {
    /// `None` if the model has no minimum.
    pub(super) fn direction(&mut self, run: &Run) -> Result<Option<Direction>, Stop> {
        match self.minimum_of_model(run) {
            Err(stop) if stop.status == Status::Stalled => Ok(None),
            found => found.map(Some),
        }
    }

    fn minimum_of_model(&mut self, run: &Run) -> Result<Direction, Stop> {
        let (oracle, n, mut holds) = (&run.oracle, run.oracle.n, self.holds.clone());
        let mut limits = self.point.site.room(oracle);
        let (normal_length, is_blocked) = self.relax(oracle, &mut limits)?;
        let (model, plain) = self.within_region(run, (&limits, normal_length), &mut holds)?;
        let mut residual = self.point.lagrangian_gradient(&plain.multipliers[n..]);
        axpy(1.0, &plain.multipliers[..n], &mut residual);
        let mut direction = Direction {
            step: plain.levels[..n].to_vec(),
            changes: plain.levels[n..].to_vec(),
            multipliers: plain.multipliers,
            residual,
            holds,
            is_blocked,
            model,
        };
        if !self.curvature.secants.0.is_empty() {
            match self.mend(oracle, &limits, &mut direction) {
                Err(stop) if stop.status == Status::Stalled => {}
                outcome => outcome?,
            }
        }
        Ok(direction)
    }

    /// Widens the limits of the sampled constraints to what a step within reach can meet (after Byrd and
    /// Omojokun). Returns that step's length, and whether no step could meet them all.
    fn relax(&self, oracle: &Oracle, limits: &mut [Bounds]) -> Result<(f64, bool), Stop> {
        let (n, first) = (oracle.n, oracle.n + oracle.exact_rows);
        if limits[first..]
            .iter()
            .all(|limit| limit.nearest(0.0) == 0.0)
        {
            return Ok((0.0, false));
        }
        let mut holds = self.holds.clone();
        let normal = self
            .projector(oracle, &self.point.site, true)
            .solve(oracle, &vec![0.0; n], limits, &mut holds)?
            .levels;
        let distance = length(&normal[..n], &self.scales);
        let share = (self.region.reach() / distance).min(1.0);
        let mut pairs = limits[first..].iter().zip(&normal[first..]);
        let is_blocked = pairs.any(|(limit, &change)| {
            let needed = limit.nearest(0.0).abs();
            needed > 0.0 && (change - limit.nearest(change)).abs() > CONTRADICTION * needed
        });
        for (limit, change) in limits[first..]
            .iter_mut()
            .zip(&normal[first..])
            .filter(|_| is_blocked || share < 1.0)
        {
            *limit = Bounds::new(
                limit.lower().min(share * change),
                limit.upper().max(share * change),
            );
        }
        Ok((share * distance, is_blocked))
    }

    /// The model's minimum, damped until it is convex and about a radius longer than the step that the
    /// constraints need. A model of secants is left as it is.
    fn within_region(
        &mut self,
        run: &Run,
        (limits, normal_length): (&[Bounds], f64),
        holds: &mut Holds,
    ) -> Result<(Subproblem, Solved), Stop> {
        let (oracle, n, radius) = (
            &run.oracle,
            run.oracle.n,
            self.region.radius + normal_length,
        );
        let mut more = self.constraint_diagonal(run)?;
        // With this much damping, a convex model's step is inside the region.
        let enough = norm_2(&times(&self.residual, &self.scales))
            .max(f64::EPSILON * self.present_unit())
            / radius;
        self.region.convexity = 0.0;
        let mut damping = (0.5 * self.region.pull / radius).min(enough);
        for _ in 0..MOST_DAMPINGS {
            let matrix = self.model_matrix(&more, damping + self.region.convexity)?;
            let jacobian = self.point.site.jacobian.clone();
            let mut model =
                Subproblem::new(matrix, jacobian, vec![0.0; oracle.m], self.analysis.clone());
            let found = match model.solve(oracle, self.point.gradient(), limits, holds) {
                Err(stop)
                    if stop.status == Status::Stalled
                        && self.curvature.source == Source::Matrix =>
                {
                    // A shift in the region's norm would have to be far larger to outweigh this part.
                    more.iter_mut().for_each(|entry| *entry = entry.max(0.0));
                    self.region.convexity = (SHIFT_GROWTH * self.region.convexity)
                        .max(FIRST_SHIFT * enough)
                        .max(damping);
                    continue;
                }
                found => found?,
            };
            let (step, length) = (&found.levels[..n], length(&found.levels[..n], &self.scales));
            if length <= 2.0 * radius || self.curvature.source == Source::Secants {
                self.region.pull = damping * length * (length / radius).min(1.0);
                return Ok((model, found));
            }
            // Newton's step on the length (Moré and Sorensen, "Computing a trust region step").
            let normal = Vec::from_iter(
                step.iter()
                    .zip(&self.scales)
                    .map(|(step, scale)| step / scale / scale / length),
            );
            let rate = -dot(&normal, &model.reduced(oracle, holds, &normal)?.1);
            let wanted = damping + (length / radius - 1.0) / rate;
            damping = wanted
                .max(2.0 * damping)
                .max(f64::EPSILON * enough)
                .min(enough.max(4.0 * damping));
        }
        Err(Stop::stalled("no damping makes the model convex"))
    }

    /// Lets the secants improve the step along its face, by L-BFGS over the model's own matrix. The
    /// improvement becomes a change of the slope, so that the subproblem keeps it within the limits.
    fn mend(
        &self,
        oracle: &Oracle,
        limits: &[Bounds],
        direction: &mut Direction,
    ) -> Result<(), Stop> {
        let (n, Direction { model, holds, .. }) = (oracle.n, &mut *direction);
        let restricted = holds[..n]
            .iter()
            .any(|&hold| hold != 0)
            .then(|| on_face(&self.curvature.secants, holds));
        let secants = restricted.as_ref().unwrap_or(&self.curvature.secants);
        let (along, plain) = model.reduced(oracle, holds, self.point.gradient())?;
        let mended =
            secants.direction(&along, |slope| Ok(model.reduced(oracle, holds, slope)?.1))?;
        let mut slope = model.matrix.apply(&difference(&mended, &plain));
        if !norm_inf(&slope).is_finite() {
            return Ok(());
        }
        scale(-1.0, &mut slope);
        axpy(1.0, self.point.gradient(), &mut slope);
        let mut holds = holds.clone();
        let mut step = model.solve(oracle, &slope, limits, &mut holds)?.levels;
        let changes = step.split_off(n);
        let fall = |step: &[f64], changes: &[f64]| {
            let (rows, multipliers) = (
                difference(changes, &direction.changes),
                direction.row_multipliers(),
            );
            let bounds = dot(
                &difference(step, &direction.step),
                &direction.multipliers[..n],
            );
            bounds + dot(&rows, multipliers) - dot(&direction.residual, step)
        };
        if fall(&step, &changes) > 0.0 {
            (direction.step, direction.changes, direction.holds) = (step, changes, holds);
        }
        Ok(())
    }
}

/// The secants without their moves of the variables that are now held.
fn on_face(secants: &Secants, holds: &Holds) -> Secants {
    let mut secants = secants.clone();
    secants.0.retain_mut(|secant| {
        let whole = dot(&secant.step, &secant.change);
        (secant.step.iter_mut().zip(holds))
            .for_each(|(entry, &hold)| *entry *= f64::from(hold == 0));
        dot(&secant.step, &secant.change) > 0.1 * whole
    });
    secants
}
