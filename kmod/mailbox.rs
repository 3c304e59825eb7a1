// SPDX-License-Identifier: GPL-2.0

//! The CXL mailbox, and the commands that the driver sends.

use kernel::{io::poll::read_poll_timeout, prelude::*, time::Delta};

use crate::{
    abi::{
        cxl::capability,
        doorbell::LIST_CAPACITY,
        event::{self, Log},
        mailbox::{self, opcode, Identify, ListUpgraded, ReturnCode},
        pool, Pfn, UpgradedPage,
    },
    regs::Registers,
    sys::trace,
};

/// How long CXL lets a command take.
const TIMEOUT: Delta = Delta::from_secs(2);
const POLL_INTERVAL: Delta = Delta::from_micros(100);

/// A record that has been taken from a log.
pub(crate) struct Event {
    pub(crate) record: [u8; event::RECORD_SIZE],
    /// How many later records the log had no room for, if it overflowed.
    pub(crate) dropped: Option<u16>,
}

/// The primary mailbox and the list window. Both serve one command at a time, hence `&mut self`.
pub(crate) struct Mailbox {
    base: usize,
    event_status: usize,
    /// Commands that failed or timed out.
    pub(crate) errors: u64,
}

impl Mailbox {
    /// Finds the mailbox among the memory device registers at `block`.
    pub(crate) fn find(regs: &Registers, block: usize) -> Result<Self> {
        let count = usize::from((regs.read64(block)? >> capability::COUNT_SHIFT) as u16);
        let find = |id| {
            for index in 1..=count {
                let header = regs.read64(block + index * capability::HEADER_SIZE)?;
                if header as u16 == id {
                    return Ok(block + (header >> 32) as usize);
                }
            }
            Err(ENODEV)
        };
        if regs.read64(find(capability::MEMORY_STATUS)?)? & capability::MAILBOX_READY == 0 {
            return Err(ENXIO);
        }
        Ok(Self {
            base: find(capability::MAILBOX)?,
            event_status: find(capability::DEVICE_STATUS)?,
            errors: 0,
        })
    }

    fn wait_until_idle(&self, regs: &Registers) -> Result {
        read_poll_timeout(
            || regs.read32(self.base + mailbox::CONTROL),
            |control| control & mailbox::CONTROL_DOORBELL == 0,
            POLL_INTERVAL,
            TIMEOUT,
        )
        .map(drop)
    }

    /// Runs a command whose output has at least `least` bytes, and returns that output's length.
    fn execute(&self, regs: &Registers, opcode: u16, input: &[u8], least: usize) -> Result<usize> {
        self.wait_until_idle(regs)?;
        for (offset, bytes) in self.payload().zip(input.chunks(8)) {
            let mut word = [0; 8];
            word[..bytes.len()].copy_from_slice(bytes);
            regs.write64(offset, u64::from_le_bytes(word))?;
        }
        let command = mailbox::command(opcode, input.len());
        regs.write64(self.base + mailbox::COMMAND, command)?;
        regs.write32(self.base + mailbox::CONTROL, mailbox::CONTROL_DOORBELL)?;
        self.wait_until_idle(regs)?;

        let code = (regs.read64(self.base + mailbox::STATUS)? >> mailbox::RETURN_CODE_SHIFT) as u16;
        let done = regs.read64(self.base + mailbox::COMMAND)?;
        let length = mailbox::payload_length(done);
        // After a short outage, the registers may still be an earlier command's.
        if code != ReturnCode::Success as u16 || done as u16 != opcode || length < least {
            return Err(EIO);
        }
        Ok(length)
    }

    fn payload(&self) -> impl Iterator<Item = usize> {
        (self.base + mailbox::PAYLOAD..).step_by(8)
    }

    /// Returns the first `N` bytes of a command's output. Past its end they are zero.
    fn run_for<const N: usize>(
        &mut self,
        regs: &Registers,
        opcode: u16,
        input: &[u8],
        least: usize,
    ) -> Result<[u8; N]> {
        let length = self.execute(regs, opcode, input, least);
        if length.is_err() {
            self.errors += 1;
            trace::error(c"mailbox", opcode.into());
        }
        let mut output = [0; N];
        for (offset, bytes) in self.payload().zip(output[..length?.min(N)].chunks_mut(8)) {
            bytes.copy_from_slice(&regs.read64(offset)?.to_le_bytes()[..bytes.len()]);
        }
        Ok(output)
    }

    /// Runs a command whose output has at least `N` bytes.
    fn run<const N: usize>(
        &mut self,
        regs: &Registers,
        opcode: u16,
        input: &[u8],
    ) -> Result<[u8; N]> {
        self.run_for(regs, opcode, input, N)
    }

    /// A bit for each [`Log`] that has records.
    pub(crate) fn event_status(&self, regs: &Registers) -> Result<u32> {
        regs.read32(self.event_status)
    }

    pub(crate) fn enable_event_interrupts(&mut self, regs: &Registers) -> Result {
        let policy = Log::ALL.map(|_| event::SIGNAL_BY_MSI);
        self.run::<0>(regs, opcode::SET_EVENT_INTERRUPT_POLICY, &policy)
            .map(drop)
    }

    /// Reads a log's oldest record, and clears it.
    pub(crate) fn take_event(&mut self, regs: &Registers, log: Log) -> Result<Option<Event>> {
        let output: [u8; event::HEADER_SIZE + event::RECORD_SIZE] = self.run_for(
            regs,
            opcode::GET_EVENT_RECORDS,
            &[log as u8],
            event::HEADER_SIZE,
        )?;
        let number = |offset: usize| u16::from_le_bytes([output[offset], output[offset + 1]]);
        if number(event::RECORD_COUNT) == 0 {
            return Ok(None);
        }
        let [low, high] = number(event::HEADER_SIZE + event::HANDLE).to_le_bytes();
        let one_handle = [log as u8, 0, 1, 0, 0, 0, low, high];
        self.run::<0>(regs, opcode::CLEAR_EVENT_RECORDS, &one_handle)?;
        let has_overflowed = output[event::FLAGS] & event::OVERFLOWED != 0;
        Ok(Some(Event {
            record: core::array::from_fn(|i| output[event::HEADER_SIZE + i]),
            dropped: has_overflowed.then(|| number(event::OVERFLOW_COUNT)),
        }))
    }

    pub(crate) fn pool_status(&mut self, regs: &Registers) -> Result<pool::Status> {
        let bytes: [u8; 8 * pool::Status::WORDS] = self.run(regs, opcode::POOL_STATUS, &[])?;
        let word = |i: usize| u64::from_le_bytes(core::array::from_fn(|j| bytes[8 * i + j]));
        Ok(pool::Status::from_words(core::array::from_fn(word)))
    }

    /// # Errors
    ///
    /// `ENOSPC` if the pool has fewer blocks free.
    pub(crate) fn take_blocks(&mut self, regs: &Registers, count: u64) -> Result {
        let taken = u64::from_le_bytes(self.run(regs, opcode::POOL_TAKE, &count.to_le_bytes())?);
        (taken == count).then_some(()).ok_or(ENOSPC)
    }

    pub(crate) fn give_block(&mut self, regs: &Registers, block: u64) -> Result {
        self.run::<0>(regs, opcode::POOL_GIVE, &block.to_le_bytes())
            .map(drop)
    }

    pub(crate) fn identify(&mut self, regs: &Registers) -> Result<Identify> {
        Ok(Identify::from_bytes(&self.run(
            regs,
            opcode::IDENTIFY,
            &[],
        )?))
    }

    /// Replaces `pages` with the upgraded pages from `first` upward, as many as its capacity holds.
    pub(crate) fn list<T: From<UpgradedPage>>(
        &mut self,
        regs: &Registers,
        mut first: Pfn,
        pages: &mut KVVec<T>,
    ) -> Result {
        pages.clear();
        while pages.len() < pages.capacity() {
            let limit = LIST_CAPACITY.min(pages.capacity() - pages.len());
            let input = ListUpgraded {
                first_pfn: first.0,
                limit: limit as u32,
            };
            let count =
                u32::from_le_bytes(self.run(regs, opcode::LIST_UPGRADED, &input.to_bytes())?)
                    as usize;
            for index in 0..count {
                let page = regs.listed_page(index)?;
                first = Pfn(page.pfn.0 + 1);
                pages.push_within_capacity(page.into()).map_err(|_| EIO)?;
            }
            if count < limit {
                break;
            }
        }
        Ok(())
    }
}
