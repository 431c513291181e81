//! `sqp fit`.

mod args;
mod coefficients;
mod fitting;
#[cfg(feature = "mpi")]
mod mpi;
mod remarks;
mod report;
mod team;

use std::process::ExitCode;

use crate::{failure::Failure, run::Session};
pub use args::FitArgs;

pub fn fit(args: &FitArgs) -> Result<ExitCode, Failure> {
    if args.mpi {
        #[cfg(feature = "mpi")]
        return mpi::fit(args);
        #[cfg(not(feature = "mpi"))]
        return Err(Failure::new(
            "--mpi needs a build of sqp with `--features mpi`",
        ));
    }
    let session = Session::new(&args.run, &args.inputs(), true)?;
    let reading = args.reader()?.read_all(&args.data)?;
    fitting::fit(args, session, reading, &team::Alone)
}
