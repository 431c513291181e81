//! `cargo xtask bench --peers`: this project beside its peers, against the targets.
//!
//! Every measurement is made in a worker process, ours too. docs/benchmarks.md gives the method.

mod families;
mod job;
mod measure;
mod ours;
mod peers;
mod report;
mod session;
mod table;
mod worker;

use std::{
    env,
    error::Error,
    fs,
    io::{self, Write},
    path::{self, Path, PathBuf},
    process::ExitCode,
    thread,
    time::Instant,
};

use clap::{Parser, ValueEnum};
use tempfile::TempDir;

use crate::{
    families::{Family, SOLVERS},
    session::{Session, Settings},
};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// Runs this project beside IPOPT, POUNCE, Uno, SciPy and others, and holds it to its targets
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench --peers")]
struct Arguments {
    /// Run these families alone
    #[arg(long, value_name = "FAMILY", value_delimiter = ',')]
    only: Vec<Family>,
    /// Use small sizes, to try the benchmark out
    #[arg(long)]
    quick: bool,
    /// Leave out the runs at ten times the size
    #[arg(long)]
    no_tenfold: bool,
    /// The reference data [default: $SQP_DATA; without it, built-in problems and generated data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Where the results go [default: target/bench]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Multiply every time limit by this, on a slow or busy machine
    #[arg(long, value_name = "FACTOR", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    patience: u16,
    /// A Python that already has the peers [default: install them into target/peers-venv]
    #[arg(long, value_name = "FILE")]
    python: Option<PathBuf>,
    /// IPOPT's executable, for the engineering models [default: install conda-forge's into target/peers-ipopt]
    #[arg(long, value_name = "FILE")]
    ipopt: Option<PathBuf>,
    #[arg(long, hide = true)]
    worker: bool,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = if arguments.worker {
        ours::serve()
    } else {
        compare(arguments)
    };
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn compare(arguments: Arguments) -> Outcome {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("target");
    let target = env::var_os("CARGO_TARGET_DIR").map_or(workspace, PathBuf::from);
    let out = arguments.out.unwrap_or(target.join("bench"));
    let named = env::var_os("SQP_DATA").filter(|name| !name.is_empty());
    let data = arguments.data.or(named.map(PathBuf::from));
    if let Some(data) = data.as_ref().filter(|data| !data.is_dir()) {
        return Err(format!("the data folder {} does not exist", data.display()).into());
    }
    let scratch = fs::create_dir_all(&out)
        .and_then(|()| TempDir::with_prefix_in("scratch-", path::absolute(&out)?))
        .map_err(|error| format!("{}: {error}", out.display()))?;
    let install = || peers::install(&target.join("peers-venv"));
    let mut session = Session::new(Settings {
        data,
        quick: arguments.quick,
        tenfold: !arguments.no_tenfold,
        patience: arguments.patience.into(),
        python: arguments.python.map_or_else(install, Ok)?,
        ipopt: arguments.ipopt,
        ipopt_folder: target.join("peers-ipopt"),
        scratch,
    });
    session.report.notes = notes(&mut session);
    eprintln!("{}", session.report.notes.join("\n"));

    let wanted = |family: &&Family| arguments.only.is_empty() || arguments.only.contains(family);
    for family in Family::value_variants().iter().filter(wanted) {
        let (name, began) = (format!("{family:?}").to_lowercase(), Instant::now());
        session.report.family = name.clone();
        if let Err(cause) = family.run(&mut session) {
            session
                .report
                .claim(&name, &format!("not run: {cause}"), "–", "", false);
        }
        session.dismiss_workers();
        eprintln!("{name}: done in {:.0?}", began.elapsed());
        // The files hold every finished family, even if the run is interrupted.
        if let Err(cause) = session.report.write(&out, &SOLVERS) {
            eprintln!("warning: {cause}");
        }
    }
    let printed = write!(io::stdout(), "\n{}", session.report.markdown());
    session.report.write(&out, &SOLVERS)?;
    eprintln!("The results are in {}", out.display());
    Ok(printed?)
}

/// What a reader of the tables must know about the run.
fn notes(session: &mut Session) -> Vec<String> {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or(env::consts::ARCH, |(_, name)| name);
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let load = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    let load = load
        .split(' ')
        .next()
        .filter(|load| !load.is_empty())
        .unwrap_or("unknown");
    let mut notes = vec![
        format!(
            "Machine: {model}, {cores} cores, {}; load at the start: {load}.",
            env::consts::OS
        ),
        format!("Peers: {}.", session.describe_peers()),
    ];
    if let Ok(kernels) = env::var("OPENBLAS_CORETYPE") {
        notes.push(format!(
            "OPENBLAS_CORETYPE holds the system's OpenBLAS to its {kernels} kernels."
        ));
    }
    let warnings = [
        (
            session.settings.data.is_none(),
            "No reference data (`--data` or SQP_DATA): built-in problems and generated data stand in.",
        ),
        (
            session.settings.quick,
            "Quick sizes: the targets were not set for these.",
        ),
        (
            cfg!(debug_assertions),
            "This build has debug assertions, which slow our side.",
        ),
    ];
    let applying = warnings.into_iter().filter(|(applies, _)| *applies);
    notes.extend(applying.map(|(_, text)| format!("**{text}**")));
    notes
}
