//! The path for an exact objective: Newton steps under a filter, inside a barrier if there are bounds.
//!
//! Each phase looks at the iterate and returns a [`Transition`]; only this loop changes the iterate.

mod bend;
mod chord;
mod ending;
mod face;
mod interior;
mod last_digits;
mod plateau;
mod recovery;
mod restoration;
mod runaway;
mod settling;
mod stabilised;
mod start;
mod stored;
mod warm;

use sqp_core::vector::{norm_2, norm_inf};

use self::{face::Face, restoration::Restoration, stabilised::Anchor};
pub(super) use self::{start::Outset, stored::StoredSqp};
use super::{
    active_set,
    barrier::Barrier,
    curvature::Curvature,
    formulation::Formulation,
    iterate::Point,
    search::Search,
    site::Site,
    system::{Dependence, Extras, Factors, Shifts, System},
    units::Units,
    vectors::difference,
    verdict::Verdict,
    watch::Watch,
};
use crate::{driver::Run, status::Stop};

/// Changes of phase within one iteration. No sequence of them is this long.
const MAX_TRANSITIONS: usize = 16;

/// BFGS gives way to differences after so many iterations for each variable, and so many more.
const APPROXIMATE_ITERATIONS: (u64, u64) = (10, 200);

/// Least-squares multipliers that pull this many times harder than ∇f only cancel each other, and that
/// dual shift caps them.
const LARGEST_PULL: f64 = 1e7;
const RIDGE: f64 = 1e-8;

/// What the next iteration does.
#[derive(Clone, Default)]
enum Phase {
    /// The ordinary Newton step.
    #[default]
    Interior,
    Face(Face),
    Restoration(Restoration),
    Stabilised(Anchor),
}

impl Phase {
    fn name(&self) -> &'static str {
        match self {
            Self::Interior => "interior",
            Self::Face(_) => "face",
            Self::Restoration(_) => "restoration",
            Self::Stabilised(_) => "stabilised",
        }
    }
}

/// What a phase found.
enum Transition {
    Move(Box<Move>),
    /// Another phase takes this iteration.
    Enter(Phase),
    /// The same phase tries again, from fresh multipliers and with the shifts that it has set.
    Retry,
    /// The iterate meets the barrier's stopping rule, and this face may polish it.
    Settled(Verdict, Face),
    /// This phase can do no more.
    GiveUp(Stop),
}

/// The next iterate.
struct Move {
    point: Point,
    /// `None` asks for least-squares ones.
    multipliers: Option<Vec<f64>>,
    size: f64,
    /// The correction there from this step's factorization, if the step was Newton's own.
    correction: Option<Vec<f64>>,
    phase: Phase,
}

impl Move {
    fn to(point: Point, size: f64, phase: Phase) -> Box<Self> {
        Box::new(Self {
            point,
            multipliers: None,
            size,
            correction: None,
            phase,
        })
    }
}

/// What steers the steps, and lasts from one to the next.
#[derive(Clone, Default)]
struct Controls {
    barrier: Barrier,
    shifts: Shifts,
    dependence: Dependence,
    search: Search,
    /// A face is tried only once μ is below this.
    face_due: f64,
    /// How many steps in a row have been very short.
    short_steps: u32,
    /// How often the run has left a saddle or a plateau.
    escapes: u32,
    /// Whether the barrier's answer has had its try on a face.
    is_polished: bool,
    was_stabilised: bool,
    fallback: Option<settling::Fallback>,
}

/// What a phase works with.
struct Kit<'k> {
    site: Site<'k>,
    multipliers: &'k [f64],
    curvature: &'k Curvature,
    controls: &'k mut Controls,
    newton: &'k mut Factors,
    projector: &'k mut Factors,
}

pub(crate) struct Sqp {
    form: Formulation,
    point: Point,
    multipliers: Vec<f64>,
    units: Units,
    curvature: Curvature,
    phase: Phase,
    controls: Controls,
    watch: Watch,
    newton: Factors,
    projector: Factors,
}

impl Sqp {
    pub(super) fn step(&mut self, run: &mut Run) -> Result<(), Stop> {
        if self.is_trapped(run) {
            self.stabilise(run, true)?;
        }
        self.measure(run)?;
        for _ in 0..MAX_TRANSITIONS {
            let transition = match self.phase.clone() {
                Phase::Interior => interior::step(self.kit(run))?,
                Phase::Face(face) => face.step(self.kit(run))?,
                Phase::Restoration(restoration) => restoration.step(self.kit(run))?,
                Phase::Stabilised(anchor) => anchor.step(self.kit(run))?,
            };
            match transition {
                Transition::Move(next) => return self.advance(run, *next),
                Transition::Enter(Phase::Stabilised(_)) => self.stabilise(run, false)?,
                Transition::Enter(phase) => self.change_phase(phase),
                Transition::Settled(verdict, face) => self.settle(run, verdict, face)?,
                Transition::Retry => self.start_afresh(run)?,
                Transition::GiveUp(stop) => {
                    if self.recover(run, stop)?.is_break() {
                        return Ok(());
                    }
                }
            }
        }
        Err(Stop::stalled("no phase finds a step"))
    }

    fn site<'s>(&'s self, run: &'s Run) -> Site<'s> {
        Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        }
    }

    fn kit<'k>(&'k mut self, run: &'k Run) -> Kit<'k> {
        Kit {
            site: Site {
                run,
                form: &self.form,
                units: &self.units,
                point: &self.point,
            },
            multipliers: &self.multipliers,
            curvature: &self.curvature,
            controls: &mut self.controls,
            newton: &mut self.newton,
            projector: &mut self.projector,
        }
    }

    /// Brings the units up to date, and evaluates the curvature at the iterate.
    fn measure(&mut self, run: &Run) -> Result<(), Stop> {
        self.units.follow(&run.oracle, &self.form, &self.point)?;
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        self.curvature.evaluate(site, &self.multipliers, None)?;
        let curvatures = self.curvature.row_sums(&self.units.scales);
        self.units.measure_objective(&self.point, &curvatures);
        if !matches!(self.phase, Phase::Stabilised(_)) && self.units.follow_drift(&self.form) {
            self.restart_filter();
            if let Phase::Restoration(restoration) = &mut self.phase {
                restoration.entry_violation = self.units.violation(&self.point.constraints);
            }
        }
        Ok(())
    }

    fn advance(&mut self, run: &mut Run, next: Move) -> Result<(), Stop> {
        let step = difference(&next.point.x[..self.form.variables], &self.point.x);
        (run.step.size, run.step.length) = (Some(next.size), Some(norm_2(&step)));
        self.describe(run);
        let previous = std::mem::replace(&mut self.point, next.point);
        let was_restoring = matches!(self.phase, Phase::Restoration(_));
        self.change_phase(next.phase);
        if was_restoring && matches!(self.phase, Phase::Interior) {
            let kit = self.kit(run);
            kit.controls.barrier.centre(kit.site);
        }
        match next.multipliers {
            Some(multipliers) => self.multipliers = multipliers,
            None => self.fit_multipliers(run)?,
        }
        if !was_restoring && self.curvature.is_approximate() {
            self.learn_curvature(run, &previous)?;
        }
        run.move_to(&self.point.x[..self.form.variables]);
        self.assess(
            run,
            self.units.length(&step),
            next.correction.map(|correction| (correction, previous)),
        )
    }

    fn learn_curvature(&mut self, run: &Run, previous: &Point) -> Result<(), Stop> {
        let (n, (each, more)) = (self.form.variables, APPROXIMATE_ITERATIONS);
        if run.iteration() > each * n as u64 + more {
            self.curvature.stop_approximating();
            return self.measure(run);
        }
        // BFGS needs a shift only once rounding has ruined it.
        if self.controls.shifts.last > 0.0 {
            self.curvature
                .restart(&self.point.gradient, &self.units.scales[..n]);
            self.controls.shifts = Shifts::default();
        }
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: previous,
        };
        self.curvature.learn(site, &self.point, &self.multipliers)
    }

    /// Tells observers which phase took the step.
    fn describe(&self, run: &mut Run) {
        match &self.phase {
            Phase::Interior if self.form.sides.is_empty() => {}
            Phase::Interior => run.detail("barrier", self.controls.barrier.parameter),
            Phase::Face(face) => run.detail("held", face.held_count() as f64),
            Phase::Restoration(_) => return run.detail("feasibility_phase", 1.0),
            Phase::Stabilised(anchor) => {
                run.detail("stabilised", 1.0);
                run.step.penalty = Some(anchor.penalty);
            }
        }
        run.detail("hessian_shift", self.controls.shifts.last);
    }

    fn change_phase(&mut self, phase: Phase) {
        if phase.name() != self.phase.name() {
            tracing::debug!(from = self.phase.name(), to = phase.name(), "phase");
        }
        self.phase = phase;
    }

    fn restart_filter(&mut self) {
        self.controls.search = Search::new(self.units.violation(&self.point.constraints));
        if let Phase::Face(face) = &mut self.phase {
            face.search = self.controls.search.clone();
        }
    }

    /// Sets the multipliers that leave the least of ∇L, against the scales and away from the bounds.
    fn fit_multipliers(&mut self, run: &Run) -> Result<(), Stop> {
        let site = Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        };
        let (mut gradient, mut held, mut diagonal) =
            (self.point.gradient.clone(), Vec::new(), Vec::new());
        if let Phase::Face(face) = &self.phase {
            held = active_set::held(&face.holds);
        } else {
            self.controls.barrier.add_duals(&self.form, &mut gradient);
            diagonal = self.controls.barrier.diagonal(site);
        }
        self.multipliers.fill(0.0);
        if run.oracle.m == 0 || norm_inf(&gradient) == 0.0 {
            return Ok(());
        }
        for dual_shift in [self.controls.dependence.first(), RIDGE] {
            let extras = Extras {
                barrier: &diagonal,
                held: &held,
                dual_shift,
                ..Extras::default()
            };
            let mut system = System::projector(site, &mut self.projector, extras)?;
            if let Some(step) = system.solve(&gradient, &vec![0.0; run.oracle.m])? {
                self.multipliers = step.dual;
            }
            // Without bounds, diverging multipliers call for the stabilised phase.
            if self.form.sides.is_empty() || site.pull(&self.multipliers) <= LARGEST_PULL {
                break;
            }
        }
        Ok(())
    }
}
