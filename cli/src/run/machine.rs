//! Starts the device and QEMU. They are joined by inherited descriptors, so there is no temporary
//! file to leave behind.

use std::fs::File;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use anyhow::{Context, Result};
use toleo_engine::DramLayout;
use toleo_engine::control::{ProtectionSetup, Setup};
use toleo_link::fds::shared_memory;

use super::attach::Attached;
use super::dram_file;
use super::gdb::Gdb;
use super::journal::Journal;
use super::monitor::Monitor;
use super::qemu::Qemu;
use crate::args::{Mode, RunArgs};
use crate::installation::Images;
use crate::spawn::{Inherited, Owned, spawn};

/// A running guest. Dropping it ends QEMU, and then the device.
pub struct Machine {
    pub qemu: Owned,
    _device: Option<Attached>,
    pub port: UnixStream,
    pub console: UnixStream,
    /// `None` in the mode `off`.
    pub engine: Option<UnixStream>,
    pub gdb: Option<Gdb>,
    pub monitor: Option<Monitor>,
    pub journal: Option<Journal>,
}

impl Machine {
    pub fn start(args: &RunArgs, images: &Images) -> Result<Self> {
        let device = match &args.device {
            Some(path) => Some(Attached::external(path, args.trust.as_deref())?),
            None if args.has_device() => Some(Attached::embedded(args.store.config(1)?)?),
            None => None,
        };
        let mut fds = Inherited::default();
        let ram = fds.path(shared_memory("toleo-ram", args.map().total_size())?);
        let mut qemu = Qemu::new(images, args, &ram)?;
        let gdb =
            args.gdb.map(|port| Gdb::listen(port, images, &mut qemu, &mut fds)).transpose()?;

        // Only the user's own words or QEMU can add memory.
        let mut monitor = None;
        if gdb.is_some() || !args.qemu_arg.is_empty() || args.qemu.is_some() {
            let (ours, theirs) = UnixStream::pair()?;
            qemu.monitor(fds.pass(theirs));
            monitor = Some(Monitor::new(ours)?);
        }

        let (console, theirs) = UnixStream::pair()?;
        qemu.console(fds.pass(theirs));
        let (port, theirs) = UnixStream::pair()?;
        qemu.port(fds.pass(theirs));

        let mut link = None;
        if let Some(device) = &device {
            let socket = fds.path(device.socket.try_clone()?);
            qemu.device(&socket);
            link = (args.mode == Mode::Toleo).then(|| (socket.into(), device.key));
        }
        if args.pool.pool.is_some() {
            qemu.pool(args.map(), &ram);
        }
        let mut protection = None;
        if args.mode.encrypts() {
            let layout = DramLayout(args.map());
            let dram =
                args.dram.as_deref().map(|path| dram_file::create(path, layout)).transpose()?;
            protection = Some(ProtectionSetup {
                dram: dram.map(|file| fds.path(file).into()),
                device: link,
                injection: args.injection(),
                aim: args.inject_tier,
            });
        }
        let (journal, journal_pipe) = Journal::start(args)?.unzip();
        let mut engine = None;
        if args.mode != Mode::Off {
            let (ours, theirs) = UnixStream::pair()?;
            toleo_wire::send(
                &ours,
                &Setup {
                    geometry: args.geometry(),
                    pool: args.pool.bytes(),
                    ram: ram.into(),
                    watch: args.mode != Mode::Empty,
                    journal: journal_pipe.map(|pipe| fds.path(pipe).into()),
                    protection,
                },
            )?;
            qemu.plugin(&fds.path(File::open(&images.plugin)?), fds.pass(theirs));
            engine = Some(ours);
        }

        let Qemu(mut command) = qemu;
        command.args(&args.qemu_arg);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
        let qemu = spawn(command, fds).context("cannot start QEMU")?;
        Ok(Self { qemu, _device: device, port, console, engine, gdb, monitor, journal })
    }
}
