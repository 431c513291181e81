//! Fingerprints the code behind each paper's runs, so that a changed solver never meets stale
//! cached results.

use std::{
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    io,
    path::{Path, PathBuf},
};

const SOURCES: [&str; 11] = [
    "../Cargo.lock",
    "../crates/sqp-algos/src",
    "../crates/sqp-core/src",
    "../crates/sqp-data/src",
    "../crates/sqp-linalg/src",
    "../crates/sqp-merit/src",
    "../crates/sqp-model/src",
    "../crates/sqp-problems/src",
    "../crates/sqp-sampling/src",
    "../crates/sqp-tables/src",
    "src/figures/runs",
];
/// A file or folder with one of these names serves those methods alone.
const FAMILIES: [&str; 4] = ["nak", "bbz", "hnmk", "auto"];

fn main() -> io::Result<()> {
    let mut files = Vec::new();
    // A packaged copy has no workspace around it.
    for source in SOURCES
        .into_iter()
        .filter(|source| Path::new(source).exists())
    {
        println!("cargo::rerun-if-changed={source}");
        collect(Path::new(source), &mut files)?;
    }
    files.sort();
    for family in FAMILIES {
        let foreign = |part: &Path| {
            FAMILIES
                .iter()
                .any(|&other| other != family && part.file_stem() == Some(other.as_ref()))
        };
        let mut hasher = DefaultHasher::new();
        for file in files.iter().filter(|file| !file.ancestors().any(foreign)) {
            fs::read(file)?.hash(&mut hasher);
        }
        println!(
            "cargo::rustc-env=CODE_{}={:016x}",
            family.to_uppercase(),
            hasher.finish()
        );
    }
    Ok(())
}

fn collect(path: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if path.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| collect(&entry?.path(), files))
    } else {
        files.push(path.to_owned());
        Ok(())
    }
}
