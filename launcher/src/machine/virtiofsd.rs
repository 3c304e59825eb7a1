//! One virtiofsd, which serves one directory to QEMU over vhost-user.

use std::fs;
use std::io::{BufRead, BufReader, Lines};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{ChildStderr, Command, Stdio};

use anyhow::{Context, Result, bail};
use rustix::process::{Resource, getegid, geteuid, getrlimit};

use crate::host::{Inherited, Owned, socket, spawn};
use crate::installation::Images;

/// Unless it may open files by their handles, virtiofsd keeps a descriptor for each file that the
/// guest has in its cache.
const ENOUGH_DESCRIPTORS: u64 = 500_000;

/// What it says when it has started, and when it finds that it cannot use handles.
const READY: &str = "Waiting for vhost-user socket connection";
const NO_HANDLES: &str = "disabling file handles altogether";

/// All that it says after [`READY`]. It ends when virtiofsd does.
pub type Log = Lines<BufReader<ChildStderr>>;

pub struct Virtiofsd {
    pub process: Owned,
    /// For QEMU.
    pub socket: UnixStream,
    pub log: Log,
    /// Whether a guest that uses many files would run it out of descriptors.
    pub may_run_short: bool,
}

impl Virtiofsd {
    pub fn start(images: &Images, directory: &Path, is_share: bool) -> Result<Self> {
        let (listener, address) = socket::bind_unlinked()?;
        let (socket, mut fds) = (socket::connect(&address)?, Inherited::default());
        let mut command = images.toolbox_command("usr/libexec/virtiofsd");
        command.arg(format!("--fd={}", fds.pass(listener)));
        // It takes only UTF-8, and follows no link at the end of a path.
        command.arg(format!("--shared-dir={}/.", fds.path(socket::locate(directory)?)));
        // Its sandboxes need root or namespaces.
        command.args(["--sandbox=none", "--seccomp=none"]);
        if is_share {
            serve_a_share(&mut command);
        } else {
            // An overlay cannot lie on a file system that mounts others by itself.
            command.args(["--readonly", "--cache=always", "--no-announce-submounts"]);
        }
        let has_few = getrlimit(Resource::Nofile).maximum.is_some_and(|it| it < ENOUGH_DESCRIPTORS);
        let mut has_handles = has_few && can_use_handles();
        command.args(has_handles.then_some("--inode-file-handles=prefer"));
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());

        let mut process = spawn(command, fds).context("cannot start virtiofsd")?;
        let mut log = BufReader::new(process.0.stderr.take().context("no pipe")?).lines();
        let mut last = String::new();
        while !last.contains(READY) {
            let Some(Ok(line)) = log.next() else { bail!("virtiofsd did not start: {last}") };
            has_handles &= !line.contains(NO_HANDLES);
            last = line;
        }
        Ok(Self { process, socket, log, may_run_short: has_few && !has_handles })
    }
}

/// virtiofsd cannot open a handle below a mount whose path has a blank, which the kernel escapes.
fn can_use_handles() -> bool {
    geteuid().is_root() && fs::read("/proc/self/mountinfo").is_ok_and(|it| !it.contains(&b'\\'))
}

/// The guest caches nothing, so it sees the host's changes at once.
fn serve_a_share(command: &mut Command) {
    command.args(["--cache=never", "--allow-mmap", "--xattr", "--killpriv-v2"]);
    if !geteuid().is_root() {
        // Only root can make a file that is someone else's.
        for (kind, ours) in [("uid", geteuid().as_raw()), ("gid", getegid().as_raw())] {
            command.arg(format!("--translate-{kind}=squash-guest:0:{ours}:{}", u32::MAX));
        }
    }
}
