//! A close look at a point whose residuals are small: the Newton correction on its face, and a way
//! off it along negative curvature if it is a saddle or a maximum.

use sqp_core::{
    Bounds,
    vector::{dot, scale},
};

use super::{
    correction::PullBack,
    curvature::Curvature,
    iterate::{Limits, Point, Slacks},
    residuals::Residuals,
    search::{HALF, Outcome, backtrack},
    site::Site,
    system::{Extras, Factors, Shifts, System},
    vectors::{random_vector, times},
    verdict::hidden_fall,
};
use crate::status::Stop;

/// Curvature of the scaled Hessian above minus this is taken for rounding, or for a flat minimum.
pub(super) const THRESHOLD: f64 = 1e-7;

/// The first shift to try: small enough not to shorten a correction that matters.
const LEAST_SHIFT: f64 = 1e-12;

/// The shortest step along negative curvature, against the scales.
const SHORTEST: f64 = 1e-8;

/// The share of the predicted fall that such a step must bring.
const SUFFICIENT: f64 = 0.1;

/// The violation that it may leave, against its length.
const CLOSE: f64 = 1e-6;
const CORRECTIONS: usize = 12;

/// The lengths of the probes at a flat point, against the scales.
const PROBE_LENGTHS: [f64; 5] = [0.25, 1.0, 0.0625, 4.0, 0.004];
/// Up to so many variables, each is probed by itself too.
const PROBED_SINGLY: usize = 8;
/// A probe must gain this many times the fall that is negligible, which a flat minimum may still hold.
const CLEAR_FALL: f64 = 100.0;

pub(super) enum Finding {
    /// No shift gives a finite correction.
    Nothing,
    /// No curvature leads down.
    Correction {
        step: Vec<f64>,
        /// Whether it needed no shift to speak of.
        is_convex: bool,
        /// Whether it needed one at all.
        is_singular: bool,
    },
    /// A nearly feasible point with a lower Lagrangian.
    Escape(Point),
}

pub(super) fn examine(
    site: Site,
    residuals: &Residuals,
    held: &[bool],
    curvature: &Curvature,
    [newton, projector]: [&mut Factors; 2],
    may_escape: bool,
) -> Result<Finding, Stop> {
    let unit = site.units.objective;
    let extras = Extras {
        held,
        ..Extras::default()
    };
    let mut system = System::new(site, newton, extras, Some(curvature))?;
    let step = system.minimise(
        &Shifts::from(LEAST_SHIFT * unit),
        &residuals.stationarity,
        &residuals.violations,
    )?;
    let is_convex = system.shift() <= THRESHOLD * unit;
    if may_escape
        && !(is_convex && system.is_direct())
        && let Some((direction, bend)) = system.downward(THRESHOLD)?
    {
        let mut projector = System::projector(site, projector, extras)?;
        let limits = holding(site, held);
        if let Some(point) = follow(site, residuals, &mut projector, &limits, (&direction, bend))? {
            return Ok(Finding::Escape(point));
        }
    }
    Ok(step.map_or(Finding::Nothing, |step| Finding::Correction {
        step: step.primal,
        is_convex,
        is_singular: system.shift() > 0.0,
    }))
}

/// The bounds, closed on the unknowns that are held.
fn holding(site: Site, held: &[bool]) -> Limits {
    let hold = |(index, &bounds): (usize, &Bounds)| match held[index] {
        true => Bounds::new(site.point.x[index], site.point.x[index]),
        false => bounds,
    };
    let intervals = site.form.bounds.iter().enumerate().map(hold);
    Limits::new(intervals.collect(), Slacks::Freely)
}

/// Where the functions are flat, no derivative tells a minimum from the shoulder of x³ or from a
/// plateau. This looks for a lower point at some distance: both ways along the Newton `correction`,
/// along a random direction and along a few variables.
pub(super) fn probe(
    site: Site,
    residuals: &Residuals,
    held: &[bool],
    projector: &mut Factors,
    (correction, negligible): (&[f64], f64),
) -> Result<Option<Point>, Stop> {
    // Each value of a finite sum is a pass over its data.
    if site.oracle().largest_population() > 0 {
        return Ok(None);
    }
    let (n, size, scales) = (site.form.variables, site.form.size(), &site.units.scales);
    let extras = Extras {
        held,
        ..Extras::default()
    };
    let mut projector = System::projector(site, projector, extras)?;
    let singly = (0..n)
        .filter(|_| n <= PROBED_SINGLY)
        .map(|index| Vec::from_iter((0..size).map(|other| f64::from(other == index))));
    let mut directions = vec![correction.to_vec()];
    for mut wanted in singly.chain((n > 1).then(|| random_vector(size, 0))) {
        wanted[n..].fill(0.0);
        let pull = times(
            &wanted,
            &Vec::from_iter(scales.iter().map(|scale| site.units.objective / scale)),
        );
        let tangent = projector.solve(&pull, &vec![0.0; site.oracle().m])?;
        directions.extend(
            tangent
                .map(|step| step.primal)
                .filter(|step| site.units.length(step) > THRESHOLD),
        );
    }
    let lagrangian =
        |point: &Point| point.objective + dot(&residuals.multipliers, &point.constraints);
    let needed = lagrangian(site.point) - hidden_fall(site).max(CLEAR_FALL * negligible);
    let (limits, mut trial) = (holding(site, held), site.point.clone());
    let pull_back = PullBack {
        site,
        limits: &limits,
        aim: &[],
        close: site.rounding().max(site.violation()),
        longest: f64::INFINITY,
        rounds: CORRECTIONS,
    };
    let is_lower = |trial: &mut Point| {
        Ok::<_, Stop>(trial.evaluate_objective(site.oracle())? && lagrangian(trial) < needed)
    };
    for mut direction in directions {
        let length = site.units.length(&direction);
        if !length.is_normal() {
            continue;
        }
        scale(length.recip(), &mut direction);
        for signed in PROBE_LENGTHS.iter().flat_map(|&length| [length, -length]) {
            trial.place(site, &limits, signed, &direction)?;
            if is_lower(&mut trial)?
                && pull_back.close_in(&mut projector, &mut trial)?
                && is_lower(&mut trial)?
                && trial.evaluate_derivatives(site)?
            {
                return Ok(Some(trial));
            }
        }
        site.run.check_clock()?;
    }
    Ok(None)
}

/// Backtracks both ways along a direction whose curvature is `bend`, following the constraints.
fn follow(
    site: Site,
    residuals: &Residuals,
    projector: &mut System,
    limits: &Limits,
    (direction, bend): (&[f64], f64),
) -> Result<Option<Point>, Stop> {
    let lagrangian =
        |point: &Point| point.objective + dot(&residuals.multipliers, &point.constraints);
    let (level, slope) = (
        lagrangian(site.point),
        dot(&residuals.stationarity, direction),
    );
    let shortest = (2.0 * hidden_fall(site) / -bend).sqrt().max(SHORTEST);
    let mut trial = site.point.clone();
    let found = backtrack(site.run, (1.0, shortest), |length| {
        let close = CLOSE * length + 2.0 * site.violation();
        let pull_back = PullBack {
            site,
            limits,
            aim: &[],
            close,
            longest: f64::INFINITY,
            rounds: CORRECTIONS,
        };
        let downhill = length.copysign(-slope);
        for signed in [downhill, -downhill] {
            trial.place(site, limits, signed, direction)?;
            // A fall that the slope explains says nothing about curvature.
            let needed =
                level + (signed * slope).min(0.0) + SUFFICIENT * 0.5 * bend * length * length;
            if pull_back.close_in(projector, &mut trial)?
                && trial.evaluate_objective(site.oracle())?
                && lagrangian(&trial) <= needed
                && trial.evaluate_derivatives(site)?
            {
                return Ok(Outcome::Accepted);
            }
        }
        Ok(Outcome::Cut(HALF))
    })?;
    Ok(found.map(|_| trial))
}
