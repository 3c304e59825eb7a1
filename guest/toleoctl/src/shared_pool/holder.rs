//! Takes blocks and brings them online, or takes them offline and gives them back.
//!
//! The device knows which blocks are ours, and the kernel which are online. A program that is killed
//! between the two steps leaves a block that is ours and offline, and the next one uses that first.

use std::fs::File;

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{FlockOperation, flock};
use toleo_abi::pool::{BLOCK_SIZE, Status};
use toleoctl::Device;

use super::hotplug::{self, Block, Spare};

/// What must stay available when pages have been moved out of a block.
const RESERVE: u64 = 16 << 20;

pub struct Holder(Device);

/// The pool, and the blocks of it that this host owns.
pub struct Holdings {
    pub status: Status,
    pub online: Vec<u64>,
    pub offline: Vec<u64>,
}

fn mib(blocks: u64) -> u64 {
    blocks * (BLOCK_SIZE >> 20)
}

/// Keeps other programs from moving blocks until the result is dropped.
fn take_turn() -> Result<File> {
    let file = File::open("/dev/toleo")?;
    rustix::io::retry_on_intr(|| flock(&file, FlockOperation::LockExclusive))?;
    Ok(file)
}

impl Holder {
    pub fn new(device: Device) -> Result<Self> {
        ensure!(
            device.pool_status().context("the device does not answer")?.blocks > 0,
            "this guest has no shared pool: start it by 'toleo rack --shared-pool SIZE'"
        );
        hotplug::check_block_size().map(|()| Self(device))
    }

    pub fn holdings(&self) -> Result<Holdings> {
        let status = self.0.pool_status().context("the device does not answer")?;
        let owned = (0..status.blocks).filter(|&block| status.owns(block));
        let (online, offline) = owned.partition(|&it| Block::at(status.frame(it)).is_online());
        Ok(Holdings { status, online, offline })
    }

    /// Brings so many more blocks online, or else takes none.
    pub fn take(&self, count: u64) -> Result<()> {
        let (_turn, before) = (take_turn()?, self.holdings()?);
        match self.0.take_blocks(count.saturating_sub(before.offline.len() as u64)) {
            Err(error) if error.raw_os_error() == Some(libc::ENOSPC) => bail!(
                "the pool has only {}M free, of {}M: take less, or have another host give some back",
                mib(self.holdings()?.status.free + before.offline.len() as u64),
                mib(before.status.blocks)
            ),
            result => result.context("the device gave no blocks")?,
        }
        let Holdings { status, offline, .. } = self.holdings()?;
        offline.iter().take(count as usize).try_for_each(|&it| Block::at(status.frame(it)).online())
    }

    /// Gives back so many blocks, or else keeps all.
    pub fn give(&self, count: u64) -> Result<()> {
        let (_turn, Holdings { status, online, mut offline }) = (take_turn()?, self.holdings()?);
        let owned = (online.len() + offline.len()) as u64;
        ensure!(count <= owned, "this host owns only {}M of the pool: give less", mib(owned));
        offline.truncate(count as usize);
        let (missing, spare) = (count as usize - offline.len(), Spare::now()?);
        ensure!(
            missing == 0 || spare.available + spare.swap >= missing as u64 * BLOCK_SIZE + RESERVE,
            "only {}M is available, so the pages have nowhere to go, and nothing was given: free some memory, or give less",
            spare.available >> 20
        );
        // The kernel fills the lowest block first, so the highest has the least to move.
        let block = |&index: &u64| Block::at(status.frame(index));
        let emptied = Vec::from_iter(
            online.iter().rev().filter(|it| block(it).offline().is_ok()).take(missing),
        );
        if emptied.len() < missing {
            emptied.into_iter().try_for_each(|it| block(it).online())?;
            bail!(
                "the kernel could not move some pages, and nothing was given: they may be pinned, bound to node 1 or huge pages of hugetlb"
            );
        }
        let mut leaving = offline.iter().chain(emptied);
        leaving.try_for_each(|&it| self.0.give_block(it)).context("the device took no block back")
    }
}
