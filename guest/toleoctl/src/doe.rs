//! The device's DOE mailbox, through its config space in sysfs. It needs no driver.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{FlockOperation, flock};
use toleo_abi::cxl::doe::{
    ABORT, BUSY, CAPABILITY_ID, CONTROL, ERROR, GO, READ, READY, STATUS, WRITE,
};
use toleo_abi::cxl::{DEVICE_ID, VENDOR_ID, dvsec};
use toleo_spdm::{Transport, doe};

/// What PCIe allows a mailbox.
const PATIENCE: Duration = Duration::from_secs(1);
/// No more fit in config space.
const MAX_CAPABILITIES: usize = 960;

/// The mailbox. Those who open it take turns.
pub struct Mailbox {
    config: File,
    base: usize,
}

impl Mailbox {
    /// Finds it, and drops what an earlier user has left in it.
    pub fn open() -> Result<Self> {
        let identity = (u32::from(VENDOR_ID) | u32::from(DEVICE_ID) << 16).to_le_bytes();
        let is_toleo = |path: &PathBuf| {
            let mut found = [0; 4];
            File::open(path).and_then(|it| it.read_exact_at(&mut found, 0)).is_ok()
                && found == identity
        };
        let mut all =
            fs::read_dir("/sys/bus/pci/devices")?.flatten().map(|it| it.path().join("config"));
        let path =
            all.find(is_toleo).context("this guest has no Toleo: boot with '--mode toleo'")?;
        let config = File::options().read(true).write(true).open(path);
        let config = config.context("cannot open the device's config space, which is for root")?;
        flock(&config, FlockOperation::LockExclusive)?;
        let mut mailbox = Self { config, base: dvsec::FIRST_EXTENDED_CAPABILITY };
        for _ in 0..MAX_CAPABILITIES {
            let header = mailbox.read(0)?;
            if header as u16 == CAPABILITY_ID {
                mailbox.write(CONTROL, ABORT)?;
                return Ok(mailbox);
            }
            mailbox.base = (header >> 20) as usize;
            if mailbox.base == 0 {
                break;
            }
        }
        bail!("the device has no DOE mailbox: it is of an older release")
    }

    fn read(&self, register: usize) -> Result<u32> {
        let mut bytes = [0; 4];
        self.config.read_exact_at(&mut bytes, (self.base + register) as u64)?;
        Ok(u32::from_le_bytes(bytes))
    }

    fn write(&self, register: usize, value: u32) -> Result<()> {
        Ok(self.config.write_all_at(&value.to_le_bytes(), (self.base + register) as u64)?)
    }

    fn wait_until(&self, flag: u32, is_set: bool) -> Result<()> {
        let start = Instant::now();
        loop {
            let (is_late, status) = (start.elapsed() > PATIENCE, self.read(STATUS)?);
            ensure!(status & ERROR == 0, "the device's mailbox reports an error");
            if (status & flag != 0) == is_set {
                return Ok(());
            }
            ensure!(!is_late, "the device's mailbox does not answer");
        }
    }

    fn take_word(&self) -> Result<[u8; 4]> {
        let word = self.read(READ)?;
        self.write(READ, 0).map(|()| word.to_le_bytes())
    }
}

impl Transport for Mailbox {
    type Error = anyhow::Error;

    fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>> {
        self.wait_until(BUSY, false)?;
        for word in object.chunks(4) {
            self.write(WRITE, u32::from_le_bytes(word.try_into()?))?;
        }
        self.write(CONTROL, GO)?;
        self.wait_until(READY, true)?;
        let mut response = [self.take_word()?, self.take_word()?].concat();
        let length = doe::length(response[..].try_into()?);
        ensure!(length <= doe::MAX_OBJECT, "the device's response is too long");
        while response.len() < length {
            response.extend(self.take_word()?);
        }
        Ok(response)
    }
}
