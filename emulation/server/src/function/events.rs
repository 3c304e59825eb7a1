//! The four event logs, and the records that go into them.

use std::collections::VecDeque;

use toleo_abi::Pfn;
use toleo_abi::event::{self, HEADER_SIZE, Log, RECORD_SIZE};
use toleo_abi::mailbox::ReturnCode;

use super::health::Health;
use super::layout::PAYLOAD_SIZE;

/// Records that each log holds.
pub(super) const CAPACITY: u16 = 32;
const RECORDS_IN_AN_ANSWER: usize = (PAYLOAD_SIZE - HEADER_SIZE) / RECORD_SIZE;

/// A record in the common format of CXL 3.0, section 8.2.9.2.1.
#[derive(Clone, Copy)]
pub(super) struct Record([u8; RECORD_SIZE]);

impl Record {
    const LENGTH: usize = 0x10;
    const SEVERITY: usize = 0x11;
    const TIMESTAMP: usize = 0x18;

    fn of_type(uuid: [u8; 16]) -> Self {
        Self([0; RECORD_SIZE]).with(0, &uuid).with(Self::LENGTH, &[RECORD_SIZE as u8])
    }

    fn with(mut self, offset: usize, bytes: &[u8]) -> Self {
        self.0[offset..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    /// An ECC error that the device's own scrub has found in its volatile media.
    fn media_error(address: u64, descriptor: u8) -> Self {
        const VOLATILE: u64 = 1;
        const ECC_ERROR: u8 = 0;
        const INTERNAL_SCRUB: u8 = 5;
        Self::of_type(event::GENERAL_MEDIA)
            .with(event::DATA, &(address & !0x3f | VOLATILE).to_le_bytes())
            .with(event::DESCRIPTOR, &[descriptor, ECC_ERROR, INTERNAL_SCRUB])
    }

    pub(super) fn corrected_error() -> Self {
        Self::media_error(0, 0)
    }

    /// `address` is that of the frame's flat entry in the device.
    pub(super) fn lost_entry(address: u64, pfn: Pfn) -> Self {
        const VALIDITY: usize = 0x3b;
        const HAS_COMPONENT: u8 = 1 << 3;
        Self::media_error(address, event::UNCORRECTABLE)
            .with(VALIDITY, &[HAS_COMPONENT])
            .with(event::COMPONENT, &pfn.0.to_le_bytes())
    }

    /// Its event type is 0, a change of the health status.
    pub(super) fn health_change(health: Health) -> Self {
        Self::of_type(event::MEMORY_MODULE).with(event::HEALTH, &health.to_bytes())
    }

    fn handle(&self) -> &[u8] {
        &self.0[event::HANDLE..][..2]
    }
}

/// The records that a full log has dropped: how many, and when the first and the last came.
#[derive(Clone, Copy)]
struct Overflow {
    count: u16,
    first: u64,
    last: u64,
}

#[derive(Default)]
struct Records {
    queue: VecDeque<Record>,
    last_handle: u16,
    overflow: Option<Overflow>,
}

/// They outlast a reset.
#[derive(Default)]
pub(super) struct EventLogs([Records; Log::ALL.len()]);

impl EventLogs {
    /// False if the log is full. It then keeps its older records, and counts this one.
    pub(super) fn add(&mut self, log: Log, record: Record, now: u64) -> bool {
        let records = &mut self.0[log as usize];
        if records.queue.len() == usize::from(CAPACITY) {
            let overflow =
                records.overflow.get_or_insert(Overflow { count: 0, first: now, last: now });
            (overflow.count, overflow.last) = (overflow.count.saturating_add(1), now);
            return false;
        }
        // No record has the handle 0.
        records.last_handle = records.last_handle % u16::MAX + 1;
        let record = record.with(Record::SEVERITY, &[log as u8]);
        let record = record.with(event::HANDLE, &records.last_handle.to_le_bytes());
        records.queue.push_back(record.with(Record::TIMESTAMP, &now.to_le_bytes()));
        true
    }

    /// The event status register: a bit for each log that has records.
    pub(super) fn status(&self) -> u32 {
        (0..).zip(&self.0).map(|(bit, it)| u32::from(!it.queue.is_empty()) << bit).sum()
    }

    /// The output of Get Event Records.
    pub(super) fn get(&self, log: u8) -> Result<Vec<u8>, ReturnCode> {
        let records = self.0.get(usize::from(log)).ok_or(ReturnCode::InvalidInput)?;
        let count = records.queue.len().min(RECORDS_IN_AN_ANSWER);
        let mut output = vec![0; HEADER_SIZE];
        if let Some(Overflow { count, first, last }) = records.overflow {
            output[event::FLAGS] |= event::OVERFLOWED;
            let fields = [&count.to_le_bytes()[..], &first.to_le_bytes(), &last.to_le_bytes()];
            output[event::OVERFLOW_COUNT..event::RECORD_COUNT].copy_from_slice(&fields.concat());
        }
        if count < records.queue.len() {
            output[event::FLAGS] |= event::HAS_MORE;
        }
        output[event::RECORD_COUNT] = count as u8;
        output.extend(records.queue.iter().take(count).flat_map(|record| record.0));
        Ok(output)
    }

    /// Clear Event Records. The handles must be those of the oldest records, in their order.
    /// A log may be cleared whole only if it has overflowed.
    pub(super) fn clear(&mut self, log: u8, whole: bool, handles: &[u8]) -> Result<(), ReturnCode> {
        let records = self.0.get_mut(usize::from(log)).ok_or(ReturnCode::InvalidInput)?;
        let oldest = records.queue.iter().flat_map(Record::handle);
        if !oldest.take(handles.len()).eq(handles) {
            return Err(ReturnCode::InvalidHandle);
        }
        let count = match (whole, records.overflow) {
            (false, _) => handles.len() / 2,
            (true, None) if !records.queue.is_empty() => return Err(ReturnCode::InvalidInput),
            (true, _) => records.queue.len(),
        };
        records.queue.drain(..count);
        records.overflow.take_if(|_| count > 0);
        Ok(())
    }
}
