//! A result as plain text.

use std::{
    fmt::Display,
    io::{self, Write},
};

use sqp_algos::{Bounds, Status};

use crate::{
    printable::printable,
    result_file::Report,
    task::{Sense, Task},
};

/// The most entries of a vector that are listed.
pub const SHOWN: usize = 10;

pub fn field(out: &mut dyn Write, name: &str, value: impl Display) -> io::Result<()> {
    writeln!(out, "{name:<16} {}", printable(value))
}

/// Ten significant digits, with an exponent only where plain digits would be hard to read.
pub fn real(value: f64) -> String {
    if value == 0.0 {
        return "0".into();
    }
    if !(1e-3..1e9).contains(&value.abs()) {
        return scientific(value, 9);
    }
    let decimals = (9.0 - value.abs().log10().floor()) as usize;
    format!("{value:.decimals$}")
}

/// With a signed exponent of two digits, so that columns line up.
pub fn scientific(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$e}");
    let Some((digits, exponent)) = text.split_once('e') else {
        return text;
    };
    format!("{digits}e{:+03}", exponent.parse().unwrap_or(0))
}

pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

pub fn write(out: &mut dyn Write, task: &Task, report: &Report) -> io::Result<()> {
    write_problem(out, task)?;
    write_run(out, task, report)?;
    let (names, errors) = (
        |j| task.problem.variable_name(j),
        report.standard_errors.flatten(),
    );
    let bounds = task.problem.variable_bounds();
    let marks = bounds
        .zip(report.x)
        .map(|(bounds, &x)| variable_mark(bounds, x));
    write_vector(out, ["variable", "value"], names, report.x, errors, marks)?;
    write_multipliers(out, task, report)
}

const AT_LOWER: &str = "at lower bound";
const AT_UPPER: &str = "at upper bound";

fn variable_mark(bounds: Bounds, x: f64) -> Option<&'static str> {
    let bounds = bounds.effective();
    match (x <= bounds.lower(), x >= bounds.upper()) {
        (true, true) => Some("fixed"),
        (true, false) => Some(AT_LOWER),
        (false, true) => Some(AT_UPPER),
        (false, false) => None,
    }
}

/// An inactive row has a multiplier of exactly zero. The sign is that of a minimisation.
fn row_mark(bounds: Bounds, multiplier: f64) -> Option<&'static str> {
    let is_active = bounds.lower() != bounds.upper() && multiplier.abs() > 0.0;
    is_active.then_some(if multiplier < 0.0 { AT_LOWER } else { AT_UPPER })
}

/// How the run went, and its notes.
pub fn write_run(out: &mut dyn Write, task: &Task, report: &Report) -> io::Result<()> {
    field(out, "method", report.method)?;
    field(
        out,
        "status",
        format_args!("{} ({})", report.status, report.message),
    )?;
    let estimated = if report.exact || report.stationarity.is_nan() {
        String::new()
    } else if report.objective_standard_error > 0.0 {
        let error = scientific(report.objective_standard_error, 1);
        format!(" (estimated, standard error {error})")
    } else {
        " (estimated)".into()
    };
    let sense = if report.sense == Sense::Maximize {
        " (maximised)"
    } else {
        ""
    };
    field(
        out,
        "objective",
        format_args!("{}{sense}{estimated}", real(report.objective)),
    )?;
    if let Some(bound) = report.gap_bound.flatten() {
        let bound = scientific(bound, 1);
        field(
            out,
            "gap",
            format_args!("at most {bound} from the local optimum, with 95% confidence"),
        )?;
    }
    field(out, "feasibility", scientific(report.feasibility, 2))?;
    field(
        out,
        "stationarity",
        scientific(report.stationarity, 2)
            + if estimated.is_empty() {
                ""
            } else {
                " (estimated)"
            },
    )?;
    if task.view().has_inequalities() {
        field(
            out,
            "complementarity",
            scientific(report.complementarity, 2),
        )?;
    }
    field(out, "iterations", report.iterations)?;
    let samples = &report.samples;
    let (value, gradient, hessian) = (samples.value, samples.gradient, samples.hessian);
    let name = if task.view().is_sampled() {
        "samples"
    } else {
        "evaluations"
    };
    let constraint = match samples.constraint {
        0 => String::new(),
        count => format!(", {count} constraint"),
    };
    field(
        out,
        name,
        format_args!("{value} value, {gradient} gradient, {hessian} Hessian{constraint}"),
    )?;
    if let Some(passes) = report.passes {
        field(out, "passes", format_args!("{passes:.2}"))?;
    }
    field(out, "seconds", format_args!("{:.4}", report.seconds))?;
    for note in &report.notes {
        field(out, "note", note)?;
    }
    Ok(())
}

pub fn write_multipliers(out: &mut dyn Write, task: &Task, report: &Report) -> io::Result<()> {
    let names = |i| task.problem.constraint_name(i);
    let rows = task.problem.constraint_bounds().zip(&report.multipliers);
    // Until a run has converged, its multipliers do not tell which rows are active.
    let marks = rows.map(|(bounds, &multiplier)| {
        row_mark(bounds, report.sense.orient(multiplier))
            .filter(|_| report.status == Status::Converged)
    });
    write_vector(
        out,
        ["constraint", "multiplier"],
        names,
        &report.multipliers,
        None,
        marks,
    )?;
    let estimates = &report.constraint_estimates;
    let (values, errors): (Vec<_>, Vec<_>) = estimates
        .iter()
        .map(|estimate| (estimate.value, estimate.standard_error))
        .unzip();
    let names = |index: usize| names(estimates[index].row);
    write_vector(
        out,
        ["constraint", "mean"],
        names,
        &values,
        Some(&errors),
        std::iter::empty(),
    )
}

pub fn write_problem(out: &mut dyn Write, task: &Task) -> io::Result<()> {
    let problem = &task.problem;
    let rows = problem.objective().population();
    let sizes = [
        rows.map(|rows| counted(rows, "row")),
        Some(counted(problem.variable_count(), "variable")),
        Some(counted(problem.constraint_count(), "constraint")),
    ];
    let sizes = Vec::from_iter(sizes.into_iter().flatten()).join(", ");
    field(out, "problem", format_args!("{}: {sizes}", task.name))
}

fn write_vector(
    out: &mut dyn Write,
    [kind, quantity]: [&str; 2],
    name_of: impl Fn(usize) -> String,
    values: &[f64],
    errors: Option<&[f64]>,
    mut marks: impl Iterator<Item = Option<&'static str>>,
) -> io::Result<()> {
    if values.is_empty() {
        return Ok(());
    }
    let names = Vec::from_iter((0..values.len().min(SHOWN)).map(name_of).map(printable));
    let width = names
        .iter()
        .map(|name| name.chars().count())
        .fold(15, usize::max);
    let heading = errors.map_or("", |_| "   standard error");
    writeln!(out, "\n{kind:<width$} {quantity:>17}{heading}")?;
    for (index, name) in names.iter().enumerate() {
        let error = errors.map_or(String::new(), |errors| {
            format!("{:>17}", scientific(errors[index], 2))
        });
        let mark = marks
            .next()
            .flatten()
            .map_or(String::new(), |mark| format!("  {mark}"));
        writeln!(
            out,
            "{name:<width$} {:>17}{error}{mark}",
            real(values[index])
        )?;
    }
    write_rest(out, values.len() - names.len())?;
    match marks.flatten().count() {
        0 => Ok(()),
        count => writeln!(out, "{count} of those at a bound"),
    }
}

/// Says how many entries a list has left out.
pub fn write_rest(out: &mut dyn Write, count: usize) -> io::Result<()> {
    match count {
        0 => Ok(()),
        _ => writeln!(out, "and {count} more, in --json or --output"),
    }
}
