//! The first point on the exact constraints, found with almost no samples.

use sqp_core::{ExactObjective, vector::norm_inf};

use super::{
    site::{Landing, Site},
    steps::sizes_at,
    subproblem::{Form, ModelMatrix, Subproblem},
    surrogate::{Domain, reach_constraints},
};
use crate::{driver::Run, status::Stop};

/// The shortest Newton steps usually get there. If they do not, or leave the objective's domain, the exact
/// path looks for a point, and gives the verdict if there is none.
pub(super) fn find(run: &mut Run) -> Result<Vec<f64>, Stop> {
    match projected(run) {
        Ok(Some(x)) => Ok(x),
        Err(stop) if !stop.is_not_finite() && stop.status != crate::Status::Stalled => Err(stop),
        _ => reach_constraints(run),
    }
}

fn projected(run: &Run) -> Result<Option<Vec<f64>>, Stop> {
    let oracle = &run.oracle;
    let mut site = Site::at(oracle, run.x().to_vec())?;
    let violation = |site: &Site| norm_inf(&site.violations(oracle)[..oracle.exact_rows]);
    if violation(&site) == 0.0 {
        return Ok(Some(site.x));
    }
    let sizes = sizes_at(oracle, &site);
    let matrix = ModelMatrix {
        diagonal: sizes.iter().map(|size| size.powi(-2)).collect(),
        form: Form::Diagonal,
    };
    let mut subproblem = Subproblem::new(
        matrix,
        site.jacobian.clone(),
        vec![0.0; oracle.m],
        <_>::default(),
    );
    site.land(
        oracle,
        &mut subproblem,
        &vec![0; oracle.n + oracle.m],
        Landing::exact(&sizes, f64::INFINITY),
    )?;
    let is_found = violation(&site) <= run.tolerance && Domain(oracle).value(&site.x)?.is_finite();
    Ok(is_found.then_some(site.x))
}
