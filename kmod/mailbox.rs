// SPDX-License-Identifier: GPL-2.0

//! The CXL mailbox, and the two commands that the driver sends.

use kernel::{
    io::{poll::read_poll_timeout, Io},
    prelude::*,
    time::Delta,
};

use crate::{
    abi::{
        cxl::capability,
        doorbell::LIST_CAPACITY,
        mailbox::{self, opcode, Identify, ListUpgraded, ReturnCode},
        Pfn, UpgradedPage,
    },
    regs::Registers,
};

/// How long CXL lets a command take.
const TIMEOUT: Delta = Delta::from_secs(2);
const POLL_INTERVAL: Delta = Delta::from_micros(100);

/// The primary mailbox and the list window. Both serve one command at a time, hence `&mut self`.
pub(crate) struct Mailbox {
    base: usize,
}

impl Mailbox {
    /// Finds the mailbox among the memory device registers at `block`.
    pub(crate) fn find(regs: &Registers, block: usize) -> Result<Self> {
        regs.with(|bar| {
            let count = usize::from((bar.try_read64(block)? >> capability::COUNT_SHIFT) as u16);
            let find = |id| {
                for index in 1..=count {
                    let header = bar.try_read64(block + index * capability::HEADER_SIZE)?;
                    if header as u16 == id {
                        return Ok(block + (header >> 32) as usize);
                    }
                }
                Err(ENODEV)
            };
            if bar.try_read64(find(capability::MEMORY_STATUS)?)? & capability::MAILBOX_READY == 0 {
                return Err(ENXIO);
            }
            Ok(Self {
                base: find(capability::MAILBOX)?,
            })
        })
    }

    fn wait_until_idle(&self, regs: &Registers) -> Result {
        read_poll_timeout(
            || regs.with(|bar| bar.try_read32(self.base + mailbox::CONTROL)),
            |control| control & mailbox::CONTROL_DOORBELL == 0,
            POLL_INTERVAL,
            TIMEOUT,
        )
        .map(drop)
    }

    /// Runs a command whose output has at least `N` bytes.
    fn run<const N: usize>(
        &mut self,
        regs: &Registers,
        opcode: u16,
        input: &[u8],
    ) -> Result<[u8; N]> {
        let payload = (self.base + mailbox::PAYLOAD..).step_by(8);
        self.wait_until_idle(regs)?;
        regs.with(|bar| {
            for (offset, bytes) in payload.clone().zip(input.chunks(8)) {
                let mut word = [0; 8];
                word[..bytes.len()].copy_from_slice(bytes);
                bar.try_write64(u64::from_le_bytes(word), offset)?;
            }
            bar.try_write64(
                mailbox::command(opcode, input.len()),
                self.base + mailbox::COMMAND,
            )?;
            bar.try_write32(mailbox::CONTROL_DOORBELL, self.base + mailbox::CONTROL)
        })?;
        self.wait_until_idle(regs)?;
        regs.with(|bar| {
            let code =
                (bar.try_read64(self.base + mailbox::STATUS)? >> mailbox::RETURN_CODE_SHIFT) as u16;
            let length = mailbox::payload_length(bar.try_read64(self.base + mailbox::COMMAND)?);
            if code != ReturnCode::Success as u16 || length < N {
                return Err(EIO);
            }
            let mut output = [0; N];
            for (offset, bytes) in payload.zip(output.chunks_mut(8)) {
                bytes.copy_from_slice(&bar.try_read64(offset)?.to_le_bytes()[..bytes.len()]);
            }
            Ok(output)
        })
    }

    pub(crate) fn identify(&mut self, regs: &Registers) -> Result<Identify> {
        Ok(Identify::from_bytes(&self.run(
            regs,
            opcode::IDENTIFY,
            &[],
        )?))
    }

    /// Replaces `pages` with the upgraded pages from `first` upward, as many as its capacity holds.
    pub(crate) fn list(
        &mut self,
        regs: &Registers,
        mut first: Pfn,
        pages: &mut KVVec<UpgradedPage>,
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
                pages.push_within_capacity(page).map_err(|_| EIO)?;
            }
            if count < limit {
                break;
            }
        }
        Ok(())
    }
}
