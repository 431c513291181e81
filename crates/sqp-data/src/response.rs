//! The kinds of label.

use serde::{Deserialize, Serialize};

/// What the label of each row is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Response {
    /// One of two classes.
    #[default]
    Classes,
    /// Any finite number.
    Numbers,
    /// A finite number of zero or more.
    Counts,
}
