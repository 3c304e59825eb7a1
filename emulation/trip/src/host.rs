//! How the store names a host.

/// An attached host. Every frame number is relative to its range, so it cannot name another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostId(pub(crate) usize);

impl HostId {
    /// Which of the device's ranges the host has.
    pub const fn index(self) -> usize {
        self.0
    }
}
