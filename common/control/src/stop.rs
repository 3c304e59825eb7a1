//! Why the engine stops the guest.

use serde::{Deserialize, Serialize};
use toleo_counters::Violation;

/// What tripped the kill switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Cause {
    /// A fill's MAC was wrong.
    #[error("its MAC does not verify: the line was changed, moved or replayed in DRAM")]
    Mac,
    /// A MAC was wrong when its page was re-encrypted.
    #[error(
        "its MAC did not verify at a stealth reset: the line was changed, moved or replayed in DRAM"
    )]
    MacAtReencryption,
    /// A scrambled line was loaded.
    #[error("its frame was freed, and the old content cannot be loaded")]
    Freed,
    /// The device has lost the page's versions.
    #[error(
        "the device lost this page's versions to a media error, so its content cannot be verified"
    )]
    VersionsLost,
    /// The line is in the shared pool, and not this host's.
    #[error(
        "it is in a block of the shared pool that this host does not own: take blocks with 'toleoctl pool take'"
    )]
    NotOwned,
}

impl Cause {
    const fn name(self) -> &'static str {
        match self {
            Self::Mac => "mac",
            Self::MacAtReencryption => "mac-at-reencryption",
            Self::Freed => "freed",
            Self::VersionsLost => "versions-lost",
            Self::NotOwned => "not-owned",
        }
    }
}

/// After any of these the guest must not run on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Stop {
    /// The kill switch.
    #[error("kill switch at physical address {address:#x}: {cause}")]
    Violation {
        /// The guest-physical address.
        address: u64,
        /// What was wrong there.
        cause: Cause,
    },
    /// The link's own integrity check, which is the kill switch too.
    #[error("kill switch: a message on the link was changed, dropped, repeated or reordered")]
    LinkViolation,
    /// The device is gone or silent.
    #[error("lost the device: {0}")]
    DeviceLost(String),
    /// Held write-backs waited too long.
    #[error(
        "the device is full and the OS made no room: {held} write-backs waited for ten seconds"
    )]
    DeviceFull {
        /// How many were held.
        held: u64,
    },
    /// The engine could not start.
    #[error("the engine failed: {0}")]
    Failed(String),
}

impl Stop {
    /// What it says of the refused access by itself. `None` unless it is the kill switch.
    pub fn violation(&self) -> Option<Violation> {
        let (address, cause) = match *self {
            Self::Violation { address, cause } => (Some(address), cause.name()),
            Self::LinkViolation => (None, "link"),
            _ => return None,
        };
        Some(Violation { address, cause: cause.to_owned(), ..Violation::default() })
    }
}

impl From<std::io::Error> for Stop {
    fn from(error: std::io::Error) -> Self {
        Self::Failed(error.to_string())
    }
}
