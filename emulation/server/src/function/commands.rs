//! The mailbox's commands.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Instant;

use toleo_abi::event::{Log, SIGNAL_BY_MSI};
use toleo_abi::mailbox::{CAPACITY_UNIT, Identify, ListUpgraded, ReturnCode, opcode};
use toleo_abi::{Pfn, doorbell};

use super::events::{self, EventLogs, Record};
use super::health::{Health, TOO_COLD, TOO_HOT};
use crate::Host;

type Output = Result<Vec<u8>, ReturnCode>;
type Handler = fn(&mut Commands, &[u8]) -> Output;

const NO_EFFECT: u16 = 0;
const DATA_CHANGE: u16 = 1 << 2;
const POLICY_CHANGE: u16 = 1 << 3;
const LOG_CHANGE: u16 = 1 << 4;

/// Opcode, effect and handler. The command effects log is made from this table.
const TABLE: &[(u16, u16, Handler)] = &[
    (opcode::GET_EVENT_RECORDS, NO_EFFECT, Commands::get_event_records),
    (opcode::CLEAR_EVENT_RECORDS, LOG_CHANGE, Commands::clear_event_records),
    (opcode::GET_EVENT_INTERRUPT_POLICY, NO_EFFECT, Commands::get_event_policy),
    (opcode::SET_EVENT_INTERRUPT_POLICY, POLICY_CHANGE, Commands::set_event_policy),
    (opcode::GET_FW_INFO, NO_EFFECT, Commands::get_fw_info),
    (opcode::GET_TIMESTAMP, NO_EFFECT, Commands::get_timestamp),
    (opcode::SET_TIMESTAMP, POLICY_CHANGE, Commands::set_timestamp),
    (opcode::GET_SUPPORTED_LOGS, NO_EFFECT, Commands::get_supported_logs),
    (opcode::GET_LOG, NO_EFFECT, Commands::get_log),
    (opcode::IDENTIFY, NO_EFFECT, Commands::identify),
    (opcode::GET_PARTITION_INFO, NO_EFFECT, Commands::get_partition_info),
    (opcode::GET_HEALTH_INFO, NO_EFFECT, Commands::get_health_info),
    (opcode::GET_ALERT_CONFIGURATION, NO_EFFECT, Commands::get_alert_configuration),
    (opcode::SET_ALERT_CONFIGURATION, POLICY_CHANGE, Commands::set_alert_configuration),
    (opcode::LIST_UPGRADED, NO_EFFECT, Commands::list_upgraded),
    (opcode::POOL_STATUS, NO_EFFECT, Commands::pool_status),
    (opcode::POOL_TAKE, DATA_CHANGE, Commands::pool_take),
    (opcode::POOL_GIVE, DATA_CHANGE, Commands::pool_give),
];

/// Where Identify Memory Device has the size of each event log.
const LOG_SIZES: std::ops::Range<usize> = 0x30..0x38;
const EFFECTS_LOG_UUID: [u8; 16] = 0x0da9c0b5_bf41_4b78_8f79_96b1623b3f17_u128.to_be_bytes();

fn exactly<const N: usize>(input: &[u8]) -> Result<&[u8; N], ReturnCode> {
    input.try_into().map_err(|_| ReturnCode::InvalidPayloadLength)
}

fn firmware_revision() -> [u8; 16] {
    let name = concat!("toleo ", env!("CARGO_PKG_VERSION")).as_bytes();
    std::array::from_fn(|i| name.get(i).copied().unwrap_or(0))
}

fn effects_log() -> Vec<u8> {
    TABLE
        .iter()
        .flat_map(|(opcode, effect, _)| [opcode.to_le_bytes(), effect.to_le_bytes()])
        .flatten()
        .collect()
}

/// What outlasts a reset.
#[derive(Default)]
pub(super) struct Lasting {
    pub(super) events: EventLogs,
    pub(super) health: Health,
}

pub(super) struct Commands {
    host: Arc<Host>,
    shared_bar: Arc<File>,
    event_policy: [u8; Log::ALL.len()],
    timestamp: Option<(u64, Instant)>,
    pub(super) lasting: Lasting,
}

impl Commands {
    pub(super) fn new(host: Arc<Host>, shared_bar: Arc<File>) -> Self {
        let (event_policy, lasting) = Default::default();
        Self { host, shared_bar, event_policy, timestamp: None, lasting }
    }

    pub(super) fn reset(&mut self) {
        (self.event_policy, self.timestamp) = Default::default();
    }

    /// Adds a record, and signals it if the guest has asked for that. False if the log is full.
    pub(super) fn log(&mut self, log: Log, record: Record) -> bool {
        let is_kept = self.lasting.events.add(log, record, self.now());
        if is_kept && self.event_policy[log as usize] == SIGNAL_BY_MSI {
            self.host.interrupt();
        }
        is_kept
    }

    /// Zero until the guest has set the time.
    fn now(&self) -> u64 {
        self.timestamp.map_or(0, |(set, at)| set.wrapping_add(at.elapsed().as_nanos() as u64))
    }

    pub(super) fn run(&mut self, opcode: u16, input: &[u8]) -> Output {
        let (_, _, handler) =
            TABLE.iter().find(|row| row.0 == opcode).ok_or(ReturnCode::Unsupported)?;
        handler(self, input)
    }

    fn get_event_records(&mut self, input: &[u8]) -> Output {
        let &[log] = exactly(input)?;
        self.lasting.events.get(log)
    }

    fn clear_event_records(&mut self, input: &[u8]) -> Output {
        const CLEAR_ALL: u8 = 1;
        let (&[log, flags, count, ..], handles) =
            input.split_first_chunk::<6>().ok_or(ReturnCode::InvalidPayloadLength)?;
        let handles =
            handles.get(..2 * usize::from(count)).ok_or(ReturnCode::InvalidPayloadLength)?;
        self.lasting.events.clear(log, flags & CLEAR_ALL != 0, handles).map(|()| Vec::new())
    }

    fn get_event_policy(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        Ok(self.event_policy.to_vec())
    }

    /// Only the mode is the host's to set. The fifth byte is for dynamic capacity, which is absent.
    fn set_event_policy(&mut self, input: &[u8]) -> Output {
        let modes = exactly(input.get(..4).filter(|_| input.len() <= 5).unwrap_or_default())?;
        self.event_policy = modes.map(|setting| setting & 0b11);
        Ok(Vec::new())
    }

    /// One slot, which is active. The firmware cannot be changed.
    fn get_fw_info(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        let mut info = vec![0; 0x50];
        info[..2].fill(1);
        info[0x10..0x20].copy_from_slice(&firmware_revision());
        Ok(info)
    }

    fn get_timestamp(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        Ok(self.now().to_le_bytes().to_vec())
    }

    fn set_timestamp(&mut self, input: &[u8]) -> Output {
        self.timestamp = Some((u64::from_le_bytes(*exactly(input)?), Instant::now()));
        Ok(Vec::new())
    }

    fn get_supported_logs(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        let size = effects_log().len() as u32;
        Ok([&1_u64.to_le_bytes()[..], &EFFECTS_LOG_UUID, &size.to_le_bytes()].concat())
    }

    fn get_log(&mut self, input: &[u8]) -> Output {
        let (uuid, range) = exactly::<24>(input)?.split_at(16);
        if uuid != EFFECTS_LOG_UUID {
            return Err(ReturnCode::InvalidLog);
        }
        let range = u64::from_le_bytes(*exactly(range)?);
        let (offset, length) = (range as u32 as usize, (range >> 32) as usize);
        effects_log().get(offset..offset + length).map(Vec::from).ok_or(ReturnCode::InvalidInput)
    }

    fn capacity_units(&self) -> u64 {
        self.host.capacity() / CAPACITY_UNIT
    }

    fn identify(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        let firmware = firmware_revision();
        let units = self.capacity_units();
        let identity = Identify { firmware, total_capacity: units, volatile_capacity: units };
        let mut output = identity.to_bytes();
        output[LOG_SIZES].copy_from_slice(&events::CAPACITY.to_le_bytes().repeat(Log::ALL.len()));
        Ok(output.to_vec())
    }

    fn get_partition_info(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        Ok([self.capacity_units(), 0, 0, 0].map(u64::to_le_bytes).concat())
    }

    fn get_health_info(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        Ok(self.lasting.health.to_bytes().to_vec())
    }

    /// The critical thresholds. No warning threshold is enabled or programmable.
    fn get_alert_configuration(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        Ok([&[0, 0, 100, 0][..], &TOO_HOT.to_le_bytes(), &TOO_COLD.to_le_bytes(), &[0; 8]].concat())
    }

    fn set_alert_configuration(&mut self, input: &[u8]) -> Output {
        match exactly::<12>(input)? {
            [0, ..] => Ok(Vec::new()),
            _ => Err(ReturnCode::InvalidInput),
        }
    }

    fn pool_status(&mut self, input: &[u8]) -> Output {
        exactly::<0>(input)?;
        Ok(self.host.pool_status().to_words().map(u64::to_le_bytes).concat())
    }

    fn pool_take(&mut self, input: &[u8]) -> Output {
        let count = usize::from_le_bytes(*exactly(input)?);
        Ok((if self.host.take_blocks(count) { count } else { 0 }).to_le_bytes().to_vec())
    }

    fn pool_give(&mut self, input: &[u8]) -> Output {
        let is_given = self.host.give_block(usize::from_le_bytes(*exactly(input)?));
        is_given.then(Vec::new).ok_or(ReturnCode::InvalidInput)
    }

    fn list_upgraded(&mut self, input: &[u8]) -> Output {
        let ListUpgraded { first_pfn, limit } = ListUpgraded::from_bytes(exactly(input)?);
        if limit as usize > doorbell::LIST_CAPACITY {
            return Err(ReturnCode::InvalidInput);
        }
        let pages = self.host.upgraded(Pfn(first_pfn), limit as usize);
        let records: Vec<u8> =
            pages.iter().flat_map(|page| page.to_words()).flat_map(u64::to_le_bytes).collect();
        self.shared_bar
            .write_all_at(&records, doorbell::LIST_WINDOW as u64)
            .map_err(|_| ReturnCode::InternalError)?;
        Ok((pages.len() as u32).to_le_bytes().to_vec())
    }
}
