//! System calls with no safe wrapper, most of them between the command's fork and its exec.

use std::ffi::CStr;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::fs::Mode;
use toleo_wire::Inheritance;

/// Starts the command in its own session, with its input as controlling terminal if it is one.
pub fn in_new_session(command: &mut Command, on_terminal: bool) {
    // SAFETY: The closure makes two system calls, and neither allocates or locks.
    unsafe {
        command.pre_exec(move || {
            rustix::process::setsid()?;
            if on_terminal {
                rustix::process::ioctl_tiocsctty(rustix::stdio::stdin())?;
            }
            Ok(())
        });
    }
}

/// Gives the command what it would have had from the caller of `toleo`.
pub fn bequeath(command: &mut Command, inheritance: Inheritance) {
    // SAFETY: The closure makes only calls that are safe after a fork, and its pointers are to
    // locals of the right types. Nothing uses the descriptors that it closes before the exec.
    unsafe {
        command.pre_exec(move || {
            rustix::process::umask(Mode::from_raw_mode(inheritance.umask));
            rustix::process::setpriority_process(None, inheritance.nice)?;
            for (resource, &(rlim_cur, rlim_max)) in (0..).zip(&inheritance.limits) {
                check(libc::setrlimit(resource, &libc::rlimit { rlim_cur, rlim_max }))?;
            }
            for &signal in &inheritance.ignored_signals {
                libc::signal(signal, libc::SIG_IGN);
            }
            let mut blocked = std::mem::zeroed();
            for &signal in &inheritance.blocked_signals {
                libc::sigaddset(&mut blocked, signal);
            }
            check(libc::sigprocmask(libc::SIG_SETMASK, &blocked, std::ptr::null_mut()))?;
            inheritance.closed_streams.iter().try_for_each(|&fd| check(libc::close(fd)))
        });
    }
}

pub fn swap_on(device: &CStr) -> io::Result<()> {
    // SAFETY: The path ends in a NUL, and outlives the call.
    check(unsafe { libc::swapon(device.as_ptr(), 0) })
}

/// Stops every process of the guest but init.
pub fn stop_all_others() {
    // SAFETY: The call takes only numbers.
    unsafe { libc::kill(-1, libc::SIGSTOP) };
}

fn check(result: libc::c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Writes zero to a 32-bit register in a BAR's file.
pub fn clear_register(bar: &std::fs::File, offset: usize) -> io::Result<()> {
    use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};
    assert!(offset % 4 == 0);
    let (access, length) = (ProtFlags::READ | ProtFlags::WRITE, offset + 4);
    // SAFETY: The mapping is new and ours alone, and the register is aligned and lies within it.
    unsafe {
        let start = mmap(std::ptr::null_mut(), length, access, MapFlags::SHARED, bar, 0)?;
        start.byte_add(offset).cast::<u32>().write_volatile(0);
        Ok(munmap(start, length)?)
    }
}
