//! A guest on a device that has a shared pool gets that for its own, unless it asks for another.

use toleo_abi::pool::BLOCK_SIZE;
use toleo_link::status::Status;

use super::{Driver, Guest, Mode, limits};
use crate::host::{Usage, socket};

/// Linux deals with memory in larger blocks if RAM reaches 64 GiB.
const MOST_MEMORY: u64 = 60 << 30;

impl Guest {
    /// This guest as it is when its device has a shared pool of so many bytes, or none for zero.
    ///
    /// # Errors
    ///
    /// If its other settings rule that out.
    #[doc(hidden)]
    pub fn sharing(&self, bytes: u64) -> Result<Self, Usage> {
        let refuse = |why: &str| Err(Usage(why.to_owned()));
        if bytes == 0 || self.pool > 0 {
            return match self.balance {
                true => refuse("--balance needs a device with --shared-pool, and no --pool"),
                false => Ok(self.clone()),
            };
        }
        if self.mode != Mode::Toleo || self.driver() != Driver::Toleo {
            return refuse(
                "a shared pool needs '--mode toleo' and '--driver toleo': leave out the others, or give this guest a --pool of its own",
            );
        }
        if self.dram.is_some() {
            return refuse("a shared pool's DRAM is in no host's file: leave out --dram");
        }
        if self.memory > MOST_MEMORY {
            return refuse("with a shared pool, give --memory at most 60G");
        }
        limits::pool_on(bytes, self.memory)
            .map_err(|Usage(why)| Usage(why.replace("--pool", "--shared-pool")))?;
        let shared = Self { pool: bytes, is_pool_shared: true, ..self.clone() };
        shared.check().map(|()| shared)
    }

    /// Asks its device. One that does not answer is reported when the guest connects to it.
    pub(crate) fn on_its_device(&self) -> Result<Self, Usage> {
        let status = |path| Status::query(socket::reach_device(path).ok()?.1).ok();
        let blocks = self.device.as_deref().and_then(status).map_or(0, |it| it.blocks.len());
        self.sharing(blocks as u64 * BLOCK_SIZE)
    }
}
