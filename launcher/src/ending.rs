//! What a run leaves behind.

use toleo_stats::{Config, Stats};

use crate::guest::{Choice, Guest};
use crate::outcome::Outcome;

/// A run that has ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Ending {
    /// How.
    pub outcome: Outcome,
    /// What `--stats` would hold.
    pub stats: Stats,
}

/// A run that has ended, and what its command wrote.
#[derive(Debug)]
#[non_exhaustive]
pub struct Output {
    /// How it ended.
    pub outcome: Outcome,
    /// What `--stats` would hold.
    pub stats: Stats,
    /// The command's output.
    pub stdout: Vec<u8>,
    /// Its errors.
    pub stderr: Vec<u8>,
}

impl Ending {
    /// Completes what a boot has measured.
    pub(crate) fn new(guest: &Guest, outcome: Outcome, measured: Stats) -> Self {
        let stats = Stats { label: guest.label.clone(), config: config(guest), ..measured };
        Self { stats: outcome.stamp(stats), outcome }
    }
}

/// A device that someone else started has settings that this run does not know.
fn config(guest: &Guest) -> Config {
    let store = Some(guest.store()).filter(|_| guest.has_device() && guest.device.is_none());
    Config {
        command: Some(guest.command.iter().map(|word| word.to_string_lossy().into()).collect()),
        mode: Some(guest.mode.name().into()),
        start: Some(guest.start.name().into()),
        freed: Some(guest.freed.name().into()),
        memory: Some(guest.memory),
        pool: guest.pool,
        pool_as: (guest.pool > 0).then(|| guest.pool_as.name().into()),
        swap: guest.swap,
        cpus: Some(guest.cpus.into()),
        llc: Some(guest.geometry().llc),
        driver: Some(guest.driver().name().into()),
        dynamic: store.map(|store| store.dynamic_size),
        reset_log2: store.map(|store| store.reset_log2.into()),
        seed: store.and_then(|store| store.seed),
        inject: guest.inject.map(|attack| attack.name().into()),
        inject_tier: guest.inject_tier,
        append: Some(guest.append.join(" ")),
        ..Config::default()
    }
}
