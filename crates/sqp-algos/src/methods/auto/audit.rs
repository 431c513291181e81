//! The verdict for a point that `auto` did not reach itself, or whose gradient the driver sampled.

use sqp_core::Batch;

use super::{
    CurvatureChoice,
    curvature::Curvature,
    exact::Outset,
    examination::{Finding, examine},
    formulation::Formulation,
    iterate::Point,
    residuals::Residuals,
    site::Site,
    sizes,
    system::Factors,
    units::Units,
    verdict::{self, Demand, Standing},
};
use crate::{Status, driver::Run, status::Stop};

/// The samples behind the size of an endless source's Hessian.
const HESSIAN_SAMPLES: u64 = 16;

/// The run's iterate with its units and curvature.
struct Subject {
    form: Formulation,
    point: Point,
    units: Units,
    curvature: Curvature,
}

impl Subject {
    fn new(
        run: &Run,
        form: Formulation,
        point: Point,
        batch: Option<&Batch>,
    ) -> Result<Self, Stop> {
        let oracle = &run.oracle;
        let is_whole = oracle.has_hessian_matrix() && oracle.has_exact_values();
        let mut curvature = Curvature::choose(
            if is_whole {
                CurvatureChoice::Best
            } else {
                CurvatureChoice::Products
            },
            oracle,
        )?;
        let mut units = units(run, &form, &point)?;
        curvature.evaluate(
            Site {
                run,
                form: &form,
                units: &units,
                point: &point,
            },
            run.multipliers(),
            batch,
        )?;
        units.measure_objective(&point, &curvature.row_sums(&units.scales));
        Ok(Self {
            form,
            point,
            units,
            curvature,
        })
    }

    fn site<'s>(&'s self, run: &'s Run) -> Site<'s> {
        Site {
            run,
            form: &self.form,
            units: &self.units,
            point: &self.point,
        }
    }
}

/// Ends the run if its iterate, which meets the driver's rule, has converged in any units. If
/// `is_patient`, a point where the functions are flat will do.
pub(crate) fn exact(run: &mut Run, is_patient: bool) -> Result<(), Stop> {
    let look = || {
        let form = Formulation::new(&run.oracle);
        let point = Point::at(&run.oracle, &form, run.x())?;
        let subject = Subject::new(run, form, point, None)?;
        let site = subject.site(run);
        let residuals = Residuals::at(site, run.multipliers())?;
        let standing = Standing::of(
            site,
            &residuals,
            &subject.curvature,
            &[],
            Demand::lenient(run.tolerance),
        )?;
        if !(standing.is_met() || is_patient) {
            return Ok(None);
        }
        let factors = [&mut Factors::default(), &mut Factors::default()];
        let Finding::Correction {
            step: correction, ..
        } = examine(
            site,
            &residuals,
            &standing.firmly_held(site, &residuals)?,
            &subject.curvature,
            factors,
            false,
        )?
        else {
            return Ok(None);
        };
        let size = subject
            .point
            .objective
            .abs()
            .max(subject.units.objective / run.tolerance);
        let negligible = is_patient.then(|| verdict::negligible_fall(site, size));
        standing.verdict(site, &residuals, &correction, negligible)
    };
    within_budget(look())?
        .flatten()
        .map_or(Ok(()), |verdict| Err(verdict.grant(run)))
}

/// Whether the residuals of a mean `gradient`, each widened by its margin, are small against their
/// own terms. `spread` holds the standard deviation of each entry of one sample.
pub(crate) fn sampled(
    run: &Run,
    gradient: &[f64],
    margins: &[f64],
    spread: &[f64],
) -> Result<bool, Stop> {
    let look = || {
        let (form, point) = with_gradient(run, gradient)?;
        let subject = Subject::new(
            run,
            form,
            point,
            Some(&run.oracle.draw_for_check(HESSIAN_SAMPLES)),
        )?;
        let site = subject.site(run);
        let (mut residuals, demand) = (
            Residuals::at(site, run.multipliers())?,
            Demand::lenient(run.tolerance),
        );
        for (entry, margin) in residuals.stationarity.iter_mut().zip(margins) {
            *entry = entry.abs() + margin;
        }
        let standing = Standing::of(site, &residuals, &subject.curvature, spread, demand)?;
        // Noise keeps a row whose terms all vanish from getting small against them.
        Ok(standing.is_stationary
            && (standing.is_feasible
                || site.units.violation(&residuals.violations) <= demand.accuracy))
    };
    Ok(within_budget(look())?.unwrap_or(false))
}

/// Records the residuals that go with a gradient at the run's iterate, and returns ∇f + Gᵀλ + z.
pub(crate) fn record(
    run: &mut Run,
    objective: Option<f64>,
    gradient: &[f64],
    exact: bool,
) -> Result<Vec<f64>, Stop> {
    let (form, point) = with_gradient(run, gradient)?;
    let units = units(run, &form, &point)?;
    let residuals = Residuals::at(
        Site {
            run,
            form: &form,
            units: &units,
            point: &point,
        },
        run.multipliers(),
    )?;
    residuals.record(run, &point, objective, exact)?;
    Ok(residuals.stationarity)
}

/// The units from the larger of the iterate and the start.
fn units(run: &Run, form: &Formulation, point: &Point) -> Result<Units, Stop> {
    let start = run.oracle.problem().start();
    let given: Vec<f64> = run
        .x()
        .iter()
        .zip(start)
        .map(|(&x, &start)| if x.abs() < start.abs() { start } else { x })
        .collect();
    let sizes = sizes::infer(&run.oracle, form, point, (&given, Outset::Cold), &[])?;
    // A variable that went from zero to next to zero, with all its terms, has shown no size.
    let sizes = sizes.iter().zip(start).map(|(&size, &start)| {
        if start == 0.0 && sizes::is_needed(&[size]) {
            1.0
        } else {
            size
        }
    });
    Units::new(&run.oracle, form, point, sizes.collect())
}

fn with_gradient(run: &Run, gradient: &[f64]) -> Result<(Formulation, Point), Stop> {
    let (oracle, form) = (&run.oracle, Formulation::new(&run.oracle));
    let mut point =
        Point::on_constraints(oracle, &form, run.x(), Point::has_jacobian_matrix(oracle))?;
    point.gradient[..oracle.n].copy_from_slice(gradient);
    Ok((form, point))
}

/// An audit that the budget cannot pay for finds nothing.
fn within_budget<T>(outcome: Result<T, Stop>) -> Result<Option<T>, Stop> {
    match outcome {
        Err(stop) if stop.status == Status::SampleLimit => Ok(None),
        outcome => outcome.map(Some),
    }
}
