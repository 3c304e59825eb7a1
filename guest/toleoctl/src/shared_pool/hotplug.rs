//! The kernel's memory blocks, and how much memory it has to spare.

use std::fs::{self, File};
use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Once};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result, ensure};
use rustix::process::{Signal, getpid, kill_process};
use toleo_abi::Pfn;
use toleo_abi::pool::BLOCK_SIZE;

const MEMORY: &str = "/sys/devices/system/memory";
/// The kernel tries to move a block's pages until a signal comes. It gets one when it has moved no
/// page for this long, or in any case after [`MOST_LOOKS`] times as long.
const PATIENCE: Duration = Duration::from_secs(30);
const MOST_LOOKS: usize = 20;

/// One of the pool's blocks, as the kernel has it.
pub struct Block(String);

pub fn check_block_size() -> Result<()> {
    let size = fs::read_to_string(format!("{MEMORY}/block_size_bytes"))?;
    ensure!(
        u64::from_str_radix(size.trim(), 16) == Ok(BLOCK_SIZE),
        "this kernel's memory blocks are larger than the pool's: give a smaller --memory"
    );
    Ok(())
}

/// The kernel's count of migrations, as it prints it.
fn pages_moved() -> Option<String> {
    let counts = fs::read_to_string("/proc/vmstat").ok()?;
    counts.lines().find(|it| it.starts_with("pgmigrate_success ")).map(str::to_owned)
}

impl Block {
    pub fn at(first: Pfn) -> Self {
        Self(format!("{MEMORY}/memory{}/state", first.address() / BLOCK_SIZE))
    }

    /// One that the kernel does not have at all is not.
    pub fn is_online(&self) -> bool {
        fs::read_to_string(&self.0).is_ok_and(|state| state.trim() != "offline")
    }

    /// As movable memory, so that it can go offline again.
    pub fn online(&self) -> Result<()> {
        fs::write(&self.0, "online_movable").with_context(|| format!("cannot write to {}", self.0))
    }

    /// Moves its pages elsewhere. After a failure it is online, with all that was not moved.
    pub fn offline(&self) -> io::Result<()> {
        static HANDLER: Once = Once::new();
        HANDLER.call_once(|| _ = signal_hook::flag::register(libc::SIGALRM, Arc::default()));
        let (_waiting, done) = mpsc::channel::<()>();
        thread::spawn(move || {
            let (mut moved, mut looks) = (pages_moved(), 0);
            while done.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                looks += 1;
                if std::mem::replace(&mut moved, pages_moved()) == moved || looks >= MOST_LOOKS {
                    // A signal goes to the main thread first.
                    kill_process(getpid(), Signal::ALARM).ok();
                }
            }
        });
        // Unlike `write_all`, this does not try again when it is interrupted.
        File::options().write(true).open(&self.0)?.write(b"offline").map(drop)
    }
}

/// Bytes, from `/proc/meminfo`.
#[derive(Clone, Copy)]
pub struct Spare {
    pub total: u64,
    /// What is free, or is cache that can be dropped.
    pub available: u64,
    pub swap: u64,
}

impl Spare {
    pub fn now() -> Result<Self> {
        let text = fs::read_to_string("/proc/meminfo")?;
        let bytes = |name| {
            let kib = text.lines().find_map(|it| it.strip_prefix(name)?.split_whitespace().next());
            kib.and_then(|it| it.parse::<u64>().ok()).unwrap_or(0) << 10
        };
        Ok(Self {
            total: bytes("MemTotal:"),
            available: bytes("MemAvailable:"),
            swap: bytes("SwapFree:"),
        })
    }
}
