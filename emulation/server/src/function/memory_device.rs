//! CXL memory device registers: the capability array, status and the mailbox.

use std::time::{Duration, Instant};

use toleo_abi::cxl::capability;
use toleo_abi::mailbox::{self, ReturnCode};

use super::commands::Commands;
use super::layout::PAYLOAD_SIZE;
use super::registers::Registers;

const DEVICE_STATUS: usize = 0x080;
const MEMORY_STATUS: usize = 0x090;
const MAILBOX: usize = 0x100;
const PAYLOAD: usize = MAILBOX + mailbox::PAYLOAD;
const CONTROL: usize = MAILBOX + mailbox::CONTROL;

/// How long a command that hangs keeps the mailbox, in the host's time. CXL allows two seconds.
pub(super) const STALL: Duration = Duration::from_secs(3);

/// What can happen to a command in place of running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mishap {
    Failure,
    Stall,
}

pub(super) struct MemoryDevice {
    block: Registers,
    /// What the next command will meet.
    pub(super) next: Option<Mishap>,
    stalled_until: Option<Instant>,
}

impl MemoryDevice {
    /// The registers after a reset.
    pub(super) fn new() -> Self {
        const VERSION: u32 = 1 << 16;
        let capabilities = [
            (capability::DEVICE_STATUS, DEVICE_STATUS, 8),
            (capability::MAILBOX, MAILBOX, mailbox::PAYLOAD + PAYLOAD_SIZE),
            (capability::MEMORY_STATUS, MEMORY_STATUS, 8),
        ];
        let mut block = Registers::new(PAYLOAD + PAYLOAD_SIZE);
        block.set64(0, u64::from(VERSION) | (capabilities.len() as u64) << capability::COUNT_SHIFT);
        for (i, (id, offset, length)) in capabilities.into_iter().enumerate() {
            let header = (i + 1) * capability::HEADER_SIZE;
            block.set32(header, u32::from(id) | VERSION);
            block.set32(header + 4, offset as u32);
            block.set32(header + 8, length as u32);
        }
        block.set64(MEMORY_STATUS, capability::MEDIA_READY | capability::MAILBOX_READY);
        block.set32(MAILBOX + mailbox::CAPABILITIES, PAYLOAD_SIZE.ilog2());
        block.allow(CONTROL, &mailbox::CONTROL_DOORBELL.to_le_bytes());
        block.allow(MAILBOX + mailbox::COMMAND, &0x1f_ffff_ffff_u64.to_le_bytes());
        block.allow(PAYLOAD, &[0xff; PAYLOAD_SIZE]);
        Self { block, next: None, stalled_until: None }
    }

    fn is_stalled(&self) -> bool {
        self.stalled_until.is_some_and(|until| Instant::now() < until)
    }

    /// Brings the event status up to date.
    pub(super) fn show_events(&mut self, commands: &Commands) {
        self.block.set32(DEVICE_STATUS, commands.lasting.events.status());
    }

    pub(super) fn read(&self, offset: usize, data: &mut [u8]) {
        self.block.read(offset, data);
        let control = CONTROL.checked_sub(offset).and_then(|index| data.get_mut(index));
        if let Some(control) = control.filter(|_| self.is_stalled()) {
            *control |= mailbox::CONTROL_DOORBELL as u8;
        }
    }

    /// A write that rings the mailbox's doorbell returns when the command is done.
    pub(super) fn write(&mut self, offset: usize, data: &[u8], commands: &mut Commands) {
        if self.is_stalled() {
            return;
        }
        let block = &mut self.block;
        block.write(offset, data);
        if block.get32(CONTROL) & mailbox::CONTROL_DOORBELL == 0 {
            return;
        }
        let command = block.get64(MAILBOX + mailbox::COMMAND);
        let mishap = self.next.take();
        self.stalled_until = (mishap == Some(Mishap::Stall)).then(|| Instant::now() + STALL);
        let result = match mailbox::payload_length(command) {
            _ if mishap.is_some() => Err(ReturnCode::InternalError),
            length @ ..=PAYLOAD_SIZE => commands.run(command as u16, block.get(PAYLOAD, length)),
            _ => Err(ReturnCode::InvalidPayloadLength),
        };
        let (code, output) = match result {
            Ok(output) => (ReturnCode::Success, output),
            Err(code) => (code, Vec::new()),
        };
        block.set(PAYLOAD, &output);
        block.set64(MAILBOX + mailbox::COMMAND, mailbox::command(command as u16, output.len()));
        block.set64(MAILBOX + mailbox::STATUS, (code as u64) << mailbox::RETURN_CODE_SHIFT);
        block.set32(CONTROL, 0);
        self.show_events(commands);
    }
}
