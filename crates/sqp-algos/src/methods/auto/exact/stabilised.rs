//! Steps for degenerate equalities, where Newton's multipliers grow without bound.
//!
//! The method of multipliers needs no constraint qualification. Its Newton step is the stabilised
//! SQP step (Wright, "Superlinear convergence of a stabilized SQP method to a degenerate
//! solution"): the usual KKT matrix with 1/ρ in the lower right corner. With bounds, the barrier
//! does the same service.

use sqp_core::vector::{axpy, dot, norm_2};

use super::{Kit, Move, Phase, Sqp, Transition, restoration::Restoration};
use crate::{
    driver::Run,
    methods::auto::{
        iterate::{Limits, Point},
        search::{HALF, Line},
        site::Site,
        system::{Extras, Shifts, System},
        vectors::{difference, times},
    },
    status::Stop,
};

/// The first ρ, against the size of the objective.
const FIRST_PENALTY: f64 = 100.0;
/// The same where f is to steer the run past the local minima of θ.
const GENTLE_PENALTY: f64 = 1.0;

/// Multipliers this many times the gradient have diverged, if the Hessian keeps needing a shift, ...
pub(super) const DIVERGED: f64 = 1e6;
/// ... and this many in any case. Discretised equations have large ones too, but no such trouble.
const SURELY_DIVERGED: f64 = 1e13;

/// ρ rises by this factor when the violation has not fallen to this share.
const PENALTY_RISE: f64 = 10.0;
const ENOUGH_FALL: f64 = 0.25;

/// ρ grows by at most this factor.
const LARGEST_GROWTH: f64 = 1e12;

/// After so many iterations, a slow feasibility phase counts as trapped.
const RESTORING_PATIENCE: u64 = 25;

/// A subproblem is solved once its gradient is this share of the violation's pull.
const SOLVED: f64 = 0.1;

/// The augmented Lagrangian f + λ̄ᵀc + ½ρθ².
#[derive(Clone, Default)]
pub(super) struct Anchor {
    /// λ̄.
    pub(super) multipliers: Vec<f64>,
    /// ρ.
    pub(super) penalty: f64,
    pub(super) first_penalty: f64,
    /// θ when λ̄ last changed.
    pub(super) violation: f64,
}

impl Anchor {
    fn new(site: Site, share: f64) -> Self {
        let penalty = share * site.units.objective;
        Self {
            multipliers: vec![0.0; site.oracle().m],
            penalty,
            first_penalty: penalty,
            violation: f64::INFINITY,
        }
    }

    /// Whether the phase is still to be tried, and there are nonlinear equalities alone, an objective, and matrices.
    pub(super) fn may_help(kit: &Kit) -> bool {
        let point = kit.site.point;
        !kit.controls.was_stabilised
            && kit.site.form.sides.is_empty()
            && !kit.site.oracle().has_linear_constraints()
            && kit.curvature.matrix().is_some()
            && point.jacobian.is_some()
            && point.gradient.iter().any(|&slope| slope != 0.0)
    }

    /// Whether the constraints pull so much harder than ∇f that their gradients must be cancelling.
    pub(super) fn is_needed(kit: &Kit) -> bool {
        let limit = if kit.controls.shifts.streak > 1 {
            DIVERGED
        } else {
            SURELY_DIVERGED
        };
        Self::may_help(kit) && kit.site.pull(kit.multipliers) > limit
    }

    /// λ̄ + ρW²c, the first-order estimate of the multipliers.
    fn estimate(&self, site: Site, point: &Point) -> Vec<f64> {
        let (mut estimate, weights) = (self.multipliers.clone(), &site.units.weights);
        axpy(
            self.penalty,
            &times(&times(&point.constraints, weights), weights),
            &mut estimate,
        );
        estimate
    }

    pub(super) fn step(mut self, kit: Kit) -> Result<Transition, Stop> {
        let (site, controls) = (kit.site, kit.controls);
        let estimate = self.estimate(site, site.point);
        let mut relaxed = difference(&estimate, kit.multipliers);
        relaxed
            .iter_mut()
            .zip(&site.units.weights)
            .for_each(|(value, weight)| *value /= self.penalty * weight * weight);
        let extras = Extras {
            penalty: Some(self.penalty),
            ..Extras::default()
        };
        let mut system = System::new(site, kit.newton, extras, Some(kit.curvature))?;
        let gradient = site.lagrangian_gradient(site.point, kit.multipliers)?;
        let Some(step) = system.minimise(&controls.shifts, &gradient, &relaxed)? else {
            return Ok(leave(site));
        };
        let penalty =
            |point: &Point| 0.5 * self.penalty * site.units.violation(&point.constraints).powi(2);
        let line = Line {
            step: &step.primal,
            longest: 1.0,
            may_extend: system.shift() > 0.0,
            limits: &Limits::of(site.form),
            full_limits: None,
            merit: &|point| {
                point.objective + dot(&self.multipliers, &point.constraints) + penalty(point)
            },
            slope: dot(
                &site.lagrangian_gradient(site.point, &estimate)?,
                &step.primal,
            ),
            is_penalised: true,
            offsets: &[],
            tolerated: 0.0,
            multipliers: &[],
            residual_ratio: &|_| Ok(1.0),
        };
        let (point, alpha) = controls
            .search
            .along(site, &mut system, &line)?
            .unwrap_or_else(|| (site.point.clone(), 0.0));
        controls.shifts.learn(system.shift(), alpha);
        let mut multipliers = kit.multipliers.to_vec();
        axpy(1.0, &step.dual, &mut multipliers);
        if alpha < 1.0 {
            multipliers = self.estimate(site, &point);
        }

        let violation = site.units.violation(&point.constraints);
        let length = |gradient: &[f64]| norm_2(&times(gradient, &site.units.scales));
        let pull = (self.penalty * violation).min(length(&point.gradient));
        let residual = length(&site.lagrangian_gradient(&point, &multipliers)?);
        if alpha == 0.0 || (alpha == 1.0 && residual <= SOLVED * pull) {
            self.multipliers.clone_from(&multipliers);
            if alpha == 0.0 || violation > (ENOUGH_FALL * self.violation).max(site.rounding()) {
                self.penalty *= PENALTY_RISE;
            }
            self.violation = violation;
        } else if violation > HALF * controls.search.ceiling {
            self.penalty *= PENALTY_RISE;
        }
        let highest = LARGEST_GROWTH * self.first_penalty;
        if self.penalty > highest {
            // The last ρ serves for as long as its steps still converge.
            if alpha < 1.0 || residual > HALF * length(&gradient) {
                return Ok(leave(site));
            }
            self.penalty = highest;
        }
        let mut next = Move::to(point, alpha, Phase::Stabilised(self));
        next.multipliers = Some(multipliers);
        Ok(Transition::Move(next))
    }
}

impl Sqp {
    /// Begins the phase. A run that is trapped far from its equalities begins it at the start, where f
    /// can steer it past the local minima of θ.
    pub(super) fn stabilise(&mut self, run: &mut Run, is_trapped: bool) -> Result<(), Stop> {
        if is_trapped {
            self.return_to_start(run)?;
        } else {
            run.note(
                "the constraints are degenerate or nearly so; the multipliers were regularised",
            );
        }
        self.change_phase(Phase::Stabilised(Anchor::default()));
        self.multipliers.fill(0.0);
        (
            self.controls.was_stabilised,
            self.controls.shifts,
            self.watch.idle,
        ) = (true, Shifts::default(), 0);
        self.curvature.restart(
            &self.point.gradient,
            &self.units.scales[..self.form.variables],
        );
        self.restart_filter();
        self.measure(run)?;
        let share = if is_trapped {
            GENTLE_PENALTY
        } else {
            FIRST_PENALTY
        };
        self.phase = Phase::Stabilised(Anchor::new(self.site(run), share));
        Ok(())
    }

    /// Whether the feasibility phase is slow and far from the equalities, and a start with a penalty is left to try.
    pub(super) fn is_trapped(&mut self, run: &Run) -> bool {
        matches!(&self.phase, Phase::Restoration(phase) if phase.slow)
            && run.iteration() >= RESTORING_PATIENCE
            && self.site(run).violation() > self.controls.search.small
            && run.oracle.largest_population() == 0
            && Anchor::may_help(&self.kit(run))
    }
}

fn leave(site: Site) -> Transition {
    if site.is_feasible() {
        let message =
            "the constraints are degenerate here, and no multipliers make the point stationary";
        return Transition::GiveUp(Stop::stalled(message));
    }
    Transition::Enter(Phase::Restoration(Restoration::new(site, site.violation())))
}
