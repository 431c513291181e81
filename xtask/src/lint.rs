//! The checks that need no test to run.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::{
    Outcome,
    process::{cargo, run, target_directory, workspace_root},
    python::{self, Environment},
};

/// Pinned, so that a new release of either cannot fail an old commit.
const PYTHON_TOOLS: [&str; 2] = ["ruff==0.17.8", "mypy==2.5.0"];

pub fn lint() -> Outcome {
    run(cargo("fmt").args(["--all", "--check"]))?;
    run(cargo("clippy").args(["--workspace", "--all-targets", "--", "-D", "warnings"]))?;
    let mut doc = cargo("doc");
    run(doc
        .args(["--workspace", "--no-deps"])
        .env("RUSTDOCFLAGS", "-D warnings"))?;

    let mut files = Vec::new();
    for folder in ["benches", "crates", "docs", "xtask"] {
        find_python(&workspace_root().join(folder), &mut files);
    }
    if files.is_empty() {
        Ok(())
    } else {
        lint_python(&files)
    }
}

fn lint_python(files: &[PathBuf]) -> Outcome {
    let tools = Environment::at(target_directory().join("lint-venv"))?;
    let module = |words: &[&str]| {
        let mut command = tools.module(words);
        command.current_dir(workspace_root());
        command
    };
    run(tools.pip_install().args(PYTHON_TOOLS))?;
    run(module(&["ruff", "check"]).args(files))?;
    run(module(&["ruff", "format", "--check"]).args(files))?;

    let package = workspace_root().join(python::FOLDER);
    let scripts = files.iter().filter(|file| !file.starts_with(&package));
    let mypy = [
        "mypy",
        "--disallow-untyped-defs",
        "--ignore-missing-imports",
    ];
    run(module(&mypy).args(scripts))?;
    // The package is checked against the types of what it imports.
    let mut typed = module(&mypy);
    typed
        .arg("--config-file")
        .arg(package.join("pyproject.toml"));
    typed
        .arg("--python-executable")
        .arg(python::test_environment()?.python());
    run(typed.args(["python/stosqp", "benches", "examples"].map(|folder| package.join(folder))))
}

fn find_python(folder: &Path, files: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            if !path.join("pyvenv.cfg").exists() {
                find_python(&path, files);
            }
        } else if path
            .extension()
            .is_some_and(|extension| extension == "py" || extension == "pyi")
        {
            files.push(path);
        }
    }
}
