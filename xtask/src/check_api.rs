//! Holds the libraries' public API against the released commit.

use std::process::Command;

use crate::{
    Outcome,
    process::{output_of, plain_cargo, run, workspace_root},
};

const RELEASE: &str = "fcc99a024057800d62d82093e744fa4a558baf84";

/// The published libraries that the release has.
const LIBRARIES: [&str; 8] = [
    "sqp-algos",
    "sqp-core",
    "sqp-linalg",
    "sqp-merit",
    "sqp-model",
    "sqp-mpi",
    "sqp-problems",
    "sqp-sampling",
];

pub fn check(arguments: &[String]) -> Outcome {
    let mut git = Command::new("git");
    git.current_dir(workspace_root());
    git.args(["rev-parse", "--verify", &format!("{RELEASE}^{{commit}}")]);
    let release = output_of(&mut git).ok_or_else(|| {
        format!("the released commit {RELEASE} is not here; this task needs a full git clone")
    })?;
    if output_of(plain_cargo().args(["semver-checks", "--version"])).is_none() {
        run(plain_cargo().args(["install", "--locked", "cargo-semver-checks"]))?;
    }
    let mut command = plain_cargo();
    command.current_dir(workspace_root());
    command.args(["semver-checks", "--baseline-rev", &release]);
    // Left to itself, the tool would excuse a break by a raised version, and compile OpenBLAS.
    command.args(["--release-type", "minor", "--default-features"]);
    for library in LIBRARIES {
        command.args(["--package", library]);
    }
    run(command.args(arguments))
}
