//! The Python environment that holds the peers.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use crate::Outcome;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/peers");

/// The environment's Python, after installing the pinned peers unless they are there.
pub fn install(environment: &Path) -> Outcome<PathBuf> {
    let python = environment.join(if cfg!(windows) {
        "Scripts/python.exe"
    } else {
        "bin/python"
    });
    let requirements = Path::new(FOLDER).join("requirements.txt");
    let (wanted, stamp) = (fs::read(&requirements)?, environment.join("installed.txt"));
    if python.exists() && fs::read(&stamp).is_ok_and(|installed| installed == wanted) {
        return Ok(python);
    }
    eprintln!("Installing the peers into {}", environment.display());
    run(Command::new("python3")
        .args(["-m", "venv"])
        .arg(environment))?;
    let pip = [
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "-r",
    ];
    run(Command::new(&python).args(pip).arg(&requirements))?;
    fs::write(stamp, wanted)?;
    Ok(python)
}

/// conda-forge's IPOPT, which has both METIS and a tuned OpenBLAS, after installing it unless it is there.
pub fn install_ipopt(environment: &Path) -> Outcome<PathBuf> {
    let ipopt = environment.join("bin/ipopt");
    let installs = |manager: &str| {
        let mut command = Command::new(manager);
        command.args([
            "create",
            "--yes",
            "--quiet",
            "--channel",
            "conda-forge",
            "--prefix",
        ]);
        let status = command.arg(environment).arg("ipopt=3.14.19").status();
        status.is_ok_and(|status| status.success())
    };
    if ipopt.exists() || ["micromamba", "mamba", "conda"].into_iter().any(installs) {
        return Ok(ipopt);
    }
    Err("it needs --ipopt FILE, or else micromamba, mamba or conda to install IPOPT".into())
}

pub fn worker(python: &Path) -> Command {
    script(python, "worker.py")
}

pub fn script(python: &Path, name: &str) -> Command {
    let mut command = Command::new(python);
    command.arg(Path::new(FOLDER).join(name));
    // Some machines set these for an old OpenBLAS. They would keep NumPy's from its best kernels.
    command
        .env_remove("OPENBLAS_CORETYPE")
        .env_remove("OPENBLAS_L2_SIZE");
    command
}

fn run(command: &mut Command) -> Outcome {
    let cause = match command.status() {
        Ok(status) if status.success() => return Ok(()),
        Ok(status) => status.to_string(),
        Err(error) => error.to_string(),
    };
    Err(format!("cannot install the peers, which need Python 3.11 or later with venv: {command:?} failed ({cause})").into())
}
