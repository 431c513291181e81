//! Which problems this path takes, and its first iterate.

use sqp_core::vector::{axpy, norm_inf};

use super::{Flow, Memory, SecantSteps, metric::Metric, rough};
use crate::{
    driver::Run,
    methods::auto::{
        AutoSettings, barrier,
        curvature::Curvature,
        exact::Outset,
        formulation::Formulation,
        identities,
        iterate::{Limits, Point},
        site::Site,
        sizes,
        units::Units,
        vectors::{largest_product, random_vector, times},
        watch::Watch,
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

/// The probes of a plateau have so many widths, each √2 times the last, from this share of the sizes.
const RUNGS: u64 = 30;
const NARROWEST_PROBE: f64 = 0.02;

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
        let mut form = Formulation::new(&run.oracle);
        let (mut point, mut noise) = first_point(run, &form)?;
        if noise.is_none()
            && let Some(x) = off_plateau(run, &form, &point)?
        {
            run.place(&x);
            (point, noise) = first_point(run, &form)?;
        }
        let (oracle, n) = (&run.oracle, run.oracle.n);
        if let Some(noise) = noise {
            let sizes = plain_sizes(&form, &point.x[..n]);
            let widths = Vec::from_iter(sizes.iter().map(|size| rough::FIRST_WIDTH * size));
            let units = Units::new(oracle, &form, &point, sizes)?;
            let mut state = Self::new(form, point, units, &vec![1.0; n]);
            state.record(run)?;
            state.open_region(run, &widths, &noise)?;
            return Ok(Some(state));
        }
        if n > MOST_VARIABLES && !oracle.differences_objective() && oracle.largest_population() == 0
        {
            return Ok(None);
        }
        let bends = oracle.objective_bends();
        let sizes = sizes::infer(oracle, &form, &point, (run.x(), Outset::Cold), &bends)?;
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
        let mut state = Self::new(form, point, units, &diagonal);
        state.memory.is_sized = bends.iter().any(|&bend| bend > 0.0);
        Ok((state.assess(run, false)? == Flow::Continue(())).then_some(state))
    }

    fn new(form: Formulation, point: Point, units: Units, diagonal: &[f64]) -> Self {
        Self {
            watch: Watch::new(&point, &units),
            metric: Metric::diagonal(diagonal),
            memory: Memory {
                multipliers: vec![0.0; point.constraints.len()],
                weights: vec![0.0; point.constraints.len()],
                last_step: vec![0.0; diagonal.len()],
                ..Memory::default()
            },
            form,
            point,
            units,
            plan: None,
        }
    }
}

/// The sizes that the start suggests by itself.
fn plain_sizes(form: &Formulation, x: &[f64]) -> Vec<f64> {
    let size =
        |(index, &x): (usize, &f64)| form.within_width(index, if x == 0.0 { 1.0 } else { x.abs() });
    x.iter().enumerate().map(size).collect()
}

/// The point with its derivatives; or without, and with the functions' noise, if they are too coarse to difference.
fn sounded(run: &Run, form: &Formulation, x: &[f64]) -> Result<(Point, Option<Vec<f64>>), Stop> {
    let (oracle, x) = (&run.oracle, &form.embed(x)[..form.variables]);
    let mut point = Point {
        x: form.embed(x),
        objective: oracle.value(x)?,
        constraints: vec![0.0; oracle.m],
        gradient: vec![0.0; form.size()],
        jacobian: Some(oracle.new_jacobian()?),
        terms: vec![0.0; oracle.m],
    };
    oracle.expect_finite(point.objective, &[])?;
    point.evaluate_constraints(oracle, form, &Limits::of(form))?;
    oracle.expect_finite(0.0, &point.constraints)?;
    let has_gradient = oracle.offered_gradient(x, &mut point.gradient[..x.len()])?;
    let noise = rough::coarse_noise(run, form, &point, &plain_sizes(form, x))?;
    if noise.is_none() {
        point.differentiate_constraints(oracle, form)?;
        if !has_gradient {
            oracle.gradient_knowing((x, point.objective), &mut point.gradient[..x.len()])?;
        }
    }
    Ok((point, noise))
}

/// The nearest probe that lowers the violation of rows which are constant around the point, as a rate of zero
/// is. Their differences would show no way, and a step from far off would never find the way back.
fn off_plateau(run: &Run, form: &Formulation, point: &Point) -> Result<Option<Vec<f64>>, Stop> {
    let (oracle, n) = (&run.oracle, form.variables);
    let Some(jacobian) = point
        .jacobian
        .as_ref()
        .filter(|_| oracle.differences_rows())
    else {
        return Ok(None);
    };
    let is_flat = |&row: &usize| {
        point.constraints[row].abs() > run.tolerance
            && jacobian.row(row).all(|entry| entry.1 == 0.0)
    };
    let flat = Vec::from_iter((0..oracle.m).filter(is_flat));
    if flat.is_empty() {
        return Ok(None);
    }
    let violation = |point: &Point| {
        flat.iter()
            .map(|&row| point.constraints[row].abs())
            .sum::<f64>()
    };
    let (sizes, mut trial) = (plain_sizes(form, &point.x[..n]), point.clone());
    for rung in 0..RUNGS {
        let width = NARROWEST_PROBE * 2_f64.sqrt().powi(rung as i32);
        for direction in [
            vec![1.0; n],
            random_vector(n, 2 * rung),
            random_vector(n, 2 * rung + 1),
        ] {
            for width in [width, -width] {
                let mut x = point.x[..n].to_vec();
                axpy(width, &times(&direction, &sizes), &mut x);
                trial.x = form.embed(&x);
                trial.evaluate_constraints(oracle, form, &Limits::of(form))?;
                if rung == 0 && violation(&trial) != violation(point) {
                    // A stationary point of a smooth row, which its curvature shows the way from.
                    return Ok(None);
                }
                if violation(&trial) < violation(point)
                    && norm_inf(&trial.constraints).is_finite()
                    && trial.evaluate_objective(oracle)?
                {
                    return Ok(Some(trial.x[..n].to_vec()));
                }
            }
        }
    }
    Ok(None)
}

/// At the start, or inside its bounds if a function is infinite on them.
fn first_point(run: &Run, form: &Formulation) -> Result<(Point, Option<Vec<f64>>), Stop> {
    let inside = |(index, &x): (usize, &f64)| {
        barrier::inside(
            x,
            form.interval(index),
            if x == 0.0 { 1.0 } else { x.abs() },
            1.0,
        )
    };
    let inside = Vec::from_iter(run.x().iter().enumerate().map(inside));
    match sounded(run, form, run.x()) {
        Err(stop) if stop.is_not_finite() && inside != run.x() => sounded(run, form, &inside),
        point => point,
    }
}
