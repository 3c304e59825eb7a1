//! What each fault does to the registers. Offsets are written out, as the specification gives them.

use toleo_abi::mmr::Mmr;
use toleo_link::faults::{DeviceFault, Severity};
use toleo_server::Region;

use crate::rig::{MAILBOX, MMRS, Rig};

const RAS: u64 = 0x1080;
const EVENT_STATUS: u64 = 0x1_0080;

fn number(bytes: &[u8], offset: usize) -> u16 {
    u16::from_le_bytes([bytes[offset], bytes[offset + 1]])
}

fn clear(rig: &mut Rig, log: u8, flags: u8, handles: &[u16]) -> u64 {
    let handles = Vec::from_iter(handles.iter().flat_map(|handle| handle.to_le_bytes()));
    rig.command(0x0101, &[&[log, flags, handles.len() as u8 / 2, 0, 0, 0], &handles[..]].concat()).0
}

#[test]
fn an_error_stays_in_the_ras_status_until_it_is_cleared() {
    let mut rig = Rig::new();
    for severity in [Severity::Correctable, Severity::Fatal, Severity::NonFatal] {
        rig.function.raise(DeviceFault::Error(severity)).unwrap();
    }
    assert_eq!(rig.read(Region::Config, 0x4a) as u16, 0b111);
    rig.function.reset();
    let ras = |rig: &Rig| [0, 0x0c, 0x14].map(|at| rig.read(Region::Registers, RAS + at) as u32);
    assert_eq!(ras(&rig), [0xc00, 0x40, 11]);
    rig.function.write(Region::Registers, RAS, &0x800_u32.to_le_bytes()).unwrap();
    assert_eq!(ras(&rig), [0x400, 0x40, 11]);
}

#[test]
fn a_log_overflows_and_is_cleared_only_from_its_oldest_record() {
    let mut rig = Rig::new();
    rig.function.raise(DeviceFault::Events { logs: 0b0100, count: 35 }).unwrap();
    rig.function.raise(DeviceFault::Events { logs: 0b0001, count: 1 }).unwrap();
    rig.function.reset();
    assert_eq!(rig.read(Region::Registers, EVENT_STATUS), 0b0101);
    let (_, output) = rig.command(0x0100, &[2]);
    assert_eq!((output[0], number(&output, 2), number(&output, 0x14)), (0b11, 3, 15));
    assert_eq!((output.len(), output[0x31], number(&output, 0x34)), (0x20 + 15 * 0x80, 2, 1));

    assert_eq!([&[2][..], &[1, 3]].map(|it| clear(&mut rig, 2, 0, it)), [0x0e, 0x0e]);
    assert_eq!((clear(&mut rig, 0, 1, &[]), clear(&mut rig, 0, 0, &[1, 2])), (0x02, 0x0e));
    assert_eq!((clear(&mut rig, 2, 0, &[1, 2]), clear(&mut rig, 0, 0, &[1])), (0, 0));
    let (_, output) = rig.command(0x0100, &[2]);
    assert_eq!((output[0], number(&output, 0x34)), (0b10, 3));

    rig.function.raise(DeviceFault::Events { logs: 0b0100, count: 3 }).unwrap();
    assert_eq!(clear(&mut rig, 2, 1, &[]), 0);
    assert_eq!(rig.read(Region::Registers, EVENT_STATUS), 0);
}

#[test]
fn health_gets_worse_in_three_steps_and_each_is_logged() {
    let mut rig = Rig::new();
    for wanted in [[1, 30, 40], [3, 60, 55], [7, 90, 70], [7, 90, 70]] {
        rig.function.raise(DeviceFault::Health).unwrap();
        let (_, health) = rig.command(0x4200, &[]);
        assert_eq!([health[0], health[3], health[4]], wanted);
        let (_, log) = rig.command(0x0100, &[1]);
        assert_eq!(log[log.len() - 0x80 + 0x31..][..0x12], health);
    }
}

#[test]
fn one_command_fails_and_a_reset_ends_one_that_hangs() {
    let mut rig = Rig::new();
    rig.function.raise(DeviceFault::MailboxError).unwrap();
    assert_eq!([(); 2].map(|()| rig.command(0x4000, &[]).0), [0x04, 0]);

    rig.function.raise(DeviceFault::MailboxTimeout).unwrap();
    let began = std::time::Instant::now();
    rig.function.write(Region::Registers, MAILBOX + 4, &[1]).unwrap();
    let is_busy = rig.read(Region::Registers, MAILBOX) >> 32 == 1;
    assert!(is_busy || began.elapsed().as_secs() >= 3);
    rig.function.reset();
    assert_eq!(rig.command(0x4000, &[]).0, 0);
}

#[test]
fn a_function_that_is_gone_reads_as_all_ones_and_takes_no_write() {
    let mut rig = Rig::new();
    rig.make_uneven(3);
    rig.write(Region::Shared, 0x1000, 7);
    assert!(rig.function.raise(DeviceFault::Back).unwrap_err().contains("is not gone"));
    rig.function.raise(DeviceFault::Gone).unwrap();
    for (region, offset) in [(Region::Config, 0), (Region::Registers, MMRS), (Region::Shared, 0)] {
        assert_eq!(rig.read(region, offset), u64::MAX);
    }
    rig.write(Region::Registers, MMRS + Mmr::Reset as u64, 3 << 12);
    assert!(rig.function.raise(DeviceFault::Health).unwrap_err().contains("raise 'back' first"));

    rig.function.raise(DeviceFault::Back).unwrap();
    assert_eq!([Mmr::Outages, Mmr::UnevenPages].map(|it| rig.mmr(it)), [1, 1]);
    assert_eq!(rig.read(Region::Shared, 0x1000), 7);
}

#[test]
fn only_an_entry_that_exists_can_be_lost_and_its_space_comes_back() {
    let mut rig = Rig::new();
    for frame in [None, Some(3), Some(u64::MAX)] {
        assert!(rig.function.raise(DeviceFault::VersionError(frame)).is_err());
    }
    rig.make_uneven(3);
    rig.function.raise(DeviceFault::VersionError(Some(3))).unwrap();
    assert_eq!(rig.mmr(Mmr::DynamicUsed), 0);
    let (_, log) = rig.command(0x0100, &[2]);
    assert_eq!((log[0x20 + 0x38], log[0x20 + 0x42]), (1, 3));
}
