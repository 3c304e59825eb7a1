//! What the guest's init is told to do.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::os::unix::ffi::OsStringExt;
use std::time::SystemTime;
use std::{env, fs};

use anyhow::{Context, Result};
use toleo_wire::{Inheritance, Job, Machine, Pool};

use crate::guest::{Choice, Clock, Driver, Guest, PoolUse};
use crate::installation::Images;
use crate::session::{Streams, terminal};

fn bytes(text: impl Into<OsString>) -> Vec<u8> {
    text.into().into_vec()
}

/// A command alone, as this process would run it.
pub fn further(
    command: &[OsString],
    tty: bool,
    streams: &Streams,
    inheritance: &Inheritance,
) -> Result<Job> {
    let on_terminal = tty || command.is_empty() && streams.input().is_terminal();
    Ok(Job {
        command: command.iter().map(bytes).collect(),
        environment: env::vars_os().map(|(name, value)| (bytes(name), bytes(value))).collect(),
        directory: bytes(env::current_dir().context("the current directory is gone")?),
        shares: Vec::new(),
        driver: None,
        pool: None,
        machine: Machine::default(),
        terminal: on_terminal.then(terminal::size),
        inheritance: inheritance.clone(),
        now: SystemTime::now(),
    })
}

/// A guest's own command, and all that comes before it.
pub fn first(
    guest: &Guest,
    images: &Images,
    streams: &Streams,
    inheritance: &Inheritance,
) -> Result<Job> {
    let driver = Some(guest.driver()).filter(|&driver| driver != Driver::None);
    let as_ram = guest.pool_as == PoolUse::Ram;
    let (is_shared, is_balanced) = (guest.is_pool_shared, guest.balance);
    Ok(Job {
        shares: guest.share.iter().map(bytes).collect(),
        driver: driver.map(|driver| driver.name().to_owned()),
        pool: guest.map().pool().map(|addresses| Pool {
            addresses,
            as_ram,
            is_shared,
            is_balanced,
        }),
        machine: Machine {
            toolbox: bytes(images.toolbox()),
            modules: bytes(images.modules()),
            has_other_root: guest.root.is_some(),
            has_network: guest.has_network(),
            disks: guest.disk.len(),
            has_swap: guest.swap > 0,
            device_files: fs::read_to_string(images.modules().join("modules.devname"))
                .unwrap_or_default(),
            is_named: guest.name.is_some(),
            allows_faults: guest.allow_faults,
            has_modelled_clock: guest.clock == Clock::Model,
            ..Machine::default()
        },
        ..further(&guest.command, guest.tty, streams, inheritance)?
    })
}
