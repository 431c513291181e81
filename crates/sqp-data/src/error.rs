//! The error for data that are refused.

use std::{
    fmt,
    path::{Path, PathBuf},
};

/// Why data were refused, with the file and line if they came from one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataError {
    path: Option<PathBuf>,
    line: Option<u64>,
    message: String,
}

impl DataError {
    /// A fault that has no file.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            path: None,
            line: None,
            message: message.into(),
        }
    }

    /// A fault in a file, at a line counted from 1.
    pub fn in_file(path: impl AsRef<Path>, line: Option<u64>, message: impl Into<String>) -> Self {
        Self {
            path: Some(path.as_ref().into()),
            line,
            message: message.into(),
        }
    }

    /// Adds a remark in parentheses.
    #[must_use]
    pub fn with_remark(self, remark: &str) -> Self {
        let message = format!("{} ({remark})", self.message);
        Self { message, ..self }
    }

    /// The file.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The line, counted from 1, unless the fault is in the file as a whole.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for DataError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.path, self.line) {
            (Some(path), Some(line)) => write!(f, "{}: line {line}: ", path.display())?,
            (Some(path), None) => write!(f, "{}: ", path.display())?,
            (None, _) => {}
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for DataError {}
