//! What stops a whole sweep. A case that fails is no error.

use std::io;
use std::path::{Path, PathBuf};

/// Why a sweep did not start, or could not go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The grid cannot be read.
    #[error(transparent)]
    Grid(#[from] toleo_text::Error),
    /// The cases or the folder cannot be used as they are. Nothing was started.
    #[error("{0}")]
    Refused(String),
    /// A file or a process failed us.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file or program.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A Slurm command failed.
    #[error("{0}")]
    Slurm(String),
}

impl Error {
    /// Whether the request was wrong, as opposed to the machine.
    pub fn is_usage(&self) -> bool {
        matches!(self, Self::Grid(_) | Self::Refused(_))
    }
}

/// For `map_err`.
pub fn cannot(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Io { action, path: path.to_owned(), cause }
}
