//! Integration tests.

mod builtin;
mod diagnosis;
mod logistic;
#[cfg(feature = "tables")]
mod names;
mod noise;
mod pde;
mod regression;

use std::path::{Path, PathBuf};

/// A file or folder of the outside data, for a test marked `#[ignore = "needs SQP_DATA"]`.
fn data(relative: &str) -> PathBuf {
    let folder = std::env::var_os("SQP_DATA").expect("SQP_DATA names the folder of outside data");
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let path = workspace.join(folder).join(relative);
    assert!(path.exists(), "SQP_DATA has no {relative}");
    path
}
