// SPDX-License-Identifier: GPL-2.0-only

//! The two symbols that QEMU looks for.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::os::fd::FromRawFd;
use std::os::unix::net::UnixStream;

use crate::{qemu, start};

#[unsafe(no_mangle)]
static qemu_plugin_version: c_int = 7;

/// # Safety
///
/// `argv` holds `argc` C strings, and `control=FD` names a socket that nothing else owns.
#[unsafe(no_mangle)]
unsafe extern "C" fn qemu_plugin_install(
    id: u64,
    _info: *const c_void,
    argc: c_int,
    argv: *const *const c_char,
) -> c_int {
    // SAFETY: There is one argument, by the caller's promise a C string.
    let argument = (argc == 1).then(|| unsafe { CStr::from_ptr(*argv) });
    let fd =
        argument.and_then(|text| text.to_str().ok()?.strip_prefix("control=")?.parse::<u16>().ok());
    let (Some(fd), true) = (fd, qemu::set_id(id)) else {
        eprintln!("toleo: the plugin is loaded once, by 'toleo run', with the argument control=FD");
        return -1;
    };
    if !qemu::describes_accesses_as_expected() {
        eprintln!("toleo: this QEMU describes an access to a plugin differently from QEMU 11.1");
        return -1;
    }
    // SAFETY: The launcher opened the descriptor for the plugin alone.
    start::install(unsafe { UnixStream::from_raw_fd(fd.into()) });
    0
}
