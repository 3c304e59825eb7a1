//! Messages between the `toleo` command and the guest's init, and their framing.
//!
//! One virtio-serial port carries them all, so the exit code cannot overtake the last output.

pub mod fault;
pub mod metric;

use std::ops::Range;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
pub use toleo_framing::{receive, send};

/// The name of the virtio-serial port.
pub const PORT_NAME: &str = "toleo";
/// The mount tag of the host's root. A shared directory's is [`share_tag`].
pub const ROOT_TAG: &str = "host";
/// The mount tag of the host's root when [`Machine::has_other_root`].
pub const HOST_TAG: &str = "real-host";
/// The serial number of the swap disk.
pub const SWAP_SERIAL: &str = "toleo-swap";
/// How many further commands a named guest runs at once. Each has a port: see [`exec_port`].
pub const EXEC_PORTS: usize = 8;
/// The serial number of the pool's CXL device.
pub const POOL_SERIAL: u64 = 0x100;
/// The most bytes of a stream in one message.
pub const CHUNK_SIZE: usize = 32 << 10;

/// The mount tag of one of [`Job::shares`].
pub fn share_tag(index: usize) -> String {
    format!("share{index}")
}

/// The name of a port for further commands. It carries one after another, each from a
/// [`ToGuest::Job`] to a [`ToGuest::Hangup`].
pub fn exec_port(index: usize) -> String {
    format!("{PORT_NAME}-exec-{index}")
}

/// A terminal's size in characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WindowSize {
    /// Rows.
    pub rows: u16,
    /// Columns.
    pub columns: u16,
}

/// What the guest is to do. Paths, arguments and variables are bytes, as Unix has them.
#[derive(Debug, Serialize, Deserialize)]
pub struct Job {
    /// The program and its arguments, or nothing for a shell.
    pub command: Vec<Vec<u8>>,
    /// The environment.
    pub environment: Vec<(Vec<u8>, Vec<u8>)>,
    /// Where the command starts.
    pub directory: Vec<u8>,
    /// Directories that the guest may write to.
    pub shares: Vec<Vec<u8>>,
    /// The module to load.
    pub driver: Option<String>,
    /// The pool to bring up.
    pub pool: Option<Pool>,
    /// The rest of the machine.
    pub machine: Machine,
    /// Run on a terminal of this size, instead of on pipes.
    pub terminal: Option<WindowSize>,
    /// What the command takes over from the caller of `toleo`.
    pub inheritance: Inheritance,
    /// The host's time. The guest's own clock starts from whole seconds.
    pub now: SystemTime,
}

/// What init sets up around the command.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Machine {
    /// The host's path of the root with Debian's programs.
    pub toolbox: Vec<u8>,
    /// The host's path of the kernel's modules.
    pub modules: Vec<u8>,
    /// Whether [`ROOT_TAG`] leads to other files than the host's own root.
    pub has_other_root: bool,
    /// Whether the host's files come by virtiofs, and not by 9p.
    pub has_virtiofs: bool,
    /// Where other file systems start below the root, as relative paths, the outer ones first.
    pub mounts: Vec<Vec<u8>>,
    /// Whether there is a network card.
    pub has_network: bool,
    /// Disks, not counting the one for swap.
    pub disks: usize,
    /// Whether there is that one.
    pub has_swap: bool,
    /// Whether there are ports for further commands.
    pub is_named: bool,
    /// Whether root may ask for faults.
    pub allows_faults: bool,
    /// Whether the model drives its clock.
    pub has_modelled_clock: bool,
    /// The key or the roots that the engine trusts, as a file has them. Empty with no device.
    pub trust: Vec<u8>,
    /// The kernel's `modules.devname`: the files in `/dev` that load a module.
    pub device_files: String,
    /// The programs whose privileges do not reach the guest with their files.
    pub privileged: Vec<Privileged>,
}

/// A program that runs with more than its caller's rights.
#[derive(Debug, Serialize, Deserialize)]
pub struct Privileged {
    /// Where the guest has it.
    pub path: Vec<u8>,
    /// Whether it is set-user-ID, and its owner stands in for root.
    pub becomes_root: bool,
    /// Its attribute `security.capability`, or nothing.
    pub capabilities: Vec<u8>,
}

/// What a process has from its parent, beside its arguments, environment and directory.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inheritance {
    /// The mask of new files' modes.
    pub umask: u32,
    /// The nice value.
    pub nice: i32,
    /// The soft and the hard limit of each resource, in the order of Linux's numbers.
    pub limits: Vec<(u64, u64)>,
    /// The signals that are ignored.
    pub ignored_signals: Vec<i32>,
    /// The signals that are blocked.
    pub blocked_signals: Vec<i32>,
    /// Those of the descriptors 0, 1 and 2 that are closed.
    pub closed_streams: Vec<i32>,
    /// Output and errors go to one place, so they travel as [`Stream::Stdout`] to keep their order.
    pub one_output: bool,
}

/// The files that the command made, changed or deleted under the overlay.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Discarded {
    /// How many there are.
    pub count: u64,
    /// The first few paths, starting with those in the command's directory.
    pub first: Vec<Vec<u8>>,
}

/// A file system in guest RAM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Volume {
    /// What takes the changes to the host's files.
    Overlay,
    /// `/dev/shm`.
    Shm,
}

/// What a [`Volume`] can hold only so many of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    /// Bytes of content.
    Bytes,
    /// Inodes.
    Files,
}

/// A volume that has filled.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Full {
    /// Which one.
    pub volume: Volume,
    /// What it ran out of.
    pub unit: Unit,
    /// How many of those it holds.
    pub capacity: u64,
}

/// CXL memory for init to bring up.
#[derive(Debug, Serialize, Deserialize)]
pub struct Pool {
    /// The physical addresses at which the engine expects it.
    pub addresses: Range<u64>,
    /// False to leave it as a device-DAX file.
    pub as_ram: bool,
    /// Whether other hosts share it, so that it starts offline.
    pub is_shared: bool,
    /// Whether init has its blocks taken and given back as the guest needs them.
    pub is_balanced: bool,
}

/// An output of the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stream {
    /// Standard output, or the terminal.
    Stdout,
    /// Standard error.
    Stderr,
}

/// From the host.
#[derive(Debug, Serialize, Deserialize)]
pub enum ToGuest {
    /// The answer to [`ToHost::Booted`].
    Job(Box<Job>),
    /// Protection has started: run the command.
    Go,
    /// Input, or its end if empty. No more is sent until [`ToHost::InputTaken`].
    Input(Vec<u8>),
    /// The terminal has a new size.
    Resize(WindowSize),
    /// Nobody reads this output any more.
    Close(Stream),
    /// The last message about a further command. It is killed if it still runs.
    Hangup,
    /// A client waits for this TCP port. The answer is [`ToHost::Serving`].
    AwaitServer(u16),
    /// The host's time, after the guest has stood still.
    Now(SystemTime),
    /// Stop a further command, as Ctrl-Z would. The answer is [`ToHost::Stopped`].
    Stop,
    /// Let it go on.
    Continue,
    /// From `toleo fault` to the launcher, which answers with a [`fault::Verdict`] of its own.
    Fault(fault::Fault),
    /// The answer to the [`ToHost::Fault`] of this number.
    Verdict(u64, fault::Verdict),
    /// Tell the kernel of an error of the Toleo's. The answer is [`ToHost::Injected`].
    InjectAer(fault::AerStatus),
}

/// From the guest.
#[derive(Debug, Serialize, Deserialize)]
pub enum ToHost {
    /// Init is running.
    Booted {
        /// The kernel's release, as `uname -r` has it.
        kernel: String,
    },
    /// The files are mounted and the driver has had its chance.
    Ready {
        /// The names and addresses of the driver's sections, for a debugger.
        driver_sections: Vec<(String, u64)>,
    },
    /// The command's input has room again.
    InputTaken,
    /// Output.
    Output(Stream, Vec<u8>),
    /// A volume has filled. It is said once for each.
    Full(Full),
    /// The command is over, and leaves this behind.
    Left {
        /// Its changes that the host will not see.
        discarded: Discarded,
        /// The kernel's messages about memory, which the console may get late or never.
        memory_log: Vec<String>,
    },
    /// The command has ended with this code, as a shell would give it.
    Exited(u8),
    /// Init could not do its part.
    Failed(String),
    /// A program has given a number for the stats.
    Metric(metric::Metric),
    /// Something listens on this TCP port.
    Serving(u16),
    /// The command is over, and so many bytes that it sent over TCP are still in the guest.
    Unsent(u64),
    /// The further command has been stopped.
    Stopped,
    /// A program asks for a fault. The number tells it from others that wait.
    Fault(u64, fault::Fault),
    /// The kernel has been told of the error, or else why not.
    Injected(Result<(), String>),
}
