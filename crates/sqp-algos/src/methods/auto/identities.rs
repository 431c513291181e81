//! Equalities that hold everywhere, such as sin²x + cos²x = 1.
//!
//! The derivatives of such a row are only rounding error, and scaling would make a constraint of them.
//! A row in tiny units looks the same at one point, but its derivatives vary smoothly.

use sqp_core::vector::axpy;

use super::{
    iterate::{Limits, Point, finite},
    site::Site,
    units::LEAST_OF_TERMS,
    vectors::{difference, larger, random_vector, row_range, times},
};
use crate::status::Stop;

/// Only a row that changes by less than this, as a variable moves by its scale, is looked at.
const SUSPECT: f64 = 1e-9;

/// The probes lie this far from the iterate and this near each other, against the scales.
const DISTANCE: f64 = 0.1;
const SPACING: f64 = 1e-6;
const PROBES: u64 = 6;

/// Derivatives that change by this share between probes are not smooth.
const ERRATIC: f64 = 0.1;

/// An identity is allowed this many times the largest error that it has shown.
const ALLOWANCE: f64 = 1e3;

/// Each identity's row, in rising order, and the error to allow it.
pub(super) fn find(site: Site) -> Result<Vec<(usize, f64)>, Stop> {
    let (form, scales) = (site.form, &site.units.scales);
    let size = |entries: &[f64], row: usize| {
        let columns = site
            .point
            .jacobian
            .iter()
            .flat_map(|jacobian| jacobian.row(row));
        columns
            .zip(entries)
            .fold(0.0, |size, ((column, _), value)| {
                larger(size, (value * scales[column]).abs())
            })
    };
    let entries = |point: &Point, row: usize| {
        point.jacobian.as_ref().map_or(Vec::new(), |jacobian| {
            jacobian.values()[row_range(jacobian, row)].to_vec()
        })
    };
    let is_suspect = |&row: &usize| {
        site.point.constraints[row].abs() <= SUSPECT
            && site.units.rows[row]
                <= larger(SUSPECT, 2.0 * LEAST_OF_TERMS * form.targets[row].abs())
            && form.slack_rows.binary_search(&row).is_err()
            && !entries(site.point, row).is_empty()
    };
    let suspects: Vec<usize> = (0..site.oracle().m).filter(is_suspect).collect();
    if suspects.is_empty() {
        return Ok(Vec::new());
    }

    let (limits, mut probe) = (Limits::of(form), site.point.clone());
    // For each suspect: its latest derivatives, their largest size and change, and its largest value.
    let mut seen = vec![(Vec::new(), 0.0, 0.0, 0.0); suspects.len()];
    for seed in 1..=PROBES {
        let mut direction = random_vector(form.size(), 0);
        axpy(
            SPACING / DISTANCE,
            &random_vector(form.size(), seed),
            &mut direction,
        );
        probe.place(site, &limits, DISTANCE, &times(&direction, scales))?;
        if !(site.units.violation(&probe.constraints).is_finite()
            && finite(probe.differentiate_constraints(site.oracle(), form))?)
        {
            return Ok(Vec::new());
        }
        for (&row, (last, largest, change, value)) in suspects.iter().zip(&mut seen) {
            let now = entries(&probe, row);
            *largest = larger(*largest, size(&now, row));
            *change = larger(*change, size(&difference(&now, last), row));
            (*value, *last) = (larger(*value, probe.constraints[row].abs()), now);
        }
    }
    let identity = |(row, (_, largest, change, value)): (usize, (Vec<f64>, f64, f64, f64))| {
        let error = larger(value, largest);
        (change > ERRATIC * largest && error <= SUSPECT).then_some((row, ALLOWANCE * error))
    };
    Ok(suspects
        .into_iter()
        .zip(seen)
        .filter_map(identity)
        .collect())
}
