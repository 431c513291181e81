//! Newton steps with the active bounds held, and no barrier. They finish a run, put variables exactly
//! on their bounds, and make warm starts cheap. When the guess of the face fails, the barrier goes on.

use std::ops::Range;

use sqp_core::{
    Bounds,
    vector::{axpy, dot},
};

use super::{Kit, Move, Phase, Transition, chord::Chord};
use crate::{
    methods::auto::{
        active_set::{self, BoxedModel, Hold},
        iterate::{Limits, Point, Slacks},
        search::{Line, Search},
        site::Site,
        system::{Dependence, Shifts, System},
    },
    status::Stop,
};

/// A bound is undecided if the step for μ = 0 takes a share of its gap within this range. Each round
/// costs a factorization, and with more than so many undecided the barrier's steps do more for it.
const UNDECIDED: Range<f64> = 0.25..0.75;
const MOST_UNDECIDED: isize = 20;

/// The face is far from the solution's if a step is more than so many scales long, or is cut below
/// this size, or if this many steps have been cut or have met negative curvature. An approximation's
/// steps may be cut freely.
const LONGEST: f64 = 10.0;
const SHORTEST: f64 = 0.1;
const MAX_CUTS: u32 = 10;

/// An iterate of the barrier, to go back to.
#[derive(Clone)]
pub(super) struct Origin {
    pub(super) x: Vec<f64>,
    pub(super) multipliers: Vec<f64>,
}

impl Origin {
    pub(super) fn at(site: Site, multipliers: &[f64]) -> Self {
        Self {
            x: site.point.x.clone(),
            multipliers: multipliers.to_vec(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Face {
    pub(super) holds: Vec<Hold>,
    pub(super) origin: Option<Origin>,
    /// Its own, so that a failure leaves the barrier's as they were.
    pub(super) search: Search,
    pub(super) shifts: Shifts,
    pub(super) dependence: Dependence,
    /// The steps so far that were cut short or met negative curvature.
    pub(super) cuts: u32,
}

impl Face {
    pub(super) fn new(holds: Vec<Hold>) -> Self {
        Self {
            holds,
            origin: None,
            search: Search::default(),
            shifts: Shifts::default(),
            dependence: Dependence::default(),
            cuts: 0,
        }
    }

    pub(super) fn leaving_barrier(
        site: Site,
        holds: Vec<Hold>,
        multipliers: &[f64],
        search: &Search,
    ) -> Self {
        Self {
            origin: Some(Origin::at(site, multipliers)),
            search: search.emptied(),
            ..Self::new(holds)
        }
    }

    /// The face that the barrier's `step` for μ = 0 points to, unless it is unclear or has far too many bounds.
    pub(super) fn foretold(
        site: Site,
        step: &[f64],
        multipliers: &[f64],
        search: &Search,
    ) -> Option<Self> {
        let (holds, undecided) = indicated(site, step);
        // Holds beyond the unknowns' freedom are in doubt too.
        let surplus = -active_set::freedom(site, &holds);
        if undecided.max(surplus) > MOST_UNDECIDED {
            return None;
        }
        let face = Self::leaving_barrier(site, holds, multipliers, search);
        // A degenerate vertex has more bounds than variables, but seldom twice as many.
        (face.held_count() <= 2 * (site.form.variables + 1)).then_some(face)
    }

    /// The same for an iterate that needs no more steps, however unclear the face is.
    pub(super) fn polishing(
        site: Site,
        step: &[f64],
        multipliers: &[f64],
        search: &Search,
    ) -> Self {
        Self::leaving_barrier(site, indicated(site, step).0, multipliers, search)
    }

    pub(super) fn held_count(&self) -> usize {
        self.holds
            .iter()
            .filter(|&&hold| hold != Hold::Free)
            .count()
    }

    pub(super) fn step(mut self, kit: Kit) -> Result<Transition, Stop> {
        let (site, give_up) = (kit.site, || {
            Ok(Transition::GiveUp(Stop::stalled("the face is wrong")))
        });
        let model = BoxedModel {
            site,
            curvature: Some(kit.curvature),
            shifts: self.shifts,
            dual_shift: self.dependence.first(),
            gradient: &site.lagrangian_gradient(site.point, kit.multipliers)?,
            intervals: &site.form.bounds,
        };
        let Some(found) = model
            .minimise(kit.newton, &mut self.holds)?
            .filter(|found| found.is_settled && site.units.length(&found.step.primal) <= LONGEST)
        else {
            return give_up();
        };
        let (mut system, step) = (
            System::resume(site, kit.newton, model.curvature, found.factored),
            found.step,
        );
        self.dependence.learn(system.dual_shift(), 0.0);
        let mut multipliers = kit.multipliers.to_vec();
        axpy(1.0, &step.dual, &mut multipliers);
        let (held, pinned) = (
            active_set::held(&self.holds),
            self.pinned(&site.form.bounds),
        );
        let search = self.search.clone();
        let chord = Chord {
            site,
            limits: &pinned,
            held: &held,
            search: &search,
            is_exact: !kit.curvature.is_approximate(),
        };
        let error = |point: &Point, multipliers: &[f64]| {
            Ok::<_, Stop>(chord.error(point, &chord.free_gradient(point, multipliers)?))
        };
        let line = Line {
            step: &step.primal,
            longest: 1.0,
            may_extend: false,
            limits: &Limits::of(site.form),
            full_limits: Some(&pinned),
            merit: &|point| point.objective,
            slope: dot(&site.point.gradient, &step.primal),
            is_penalised: false,
            offsets: &[],
            tolerated: 0.0,
            multipliers: &multipliers,
            residual_ratio: &|trial| {
                Ok(error(trial, &multipliers)?
                    / error(site.point, kit.multipliers)?.max(f64::MIN_POSITIVE))
            },
        };
        let found = self.search.along(site, &mut system, &line)?;
        let Some((point, alpha)) =
            found.filter(|found| found.1 >= SHORTEST || kit.curvature.is_approximate())
        else {
            return give_up();
        };
        self.cuts += u32::from(
            (alpha < 1.0 || system.shift() > 0.0 || kit.controls.is_polished)
                && !kit.curvature.is_approximate(),
        );
        if self.cuts > MAX_CUTS {
            return give_up();
        }
        self.shifts.learn(system.shift(), alpha);
        kit.controls.shifts.last = system.shift();
        let mut next = Move::to(point, alpha, Phase::Face(self));
        if alpha == 1.0 && system.is_pure() {
            chord.finish(&mut system, &mut next, (kit.multipliers, multipliers))?;
        } else {
            // Where the active rows are dependent, least squares could give them the wrong signs.
            axpy(alpha - 1.0, &step.dual, &mut multipliers);
            next.multipliers = Some(multipliers);
        }
        Ok(Transition::Move(next))
    }

    /// The bounds, closed on each held unknown, so that a full step puts it there to the last bit.
    fn pinned(&self, bounds: &[Bounds]) -> Limits {
        let pin = |(hold, &bounds): (&Hold, &Bounds)| {
            hold.limit(bounds)
                .map_or(bounds, |limit| Bounds::new(limit, limit))
        };
        Limits::new(
            self.holds.iter().zip(bounds).map(pin).collect(),
            Slacks::Freely,
        )
    }
}

/// The holds that the barrier's `step` for μ = 0 points to, and how many bounds it leaves undecided.
///
/// A bound is active if the step shrinks its gap by more than its multiplier, that is, by more than
/// half (El-Bakry, Tapia and Zhang, "A study of indicators for identifying zero variables in
/// interior-point methods").
fn indicated(site: Site, step: &[f64]) -> (Vec<Hold>, isize) {
    let (mut holds, mut undecided) = (vec![Hold::Free; site.form.size()], 0);
    for side in &site.form.sides {
        let taken = -side.sign * step[side.index] / side.gap(&site.point.x);
        if taken > 0.5 {
            holds[side.index] = Hold::at(*side);
        }
        undecided += isize::from(UNDECIDED.contains(&taken));
    }
    // The barrier cannot tell the ends of an interval apart that is narrower than the tolerance.
    for (index, &bounds) in site.form.bounds.iter().enumerate() {
        let (width, slope) = (bounds.upper() - bounds.lower(), site.point.gradient[index]);
        if slope != 0.0 && width > 0.0 && width < site.run.tolerance * site.point.x[index].abs() {
            holds[index] = Hold::by_multiplier(-slope, bounds);
        }
    }
    (holds, undecided)
}
