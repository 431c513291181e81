//! The flags and value parsers that several commands share.

use std::{path::PathBuf, time::Duration};

use clap::Args;
use sqp_algos::Options;

use crate::failure::Failure;

/// What `solve` and `fit` share.
#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub solver: SolverArgs,
    #[command(flatten)]
    pub output: OutputArgs,
    #[command(flatten)]
    pub checkpoint: CheckpointArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Solver", allow_negative_numbers = true)]
pub struct SolverArgs {
    /// The algorithm; `sqp list` names them
    #[arg(long, value_name = "NAME", default_value = "auto")]
    method: String,
    /// One of the method's own options; may be repeated
    #[arg(long, value_name = "OPTION=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// The tolerance on feasibility and on relative stationarity
    #[arg(long, default_value = "1e-6", allow_hyphen_values = true, value_parser = number)]
    tol: f64,
    /// Fixes the result, whatever the number of threads
    #[arg(long, default_value = "0", value_parser = count)]
    seed: u64,
    /// The most iterations [default: the method's own limit]
    #[arg(long, value_name = "N", value_parser = count)]
    max_iter: Option<u64>,
    /// The most rows or draws read, for any purpose
    #[arg(long, value_name = "N", value_parser = count)]
    max_samples: Option<u64>,
    /// The most evaluations of the objective's value
    #[arg(long, value_name = "N", value_parser = count)]
    maxfev: Option<u64>,
    /// The most time in the solver
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
    /// The number of threads [default: one per core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Start from the x and multipliers of an earlier result
    #[arg(long, value_name = "RESULT.json")]
    pub warm_start: Option<PathBuf>,
    /// Also estimate the standard errors of x, for data or a noisy objective
    #[arg(long)]
    standard_errors: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// Print the result as one JSON object, and nothing else
    #[arg(long)]
    pub json: bool,
    /// Write that JSON object to a file
    #[arg(long, short, value_name = "RESULT.json")]
    pub output: Option<PathBuf>,
    /// Write one row for each iteration
    #[arg(long, value_name = "FILE.csv")]
    pub trace: Option<PathBuf>,
    /// Draw the residuals, the step size and the batch size
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Show no progress on a terminal
    #[arg(long, short)]
    pub quiet: bool,
    /// Show every iteration on standard error, terminal or not
    #[arg(long, conflicts_with = "quiet")]
    pub verbose: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Long runs")]
pub struct CheckpointArgs {
    /// Save the run's state to this file, at intervals and when it ends
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// The time between two saves
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub checkpoint_interval: Duration,
    /// Continue from FILE, or from the file of --checkpoint if that exists
    #[arg(long, value_name = "FILE")]
    pub resume: Option<Option<PathBuf>>,
}

impl SolverArgs {
    pub fn options(&self) -> Result<Options, Failure> {
        let mut options = Options::new(self.method.parse()?)
            .with_tolerance(self.tol)?
            .with_seed(self.seed)
            .with_standard_errors(self.standard_errors);
        for (name, value) in &self.set {
            options = options.set(name, value)?;
        }
        if let Some(limit) = self.max_iter {
            options = options.with_max_iterations(limit);
        }
        if let Some(limit) = self.max_samples {
            options = options.with_max_samples(limit);
        }
        if let Some(limit) = self.maxfev {
            options = options.with_maxfev(limit);
        }
        if let Some(limit) = self.time_limit {
            options = options.with_time_limit(limit);
        }
        Ok(options)
    }
}

pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.trim().into(), value.trim().into()))
}

pub fn number(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or("expected a finite number")
}

/// Also takes `1e6`.
pub fn count(text: &str) -> Result<u64, &'static str> {
    text.parse().or_else(|_| match number(text) {
        Ok(real) if real.fract() == 0.0 && (0.0..u64::MAX as f64).contains(&real) => {
            Ok(real as u64)
        }
        _ => Err("expected a whole number from 0 to 1.8e19"),
    })
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    match number(text) {
        Ok(real) if real >= 0.0 => Ok(Duration::try_from_secs_f64(real).unwrap_or(Duration::MAX)),
        _ => Err("expected a number of seconds, zero or more"),
    }
}
