//! `toleoctl pool`: this host's part of a shared pool.

mod balance;
mod holder;
mod hotplug;

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use toleo_abi::pool::BLOCK_SIZE;
use toleoctl::Device;

use self::balance::{Balance, Move};
use self::holder::{Holder, Holdings};
use self::hotplug::Spare;
use crate::size;

/// How long the balancer waits when the pool is empty, or the device does not answer.
const RETRY: Duration = Duration::from_millis(100);

#[derive(clap::Subcommand)]
pub enum Action {
    /// Take memory from the pool, and bring it online in NUMA node 1
    Take {
        /// A multiple of 128M
        #[arg(value_name = "SIZE", value_parser = blocks)]
        blocks: u64,
    },
    /// Move pages out of the pool's memory, and give it back
    Give {
        /// A multiple of 128M
        #[arg(value_name = "SIZE", value_parser = blocks)]
        blocks: u64,
    },
    /// Do both as this host needs it, until it is killed. --balance starts this
    Balance,
}

fn blocks(text: &str) -> Result<u64> {
    let bytes = size::parse(text)?;
    let near = bytes.div_ceil(BLOCK_SIZE).max(1) * (BLOCK_SIZE >> 20);
    ensure!(bytes > 0 && bytes % BLOCK_SIZE == 0, "give a multiple of 128M, such as {near}M");
    Ok(bytes / BLOCK_SIZE)
}

/// Acts, and returns the pool as it is then. Sizes are in bytes.
pub fn run(device: Device, action: Option<Action>) -> Result<Value> {
    let holder = Holder::new(device)?;
    match action {
        Some(Action::Take { blocks }) => holder.take(blocks)?,
        Some(Action::Give { blocks }) => holder.give(blocks)?,
        Some(Action::Balance) => balance(&holder)?,
        None => {}
    }
    let Holdings { status, online, offline } = holder.holdings()?;
    let mut owned = [&online[..], &offline].concat();
    owned.sort_unstable();
    Ok(json!({
        "size": status.blocks * BLOCK_SIZE,
        "free": status.free * BLOCK_SIZE,
        "owned": owned.len() as u64 * BLOCK_SIZE,
        "online": online.len() as u64 * BLOCK_SIZE,
        "block_size": BLOCK_SIZE,
        "blocks": owned,
        "address": status.first.address(),
    }))
}

fn balance(holder: &Holder) -> Result<()> {
    // It must get to run, and must survive, just when memory is short.
    rustix::process::setpriority_process(None, -20)?;
    fs::write("/proc/self/oom_score_adj", "-1000")?;
    // The kernel would refuse a request for more than it has now, though a block is on its way.
    fs::write("/proc/sys/vm/overcommit_memory", "1")?;
    // Page tables must lie in local RAM. Unless programs' pages can move out of it to make room for
    // them, the kernel kills a program while the pool's blocks are half empty.
    fs::write("/sys/kernel/mm/numa/demotion_enabled", "1")
        .context("this kernel cannot demote pages: build it with NUMA and MIGRATION")?;
    let local_ram =
        Spare::now()?.total.saturating_sub(holder.holdings()?.online.len() as u64 * BLOCK_SIZE);
    let (mut balance, start) = (Balance::new(local_ram), Instant::now());
    // The reader may not wait for more than the first byte.
    rustix::io::write(rustix::stdio::stdout(), b"balancing\n").ok();
    loop {
        let spare = Spare::now()?;
        let owns_any = spare.total > local_ram + BLOCK_SIZE / 2;
        match balance.decide(start.elapsed(), spare.available, owns_any) {
            Move::Take => holder.take(1).unwrap_or_else(|_| thread::sleep(RETRY)),
            Move::Give => holder.give(1).unwrap_or_else(|error| {
                eprintln!("toleoctl: {error:#}");
                balance.back_off();
            }),
            Move::Wait(time) => thread::sleep(time),
        }
    }
}
