//! Ctrl-Z. Children have process groups of their own, so the terminal does not stop them: this
//! process catches the signal, stops what it has started, and then stops itself.

use std::mem::zeroed;
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::{fs, io, thread};

use rustix::io::retry_on_intr;
use rustix::process::{
    Pid, PidfdFlags, Signal, WaitId, WaitIdOptions, getpid, pidfd_open, pidfd_send_signal, waitid,
};
use signal_hook::consts::{SIGCONT, SIGTSTP};
use signal_hook::flag;
use signal_hook::iterator::{Handle, Signals};

/// 1 from a SIGTSTP until the next SIGCONT, which may come before this process has stopped.
static IS_WANTED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(|| {
    let is_wanted = Arc::new(AtomicUsize::new(1));
    for (signal, value) in [(SIGTSTP, 1), (SIGCONT, 0)] {
        flag::register_usize(signal, is_wanted.clone(), value).expect("both can be caught");
    }
    is_wanted
});

/// Adds SIGTSTP to those signals, unless this process's caller has it ignored.
pub fn catch(signals: &Handle) -> io::Result<()> {
    // SAFETY: Zeros are a valid action, and with no new one the call only fills in the old.
    let is_ignored = unsafe {
        let mut action: libc::sigaction = zeroed();
        libc::sigaction(SIGTSTP, null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    };
    if is_ignored {
        return Ok(());
    }
    LazyLock::force(&IS_WANTED);
    signals.add_signal(SIGTSTP)
}

/// Does what a SIGTSTP that was caught would have done, and returns when this process goes on.
pub fn stop() {
    if IS_WANTED.load(Ordering::SeqCst) == 0 {
        return;
    }
    // SAFETY: Zeros are the default action, and the handler is put back just as it was.
    unsafe {
        let (default, mut handler) = (zeroed(), zeroed());
        libc::sigaction(SIGTSTP, &default, &mut handler);
        libc::raise(SIGTSTP);
        libc::sigaction(SIGTSTP, &handler, null_mut());
    }
}

/// From now on, Ctrl-Z stops this process's children before it. They must heed SIGTSTP.
#[doc(hidden)]
pub fn stop_with_children() -> io::Result<()> {
    let mut signals = Signals::new([0; 0])?;
    catch(&signals.handle())?;
    thread::spawn(move || {
        for _ in signals.forever() {
            let open = |pid| pidfd_open(pid, PidfdFlags::empty()).ok();
            let children = Vec::from_iter(children().filter_map(open));
            let tell = |signal| children.iter().for_each(|it| _ = pidfd_send_signal(it, signal));
            tell(Signal::TSTP);
            for child in &children {
                let stopped = WaitIdOptions::STOPPED | WaitIdOptions::EXITED;
                let child = || WaitId::PidFd(std::os::fd::AsFd::as_fd(child));
                retry_on_intr(|| waitid(child(), stopped | WaitIdOptions::NOWAIT)).ok();
            }
            stop();
            tell(Signal::CONT);
        }
    });
    Ok(())
}

fn children() -> impl Iterator<Item = Pid> {
    let parent = format!("PPid:\t{}", getpid().as_raw_nonzero());
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(move |entry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let status = fs::read_to_string(entry.path().join("status")).ok()?;
        status.lines().any(|line| line == parent).then_some(pid)
    })
}
