//! What the caller gave this process, and so means for the command.

use std::io;
use std::mem::zeroed;
use std::ptr::null;
use std::sync::OnceLock;

use rustix::fs::{Mode, fstat};
use rustix::process::{Resource, Rlimit, getpriority_process, getrlimit, setrlimit, umask};
use rustix::stdio::{stderr, stdout};
use rustix::termios::tcgetsid;
use toleo_wire::Inheritance;

/// Linux has this many kinds of limit.
const RESOURCES: u32 = 16;
/// The limits that suit a command and would starve a whole machine, with their flags in `ulimit`,
/// and the value from which they do no harm.
const TOO_TIGHT: [(Resource, char, u64); 5] = [
    (Resource::Cpu, 't', u64::MAX),
    (Resource::Fsize, 'f', u64::MAX),
    (Resource::Data, 'd', u64::MAX),
    (Resource::As, 'v', u64::MAX),
    (Resource::Nofile, 'n', 256),
];

static AT_START: OnceLock<Inheritance> = OnceLock::new();

/// Before `main`, Rust's runtime ignores SIGPIPE and opens /dev/null for each closed stream.
#[used]
// SAFETY: The section holds pointers to C functions, and this one needs nothing of the runtime.
#[unsafe(link_section = ".init_array")]
static BEFORE_RUNTIME: extern "C" fn() = {
    extern "C" fn record() {
        AT_START.get_or_init(read);
    }
    record
};

/// Returns it, for a command whose streams are not this process's.
pub fn without_streams() -> Inheritance {
    let inheritance = AT_START.get_or_init(read).clone();
    Inheritance { closed_streams: Vec::new(), one_output: false, ..inheritance }
}

/// Returns it, and frees this process and its children of the parts that would break them.
pub fn take() -> io::Result<Inheritance> {
    let inheritance = AT_START.get_or_init(read).clone();
    for (resource, ..) in TOO_TIGHT {
        let Rlimit { maximum, .. } = getrlimit(resource);
        setrlimit(resource, Rlimit { current: maximum, maximum })?;
    }
    // SAFETY: Neither call installs a handler.
    unsafe {
        // Children can be waited for, and a file that is too large is an error that can be told.
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    Ok(inheritance)
}

/// A line for a failure's message, if a hard limit could be its cause.
pub fn hard_limits() -> Option<String> {
    let binding = TOO_TIGHT.iter().filter(|&&(resource, _, harmless)| {
        getrlimit(resource).maximum.is_some_and(|limit| limit < harmless)
    });
    let flags: Vec<_> = binding.map(|(_, flag, _)| format!("-{flag}")).collect();
    (!flags.is_empty()).then(|| {
        format!(
            "the hard limit of 'ulimit {}' also binds the emulator: use 'ulimit -S', or set it in the guest",
            flags.join(" ")
        )
    })
}

fn read() -> Inheritance {
    let mask = umask(Mode::empty());
    umask(mask);
    let signals = || 1..=libc::SIGRTMAX();
    let closed_streams: Vec<_> = (0..3).filter(|&fd| is_closed(fd)).collect();
    Inheritance {
        umask: mask.as_raw_mode(),
        nice: getpriority_process(None).unwrap_or(0),
        limits: (0..RESOURCES).map_while(limit).collect(),
        ignored_signals: signals().filter(|&signal| is_ignored(signal)).collect(),
        blocked_signals: signals().filter(|&signal| is_blocked(signal)).collect(),
        one_output: closed_streams.iter().all(|&fd| fd == 0) && outputs_are_one(),
        closed_streams,
    }
}

/// The controlling terminal is also /dev/tty, which is another inode.
fn outputs_are_one() -> bool {
    let [out, err] = [stdout(), stderr()].map(|fd| fstat(fd).map(|it| (it.st_dev, it.st_ino)));
    out.is_ok() && out == err || tcgetsid(stdout()).is_ok_and(|it| tcgetsid(stderr()) == Ok(it))
}

fn is_closed(fd: i32) -> bool {
    // SAFETY: This request only reads a flag, and takes any number.
    unsafe { libc::fcntl(fd, libc::F_GETFD) == -1 }
}

fn limit(resource: u32) -> Option<(u64, u64)> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: The pointer is to a local of the type that the call fills.
    let result = unsafe { libc::getrlimit(resource, &mut limit) };
    (result == 0).then_some((limit.rlim_cur, limit.rlim_max))
}

fn is_ignored(signal: i32) -> bool {
    // SAFETY: Zeros are a valid action, and with no new one the call only fills in the old.
    unsafe {
        let mut action: libc::sigaction = zeroed();
        libc::sigaction(signal, null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

fn is_blocked(signal: i32) -> bool {
    // SAFETY: Zeros are a valid set, and with no new one the first call only fills in the old.
    unsafe {
        let mut set = zeroed();
        libc::sigprocmask(libc::SIG_BLOCK, null(), &mut set) == 0
            && libc::sigismember(&set, signal) == 1
    }
}
