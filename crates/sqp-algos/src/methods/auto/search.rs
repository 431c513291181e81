//! Globalisation: backtracking to a point that a filter admits, with corrections against the Maratos
//! effect (Wächter and Biegler, "Line search filter methods for nonlinear programming").

use sqp_merit::{Armijo, Filter};

use super::{
    correction::PullBack,
    iterate::{Limits, Point},
    site::Site,
    system::System,
};
use crate::{driver::Run, status::Stop};

/// The share of its violation by which a trial must improve on a pair.
const MARGIN: f64 = 1e-5;

/// The exponent of θ in the test of whether a step aims at the objective.
const SWITCHING_POWER: f64 = 1.1;

/// The rounding error of one value of the merit function, against that value.
const NOISE: f64 = 10.0 * f64::EPSILON;

/// No iterate's violation is above this multiple of the first, or of 1.
const CEILING: f64 = 2.0;

/// Nor does a step buy its fall in violation by raising the merit more than this many times its size.
const HIGHEST_RISE: f64 = 1e10;

/// A violation below this share of the first, or of 1, counts as small.
const SMALL: f64 = 1e-4;

/// The first trial is at most so many scales long. A shifted model says little about how far to go.
const LONGEST: f64 = 1e4;
const LONGEST_SHIFTED: f64 = 10.0;

/// The shortest trial, as a share of the first. Far from the constraints, the feasibility phase does
/// better than short steps.
const SHORTEST_FEASIBLE: f64 = 1e-12;
const SHORTEST_INFEASIBLE: f64 = 1e-2;

/// A rejected trial is halved, or cut to a tenth if it is more than `FAR` scales away.
pub(super) const HALF: f64 = 0.5;
pub(super) const TENTH: f64 = 0.1;
const FAR: f64 = 100.0;

/// A step this short, against the scales, is in the range where rounding can hide its merit.
const SHORT_STEP: f64 = 1e-4;

/// The corrections of a rejected trial, and of a doubled step.
const CORRECTIONS: usize = 4;
const EXTENSION_CORRECTIONS: usize = 8;

/// An error below this share of the violation that a step removes is not worth correcting.
const SLIGHT: f64 = 0.1;

/// A full step falls by half its slope on a parabola, and by 0.6 of it on x⁴. One that falls by more
/// than this share is doubled, at most up to `LONGEST_EXTENSION`.
const STEEP_FALL: f64 = 0.57;
const LONGEST_EXTENSION: f64 = 16.0;

/// What became of a trial.
pub(super) enum Outcome {
    Accepted,
    /// The next is shorter by this factor.
    Cut(f64),
}

/// Tries sizes from `first` down to `shortest`, and returns the one that is accepted.
pub(super) fn backtrack(
    run: &Run,
    (first, shortest): (f64, f64),
    mut try_size: impl FnMut(f64) -> Result<Outcome, Stop>,
) -> Result<Option<f64>, Stop> {
    let mut size = first;
    while size >= shortest && size > 0.0 {
        let Outcome::Cut(factor) = try_size(size)? else {
            tracing::trace!(size, "trial accepted");
            return Ok(Some(size));
        };
        tracing::trace!(size, "trial rejected");
        size *= factor;
        run.check_clock()?;
    }
    Ok(None)
}

/// A direction, and what trials along it are judged by.
pub(super) struct Line<'l> {
    pub(super) step: &'l [f64],
    /// The longest share of the step that the bounds allow.
    pub(super) longest: f64,
    /// Whether a step that falls steeply may be doubled.
    pub(super) may_extend: bool,
    pub(super) limits: &'l Limits,
    /// Narrower limits for the whole step, if it has any.
    pub(super) full_limits: Option<&'l Limits>,
    /// f, with a barrier or a penalty; and its slope along the step.
    pub(super) merit: &'l dyn Fn(&Point) -> f64,
    pub(super) slope: f64,
    /// Whether the merit function has the violation in it, so that no filter is needed.
    pub(super) is_penalised: bool,
    /// The residuals that the step aims at, which may be empty, and the θ beyond those and rounding
    /// that counts as none.
    pub(super) offsets: &'l [f64],
    pub(super) tolerated: f64,
    /// The prices of such a violation, whose removal may raise the merit; may be empty.
    pub(super) multipliers: &'l [f64],
    /// The length of the residual at the step's end over that at its start. Rounding in the merit
    /// cannot hide a fall of that.
    pub(super) residual_ratio: &'l dyn Fn(&Point) -> Result<f64, Stop>,
}

#[derive(Clone, Default)]
pub(super) struct Search {
    pub(super) filter: Filter,
    pub(super) ceiling: f64,
    /// Below this violation, a step that descends on the merit must pass Armijo's test.
    pub(super) small: f64,
}

/// What trials along one line are compared with.
struct Judge<'j> {
    search: &'j Search,
    site: Site<'j>,
    line: &'j Line<'j>,
    /// The violation that counts as none.
    rounding: f64,
    violation: f64,
    merit: f64,
}

impl Search {
    pub(super) fn new(violation: f64) -> Self {
        let size = violation.max(1.0);
        Self {
            filter: Filter::new(),
            ceiling: CEILING * size,
            small: SMALL * size,
        }
    }

    /// The same limits on the violation with an empty filter, for another merit function.
    pub(super) fn emptied(&self) -> Self {
        Self {
            filter: Filter::new(),
            ..*self
        }
    }

    pub(super) fn admits(&self, violation: f64, merit: f64) -> bool {
        violation <= self.ceiling && self.filter.admits(violation, merit)
    }

    /// Bars later iterates from the neighbourhood of this pair.
    pub(super) fn bar(&mut self, site: Site, violation: f64, merit: f64) {
        if violation > 0.0 {
            let (violation, merit) = envelope(site, violation, merit);
            self.filter.add(violation, merit);
        }
    }

    /// The accepted point, with its derivatives, and its step size.
    pub(super) fn along(
        &mut self,
        site: Site,
        system: &mut System,
        line: &Line,
    ) -> Result<Option<(Point, f64)>, Stop> {
        let mut judge = Judge {
            search: self,
            site,
            line,
            rounding: site.rounding() + line.tolerated,
            violation: 0.0,
            merit: (line.merit)(site.point),
        };
        judge.violation = judge.excess(site.point);
        if judge.violation == 0.0 {
            let offsets = line.offsets.iter().chain(std::iter::repeat(&0.0));
            let rows = line
                .multipliers
                .iter()
                .zip(&site.point.constraints)
                .zip(offsets);
            let costs = rows.map(|((price, value), offset)| (price * (value - offset)).abs());
            judge.merit += 2.0 * costs.sum::<f64>();
        }
        let (length, is_near) = (site.units.length(line.step), judge.violation <= self.small);
        let longest = line.longest.min(LONGEST / length);
        let first = if system.shift() > 0.0 {
            longest.min(LONGEST_SHIFTED / length)
        } else {
            longest
        };
        let shortest = match is_near {
            true => (SHORTEST_FEASIBLE * first)
                .max(f64::EPSILON / length)
                .min(first),
            false => SHORTEST_INFEASIBLE * longest,
        };
        let mut trial = site.point.clone();
        let found = backtrack(site.run, (first, shortest), |alpha| {
            Ok(match judge.try_size(system, &mut trial, alpha, length)? {
                true => Outcome::Accepted,
                false => Outcome::Cut(if alpha * length > FAR { TENTH } else { HALF }),
            })
        })?;
        let Some(mut alpha) = found else {
            // Linear rows are sure to be met along the step. If that is so many scales away, the scales
            // were guesses, and so are the weights by which the filter would judge it.
            let is_sure = site.oracle().has_linear_constraints() && system.shift() == 0.0;
            if is_sure && !is_near && longest < line.longest {
                trial.place(site, line.limits, line.longest, line.step)?;
                return Ok(trial.complete(site)?.then_some((trial, line.longest)));
            }
            return Ok(None);
        };
        if alpha == 1.0 && is_near && line.may_extend {
            alpha = judge.extend(system, &mut trial)?;
        }
        let (violation, merit) = (judge.violation, judge.merit);
        if !judge.aims_at_merit(alpha) {
            self.bar(site, violation, merit);
        }
        Ok(Some((trial, alpha)))
    }
}

impl Judge<'_> {
    /// The violation beyond rounding, as far as the filter cares.
    fn excess(&self, point: &Point) -> f64 {
        if self.line.is_penalised {
            return 0.0;
        }
        (self
            .site
            .units
            .violation_beyond(&point.constraints, self.line.offsets)
            - self.rounding)
            .max(0.0)
    }

    /// The switching condition: whether the step promises more for the merit than the violation is worth.
    fn aims_at_merit(&self, alpha: f64) -> bool {
        let promise = -alpha * self.line.slope / self.site.units.objective;
        self.violation == 0.0
            || (self.violation <= self.search.small
                && promise > self.violation.powf(SWITCHING_POWER))
    }

    /// Places the trial, corrects it if need be, and says whether it is accepted.
    fn try_size(
        &self,
        system: &mut System,
        trial: &mut Point,
        alpha: f64,
        length: f64,
    ) -> Result<bool, Stop> {
        let (site, line) = (self.site, self.line);
        let limits = line
            .full_limits
            .filter(|_| alpha == 1.0)
            .unwrap_or(line.limits);
        trial.place(site, limits, alpha, line.step)?;
        if self.accepts(trial, alpha)? {
            return Ok(true);
        }
        let is_hidden = length <= SHORT_STEP
            || (self.violation == 0.0 && line.slope.abs() <= NOISE * self.merit.abs());
        let is_finite = site.units.violation(&trial.constraints).is_finite();
        if alpha == line.longest
            && is_hidden
            && is_finite
            && trial.complete(site)?
            && (line.residual_ratio)(trial)? < HALF
        {
            return Ok(true);
        }
        let aim = site.predict(
            &line
                .step
                .iter()
                .map(|change| alpha * change)
                .collect::<Vec<_>>(),
        )?;
        let close = self.rounding.max(SLIGHT * alpha * self.violation);
        let pull_back = PullBack {
            site,
            limits,
            aim: &aim,
            close,
            longest: 2.0 * alpha * length,
            rounds: CORRECTIONS,
        };
        pull_back.until(system, trial, |trial| self.accepts(trial, alpha))
    }

    /// Whether a trial, whose constraints are evaluated, is the next iterate.
    fn accepts(&self, trial: &mut Point, alpha: f64) -> Result<bool, Stop> {
        let (site, line) = (self.site, self.line);
        let is_within =
            site.units.violation(&trial.constraints) - self.rounding <= self.search.ceiling;
        if !(is_within && trial.evaluate_objective(site.oracle())?) {
            return Ok(false);
        }
        let (violation, merit) = (self.excess(trial), (line.merit)(trial));
        tracing::trace!(violation, merit, "trial");
        let improves = if self.aims_at_merit(alpha) {
            Armijo::default().accepts(
                self.merit + NOISE * self.merit.abs(),
                line.slope.min(0.0),
                alpha,
                merit,
            )
        } else {
            let corner = envelope(site, self.violation, self.merit);
            let highest = HIGHEST_RISE * (self.merit.abs() + site.units.objective);
            (violation < corner.0 && merit <= highest) || (merit <= corner.1 && merit < self.merit)
        };
        Ok(improves
            && (line.is_penalised || self.search.admits(violation, merit))
            && trial.evaluate_derivatives(site)?)
    }

    /// Doubles a full step that a shift held back, or that a flat minimum leaves short, for as long as
    /// the merit keeps falling. Returns the size that `trial` then has.
    fn extend(&self, system: &mut System, trial: &mut Point) -> Result<f64, Stop> {
        let (site, line) = (self.site, self.line);
        let is_clear = -line.slope > NOISE / SMALL * self.merit.abs();
        // Off the constraints, a fall of the merit may be bought with violation.
        let is_own = system.shift() > 0.0 || self.violation + self.excess(trial) == 0.0;
        if !(is_clear && is_own && (line.merit)(trial) - self.merit < STEEP_FALL * line.slope) {
            return Ok(1.0);
        }
        // The error of a straight step grows with the square of its length.
        let close = 4.0 * (self.excess(trial).max(self.violation) + self.rounding);
        let pull_back = PullBack {
            site,
            limits: line.limits,
            aim: line.offsets,
            close,
            longest: f64::INFINITY,
            rounds: EXTENSION_CORRECTIONS,
        };
        let (mut alpha, mut next, mut best) = (1.0, trial.clone(), trial.clone());
        while alpha < LONGEST_EXTENSION {
            next.place(site, line.limits, 2.0 * alpha, line.step)?;
            if !(pull_back.close_in(system, &mut next)?
                && next.evaluate_objective(site.oracle())?
                && (line.merit)(&next) < (line.merit)(&best))
            {
                break;
            }
            alpha *= 2.0;
            tracing::trace!(size = alpha, "trial extended");
            std::mem::swap(&mut best, &mut next);
        }
        if alpha == 1.0 || !best.evaluate_derivatives(site)? {
            return Ok(1.0);
        }
        *trial = best;
        Ok(alpha)
    }
}

/// The corner that a trial must get below or left of.
fn envelope(site: Site, violation: f64, merit: f64) -> (f64, f64) {
    (
        (1.0 - MARGIN) * violation,
        merit - MARGIN * site.units.objective * violation,
    )
}
