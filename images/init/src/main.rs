//! The guest's first process: mounts the host's files, loads the driver and runs one command.

mod command;
mod driver;
mod mounts;
mod pool;
mod port;
mod streams;
#[allow(unsafe_code)]
mod sys;
mod terminal;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use toleo_wire::{ToGuest, ToHost};

use crate::port::Port;

fn main() -> Result<()> {
    // Until there is a port, an error ends init, and the kernel's panic carries it to the host.
    mounts::early()?;
    let port = Arc::new(Port::open()?);
    let last = run(&port).map_or_else(|error| ToHost::Failed(format!("{error:#}")), ToHost::Exited);
    port.send(&last)?;
    // The host ends the machine. Until then the driver may still have room to make.
    loop {
        std::thread::park();
    }
}

fn run(port: &Arc<Port>) -> Result<u8> {
    let kernel = rustix::system::uname().release().to_string_lossy().into_owned();
    port.send(&ToHost::Booted { kernel })?;
    let ToGuest::Job(job) = port.receive()? else { bail!("the host sent no job") };
    driver::load_all("/modules")?;
    mounts::enter_host_root(&job.shares)?;
    rustix::system::sethostname(b"toleo")?;
    sys::bring_up_loopback()?;
    let driver_sections = job.driver.as_deref().map(driver::load).transpose()?.unwrap_or_default();
    if let Some(pool) = &job.pool {
        pool::bring_up(pool).context("cannot bring the pool up")?;
    }

    let started = Arc::new(AtomicBool::new(false));
    start_heartbeat(started.clone());
    port.send(&ToHost::Ready { driver_sections })?;
    let ToGuest::Go = port.receive()? else { bail!("the host did not start the job") };
    started.store(true, Ordering::Relaxed);

    let code = command::run(&job, port)?;
    if !job.shares.is_empty() {
        rustix::fs::sync();
    }
    Ok(code)
}

/// The engine starts when a CPU wakes, and tells an idle guest from a stopped one by its waking.
fn start_heartbeat(started: Arc<AtomicBool>) {
    std::thread::spawn(move || {
        loop {
            std::thread::sleep(Duration::from_millis(if started.load(Ordering::Relaxed) {
                500
            } else {
                2
            }));
        }
    });
}
