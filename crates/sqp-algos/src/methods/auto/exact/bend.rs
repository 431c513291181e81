//! Steps that go on past the first bounds in their way.
//!
//! Far from the constraints, a few of many gaps may cut Newton's step to nothing. Those unknowns then
//! stop short of their bounds while the others go on, for as long as the violation falls.

use sqp_core::vector::axpy;

use crate::{
    methods::auto::{
        barrier,
        iterate::{Limits, Point, Slacks},
        search::{HALF, Line, Search},
        site::Site,
        vectors::difference,
    },
    status::Stop,
};

/// A bent step is tried if it is this many times as long as the straight one, ...
const LONGER: f64 = 1.3;
/// ... and removes this share of the violation that a straight one of its length would.
const EFFICIENT: f64 = 0.1;
const SHORTEST: f64 = 1e-4;

/// The point that a bent step reaches and its size, if the filter admits one.
pub(super) fn along(
    site: Site,
    search: &mut Search,
    line: &Line,
) -> Result<Option<(Point, f64)>, Stop> {
    let excess = |constraints: &[f64]| site.units.violation_beyond(constraints, line.offsets);
    let violation = excess(&site.point.constraints);
    if LONGER * line.longest > 1.0 || violation <= search.small + line.tolerated {
        return Ok(None);
    }
    let limits = Limits::new(
        barrier::shrunk_bounds(site, barrier::KEPT_WHEN_BENT),
        Slacks::Inwards,
    );
    let mut alpha = 1.0;
    while alpha >= LONGER * line.longest.max(SHORTEST) {
        let mut x = site.point.x.clone();
        axpy(alpha, line.step, &mut x);
        x.iter_mut()
            .zip(&limits.intervals)
            .for_each(|(x, limits)| *x = limits.nearest(*x));
        let step = difference(&x, &site.point.x);
        let wanted = (1.0 - EFFICIENT * alpha) * violation;
        if excess(&site.predict(&step)?) <= wanted {
            let mut trial = site.point.clone();
            trial.place(site, &limits, 1.0, &step)?;
            let reached = excess(&trial.constraints);
            if reached <= wanted
                && trial.complete(site)?
                && search.admits(reached, (line.merit)(&trial))
            {
                tracing::trace!(size = alpha, straight = line.longest, "step bent");
                search.bar(site, violation, (line.merit)(site.point));
                return Ok(Some((trial, alpha)));
            }
        }
        alpha *= HALF;
    }
    Ok(None)
}
