//! A virtio-serial port to the host.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use toleo_wire::{ToGuest, ToHost};

const PATIENCE: Duration = Duration::from_secs(30);

pub struct Port {
    file: File,
    sending: Mutex<()>,
}

impl Port {
    /// Waits for the port, which the kernel adds some time after it starts init.
    pub fn open(name: &str) -> Result<Self> {
        let start = Instant::now();
        loop {
            if let Some(file) = find(name) {
                return Ok(Self { file, sending: Mutex::default() });
            }
            ensure!(start.elapsed() < PATIENCE, "no virtio-serial port is named {name}");
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub fn send(&self, message: &ToHost) -> io::Result<()> {
        let _turn = self.sending.lock().unwrap_or_else(PoisonError::into_inner);
        toleo_wire::send(&self.file, message)
    }

    /// Only one thread receives at a time.
    pub fn receive(&self) -> io::Result<ToGuest> {
        toleo_wire::receive(&self.file)
    }
}

fn find(name: &str) -> Option<File> {
    let is_ours = |port: &fs::DirEntry| {
        fs::read_to_string(port.path().join("name")).is_ok_and(|found| found.trim() == name)
    };
    let port = fs::read_dir("/sys/class/virtio-ports").ok()?.flatten().find(is_ours)?;
    File::options().read(true).write(true).open(Path::new("/dev").join(port.file_name())).ok()
}
