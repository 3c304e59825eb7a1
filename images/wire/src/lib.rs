//! Messages between the `toleo` command and the guest's init, and their framing.
//!
//! One virtio-serial port carries them all, so the exit code cannot overtake the last output.

mod frame;

use std::ops::Range;

pub use frame::{receive, send};
use serde::{Deserialize, Serialize};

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
    Job(Job),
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
    /// The command has ended with this code, as a shell would give it.
    Exited(u8),
    /// Init could not do its part.
    Failed(String),
}
