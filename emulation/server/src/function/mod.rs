//! The CXL Type-3 function that one host sees. It needs no socket.

mod cdat;
mod commands;
mod component;
mod config;
mod doe;
mod events;
mod faults;
mod health;
pub(crate) mod layout;
mod memory_device;
mod mmrs;
mod registers;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use toleo_abi::doorbell;
use toleo_abi::mmr::Watermarks;
use toleo_spdm::Identity;

use self::commands::Commands;
use self::component::Component;
use self::config::ConfigSpace;
use self::doe::Doe;
use self::memory_device::MemoryDevice;
use crate::Host;

/// An address space of the function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// Config space.
    Config,
    /// BAR 0, whose accesses trap.
    Registers,
    /// BAR 2, which the guest maps as memory.
    Shared,
}

impl Region {
    /// Bytes in the region.
    pub const fn size(self) -> usize {
        match self {
            Self::Config => config::SIZE,
            Self::Registers => layout::SIZE,
            Self::Shared => doorbell::BAR_SIZE,
        }
    }

    fn check(self, offset: u64, length: usize) -> Result<usize, AccessError> {
        match offset.checked_add(length as u64) {
            Some(end) if end <= self.size() as u64 => Ok(offset as usize),
            _ => Err(AccessError::OutOfRange { region: self, offset, length }),
        }
    }
}

/// Why an access did nothing.
#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    /// It does not lie within its region.
    #[error("{length} bytes at {offset:#x} are outside the region {region:?}")]
    OutOfRange {
        /// The region.
        region: Region,
        /// The access's offset.
        offset: u64,
        /// Its length.
        length: usize,
    },
    /// The shared BAR's memory failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// The registers of one host.
pub struct Function {
    host: Arc<Host>,
    shared_bar: Arc<File>,
    identity: Option<Identity>,
    config: ConfigSpace,
    doe: Doe,
    component: Component,
    memory_device: MemoryDevice,
    commands: Commands,
    /// While the function is gone: what the shared BAR held before it turned to all ones.
    hidden_bar: Option<Vec<u8>>,
}

impl Function {
    /// The function at power-on. Its DOE mailbox offers no SPDM.
    pub fn new(host: Arc<Host>) -> io::Result<Self> {
        let shared_bar = toleo_link::fds::shared_memory("toleo-bar", doorbell::BAR_SIZE as u64)?;
        Ok(Self::with(host, Arc::new(shared_bar), None))
    }

    /// The same for a device that a guest can attest.
    pub fn with_identity(host: Arc<Host>, identity: Identity) -> io::Result<Self> {
        Self::new(host).map(|it| Self::with(it.host, it.shared_bar, Some(identity)))
    }

    fn with(host: Arc<Host>, shared_bar: Arc<File>, identity: Option<Identity>) -> Self {
        Self {
            doe: Doe::new(host.capacity(), identity.clone()),
            identity,
            config: ConfigSpace::new(host.capacity(), host.index() as u64 + 1),
            component: Component::new(),
            memory_device: MemoryDevice::new(),
            commands: Commands::new(host.clone(), shared_bar.clone()),
            hidden_bar: None,
            host,
            shared_bar,
        }
    }

    fn is_gone(&self) -> bool {
        self.hidden_bar.is_some()
    }

    /// Resets the registers. Versions, counters and the link stay, so protection goes on. So do
    /// the event logs, the health and the RAS status.
    pub fn reset(&mut self) {
        if self.is_gone() {
            return;
        }
        let Self { config, doe, memory_device, .. } =
            Self::with(self.host.clone(), self.shared_bar.clone(), self.identity.clone());
        (self.config, self.doe, self.memory_device) = (config, doe, memory_device);
        self.component.reset();
        self.commands.reset();
        self.memory_device.show_events(&self.commands);
        self.host.set_watermarks(Watermarks::DEFAULT);
        self.host.move_doorbell(self.config.doorbell());
    }

    /// QEMU answers reads of the BARs itself, so a guest would never see that they need restoring.
    fn function_level_reset(&mut self) {
        let (offset, bars) = self.config.bars();
        self.reset();
        self.config.0.set(offset, &bars);
    }

    pub(crate) fn host(&self) -> &Host {
        &self.host
    }

    pub(crate) fn shared_bar(&self) -> &File {
        &self.shared_bar
    }

    /// The guest's read.
    pub fn read(&self, region: Region, offset: u64, data: &mut [u8]) -> Result<(), AccessError> {
        let offset = region.check(offset, data.len())?;
        let within = offset % layout::BLOCK_SIZE;
        match (region, offset - within) {
            _ if self.is_gone() => data.fill(0xff),
            (Region::Config, _) => self.config.0.read(offset, data),
            (Region::Shared, _) => self.shared_bar.read_exact_at(data, offset as u64)?,
            (Region::Registers, layout::COMPONENT) => self.component.0.read(within, data),
            (Region::Registers, layout::DEVICE) => self.memory_device.read(within, data),
            (Region::Registers, layout::MMRS) => mmrs::read(&self.host, within, data),
            (Region::Registers, _) => data.fill(0),
        }
        Ok(())
    }

    fn write_config(&mut self, offset: usize, data: &[u8]) {
        self.config.write(offset, data);
        let (part, whole) = data.split_at((offset.wrapping_neg() % 4).min(data.len()));
        let registers = (offset + part.len()..).step_by(4).zip(whole.chunks(4));
        for (offset, data) in [(offset, part)].into_iter().chain(registers) {
            if let Some(within) = offset.checked_sub(config::DOE) {
                self.doe.write(within, data);
            }
        }
        for (offset, value) in self.doe.registers() {
            self.config.0.set32(config::DOE + offset, value);
        }
        if self.config.wants_reset() {
            self.function_level_reset();
        }
        self.host.move_doorbell(self.config.doorbell());
    }

    /// The guest's write.
    pub fn write(&mut self, region: Region, offset: u64, data: &[u8]) -> Result<(), AccessError> {
        let offset = region.check(offset, data.len())?;
        let within = offset % layout::BLOCK_SIZE;
        match (region, offset - within) {
            _ if self.is_gone() => {}
            (Region::Config, _) => self.write_config(offset, data),
            (Region::Shared, _) => self.shared_bar.write_all_at(data, offset as u64)?,
            (Region::Registers, layout::COMPONENT) => self.component.write(within, data),
            (Region::Registers, layout::DEVICE) => {
                self.memory_device.write(within, data, &mut self.commands)
            }
            (Region::Registers, layout::MMRS) => mmrs::write(&self.host, within, data),
            (Region::Registers, _) => {}
        }
        Ok(())
    }
}
