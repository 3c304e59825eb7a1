//! Wrong usage, which has an exit code of its own.

/// An error in what the user asked for. Its text names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

impl From<toleo_files::Clash> for Usage {
    fn from(clash: toleo_files::Clash) -> Self {
        Self(clash.to_string())
    }
}
