//! Starts the device and QEMU. They are joined by inherited descriptors, so there is no temporary
//! file to leave behind.

mod alarm;
mod attach;
mod clock;
mod dram_file;
mod drives;
mod dump;
mod exports;
mod faults;
mod firmware;
mod forward;
mod gdb;
mod journal;
mod monitor;
mod qemu;
mod usernet;
mod virtiofsd;

use std::fs::File;
use std::ops::Range;
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::rc::Rc;

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process};
use toleo_engine::DramLayout;
use toleo_engine::control::{ProtectionSetup, Setup};
use toleo_link::fds::shared_memory;
use toleo_link::{PublicKey, Trust};
use toleo_postmortem::Ram;
use toleo_wire::fault::Fault;
use toleo_wire::{EXEC_PORTS, PORT_NAME, exec_port};

use self::attach::Attached;
use self::drives::Drives;
use self::dump::Dumper;
use self::exports::Exports;
pub use self::faults::aer_status;
use self::forward::Ports;
use self::gdb::Gdb;
use self::journal::Journal;
pub use self::monitor::News;
use self::monitor::{Monitor, Reader};
pub use self::qemu::NEEDED;
use self::qemu::Qemu;
pub use self::usernet::Sockets;
use crate::disk::Image;
use crate::guest::{Freed, Guest, Mode, Start};
use crate::host::{Inherited, Owned, spawn};
use crate::installation::Images;

/// A running guest. Dropping it ends QEMU, and then the device and the servers of its files.
pub struct Machine {
    pub qemu: Owned,
    device: Option<Attached>,
    pub exports: Exports,
    pub port: UnixStream,
    /// For further commands, if the guest has a name.
    pub exec_ports: Vec<UnixStream>,
    pub console: UnixStream,
    /// `None` in the mode `off`.
    pub engine: Option<UnixStream>,
    pub gdb: Option<Gdb>,
    pub monitor: Monitor,
    /// For a thread to take and run.
    pub monitor_reader: Option<Reader>,
    pub drives: Drives,
    pub forwarded: Ports,
    pub journal: Option<Journal>,
    pub dumper: Option<Dumper>,
}

impl Machine {
    /// Whom the engine trusts, for the guest to read.
    pub fn trust(&self) -> Vec<u8> {
        self.device.as_ref().map(|device| device.trust.to_bytes()).unwrap_or_default()
    }

    /// Returns what the fault did. `pool` is the pool's physical addresses.
    pub fn raise(&mut self, fault: &Fault, pool: Option<Range<u64>>) -> Result<String> {
        match faults::for_toleo(fault) {
            Some(fault) => faults::in_toleo(self.device.as_ref(), self.qemu.0.id(), fault),
            None => faults::in_pool(&mut self.monitor, pool, fault),
        }
    }

    /// Keeps the CPUs' registers for `--dump`, unless it has them already.
    pub fn keep_registers(&mut self) {
        if let Some(dumper) = &mut self.dumper {
            dumper.keep_registers(&mut self.monitor);
        }
    }

    /// Keeps the guest, QEMU and a device of its own still while `wait` runs.
    ///
    /// The guest's clocks stop too, or its kernel would take the gap for a stall. The signal is for
    /// the engine, which must not miss a device that is stopped with it.
    pub fn pause(&mut self, wait: impl FnOnce()) -> Result<()> {
        // A debugger may have stopped it, and a QEMU that has ended is reported by its end.
        let was_running = self.monitor.is_running().unwrap_or(false);
        if was_running {
            self.monitor.stop().ok();
        }
        let device = self.device.as_ref().and_then(|device| device.process.as_ref());
        let children = Vec::from_iter([&self.qemu].into_iter().chain(device));
        let tell = |signal| {
            children.iter().for_each(|child| _ = kill_process(Pid::from_child(&child.0), signal))
        };
        tell(Signal::STOP);
        wait();
        tell(Signal::CONT);
        if was_running { self.monitor.resume() } else { Ok(()) }
    }

    pub fn start(guest: &Guest, images: &Images, disks: &[Rc<Image>]) -> Result<Self> {
        let forwarded = Ports::reserve(&guest.forward)?;
        let device = match &guest.device {
            Some(path) => Some(Attached::external(path, guest.trust.as_deref())?),
            None if guest.has_device() => Some(Attached::embedded(&images.program, guest.store())?),
            None => None,
        };
        let mut fds = Inherited::default();
        let ram = shared_memory("toleo-ram", guest.map().total_size())?;
        let dumper = |path| Dumper::new(path, Ram::new(ram.try_clone()?, guest.map()), images);
        let dumper = guest.dump.as_deref().map(dumper).transpose()?;
        let ram = fds.path(ram);
        let mut qemu = Qemu::new(images, guest, &ram)?;
        let exports = Exports::add(guest, images, &mut qemu, &mut fds)?;
        qemu.port_device(guest);
        qemu.kernel_options(guest, exports.by);
        firmware::tables(guest, &mut fds)?.into_iter().for_each(|table| qemu.acpi_table(table));
        let gdb =
            guest.gdb.map(|port| Gdb::listen(port, images, &mut qemu, &mut fds)).transpose()?;

        let (ours, theirs) = UnixStream::pair()?;
        qemu.monitor("toleo-monitor", fds.pass(theirs));
        let (monitor, reader) = Monitor::new(ours)?;

        let (console, theirs) = UnixStream::pair()?;
        qemu.console(fds.pass(theirs));
        let (ours, theirs) = UnixStream::pair()?;
        qemu.monitor("toleo-alarm", fds.pass(theirs));
        alarm::watch(ours, console.try_clone()?)?;
        let mut add_port = |name: &str| {
            UnixStream::pair().map(|(ours, theirs)| {
                qemu.port(name, fds.pass(theirs));
                ours
            })
        };
        let port = add_port(PORT_NAME)?;
        let further = (0..EXEC_PORTS).filter(|_| guest.name.is_some());
        let exec_ports =
            further.map(|index| add_port(&exec_port(index))).collect::<Result<_, _>>()?;
        let drives = Drives::add(disks, guest.swap, &mut qemu, &mut fds)?;
        if guest.has_network() {
            qemu.network(&guest.forward);
        }

        let (mut link, mut roots) = (None, Vec::new());
        if let Some(device) = &device {
            let socket = fds.path(device.socket.try_clone()?);
            qemu.device(&socket, guest.mode == Mode::Toleo);
            let mut key = PublicKey::default();
            match &device.trust {
                Trust::Key(pinned) => key = *pinned,
                Trust::Roots(trusted) => roots.clone_from(trusted),
            }
            link = (guest.mode == Mode::Toleo).then(|| (socket.into(), key));
        }
        if guest.pool > 0 {
            qemu.pool(guest.map(), &ram);
        }
        let mut protection = None;
        if guest.mode.encrypts() {
            let layout = DramLayout(guest.map());
            let dram =
                guest.dram.as_deref().map(|path| dram_file::create(path, layout)).transpose()?;
            let shares = device.as_ref().filter(|_| guest.is_pool_shared);
            let image = shares.map(Attached::pool_image).transpose()?;
            protection = Some(ProtectionSetup {
                shared_pool: image.map(|file| fds.path(file).into()),
                dram: dram.map(|file| fds.path(file).into()),
                device: link,
                roots,
                injection: guest.injection(),
                aim: guest.inject_tier,
                reports_freed_loads: guest.freed == Freed::Report,
                lingers: dumper.is_some(),
            });
        }
        let (journal, journal_pipe) = Journal::start(guest)?.unzip();
        let mut engine = None;
        if guest.mode != Mode::Off {
            let (ours, theirs) = UnixStream::pair()?;
            toleo_wire::send(
                &ours,
                &Setup {
                    geometry: guest.geometry(),
                    pool: guest.pool,
                    ram: ram.into(),
                    watch: guest.mode != Mode::Empty,
                    at_mark: guest.start == Start::Mark,
                    journal: journal_pipe.map(|pipe| fds.path(pipe).into()),
                    cores: guest.cores(),
                    protection,
                },
            )?;
            qemu.plugin(&fds.path(File::open(&images.plugin)?), fds.pass(theirs));
            engine = Some(ours);
        }

        let mut command = qemu.command;
        command.args(&guest.qemu_arg);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
        let qemu = spawn(command, fds).context("cannot start QEMU")?;
        Ok(Self {
            qemu,
            device,
            exports,
            port,
            exec_ports,
            console,
            engine,
            gdb,
            monitor,
            monitor_reader: Some(reader),
            drives,
            forwarded,
            journal,
            dumper,
        })
    }
}
