//! What the run has done lately: whether it still makes progress, has flattened out or is running away.

use sqp_core::vector::dot;

use super::{iterate::Point, site::Site, units::Units, vectors::largest_product, verdict};

/// How far x or f must run before the problem counts as unbounded, ...
const INFINITE: f64 = 1e20;
/// ... or x alone, with the model still not convex: beyond this, rounding swamps its curvature.
const FAR: f64 = 1e12;
/// The fall of f that goes with that, against its size at the start.
const DEEP: f64 = 1e6;
/// A logarithm falls little, but by this share of its fall with every doubling of x.
const STEADY: f64 = 1e-2;

/// Up to this growth of x, its rounding error hides no violation that matters.
pub(super) const NEAR: f64 = 1e4;

/// Changes of f and of θ below this share, and steps below this length, are rounding error.
const NOISE: f64 = 1e-14;
const NO_STEP: f64 = 1e-11;

/// A residual that falls to this share has made progress.
const PROGRESS: f64 = 0.9;

/// A point is judged as the best that there is after every so many iterations without progress, ...
const IDLE_REVIEW: u32 = 2;
/// ... or that meet the driver's rule and leave f as it was.
const FLAT_REVIEW: u32 = 6;

/// The run stalls after so many without progress.
const IDLE_LIMIT: u32 = 12;

#[derive(Clone, Default)]
pub(super) struct Watch {
    pub(super) start_objective: f64,
    /// The largest |∇ⱼf|·sⱼ at the start.
    pub(super) start_slope: f64,
    /// f, θ and the stationarity at the last real progress.
    pub(super) marks: [f64; 3],
    /// Iterations since then.
    pub(super) idle: u32,
    pub(super) last_objective: f64,
    /// Whether the constraints have been met where rounding could not hide a violation.
    pub(super) was_feasible: bool,
    /// The latest iterations that have met the driver's rule and left f as it was.
    pub(super) flat: u32,
}

impl Watch {
    pub(super) fn new(start: &Point, units: &Units) -> Self {
        Self {
            start_objective: start.objective,
            start_slope: largest_product(&start.gradient, &units.scales),
            marks: [f64::INFINITY; 3],
            last_objective: start.objective,
            ..Self::default()
        }
    }

    /// Takes in an iterate, with the size of its ∇L and the length of the step that led to it.
    pub(super) fn observe(&mut self, site: Site, stationarity: f64, length: f64) {
        let (objective, violation) = (
            site.point.objective,
            if site.is_feasible() {
                0.0
            } else {
                site.violation()
            },
        );
        let [last_objective, last_violation, least] = self.marks;
        let differs = |new: f64, old: f64| (new - old).abs() > NOISE * new.abs();
        let has_moved = length > NO_STEP
            && (differs(objective, last_objective) || differs(violation, last_violation));
        if has_moved || violation < PROGRESS * last_violation {
            (self.marks, self.idle) = ([objective, violation, stationarity], 0);
        } else if stationarity < PROGRESS * least {
            (self.marks[2], self.idle) = (stationarity, 0);
        } else {
            self.idle += 1;
        }
        let change = objective - std::mem::replace(&mut self.last_objective, objective);
        let is_flat = change.abs() <= self.negligible_fall(site).max(NOISE * objective.abs());
        self.flat = if site.run.meets_tolerance() && is_flat {
            self.flat + 1
        } else {
            0
        };
    }

    /// Whether further steps seem not to help.
    pub(super) fn is_stuck(&self) -> bool {
        let counts = [(self.idle, IDLE_REVIEW), (self.flat, FLAT_REVIEW)];
        counts
            .iter()
            .any(|&(count, period)| count > 0 && count.is_multiple_of(period))
    }

    pub(super) fn has_stalled(&self) -> bool {
        self.idle >= IDLE_LIMIT
    }

    pub(super) fn negligible_fall(&self, site: Site) -> f64 {
        verdict::negligible_fall(site, (self.start_objective - site.point.objective).abs())
    }

    /// Whether x or f has run so far that only feasibility is needed to call the problem unbounded.
    pub(super) fn is_running_away(&self, site: Site, is_shifted: bool) -> bool {
        let (point, size) = (site.point, self.start_slope.max(self.start_objective.abs()));
        let fall = self.start_objective - point.objective;
        if fall <= size {
            return false;
        }
        let growth = growth(site);
        let is_steady = -dot(&point.gradient, &point.x) > STEADY * fall;
        let reach = if is_shifted { FAR } else { INFINITE };
        (growth > reach && fall > DEEP * size)
            || (is_steady && (growth > INFINITE || (size > 0.0 && fall > INFINITE * size.max(1.0))))
    }
}

/// The largest variable, against its scale at the start.
fn growth(site: Site) -> f64 {
    let variables = site
        .point
        .x
        .iter()
        .zip(&site.units.first)
        .take(site.form.variables);
    variables
        .map(|(x, first)| x.abs() / first)
        .fold(0.0, f64::max)
}

pub(super) fn is_near_start(site: Site) -> bool {
    growth(site) <= NEAR
}
