//! Asks the host for a fault.

use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;

use toleo_wire::fault::{Fault, SOCKET, Verdict};

/// Makes something go wrong in this guest's devices, and returns a line that says what did.
///
/// The fault has been raised when this returns. The driver may not have heard of it yet.
///
/// # Errors
///
/// - [`ErrorKind::NotFound`] unless the guest was started with `--allow-faults`.
/// - [`ErrorKind::PermissionDenied`] unless the caller is root.
/// - [`ErrorKind::InvalidInput`] if this fault cannot be raised in this guest now.
pub fn fault(fault: &Fault) -> io::Result<String> {
    let refused = |why: String| io::Error::new(ErrorKind::InvalidInput, why);
    fault.check().map_err(refused)?;
    let verdict = ask_init(fault).map_err(|error| {
        let why = match error.kind() {
            ErrorKind::NotFound => {
                "faults are not allowed here: start the guest with 'toleo run --allow-faults'"
                    .into()
            }
            ErrorKind::PermissionDenied => "only root may ask for a fault".into(),
            _ => format!("the guest's init does not answer on {SOCKET}: {error}"),
        };
        io::Error::new(error.kind(), why)
    })?;
    verdict.map_err(refused)
}

fn ask_init(fault: &Fault) -> io::Result<Verdict> {
    let init = UnixStream::connect(SOCKET)?;
    toleo_wire::send(&init, fault)?;
    toleo_wire::receive(&init)
}
