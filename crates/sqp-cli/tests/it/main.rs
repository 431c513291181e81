//! Tests through the binary, as a user or a script calls it.

mod ampl;
mod fit;
mod inequalities;
mod inference;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(unix)]
mod long_runs;
#[cfg(feature = "mpi")]
mod mpi;
mod solve;
mod spreadsheets;
mod support;
mod tables;
