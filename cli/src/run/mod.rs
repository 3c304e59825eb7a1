//! `toleo run`.

mod attach;
mod console;
mod dram_file;
mod ending;
mod events;
mod gdb;
#[allow(unsafe_code)]
mod inheritance;
mod journal;
mod losses;
mod machine;
mod monitor;
mod qemu;
mod session;
mod streams;
mod terminal;

use std::env;
use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result};
use toleo_wire::{Inheritance, Job, Pool};

pub use self::ending::Ending;
use crate::args::{Driver, PoolUse, RunArgs};
use crate::installation::Images;
use crate::outcome::Outcome;
use crate::usage::Usage;
use crate::{note, stats, summary};

/// Returns the exit code.
pub fn run(args: &RunArgs) -> Result<u8> {
    args.check()?;
    let inheritance = inheritance::take()?;
    for (option, path) in
        [("--stats", &args.stats), ("--console", &args.console), ("--record", &args.record)]
    {
        stats::check_writable(option, path.as_deref())?;
    }
    let mut ending = match boot(args, &inheritance) {
        Ok(ending) => ending,
        Err(error) if error.is::<Usage>() => return Err(error),
        Err(error) => Ending::bare(Outcome::Failed(format!("{error:#}"))),
    };
    if let (Outcome::Failed(why), Some(limits)) = (&mut ending.outcome, inheritance::hard_limits())
    {
        *why = format!("{why}\n{limits}");
    }
    let written = args.stats.as_ref().map_or(Ok(()), |path| ending.write_stats(path, args));
    note(&summary::of_run(args, &ending));
    written.map(|()| ending.outcome.name_and_code().1)
}

/// Each boot has a machine of its own, so nothing of one's keys or versions reaches the next.
fn boot(args: &RunArgs, inheritance: &Inheritance) -> Result<Ending> {
    let ready = if args.pool.pool.is_some() { Images::ready_for_pool } else { Images::ready };
    let (images, began, mut reboots) = (ready(&args.kernel())?, Instant::now(), 0);
    loop {
        let ending = session::run(args, &images, job(args, &images, inheritance)?, began)?;
        if !matches!(ending.outcome, Outcome::Rebooted) || reboots == args.reboots {
            return Ok(Ending { reboots, ..ending });
        }
        reboots += 1;
    }
}

fn job(args: &RunArgs, images: &Images, inheritance: &Inheritance) -> Result<Job> {
    let shell = || {
        env::var_os("SHELL").filter(|shell| !shell.is_empty()).unwrap_or_else(|| "/bin/bash".into())
    };
    let command = if args.command.is_empty() { vec![shell()] } else { args.command.clone() };
    let on_terminal = args.tty || args.command.is_empty() && io::stdin().is_terminal();
    let driver = match args.driver() {
        Driver::Toleo => Some("toleo"),
        Driver::CxlPci => Some("cxl_pci"),
        Driver::None => None,
    };
    Ok(Job {
        command: command.into_iter().map(OsString::into_vec).collect(),
        environment: env::vars_os()
            .map(|(name, value)| (name.into_vec(), value.into_vec()))
            .collect(),
        directory: env::current_dir()
            .context("the current directory is gone")?
            .into_os_string()
            .into_vec(),
        shares: args.share.iter().map(|path| path.clone().into_os_string().into_vec()).collect(),
        driver: driver.map(str::to_owned),
        pool: args.map().pool().map(|addresses| Pool {
            addresses,
            as_ram: args.pool.usage() == Some(PoolUse::Ram),
            toolbox: images.toolbox().into_os_string().into_vec(),
        }),
        terminal: on_terminal.then(terminal::size),
        inheritance: inheritance.clone(),
        now: SystemTime::now(),
    })
}
