//! Where in a file something stands.

use serde::{Deserialize, Serialize};

use crate::DataError;

/// A line of a file. Without a file, the line counts from the start of a stretch.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Place {
    file: Option<String>,
    pub(crate) line: u64,
}

impl Place {
    pub(crate) fn line(line: u64) -> Self {
        Self { file: None, line }
    }

    /// Line 0 stands for the whole file.
    pub(crate) fn in_file(path: &std::path::Path, line: u64) -> Self {
        Self {
            file: Some(path.display().to_string()),
            line,
        }
    }

    pub(crate) fn error(&self, cause: impl Into<String>) -> DataError {
        let line = Some(self.line).filter(|&line| line > 0);
        match &self.file {
            Some(file) => DataError::in_file(file, line, cause),
            None => DataError::new(cause),
        }
    }

    /// An error about this place's file as a whole.
    pub(crate) fn file_error(&self, cause: impl Into<String>) -> DataError {
        Self {
            line: 0,
            ..self.clone()
        }
        .error(cause)
    }

    pub(crate) fn file(&self) -> &str {
        self.file.as_deref().unwrap_or_default()
    }

    /// This place, as a message about `other` would mention it.
    pub(crate) fn seen_from(&self, other: &Self) -> String {
        match &self.file {
            Some(file) if self.file != other.file => format!("line {} of {file}", self.line),
            _ => format!("line {}", self.line),
        }
    }

    /// This place of a stretch that follows the line `earlier`.
    pub(crate) fn after(self, earlier: &Self) -> Self {
        match self.file {
            Some(_) => self,
            None => Self {
                file: earlier.file.clone(),
                line: earlier.line + self.line,
            },
        }
    }
}
