//! Gives programs back the privileges that they lost on the way from the host.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::chown;
use std::{fs, io};

use rustix::fs::{XattrFlags, setxattr};
use toleo_wire::Privileged;

/// Call it before a share is mounted, or it could write to the host.
pub fn restore(Privileged { path, becomes_root, capabilities }: &Privileged) -> io::Result<()> {
    let path = OsStr::from_bytes(path);
    if *becomes_root {
        // A change of owner clears the set-user-ID bit.
        let permissions = fs::metadata(path)?.permissions();
        chown(path, Some(0), None)?;
        fs::set_permissions(path, permissions)?;
    }
    if !capabilities.is_empty() {
        setxattr(path, "security.capability", capabilities, XattrFlags::empty())?;
    }
    Ok(())
}
