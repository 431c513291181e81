//! The ordinary iteration: a Newton step on the barrier problem, and the decisions to leave it.

use sqp_core::vector::{axpy, norm_2, norm_inf};

use super::{
    Controls, Kit, Move, Phase, Transition, bend,
    chord::Chord,
    face::Face,
    restoration::Restoration,
    settling,
    stabilised::{Anchor, DIVERGED},
};
use crate::{
    methods::auto::{
        barrier::{self, Direction},
        examination,
        iterate::{Limits, Point, Slacks},
        search::Line,
        site::Site,
        system::{Extras, Shifts, Step, System},
        vectors::largest_product,
    },
    status::Stop,
};

/// A face is tried once the step for μ = 0 leaves at most this share of the complementarity, with a
/// shift below this, ...
const DECISIVE: f64 = 0.4;
const SLIGHT_SHIFT: f64 = 1e-3;
/// ... and again only after μ has fallen by this factor.
pub(super) const FACE_PATIENCE: f64 = 1e-3;

/// The rows get a dual shift of this share of μ/ω, and of at most that. It bounds the multipliers of
/// dependent rows, and vanishes with μ.
const DUAL_SHIFT: (f64, f64) = (1e-8, 1e-10);

/// A violation counts as none within this factor of what that shift leaves, up to that θ.
const TOLERATED: (f64, f64) = (2.0, 1e-6);

/// A shift below this, against ω, does not inflate the multipliers.
const SPOILING: f64 = 1e-9;

/// A step that the bounds cut below this share is blocked.
const BLOCKED: f64 = 0.2;

/// Far from the constraints, so many steps in a row below this size are a crawl, which the feasibility phase ends.
const CRAWL_STEPS: u32 = 10;
const CRAWL_SIZE: f64 = 0.05;

pub(super) fn step(kit: Kit) -> Result<Transition, Stop> {
    if Anchor::is_needed(&kit) {
        return Ok(Transition::Enter(Phase::Stabilised(Anchor::default())));
    }
    let (site, controls) = (kit.site, kit.controls);
    if settling::Fallback::is_due(&mut controls.fallback, site, kit.multipliers) {
        return Ok(Transition::GiveUp(Stop::stalled(
            "the steps no longer help",
        )));
    }
    if is_hemmed_in(site, controls, kit.multipliers) {
        return Ok(fail(site, controls));
    }
    let gradient = site.lagrangian_gradient(site.point, kit.multipliers)?;
    let least_dual_shift = match site.form.sides.is_empty() {
        true => 0.0,
        false => {
            (DUAL_SHIFT.0 * controls.barrier.parameter / site.units.objective).min(DUAL_SHIFT.1)
        }
    };
    let extras = Extras {
        barrier: &controls.barrier.diagonal(site),
        dual_shift: controls.dependence.first().max(least_dual_shift),
        ..Extras::default()
    };
    let mut system = System::new(site, kit.newton, extras, Some(kit.curvature))?;
    let Some(step) =
        system.minimise_within(&controls.shifts, &gradient, &site.point.constraints)?
    else {
        return Ok(fail(site, controls));
    };
    // A model that is flat at the start lacks the constraints' curvature, for want of multipliers.
    let is_first = site.run.iteration() == 0 && controls.shifts.next.is_none();
    if is_first
        && system.shift() > 0.0
        && !system.is_concave()
        && site.form.sides.is_empty()
        && !site.oracle().has_linear_constraints()
        && norm_inf(kit.multipliers) == 0.0
        && norm_inf(&gradient) > 0.0
    {
        controls.shifts.next = Some(system.shift());
        return Ok(Transition::Retry);
    }
    controls
        .dependence
        .learn(system.dual_shift(), least_dual_shift);
    if controls.short_steps >= CRAWL_STEPS && site.violation() > controls.search.small {
        return Ok(fail(site, controls));
    }
    let direction = if site.form.sides.is_empty() {
        Some(Direction {
            step,
            duals: Vec::new(),
        })
    } else {
        let (shift, barrier) = (system.shift() / site.units.objective, &mut controls.barrier);
        if shift > examination::THRESHOLD && system.is_concave() {
            // A stronger barrier may have hidden this curvature.
            controls.fallback = None;
        }
        if shift <= examination::THRESHOLD
            && let Some(verdict) = settling::verdict(
                site,
                (barrier, kit.curvature),
                kit.multipliers,
                (&gradient, &step.primal),
                &mut controls.fallback,
            )?
        {
            let face = Face::polishing(site, &step.primal, kit.multipliers, &controls.search);
            return Ok(Transition::Settled(verdict, face));
        }
        let (forecast, before) = (barrier.forecast(site, &step.primal), barrier.parameter);
        if forecast.left <= DECISIVE
            && shift <= SLIGHT_SHIFT
            && before <= controls.face_due
            && let Some(face) =
                Face::foretold(site, &step.primal, kit.multipliers, &controls.search)
        {
            controls.face_due = FACE_PATIENCE * before;
            return Ok(Transition::Enter(Phase::Face(face)));
        }
        let unit = site.own_objective(kit.multipliers);
        let direction = barrier.direction(site, &mut system, &forecast, (&gradient, unit))?;
        if barrier.parameter != before {
            controls.search = controls.search.emptied();
        }
        direction
    };
    let Some(direction) = direction else {
        return Ok(fail(site, controls));
    };
    let found = search(
        site,
        controls,
        &mut system,
        kit.multipliers,
        &direction,
        (
            !kit.curvature.is_approximate(),
            tolerated(site, least_dual_shift, &direction.step),
        ),
    )?;
    Ok(found.map_or_else(|| fail(site, controls), Transition::Move))
}

/// Whether the linearised constraints cannot be met within the bounds. The multipliers then grow far
/// beyond f and the barrier, which they balance, and the curvature that they bring swamps the model.
fn is_hemmed_in(site: Site, controls: &Controls, multipliers: &[f64]) -> bool {
    let slope = largest_product(&site.point.gradient, &site.units.scales);
    !site.form.sides.is_empty()
        && site.violation() > controls.search.small
        && largest_product(multipliers, &site.units.rows)
            > DIVERGED * slope.max(controls.barrier.parameter)
}

/// The θ that the barrier's dual shift leaves after a step. It vanishes with μ.
fn tolerated(site: Site, dual_shift: f64, step: &Step) -> f64 {
    if dual_shift == 0.0 {
        return 0.0;
    }
    let changes = step.dual.iter().zip(&site.units.weights);
    let scaled =
        Vec::from_iter(changes.map(|(change, weight)| change / weight / site.units.objective));
    (TOLERATED.0 * dual_shift * norm_2(&scaled)).min(TOLERATED.1)
}

/// Searches along the direction, and moves the controls and the multipliers with the point found.
fn search(
    site: Site,
    controls: &mut Controls,
    system: &mut System,
    old: &[f64],
    Direction { step, duals }: &Direction,
    (is_exact, tolerated): (bool, f64),
) -> Result<Option<Box<Move>>, Stop> {
    let (barrier, mut multipliers) = (&controls.barrier, old.to_vec());
    axpy(1.0, &step.dual, &mut multipliers);
    let kept = barrier.kept(site, barrier::longest_step(site, &step.primal, 0.0));
    let limits = Limits::new(barrier::shrunk_bounds(site, kept), Slacks::Inwards);
    let line = Line {
        step: &step.primal,
        longest: barrier::longest_step(site, &step.primal, kept),
        may_extend: is_exact,
        limits: &limits,
        full_limits: None,
        merit: &|point| point.objective + barrier.value(site, &point.x),
        slope: barrier.slope(site, &step.primal),
        is_penalised: false,
        offsets: &barrier.offsets(),
        tolerated,
        multipliers: if site.form.sides.is_empty() {
            &[]
        } else {
            &multipliers
        },
        residual_ratio: &|trial| {
            Ok(barrier.error(site, trial, &multipliers)? / barrier.error(site, site.point, old)?)
        },
    };
    let bent = bend::along(site, &mut controls.search, &line)?;
    let is_bent = bent.is_some();
    let found = match bent {
        None => controls.search.along(site, system, &line)?,
        bent => bent,
    };
    let Some((point, alpha)) = found else {
        return Ok(None);
    };
    // Far from the constraints a short step is their doing, and a larger shift would not help.
    let is_far = site.violation() > controls.search.small;
    controls.shifts.learn(
        system.shift(),
        if is_far { 1.0 } else { alpha / line.longest },
    );
    controls.short_steps = if alpha < CRAWL_SIZE {
        controls.short_steps + 1
    } else {
        0
    };
    let mut next = Move::to(point, alpha, Phase::Interior);
    if !site.form.sides.is_empty() {
        let (bent_size, longest) = (is_bent.then_some(alpha), line.longest);
        controls
            .barrier
            .advance(site, duals, &next.point.x, bent_size);
        controls.barrier.was_blocked = longest.max(alpha) < BLOCKED;
        axpy(alpha.min(1.0) - 1.0, &step.dual, &mut multipliers);
        // A shift inflates the multipliers, and through them the next Hessian.
        let error = |point: &Point, multipliers| {
            Ok::<_, Stop>(
                controls
                    .barrier
                    .dual_error(site, site.lagrangian_gradient(point, multipliers)?),
            )
        };
        let is_suspect = !site.oracle().has_linear_constraints()
            && (system.shift() > SPOILING * site.units.objective || controls.dependence.streak > 0);
        let is_spoilt = is_suspect && error(&next.point, &multipliers)? > error(site.point, old)?;
        next.multipliers = (!is_spoilt).then_some(multipliers);
    } else if alpha == 1.0 && system.is_pure() {
        let chord = Chord {
            site,
            limits: &limits,
            held: &[],
            search: &controls.search,
            is_exact,
        };
        chord.finish(system, &mut next, (old, multipliers))?;
    }
    Ok(Some(next))
}

/// With no acceptable step: restores feasibility, or else tries once more with a cautious model.
fn fail(site: Site, controls: &mut Controls) -> Transition {
    controls.short_steps = 0;
    if !site.is_feasible() {
        let merit = site.point.objective + controls.barrier.value(site, &site.point.x);
        controls.search.bar(site, site.violation(), merit);
        return Transition::Enter(Phase::Restoration(Restoration::new(site, site.violation())));
    }
    if controls.shifts.floor > 0.0 {
        let message = "no step lowers the objective: rounding error, a kink or a wrong derivative is in the way";
        return Transition::GiveUp(Stop::stalled(message));
    }
    controls.shifts = Shifts {
        floor: site.units.objective,
        ..controls.shifts
    };
    Transition::Retry
}
