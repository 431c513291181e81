//! The table of coefficients.

use std::{
    f64::consts::SQRT_2,
    io::{self, Write},
};

use serde::Serialize;
use sqp_algos::Problem;

use super::remarks::Remarks;
use crate::{
    printable::printable,
    summary::{real, scientific},
};

/// The normal distribution has 2.5% of its mass above this.
const QUANTILE: f64 = 1.959_963_984_540_054;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Side {
    Lower,
    Upper,
}

/// Why a coefficient is no ordinary estimate.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Remark {
    Separated,
    Undetermined,
    /// By constraints, or else by a perfect fit: its standard error is zero.
    Fixed,
}

/// A figure that does not exist is NaN, which JSON has as `null`.
#[derive(Serialize)]
pub struct Coefficient {
    name: String,
    estimate: f64,
    standard_error: f64,
    z: f64,
    p: f64,
    interval: [f64; 2],
    active_bound: Option<Side>,
    remark: Option<Remark>,
}

/// The first `count` coefficients.
pub fn table(
    problem: &Problem,
    x: &[f64],
    errors: Option<&[f64]>,
    remarks: &Remarks,
    count: usize,
) -> Vec<Coefficient> {
    let coefficient = |(j, bounds): (usize, sqp_algos::Bounds)| {
        let (estimate, standard_error) = (x[j], errors.map_or(f64::NAN, |errors| errors[j]));
        let active_bound = match estimate {
            _ if estimate <= bounds.lower() => Some(Side::Lower),
            _ if estimate >= bounds.upper() => Some(Side::Upper),
            _ => None,
        };
        let remark = match () {
            () if remarks.separated.binary_search(&j).is_ok() => Some(Remark::Separated),
            () if remarks.undetermined.binary_search(&j).is_ok() => Some(Remark::Undetermined),
            () => (standard_error == 0.0).then_some(Remark::Fixed),
        };
        let error = if remark.is_some() {
            f64::NAN
        } else {
            standard_error
        };
        let z = estimate / error;
        Coefficient {
            name: problem.variable_name(j),
            estimate,
            standard_error,
            z,
            p: libm::erfc(z.abs() / SQRT_2),
            interval: [-QUANTILE, QUANTILE].map(|quantile| estimate + quantile * error),
            active_bound,
            remark,
        }
    };
    problem
        .variable_bounds()
        .enumerate()
        .take(count)
        .map(coefficient)
        .collect()
}

/// Five significant digits.
fn brief(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if (1e-3..1e5).contains(&size) => {
            format!("{value:.*}", (4.0 - size.log10().floor()) as usize)
        }
        _ => scientific(value, 4),
    }
}

impl Coefficient {
    fn inference(&self) -> [String; 5] {
        let p: fn(f64) -> String = |p| {
            if p < 1e-4 {
                scientific(p, 1)
            } else {
                format!("{p:.4}")
            }
        };
        let [lower, upper] = self.interval;
        let figures = [
            (self.standard_error, brief as fn(f64) -> String),
            (self.z, |z| format!("{z:.2}")),
            (self.p, p),
            (lower, brief),
            (upper, brief),
        ];
        figures.map(|(value, format)| {
            if value.is_nan() {
                "-".into()
            } else {
                format(value)
            }
        })
    }

    fn comment(&self) -> &'static str {
        match (self.remark, self.active_bound) {
            (Some(Remark::Separated), _) => "  separated: no finite estimate",
            (Some(Remark::Undetermined), _) => "  undetermined",
            (_, Some(Side::Lower)) => "  lower bound active",
            (_, Some(Side::Upper)) => "  upper bound active",
            (Some(Remark::Fixed), None) => "  fixed",
            (None, None) => "",
        }
    }
}

pub fn write(out: &mut dyn Write, table: &[Coefficient], has_errors: bool) -> io::Result<()> {
    let width = table
        .iter()
        .map(|row| printable(&row.name).chars().count())
        .fold(15, usize::max);
    let inference = |[error, z, p, lower, upper]: [String; 5]| match has_errors {
        true => format!(" {error:>14} {z:>8} {p:>8} {lower:>11} {upper:>11}"),
        false => String::new(),
    };
    let headings = inference(["standard error", "z", "p", "2.5%", "97.5%"].map(String::from));
    writeln!(out, "\n{:<width$} {:>17}{headings}", "variable", "estimate")?;
    for row in table {
        let (name, estimate) = (printable(&row.name), real(row.estimate));
        writeln!(
            out,
            "{name:<width$} {estimate:>17}{}{}",
            inference(row.inference()),
            row.comment()
        )?;
    }
    Ok(())
}
