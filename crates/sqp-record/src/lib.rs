#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod checkpoints;
mod claim;
mod plot;
mod recorder;
mod replacement;
mod row;
mod trace;

pub use claim::Claim;
pub use recorder::{Files, Recorder};
pub use replacement::{WriteError, check_outputs, is_stream, write_file};
pub use row::{Row, View};
