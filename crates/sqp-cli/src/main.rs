#![doc = include_str!("../README.md")]

mod args;
mod cli;
mod commands;
mod failure;
mod logging;
mod output;
mod printable;
mod resources;
mod result_file;
mod run;
mod signals;
mod summary;
mod table_args;
mod task;

use std::{ffi::OsString, process::ExitCode};

use clap::Parser;

use cli::{Cli, Command};
use failure::Failure;

fn main() -> ExitCode {
    resources::prepare();
    // SAFETY: the process has only just begun, so no BLAS call can be under way.
    unsafe { sqp_linalg::stop_blas_threads() };
    signals::survive_file_size_limit();
    logging::start();
    dispatch(std::env::args_os().collect()).unwrap_or_else(|failure| {
        output::tell(format_args!("error: {failure}"));
        ExitCode::from(2)
    })
}

fn dispatch(words: Vec<OsString>) -> Result<ExitCode, Failure> {
    if commands::ampl::is_called(&words) {
        return commands::ampl::ampl(&words[1..]).map(|()| ExitCode::SUCCESS);
    }
    match Cli::parse_from(words).command {
        Command::Solve(args) => return commands::solve::solve(&args),
        Command::Fit(args) => return commands::fit::fit(&args),
        Command::Predict(args) => commands::predict::predict(&args)?,
        Command::Eval(args) => commands::model::eval(&args)?,
        Command::Convert(args) => commands::model::convert(&args)?,
        Command::Generate(args) => commands::generate::generate(&args)?,
        Command::List(args) => commands::list::list(&args)?,
    }
    Ok(ExitCode::SUCCESS)
}
