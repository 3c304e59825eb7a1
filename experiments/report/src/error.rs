//! Why there is no report.

use std::io;
use std::path::PathBuf;

use plotters::drawing::DrawingAreaErrorKind;

/// Why there is no report.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// An input or an output cannot be used. Nothing was written.
    #[error("{}: {why}", path.display())]
    Refused {
        /// The file or directory.
        path: PathBuf,
        /// The cause and the remedy.
        why: String,
    },
    /// Writing failed.
    #[error("cannot write {}: {cause}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The plotting library failed.
    #[error("cannot draw a chart: {0}")]
    Chart(String),
}

impl Error {
    /// Whether the request was wrong, as opposed to the machine.
    pub fn is_usage(&self) -> bool {
        matches!(self, Self::Refused { .. })
    }

    pub(crate) fn refused(path: impl Into<PathBuf>, why: impl Into<String>) -> Self {
        Self::Refused { path: path.into(), why: why.into() }
    }
}

impl From<DrawingAreaErrorKind<io::Error>> for Error {
    fn from(error: DrawingAreaErrorKind<io::Error>) -> Self {
        Self::Chart(error.to_string())
    }
}
