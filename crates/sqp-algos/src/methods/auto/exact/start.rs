//! The first iterate: inside the bounds, with the units that the problem shows there.

use sqp_core::Problem;

use super::{Controls, Phase, Sqp, face::Face, recovery::SHALLOWER};
use crate::{
    driver::Run,
    methods::auto::{
        CurvatureChoice, active_set::Hold, barrier, curvature::Curvature, formulation::Formulation,
        identities, iterate::Point, site::Site, sizes, system::Factors, units::Units, watch::Watch,
    },
    status::Stop,
};

/// A first move inside that is within this factor of the right depth is kept.
const DEEP_ENOUGH: f64 = 2.0;

/// Where the functions are not finite, that move is made ever less deep, down to this share.
const LEAST_DEPTH: f64 = 1e-30;

/// What is known at the start.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::methods::auto) enum Outset {
    Cold,
    /// The run's multipliers say which bounds are active.
    Warm,
}

impl Outset {
    /// What the problem itself gives.
    pub(in crate::methods::auto) fn of(problem: &Problem) -> Self {
        match problem
            .start_multipliers()
            .or(problem.start_bound_multipliers())
        {
            Some(_) => Self::Warm,
            None => Self::Cold,
        }
    }
}

impl Sqp {
    /// Begins at the run's iterate.
    pub(in crate::methods::auto) fn start(
        choice: CurvatureChoice,
        outset: Outset,
        run: &mut Run,
    ) -> Result<Self, Stop> {
        let mut sqp = Self::unjudged(choice, outset, run)?;
        sqp.assess(run, f64::INFINITY, None)?;
        Ok(sqp)
    }

    pub(super) fn unjudged(
        choice: CurvatureChoice,
        outset: Outset,
        run: &Run,
    ) -> Result<Self, Stop> {
        match Self::at_iterate(choice, outset, run) {
            // A function may be infinite on a bound, and a cold start keeps off them.
            Err(stop) if stop.is_not_finite() && outset == Outset::Warm => {
                Self::at_iterate(choice, Outset::Cold, run)
            }
            sqp => sqp,
        }
    }

    /// The state at the run's iterate, which has not been judged yet.
    pub(in crate::methods::auto) fn at_iterate(
        choice: CurvatureChoice,
        outset: Outset,
        run: &Run,
    ) -> Result<Self, Stop> {
        let (oracle, n) = (&run.oracle, run.oracle.n);
        let (mut form, mut curvature) =
            (Formulation::new(oracle), Curvature::choose(choice, oracle)?);
        let (mut point, mut units) = locate(run, &form, &mut curvature, outset)?;
        let identities = identities::find(Site {
            run,
            form: &form,
            units: &units,
            point: &point,
        })?;
        if !identities.is_empty() {
            form = Formulation::widened(oracle, identities);
            (point, units) = locate(run, &form, &mut curvature, outset)?;
        }
        curvature.restart(&point.gradient, &units.scales[..n]);
        let mut sqp = Self {
            watch: Watch::new(&point, &units),
            form,
            point,
            multipliers: run.multipliers().to_vec(),
            units,
            curvature,
            phase: Phase::Interior,
            controls: Controls::default(),
            newton: Factors::default(),
            projector: Factors::default(),
        };
        if outset != Outset::Warm {
            sqp.move_inside(run, 1.0)?;
            sqp.start_barrier(run, 1.0)?;
        } else if !sqp.form.sides.is_empty() {
            sqp.phase = Phase::Face(Face::new(sqp.guess_holds(run)));
        }
        sqp.restart_filter();
        Ok(sqp)
    }

    /// The bounds that the run's multipliers point to, and those that x is on.
    pub(super) fn guess_holds(&self, run: &Run) -> Vec<Hold> {
        let (form, x) = (&self.form, &self.point.x);
        let variable =
            |index: usize| match (run.bound_multipliers().get(index), form.interval(index)) {
                _ if form.is_fixed(index) => Hold::Free,
                (Some(&multiplier), bounds) if multiplier != 0.0 => {
                    Hold::by_multiplier(multiplier, bounds)
                }
                (_, bounds) if x[index] == bounds.lower() => Hold::Lower,
                (_, bounds) if x[index] == bounds.upper() => Hold::Upper,
                _ => Hold::Free,
            };
        let slacks = form
            .slacks()
            .map(|(index, row)| Hold::by_multiplier(run.multipliers()[row], form.interval(index)));
        (0..form.variables).map(variable).chain(slacks).collect()
    }
}

/// The functions and the units at the run's x, moved inside the bounds unless the start is warm.
fn locate(
    run: &Run,
    form: &Formulation,
    curvature: &mut Curvature,
    outset: Outset,
) -> Result<(Point, Units), Stop> {
    let (oracle, n) = (&run.oracle, form.variables);
    let given = &form.embed(run.x())[..n];
    let pushed = |sizes: &[f64], depth: f64| -> Vec<f64> {
        let push =
            |index: usize| barrier::inside(given[index], form.interval(index), sizes[index], depth);
        if outset == Outset::Warm || form.sides.is_empty() {
            given.to_vec()
        } else {
            (0..n).map(push).collect()
        }
    };
    let evaluate = |sizes: &[f64]| {
        oracle.set_scales(sizes);
        let mut depth = 1.0;
        loop {
            let x = pushed(sizes, depth);
            match Point::at(oracle, form, &x) {
                Err(stop) if stop.is_not_finite() && x != given && depth > LEAST_DEPTH => {
                    depth *= SHALLOWER
                }
                point => return point,
            }
        }
    };
    let known = &sizes::without_noise(&match outset {
        Outset::Cold => given.to_vec(),
        Outset::Warm => on_holding_bounds(run, form, given),
    });
    let mut sizes = Vec::from_iter(known.iter().map(|&x| if x == 0.0 { 1.0 } else { x.abs() }));
    let mut point = evaluate(&sizes)?;
    if sizes::is_needed(known) {
        let (units, mut diagonal) = (Units::new(oracle, form, &point, sizes)?, Vec::new());
        let site = Site {
            run,
            form,
            units: &units,
            point: &point,
        };
        if !curvature.is_approximate() {
            curvature.evaluate(site, run.multipliers(), None)?;
            diagonal = curvature.diagonal();
        }
        let inferred = sizes::infer(oracle, form, &point, (known, outset), &diagonal)?;
        sizes = sizes::tested(site, known, inferred)?;
        let is_near = |((old, new), given): ((&f64, f64), &f64)| {
            *old == new
                || (DEEP_ENOUGH.recip()..DEEP_ENOUGH).contains(&((new - given) / (old - given)))
        };
        if !point
            .x
            .iter()
            .zip(pushed(&sizes, 1.0))
            .zip(given)
            .all(is_near)
        {
            match evaluate(&sizes) {
                Err(stop) if stop.is_not_finite() => {}
                moved => point = moved?,
            }
        }
        oracle.set_scales(&sizes);
    }
    let units = Units::new(oracle, form, &point, sizes)?;
    Ok((point, units))
}

/// An answer may lie just inside the bounds that hold it, and those gaps are no sizes.
fn on_holding_bounds(run: &Run, form: &Formulation, x: &[f64]) -> Vec<f64> {
    let mut x = x.to_vec();
    for (index, (x, &multiplier)) in x.iter_mut().zip(run.bound_multipliers()).enumerate() {
        let bounds = form.interval(index);
        *x = Hold::by_multiplier(multiplier, bounds)
            .limit(bounds)
            .unwrap_or(*x);
    }
    x
}
