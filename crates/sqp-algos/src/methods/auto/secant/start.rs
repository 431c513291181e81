//! Which problems this path takes, and its first iterate.

use super::{Flow, Memory, SecantSteps, metric::Metric};
use crate::{
    driver::Run,
    methods::auto::{
        AutoSettings, barrier, curvature::Curvature, formulation::Formulation, identities,
        iterate::Point, site::Site, sizes, units::Units, vectors::largest_product, watch::Watch,
    },
    status::Stop,
};

/// The programme is dense, and takes time in the cube of the variables. Beside so many calls for each
/// gradient, much more of it can be afforded.
const MOST_VARIABLES: usize = 200;
const MOST_DIFFERENCED: usize = 1000;
const MOST_ROWS: usize = 2000;

/// The first step's length where no curvature is known. A whole scale would take a variable exactly to zero.
const FIRST_STEP: f64 = 0.9;

impl SecantSteps {
    fn suits(settings: &AutoSettings, run: &Run) -> Result<bool, Stop> {
        let oracle = &run.oracle;
        if oracle.n > MOST_DIFFERENCED
            || oracle.m > MOST_ROWS
            || !Point::has_jacobian_matrix(oracle)
        {
            return Ok(false);
        }
        Ok(match oracle.largest_population() {
            0 => Curvature::choose(settings.curvature, oracle)?.is_approximate(),
            _ => settings.confidence.is_none() && oracle.take_coarse_sums_whole(run.x())?,
        })
    }

    /// `None` leaves the problem to another path, from the run's iterate.
    pub(in crate::methods::auto) fn start(
        settings: &AutoSettings,
        run: &mut Run,
    ) -> Result<Option<Self>, Stop> {
        if !Self::suits(settings, run)? {
            return Ok(None);
        }
        let (oracle, n) = (&run.oracle, run.oracle.n);
        let mut form = Formulation::new(oracle);
        let mut point = first_point(run, &form)?;
        if n > MOST_VARIABLES && !oracle.differences_objective() && oracle.largest_population() == 0
        {
            return Ok(None);
        }
        let bends = oracle.objective_bends();
        let sizes = sizes::infer(oracle, &form, &point, run.x(), &bends)?;
        let units = Units::new(oracle, &form, &point, sizes.clone())?;
        let site = Site {
            run,
            form: &form,
            units: &units,
            point: &point,
        };
        let (sizes, identities) = (
            sizes::tested(site, run.x(), sizes)?,
            identities::find(site)?,
        );
        if !identities.is_empty() {
            form = Formulation::widened(oracle, identities);
            point = Point::at(oracle, &form, &point.x[..n])?;
        }
        oracle.set_scales(&sizes);
        oracle.take_forward_differences(true);
        let units = Units::new(oracle, &form, &point, sizes)?;

        let slope = largest_product(&point.gradient, &units.scales) / FIRST_STEP;
        let slope = if slope.is_normal() { slope } else { 1.0 };
        let entry = |(index, scale): (usize, &f64)| match bends.get(index) {
            Some(&bend) if bend > 0.0 => bend,
            _ => (slope / scale / scale).clamp(f64::MIN_POSITIVE, f64::MAX),
        };
        let diagonal = Vec::from_iter(units.scales[..n].iter().enumerate().map(entry));
        let mut state = Self {
            watch: Watch::new(&point, &units),
            metric: Metric::diagonal(&diagonal),
            memory: Memory {
                multipliers: vec![0.0; oracle.m],
                weights: vec![0.0; oracle.m],
                last_step: vec![0.0; n],
                is_sized: bends.iter().any(|&bend| bend > 0.0),
                ..Memory::default()
            },
            form,
            point,
            units,
            plan: None,
        };
        Ok((state.assess(run, false)? == Flow::Continue(())).then_some(state))
    }
}

/// At the start, or inside its bounds if a function is infinite on them.
fn first_point(run: &Run, form: &Formulation) -> Result<Point, Stop> {
    let inside = |(index, &x): (usize, &f64)| {
        barrier::inside(
            x,
            form.interval(index),
            if x == 0.0 { 1.0 } else { x.abs() },
            1.0,
        )
    };
    let inside = Vec::from_iter(run.x().iter().enumerate().map(inside));
    match Point::at(&run.oracle, form, run.x()) {
        Err(stop) if stop.is_not_finite() && inside != run.x() => {
            Point::at(&run.oracle, form, &inside)
        }
        point => point,
    }
}
