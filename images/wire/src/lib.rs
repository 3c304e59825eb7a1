//! Messages between the `toleo` command and the guest's init, and their framing.
//!
//! One virtio-serial port carries them all, so the exit code cannot overtake the last output.

use std::ops::Range;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
pub use toleo_framing::{receive, send};

/// The name of the virtio-serial port.
pub const PORT_NAME: &str = "toleo";
/// The 9p tag of the host's root. A shared directory's is [`share_tag`].
pub const ROOT_TAG: &str = "host";
/// The serial number of the pool's CXL device.
pub const POOL_SERIAL: u64 = 0x100;
/// The most bytes of a stream in one message.
pub const CHUNK_SIZE: usize = 32 << 10;

/// The 9p tag of one of [`Job::shares`].
pub fn share_tag(index: usize) -> String {
    format!("share{index}")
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
    /// The program and its arguments.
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
    /// Run on a terminal of this size, instead of on pipes.
    pub terminal: Option<WindowSize>,
    /// What the command takes over from the caller of `toleo`.
    pub inheritance: Inheritance,
    /// The host's time. The guest's own clock starts from whole seconds.
    pub now: SystemTime,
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
    /// The root that has `numactl`, `cxl` and `daxctl`, for a host that lacks them.
    pub toolbox: Vec<u8>,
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
}
