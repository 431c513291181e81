//! Keeping away from the bounds: at the start, and along a step.

use sqp_core::Bounds;

use crate::methods::auto::{formulation::Side, site::Site};

/// A cold start is moved this share of its scale inside its bounds.
const PUSH: f64 = 1e-2;

/// The x that is at least `depth` times its push inside its bounds, for an unknown of this scale.
pub(in crate::methods::auto) fn inside(x: f64, bounds: Bounds, scale: f64, depth: f64) -> f64 {
    let (lower, upper) = (bounds.lower(), bounds.upper());
    let margin = depth * PUSH * scale.min(upper - lower);
    let inner = Bounds::new(
        (lower + margin).max(lower.next_up()),
        (upper - margin).min(upper.next_down()),
    );
    if inner.lower() <= inner.upper() {
        inner.nearest(x)
    } else {
        bounds.nearest(x)
    }
}

/// The longest share of a step, up to 1, that keeps the share `kept` of each gap.
pub(in crate::methods::auto) fn longest_step(site: Site, step: &[f64], kept: f64) -> f64 {
    let limit = |alpha, side: &Side| {
        shorten(
            alpha,
            side.gap(&site.point.x),
            side.sign * step[side.index],
            kept,
        )
    };
    site.form.sides.iter().fold(1.0, limit)
}

/// Cuts α so that `value` + α·`change` keeps the share `kept` of a positive value.
pub(super) fn shorten(alpha: f64, value: f64, change: f64, kept: f64) -> f64 {
    let room = (1.0 - kept) * value;
    if alpha * change < -room {
        -room / change
    } else {
        alpha
    }
}

/// The intervals that keep the share `kept` of each gap, and never touch a bound that is not met yet.
pub(in crate::methods::auto) fn shrunk_bounds(site: Site, kept: f64) -> Vec<Bounds> {
    let shrink = |(bounds, &x): (&Bounds, &f64)| {
        let towards = |bound: f64| {
            if bound.is_finite() {
                bound + kept * (x - bound)
            } else {
                bound
            }
        };
        let (lower, upper) = (bounds.lower(), bounds.upper());
        Bounds::new(
            towards(lower).max(lower.next_up()).min(x),
            towards(upper).min(upper.next_down()).max(x),
        )
    };
    site.form
        .bounds
        .iter()
        .zip(&site.point.x)
        .map(shrink)
        .collect()
}
