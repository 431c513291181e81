//! Gets the last commit in each way that a user can, from a scratch folder outside the checkout.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{self, Command},
};

use crate::{
    Outcome,
    process::{at, output_of, plain_cargo, run, workspace_root},
    python::{self, Environment},
};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Each must run the first example of its README as a project's only dependency.
const LIBRARIES: [&str; 4] = ["sqp-algos", "sqp-linalg", "sqp-sampling", "sqp-tables"];

/// It is shipped as a wheel, not as a crate.
const PYTHON_CRATE: &str = "sqp-python";

/// A folder that hides the system's OpenBLAS from the linker.
const DECOYS: &str = "no-openblas";

/// The cheapest profile, and the same for every build, so that they share one target folder.
const PROFILE: &str = "\
[profile.dev]
opt-level = 0
debug = false
incremental = false

[profile.dev.package.\"*\"]
debug-assertions = false
overflow-checks = false

[profile.dev.build-override]
debug-assertions = false
overflow-checks = false
";

/// Runs every check, and keeps the scratch folder only if one fails.
pub fn check() -> Outcome {
    let scratch = Scratch::new()?;
    let mut outcomes = vec![
        ("cargo package --workspace".to_owned(), scratch.package()),
        ("cargo install by git URL".to_owned(), scratch.install()),
    ];
    for name in LIBRARIES {
        outcomes.push((format!("{name} by git URL"), scratch.use_git(name)));
        outcomes.push((format!("{name} packaged"), scratch.use_package(name)));
    }
    outcomes.push(("pip install by git URL".into(), scratch.pip_install_git()));
    outcomes.push((
        "pip install of the wheel".into(),
        scratch.pip_install_wheel(),
    ));
    for (check, outcome) in &outcomes {
        match outcome {
            Ok(()) => println!("passed  {check}"),
            Err(cause) => println!("FAILED  {check}: {cause}"),
        }
    }
    if outcomes.iter().any(|(_, outcome)| outcome.is_err()) {
        return Err(format!("a check failed; see {}", scratch.root.display()));
    }
    fs::remove_dir_all(&scratch.root).map_err(at(&scratch.root))
}

struct Scratch {
    root: PathBuf,
    clone: PathBuf,
    packages: PathBuf,
}

impl Scratch {
    /// Always a new folder: Cargo would take a package of the same version and place from its cache.
    fn new() -> Outcome<Self> {
        let root = env::temp_dir().join(format!("sqp-check-install-{}", process::id()));
        fs::create_dir(&root).map_err(at(&root))?;
        write(&root.join("profile.toml"), PROFILE)?;
        write(&root.join(DECOYS).join("libopenblas.so"), "not a library")?;
        let (clone, packages) = (root.join("clone"), root.join("packages"));
        let mut git = Command::new("git");
        git.args(["clone", "--quiet"]).arg(workspace_root());
        run(git.arg(&clone))?;
        Ok(Self {
            root,
            clone,
            packages,
        })
    }

    fn cargo(&self, folder: &Path, arguments: &[&str]) -> Command {
        let mut command = plain_cargo();
        command.current_dir(folder).args(arguments);
        // Named outright, because `cargo install` reads no folder's configuration.
        command.arg("--config").arg(self.root.join("profile.toml"));
        command.arg("--target-dir").arg(self.root.join("target"));
        command
    }

    fn url(&self) -> String {
        let path = self.clone.to_string_lossy().replace('\\', "/");
        format!("file:///{}", path.trim_start_matches('/'))
    }

    /// Packages and verifies the workspace, and unpacks what would be published.
    fn package(&self) -> Outcome {
        run(&mut self.cargo(
            &self.clone,
            &["package", "--workspace", "--exclude", PYTHON_CRATE],
        ))?;
        fs::create_dir(&self.packages).map_err(at(&self.packages))?;
        for name in self.crate_names()? {
            let archive = format!("target/package/{name}-{VERSION}.crate");
            let mut tar = Command::new("tar");
            tar.current_dir(&self.packages).arg("-xzf");
            run(tar.arg(self.root.join(archive)))?;
        }
        for name in self.crate_names()? {
            for part in ["README.md", "LICENSE-APACHE", "LICENSE-MIT", "examples"] {
                let path = self.unpacked(&name).join(part);
                fs::metadata(&path).map_err(at(&path))?;
            }
        }
        Ok(())
    }

    fn install(&self) -> Outcome {
        let (url, prefix) = (self.url(), self.root.join("installed"));
        let arguments = ["install", "--debug", "--locked", "--git", &url, "sqp-cli"];
        run(self
            .cargo(&self.root, &arguments)
            .arg("--root")
            .arg(&prefix))?;
        let mut sqp = Command::new(prefix.join("bin/sqp"));
        sqp.current_dir(&self.root);
        // The minimum of this problem is −√3.
        match output_of(sqp.args(["solve", "builtin:HS7", "--tol", "1e-9", "--json"])) {
            Some(result) if result.contains("-1.732050") => Ok(()),
            Some(result) => Err(format!("sqp missed the minimum of HS7: {result}")),
            None => Err("the installed sqp did not solve HS7".into()),
        }
    }

    fn use_git(&self, name: &str) -> Outcome {
        let dependency = format!("{name} = {{ git = {:?} }}\n", self.url());
        self.run_project("git", name, &dependency)
    }

    /// The patches stand in for a registry.
    fn use_package(&self, name: &str) -> Outcome {
        let mut dependency = format!("{name} = \"={VERSION}\"\n\n[patch.crates-io]\n");
        for name in self.crate_names()? {
            dependency += &format!("{name} = {{ path = {:?} }}\n", self.unpacked(&name));
        }
        self.run_project("packaged", name, &dependency)
    }

    fn run_project(&self, source: &str, name: &str, dependency: &str) -> Outcome {
        let readme = self.clone.join("crates").join(name).join("README.md");
        let text = fs::read_to_string(&readme).map_err(at(&readme))?;
        let program = first_example(&text).ok_or(format!("{name} has no Rust example"))?;
        let project = format!("uses-{source}-{name}");
        let manifest = format!(
            "[workspace]\n\n[package]\nname = \"{project}\"\nedition = \"2024\"\n\n\
             [dependencies]\n{dependency}"
        );
        let folder = self.root.join(project);
        write(&folder.join("Cargo.toml"), &manifest)?;
        write(&folder.join("src/main.rs"), &program)?;
        run(&mut self.cargo(&folder, &["run"]))
    }

    fn pip_install_git(&self) -> Outcome {
        let environment = Environment::at(self.root.join("pip-from-git"))?;
        let mut pip = environment.pip_install();
        pip.arg(format!(
            "git+{}#subdirectory={}",
            self.url(),
            python::FOLDER
        ));
        run(self.as_if_without_openblas(&mut pip))?;
        self.run_python_example(&environment)
    }

    fn pip_install_wheel(&self) -> Outcome {
        let target = self.root.join("target");
        let folder = target.join("wheels");
        // pip's own build leaves a wheel here too.
        drop(fs::remove_dir_all(&folder));
        run(self.as_if_without_openblas(&mut python::maturin(&self.clone, &target)?))?;
        let entries = fs::read_dir(&folder).map_err(at(&folder))?.flatten();
        let wheels = Vec::from_iter(entries.map(|entry| entry.path()));
        let [wheel] = &wheels[..] else {
            return Err(format!("expected one wheel, but found {wheels:?}"));
        };
        if !wheel.to_string_lossy().contains("-abi3-") {
            return Err(format!("{} is not an abi3 wheel", wheel.display()));
        }
        let environment = Environment::at(self.root.join("pip-from-wheel"))?;
        run(environment
            .pip_install()
            .arg("--only-binary=:all:")
            .arg(wheel))?;
        self.run_python_example(&environment)
    }

    /// An unoptimised build in which `-lopenblas` finds a file that is no library, and so fails.
    fn as_if_without_openblas<'a>(&self, build: &'a mut Command) -> &'a mut Command {
        let flags = format!("-L{}", self.root.join(DECOYS).display());
        build
            .env("CARGO_TARGET_DIR", self.root.join("target"))
            .env("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0")
            .env("CARGO_ENCODED_RUSTFLAGS", flags)
    }

    /// Runs the first example of the package's README, where no program can be found.
    fn run_python_example(&self, environment: &Environment) -> Outcome {
        let readme = self.clone.join(python::FOLDER).join("README.md");
        let mut doctest = environment.module(&["doctest"]);
        run(doctest.arg(readme).current_dir(&self.root).env("PATH", ""))
    }

    fn crate_names(&self) -> Outcome<Vec<String>> {
        let folder = self.clone.join("crates");
        let entries = fs::read_dir(&folder).map_err(at(&folder))?.flatten();
        let names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
        Ok(names.filter(|name| name != PYTHON_CRATE).collect())
    }

    fn unpacked(&self, name: &str) -> PathBuf {
        self.packages.join(format!("{name}-{VERSION}"))
    }
}

/// The first Rust block of a README as a program, wrapped as rustdoc would wrap it.
fn first_example(readme: &str) -> Option<String> {
    let (_, rest) = readme.split_once("```rust")?;
    let (block, _) = rest.split_once("```")?;
    let lines = block.lines().map(|line| line.trim_start_matches("# "));
    let body = Vec::from_iter(lines).join("\n");
    Some(match body.contains("fn main(") {
        true => body,
        false => format!("fn main() -> Result<(), impl std::fmt::Debug> {{{body}\n}}\n"),
    })
}

fn write(path: &Path, text: &str) -> Outcome {
    let folder = path.parent().unwrap_or(path);
    let written = fs::create_dir_all(folder).and_then(|()| fs::write(path, text));
    written.map_err(at(path))
}
