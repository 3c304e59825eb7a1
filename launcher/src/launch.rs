//! Runs a guest, from its images to its ending.

use std::env;
use std::ffi::OsString;
use std::io::IsTerminal;
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result};
use toleo_stats::{Figures, Stats};
use toleo_wire::{Inheritance, Job, Pool};

use crate::ending::{Ending, Output};
use crate::guest::{Choice, Driver, Guest, PoolUse};
use crate::host::{Usage, check_writable, inheritance};
use crate::installation::{Images, Installation};
use crate::outcome::Outcome;
use crate::session::{self, Streams};

impl Guest {
    /// Runs the command with this input, and keeps its output in memory.
    ///
    /// The command sees the host's files, and has this process's environment and directory. Missing
    /// images are built first. Several threads may each run a guest.
    ///
    /// # Errors
    ///
    /// [`Usage`] if the settings cannot work. A guest that fails is no error, but an [`Outcome`].
    pub fn output(&self, input: &[u8]) -> Result<Output> {
        self.check()?;
        let streams = Arc::new(Streams::captured(input)?);
        let Ending { outcome, stats } = launch(self, &streams, &inheritance::without_streams())?;
        let [stdout, stderr] = streams.written()?;
        Ok(Output { outcome, stats, stdout, stderr })
    }

    /// Runs the command as a shell would: on this process's streams and terminal.
    ///
    /// It takes over this process's signals, to end the guest by them, and raises its soft limits.
    /// So it suits a program that does nothing else.
    ///
    /// # Errors
    ///
    /// As for [`Self::output`].
    pub fn run(&self) -> Result<Ending> {
        self.check()?;
        launch(self, &Arc::new(Streams::Attached), &inheritance::take()?)
    }
}

fn launch(guest: &Guest, streams: &Arc<Streams>, inheritance: &Inheritance) -> Result<Ending> {
    check_writable("--console", guest.console.as_deref())?;
    check_writable("--record", guest.record.as_deref())?;
    let (mut outcome, measured) = match boot(guest, streams, inheritance) {
        Ok(ended) => ended,
        Err(error) if error.is::<Usage>() => return Err(error),
        Err(error) => (Outcome::Failed(format!("{error:#}")), Figures::default().to_stats()),
    };
    if let (Outcome::Failed(why), Some(limits)) = (&mut outcome, inheritance::hard_limits()) {
        *why = format!("{why}\n{limits}");
    }
    let mut ending = Ending::new(guest, outcome, measured);
    ending.stats.seconds.command.get_or_insert(0.0);
    Ok(ending)
}

/// Each boot has a machine of its own, so nothing of one's keys or versions reaches the next.
fn boot(
    guest: &Guest,
    streams: &Arc<Streams>,
    inherited: &Inheritance,
) -> Result<(Outcome, Stats)> {
    let installation = guest.toleo.as_deref().map_or_else(Installation::find, Installation::of)?;
    let ready = if guest.pool > 0 { Images::ready_for_pool } else { Images::ready };
    let (images, began, mut reboots) = (ready(&installation, &guest.kernel())?, Instant::now(), 0);
    loop {
        let job = job(guest, &images, streams, inherited)?;
        let (outcome, stats) = session::run(guest, &images, job, streams, began)?;
        if outcome != Outcome::Rebooted || reboots == guest.reboots {
            return Ok((outcome, Stats { reboots, ..stats }));
        }
        reboots += 1;
    }
}

fn job(
    guest: &Guest,
    images: &Images,
    streams: &Streams,
    inheritance: &Inheritance,
) -> Result<Job> {
    let shell = || {
        env::var_os("SHELL").filter(|shell| !shell.is_empty()).unwrap_or_else(|| "/bin/bash".into())
    };
    let command = if guest.command.is_empty() { vec![shell()] } else { guest.command.clone() };
    let on_terminal = guest.tty || guest.command.is_empty() && streams.input().is_terminal();
    let driver = Some(guest.driver()).filter(|&driver| driver != Driver::None);
    Ok(Job {
        command: command.into_iter().map(OsString::into_vec).collect(),
        environment: env::vars_os()
            .map(|(name, value)| (name.into_vec(), value.into_vec()))
            .collect(),
        directory: env::current_dir()
            .context("the current directory is gone")?
            .into_os_string()
            .into_vec(),
        shares: guest.share.iter().map(|path| path.clone().into_os_string().into_vec()).collect(),
        driver: driver.map(|driver| driver.name().to_owned()),
        pool: guest.map().pool().map(|addresses| Pool {
            addresses,
            as_ram: guest.pool_as == PoolUse::Ram,
            toolbox: images.toolbox().into_os_string().into_vec(),
        }),
        terminal: on_terminal.then(session::terminal_size),
        inheritance: inheritance.clone(),
        now: SystemTime::now(),
    })
}
