// SPDX-License-Identifier: GPL-2.0-only

//! From the launcher's first message to a processor.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

use toleo_engine::control::{Event, Setup};
use toleo_engine::{Dram, DramLayout, Engine, GuestRam, Help, MemoryMap, NoVersions, Report, Stop};
use toleo_link::{Exchange, HostEnd, Trust};
use toleo_postmortem::Ram;

use crate::launcher::Launcher;
use crate::processor::Processor;
use crate::witness::Witness;

/// Builds the processor that the first message on `control` describes.
///
/// Also returns that message, and the eventfd on which its device asks for attention.
pub(crate) fn set_up(control: UnixStream) -> (Processor, Setup, Option<OwnedFd>) {
    let mut launcher = Launcher::new(control);
    let built = toleo_framing::receive::<Setup>(&launcher.control).map_err(Stop::from);
    let built = built.and_then(|setup: Setup| {
        let (mut engine, attention) = build_engine(&setup, &launcher)?;
        if let Some(path) = &setup.journal {
            engine.keep_journal(Box::new(File::options().write(true).open(path)?));
        }
        engine.shard(setup.geometry);
        engine.take_help(Help::IfItPays);
        let mut witness = None;
        if let Some(protection) = &setup.protection {
            let (file, map) = (open(&setup.ram)?, engine.map());
            let ram = GuestRam::new(file.try_clone()?, map)?;
            witness = Some(Witness::new(ram, Ram::new(file, map), map));
            launcher.lingers = protection.lingers;
            if protection.reports_freed_loads {
                engine.report_freed_loads();
            }
        }
        Ok((engine, attention, witness, setup))
    });
    match built {
        Ok((engine, attention, witness, setup)) => {
            (Processor::new(engine, launcher, witness, &setup), setup, attention)
        }
        Err(stop) => launcher.finish(Report::default(), Some(stop)),
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).open(path)
}

fn build_engine(
    Setup { geometry, pool, ram, protection, .. }: &Setup,
    launcher: &Launcher,
) -> Result<(Engine, Option<OwnedFd>), Stop> {
    let map = MemoryMap::new(geometry.memory).with_pool(*pool);
    let Some(protection) = protection else {
        return Ok((Engine::unprotected_over(*geometry, map), None));
    };
    let ram = GuestRam::new(open(ram)?, map)?;
    let dram = match (&protection.shared_pool, &protection.dram) {
        (Some(image), _) => Dram::with_shared_pool(DramLayout(map), &open(image)?)?,
        (None, Some(path)) => Dram::new(open(path)?, DramLayout(map))?,
        (None, None) => Dram::private(DramLayout(map))?,
    };
    let (device, attention): (Box<dyn Exchange>, _) = match &protection.device {
        Some((path, trusted)) => {
            let socket = UnixStream::connect(path).map_err(toleo_link::Error::from)?;
            let trust = match &protection.roots[..] {
                [] => Trust::Key(*trusted),
                roots => Trust::Roots(roots.to_vec()),
            };
            let (link, attention) = HostEnd::attest(socket, &trust)?;
            launcher.send(&Event::Attested(link.attestation().clone()));
            (Box::new(link), Some(attention))
        }
        None => (Box::new(NoVersions::default()), None),
    };
    let engine = Engine::new(*geometry, ram, dram, device);
    if protection.shared_pool.is_some() {
        engine.share_pool();
    }
    if let Some(injection) = &protection.injection {
        engine.inject_in(injection.clone(), protection.aim);
    }
    Ok((engine, attention))
}
