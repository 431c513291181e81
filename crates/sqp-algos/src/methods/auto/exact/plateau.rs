//! The last attempts at a point where no descent step lowers θ, before it is called infeasible.

use sqp_core::vector::{dot, norm_2, norm_inf, scale};

use super::{
    Kit,
    restoration::{NEGLIGIBLE_FALL, constraint_curvature, pressed, pulls},
};
use crate::{
    Status,
    methods::auto::{
        active_set::{self, Hold},
        curvature::Curvature,
        iterate::{Limits, Point},
        search::{Outcome, backtrack},
        site::Site,
        system::{Extras, Shifts, System},
        vectors::{largest_product, random_vector, times},
    },
    status::Stop,
};

/// Random directions tried at a point where neither slope nor curvature shows a way down.
const PROBES: u64 = 4;

/// The curvature of ½θ², against θ, that is worth following.
const DOWNWARD: f64 = 1e-8;

/// The lengths of a probe against the scales, the first where θ is flat, and the ratio of one to the last.
const PROBE_LENGTHS: (f64, f64) = (1.0, 1e-5);
const FLAT_PROBE_LENGTH: f64 = 1e4;
const PROBE_CUT: f64 = 0.25;

/// The least share of θ that a probe must remove.
const PROBE_FALL: f64 = 1e-9;

/// θ is at a minimum if its slope is below this, and clear of rounding by this factor.
const FLAT: f64 = 1e-4;
const CLEAR_OF_ROUNDING: f64 = 100.0;

/// How many constraints, and how many bounds, the message names.
const NAMED: usize = 3;

/// At a stationary point of θ, tries negative curvature, the direction in which all variables grow,
/// and a few random ones.
pub(super) fn leave(kit: &mut Kit, limits: &Limits) -> Result<Option<Point>, Stop> {
    let (site, mut trial) = (kit.site, kit.site.point.clone());
    let size = site.form.size();
    let mut downward = None;
    if let Some(curvature) = constraint_curvature(site, kit.curvature)? {
        let held = active_set::held(&pressed(site)?);
        let mut system = System::new(
            site,
            kit.newton,
            Extras {
                held: &held,
                ..Extras::default()
            },
            Some(&curvature),
        )?;
        system.factor(&Shifts::default())?;
        downward = system
            .downward(DOWNWARD * site.violation())?
            .map(|found| found.0);
    }
    let probes = (0..=PROBES).map(|seed| {
        times(
            &if seed == 0 {
                vec![1.0; size]
            } else {
                random_vector(size, seed)
            },
            &site.units.scales,
        )
    });
    for mut direction in downward.into_iter().chain(probes) {
        scale(site.units.length(&direction).recip(), &mut direction);
        // Where θ is flat, the scales were guesses and may be far too small.
        trial.place(site, limits, 1.0, &direction)?;
        let is_flat = (site.units.violation(&trial.constraints) - site.violation()).abs()
            < FLAT * site.violation();
        let found = backtrack(
            site.run,
            (
                if is_flat {
                    FLAT_PROBE_LENGTH
                } else {
                    PROBE_LENGTHS.0
                },
                PROBE_LENGTHS.1,
            ),
            |length| {
                let downhill = length.copysign(0.0 - dot(&site.point.gradient, &direction));
                for signed in [downhill, -downhill] {
                    trial.place(site, limits, signed, &direction)?;
                    if site.units.violation(&trial.constraints)
                        < (1.0 - PROBE_FALL) * site.violation()
                        && trial.complete(site)?
                    {
                        return Ok(Outcome::Accepted);
                    }
                }
                Ok(Outcome::Cut(PROBE_CUT))
            },
        )?;
        if found.is_some() {
            return Ok(Some(trial));
        }
    }
    Ok(None)
}

/// Decides what a θ that cannot be lowered means.
pub(super) fn verdict(site: Site, curvature: &Curvature) -> Result<Stop, Stop> {
    let (problem, violation) = (site.oracle().problem(), site.violation());
    let slope = site
        .point
        .transpose_product(site.oracle(), site.form, &pulls(site))?;
    let (mut free, holds) = (times(&slope, &site.units.scales), pressed(site)?);
    let mut pressures = Vec::new();
    for (index, held) in active_set::held(&holds).into_iter().enumerate() {
        if held || site.form.is_fixed(index) {
            pressures.push((std::mem::take(&mut free[index]).abs(), index));
        }
    }
    let largest = norm_inf(&site.point.constraints);
    // Where θ bends sharply, a steeper slope still leaves nothing to gain.
    let scales = &site.units.scales;
    let bend = constraint_curvature(site, curvature)?.map_or(0.0, |curvature| {
        largest_product(&curvature.row_sums(scales), scales)
    });
    let flat = FLAT.max((NEGLIGIBLE_FALL * bend / site.units.objective).sqrt());
    if norm_2(&free) > flat * violation || violation <= CLEAR_OF_ROUNDING * site.rounding() {
        return Ok(Stop::stalled(format!(
            "no step lowers the violation of the constraints, {largest:.3e}"
        )));
    }
    let scaled = times(&site.point.constraints, &site.units.weights);
    let rows = strongest(
        scaled.iter().map(|value| value.abs()).zip(0..).collect(),
        violation,
        |row| {
            format!(
                "{} (off by {:.3e})",
                problem.constraint_name(row),
                site.point.constraints[row].abs()
            )
        },
    );
    pressures.retain(|pressure| pressure.1 < site.form.variables);
    let bounds = strongest(pressures, violation, |index| {
        let (name, bounds) = (problem.variable_name(index), site.form.interval(index));
        match holds[index] {
            Hold::Lower => format!("{name} >= {}", bounds.lower()),
            Hold::Upper => format!("{name} <= {}", bounds.upper()),
            Hold::Free => format!("{name} = {}", bounds.lower()),
        }
    });
    let against = if bounds.is_empty() {
        bounds
    } else {
        format!(", against the bounds {bounds}")
    };
    let advice = if site.oracle().has_linear_constraints() {
        ""
    } else {
        "; another start may find a feasible point"
    };
    let message = format!(
        "the violation of the constraints has a local minimum of {largest:.3e}, most of all in {rows}{against}{advice}"
    );
    Ok(Stop::new(Status::Infeasible, message))
}

/// The names of the few largest, among those that matter beside `violation`.
fn strongest(
    mut sizes: Vec<(f64, usize)>,
    violation: f64,
    name: impl Fn(usize) -> String,
) -> String {
    sizes.retain(|size| size.0 > FLAT * violation);
    sizes.sort_by(|a, b| b.0.total_cmp(&a.0));
    let names: Vec<String> = sizes.iter().take(NAMED).map(|size| name(size.1)).collect();
    match sizes.len().saturating_sub(NAMED) {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}
