//! The guest's first process: mounts the host's files, loads the driver and runs one command.

mod aer;
mod changes;
mod children;
mod clients;
mod command;
mod connections;
mod devices;
mod directories;
mod disks;
mod driver;
mod exec;
mod faults;
mod kernel_log;
mod metrics;
mod mounts;
mod name;
#[allow(unsafe_code)]
mod network;
mod pool;
mod port;
mod privileges;
mod space;
mod streams;
#[allow(unsafe_code)]
mod sys;
mod terminal;
mod tools;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail};
use rustix::time::{ClockId, clock_gettime, clock_settime};
use toleo_wire::{Job, PORT_NAME, ToGuest, ToHost};

use crate::changes::Changes;
use crate::kernel_log::KernelLog;
use crate::port::Port;

/// How many of the kernel's messages about memory the host is told.
const MEMORY_MESSAGES: usize = 256;

fn main() -> Result<()> {
    tools::run_if_called_as_one()?;
    // Until there is a port, an error ends init, and the kernel's panic carries it to the host.
    mounts::early()?;
    driver::load_all("/modules")?;
    let port = Arc::new(Port::open(PORT_NAME)?);
    let last = run(&port).map_or_else(|error| ToHost::Failed(format!("{error:#}")), ToHost::Exited);
    port.send(&last)?;
    // The host ends the machine. Until then the driver may still have room to make.
    loop {
        std::thread::park();
    }
}

fn run(port: &Arc<Port>) -> Result<u8> {
    let kernel = rustix::system::uname().release().to_string_lossy().into_owned();
    port.send(&ToHost::Booted { kernel: kernel.clone() })?;
    let ToGuest::Job(job) = port.receive()? else { bail!("the host sent no job") };
    set_clock(job.now)?;
    let layers = mounts::enter_host_root(&job.machine)?;
    if job.machine.has_other_root {
        mounts::add_host(&job.machine)?;
    }
    name::set(job.machine.has_network).context("cannot put the guest's name in its /etc/hosts")?;
    tools::offer(&job.machine, &kernel)?;
    devices::add(&job.machine.device_files);
    // One may have gone since, or lie where the guest has files of its own.
    job.machine.privileged.iter().for_each(|program| _ = privileges::restore(program));
    metrics::serve(port.clone()).context("cannot listen for metrics")?;
    if job.machine.allows_faults {
        faults::serve(port.clone()).context("cannot listen for faults")?;
    }
    mounts::add_shares(&job.machine, &job.shares)?;
    network::bring_up_loopback()?;
    network::allow_ping();
    let driver_sections = driver::give_toleo_to(job.driver.as_deref())?;
    if let Some(pool) = &job.pool {
        pool::bring_up(pool).context("cannot bring the pool up")?;
    }
    if job.machine.has_network {
        tools::need_virtio("virtio_net")?;
        network::bring_up_card().context("cannot bring the network up")?;
    }
    disks::bring_up(&job.machine)?;
    tools::load_on_demand();
    // The host wakes a sleeping guest through its console. A kernel that cannot sleep lacks this.
    std::fs::write("/sys/class/tty/ttyS0/power/wakeup", "enabled").ok();
    // The host learns of hibernation from our port's reset. Devices that fall asleep side by side
    // would race that reset with virtiofs, which refuses to hibernate and so calls it off.
    std::fs::write("/sys/power/pm_async", "0").ok();

    let (changes, log) = (Changes::from_now(layers), KernelLog::from_now());
    let space = space::Watch::start(port.clone());

    let started = Arc::new(AtomicBool::new(false));
    start_heartbeat(started.clone());
    port.send(&ToHost::Ready { driver_sections })?;
    loop {
        match port.receive()? {
            ToGuest::Go => break,
            order => obey(order, port),
        }
    }
    started.store(true, Ordering::Relaxed);
    if job.machine.has_modelled_clock {
        wait_for_a_tick();
    }

    let code = run_command(&job, port)?;
    if !job.shares.is_empty() || job.machine.disks > 0 {
        rustix::fs::sync();
    }
    mounts::check_shares(&job.shares)?;
    space.look()?;
    port.send(&ToHost::Left {
        discarded: changes.list(OsStr::from_bytes(&job.directory).as_ref()),
        memory_log: log.filter(|text| text.contains(" memory")).take(MEMORY_MESSAGES).collect(),
    })?;
    if job.machine.has_network {
        connections::drain(port)?;
    }
    Ok(code)
}

/// Carries out an order that is about the whole machine.
fn obey(order: ToGuest, port: &Arc<Port>) {
    match order {
        ToGuest::Now(now) => drop(set_clock(now)),
        ToGuest::AwaitServer(number) => {
            let port = port.clone();
            std::thread::spawn(move || connections::await_server(number, &port));
        }
        ToGuest::Verdict(number, verdict) => faults::answer(number, &verdict),
        ToGuest::InjectAer(status) => {
            let port = port.clone();
            std::thread::spawn(move || {
                port.send(&ToHost::Injected(aer::inject(status).map_err(|it| it.to_string())))
            });
        }
        _ => {}
    }
}

fn set_clock(now: SystemTime) -> Result<()> {
    Ok(clock_settime(ClockId::Realtime, now.duration_since(UNIX_EPOCH)?.try_into()?)?)
}

fn run_command(job: &Job, port: &Arc<Port>) -> Result<u8> {
    let running = match command::start(job, port)? {
        Ok(running) => running,
        Err(code) => return Ok(code),
    };
    if job.machine.is_named {
        exec::serve();
    }
    let answers = port.clone();
    let obey = move |order| obey(order, &answers);
    streams::carry(running.ends, port, obey, || Ok(children::reap_until(&running.code)?))
}

/// The host's word to start comes at any moment. After this, the kernel's ticks fall on the same
/// places of the command in every run.
fn wait_for_a_tick() {
    /// A multiple of the tick at 100, 250, 300 and 1,000 Hz.
    const PERIOD_NS: u64 = 20_000_000;
    let past = clock_gettime(ClockId::Monotonic).tv_nsec.unsigned_abs() % PERIOD_NS;
    std::thread::sleep(Duration::from_nanos(2 * PERIOD_NS - past));
}

/// The engine starts at an interrupt, and tells an idle guest from a stopped one by its waking.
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
