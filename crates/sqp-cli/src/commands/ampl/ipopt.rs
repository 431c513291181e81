//! IPOPT's options and its words for an ending, so that a script written for it runs unchanged.

use std::{fs, io::ErrorKind, path::PathBuf};

use sqp_algos::{Method, Status};

use super::keywords::{Pair, normalised, pairs_in};
use crate::{args::number, failure::Failure};

/// The options of IPOPT 3.14 that only steer its own algorithm or its log.
const TUNING: &str = include_str!("ipopt_tuning.txt");
/// Those of linear solvers that only some builds have.
const TUNING_PREFIXES: [&str; 2] = ["wsmp_", "pardisomkl_"];

const OPTION_FILE: &str = "option_file_name";
const DEFAULT_OPTION_FILE: &str = "ipopt.opt";

/// IPOPT's options that have a meaning here.
pub const HONOURED: [(&str, &str); 11] = [
    ("maxit", "as max_iter"),
    (
        "max_cpu_time",
        "as time_limit; the least of the three holds",
    ),
    ("max_wall_time", "the same"),
    ("constr_viol_tol", "lowers the tolerance to this"),
    ("dual_inf_tol", "the same"),
    ("compl_inf_tol", "the same"),
    (
        "print_level",
        "0 prints nothing, and 5 or more every iteration",
    ),
    ("output_file", "a file for the final message"),
    ("hessian_approximation", "exact, or limited-memory for BFGS"),
    ("warm_start_init_point", "no ignores the model's duals"),
    (OPTION_FILE, "a file of more keywords, by default ipopt.opt"),
];

/// What IPOPT's options ask for, beyond our own keywords.
#[derive(Default)]
pub struct Wishes {
    pub is_silent: bool,
    pub is_cold: bool,
    pub log: Option<PathBuf>,
    pub notes: Vec<String>,
}

pub fn is_option(name: &str) -> bool {
    HONOURED.iter().any(|option| option.0 == name) || is_tuning(name)
}

fn is_tuning(name: &str) -> bool {
    TUNING.split_whitespace().any(|known| known == name)
        || TUNING_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        // The restoration phase may have its own value of any option.
        || name.strip_prefix("resto.").is_some_and(|name| is_option(name) || ["tol", "max_iter"].contains(&name))
}

/// Adds the file of options, which has the last word as in IPOPT, and turns IPOPT's options into ours.
pub fn translate(mut pairs: Vec<Pair>) -> Result<(Vec<Pair>, Wishes), Failure> {
    let mut wishes = Wishes::default();
    let from_file = read_file(last(&pairs, OPTION_FILE), &mut wishes)?;
    pairs.extend(from_file);
    let method = last(&pairs, "method").map_or(Ok(Method::Auto), str::parse)?;
    let (mut ours, mut unused) = (Vec::new(), Vec::new());
    let mut set = |name: &str, value: &str| ours.push((name.to_owned(), value.to_owned()));
    for (given, value) in &pairs {
        let name = normalised(given);
        let refuse = |cause: &str| Err(Failure::new(format_args!("`{given}={value}`: {cause}")));
        match (name.as_str(), value.to_ascii_lowercase().as_str()) {
            _ if method.parameters().iter().any(|own| own.name() == name) => set(given, value),
            ("maxit", _) => set("max_iter", value),
            ("print_level", level) => {
                let Ok(level @ 0..=12) = level.parse::<u8>() else {
                    return refuse("expected a whole number from 0 to 12");
                };
                wishes.is_silent = level == 0;
                set("outlev", if level < 5 { "0" } else { "1" });
            }
            ("output_file", _) => wishes.log = Some(value.into()),
            ("hessian_approximation", kind @ ("exact" | "limited-memory")) => match method {
                Method::Auto if kind == "exact" => set("curvature", "best"),
                Method::Auto => set("curvature", "quasi-newton"),
                _ => unused.push(name),
            },
            ("hessian_approximation", _) => return refuse("expected exact or limited-memory"),
            ("warm_start_init_point", answer @ ("yes" | "no")) => wishes.is_cold = answer == "no",
            ("warm_start_init_point", _) => return refuse("expected yes or no"),
            // These two would change the problem, so they cannot be passed over.
            ("obj_scaling_factor", _) if real(given, value)? <= 0.0 => {
                return refuse("state a maximisation in the model");
            }
            ("nlp_lower_bound_inf" | "nlp_upper_bound_inf", _)
                if real(given, value)?.abs() < 1e19 =>
            {
                return refuse("only a bound of 1e19 or more means none; leave such bounds out");
            }
            _ if is_tuning(&name) => unused.push(name),
            _ if is_option(&name) || name == "tol" => {}
            _ => set(given, value),
        }
    }
    let least = |names: &[&str], first: Option<f64>| {
        let mut given = names
            .iter()
            .filter_map(|&name| Some(real(name, last(&pairs, name)?)));
        given.try_fold(first, |least, value| {
            value.map(|value| Some(least.map_or(value, |least: f64| least.min(value))))
        })
    };
    if let Some(limit) = least(&["time_limit", "max_cpu_time", "max_wall_time"], None)? {
        set("time_limit", &limit.to_string());
    }
    let tolerance = least(&["tol"], None)?.or(Some(sqp_algos::Options::default().tolerance()));
    if let Some(tolerance) = least(
        &["constr_viol_tol", "dual_inf_tol", "compl_inf_tol"],
        tolerance,
    )? {
        set("tol", &tolerance.to_string());
    }
    if !unused.is_empty() {
        unused.sort();
        unused.dedup();
        let names = unused.join(", ");
        wishes.notes.push(format!(
            "these options of IPOPT have no effect here: {names}"
        ));
    }
    Ok((ours, wishes))
}

fn last<'p>(pairs: &'p [Pair], name: &str) -> Option<&'p str> {
    let found = pairs.iter().rfind(|pair| normalised(&pair.0) == name);
    found.map(|pair| pair.1.as_str())
}

/// IPOPT takes Fortran's exponents too.
fn real(name: &str, value: &str) -> Result<f64, Failure> {
    number(&value.replace(['d', 'D'], "e"))
        .map_err(|cause| Failure::new(format_args!("`{name}={value}`: {cause}")))
}

/// As in IPOPT, a file that is missing is no error, and an empty name asks for none.
fn read_file(named: Option<&str>, wishes: &mut Wishes) -> Result<Vec<Pair>, Failure> {
    let path = named.unwrap_or(DEFAULT_OPTION_FILE);
    let text = match fs::read(path) {
        Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let is_missed = named.is_some_and(|name| !name.is_empty());
            wishes
                .notes
                .extend(is_missed.then(|| format!("there is no file of options {path}")));
            return Ok(Vec::new());
        }
        Err(error) => return Err(Failure::at(path.as_ref(), error)),
    };
    wishes.notes.extend(
        named
            .is_none()
            .then(|| format!("using the options in {path}")),
    );
    let lines = text.trim_start_matches('\u{feff}').lines();
    let stated =
        Vec::from_iter(lines.map(|line| line.split_once('#').map_or(line, |parts| parts.0)));
    pairs_in(&stated.join("\n"), &[]).map_err(|cause| Failure::at(path.as_ref(), cause))
}

/// Pyomo's APPSI interface reads the ending from these words, and not from the code.
pub fn ending(status: Status) -> &'static str {
    match status {
        Status::Converged => "Optimal Solution Found",
        Status::Infeasible => "Problem may be infeasible",
        Status::Unbounded => "The problem might be unbounded",
        Status::IterationLimit => "Maximum Number of Iterations Exceeded",
        Status::TimeLimit => "Maximum CPU Time Exceeded",
        _ => "No solution found",
    }
}
