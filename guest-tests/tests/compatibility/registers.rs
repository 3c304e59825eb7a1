//! A driver that was written for the release finds everything at its offset.

use std::sync::Arc;

use toleo_abi::doorbell::Downgrade;
use toleo_abi::mmr::Mmr;
use toleo_abi::{LineAddr, Pfn, doorbell, mark};
use toleo_link::{Answer, Request};
use toleo_server::{Device, Function, Host, Region};
use toleo_trip::Config;

struct Rig(Function, Arc<Host>);

impl Rig {
    fn new() -> Self {
        let config = Config { reset_log2: None, dynamic_size: 1 << 20, ..Config::default() };
        let host = Device::new(config).unwrap().admit().unwrap();
        Self(Function::new(host.clone()).unwrap(), host)
    }

    fn read(&self, region: Region, offset: u64) -> u64 {
        let mut bytes = [0; 8];
        self.0.read(region, offset, &mut bytes).unwrap();
        u64::from_le_bytes(bytes)
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) {
        self.0.write(Region::Registers, offset, bytes).unwrap();
    }

    /// Returns the return code.
    fn command(&mut self, opcode: u64, input: &[u8]) -> u64 {
        self.write(0x1_0120, input);
        self.write(0x1_0108, &(opcode | (input.len() as u64) << 16).to_le_bytes());
        self.write(0x1_0104, &[1]);
        self.read(Region::Registers, 0x1_0110) >> 32
    }
}

#[test]
fn config_space_keeps_its_identity_and_capabilities() {
    let rig = Rig::new();
    for (offset, bits, value) in [
        (0x000, 32, 0x701e_1234),
        (0x009, 24, 0x05_0210),
        (0x040, 8, 0x10),
        (0x080, 8, 0x11),
        (0x084, 64, 0x3_1000 << 32 | 0x3_0000),
        (0x100, 16, 0x23),
        (0x104, 16, 0x1e98),
        (0x108, 16, 0),
        (0x144, 16, 0x1e98),
        (0x148, 16, 8),
        (0x14c, 64, 0x0_0100),
        (0x154, 64, 0x1_0300),
        (0x15c, 64, 0x2_ff00),
        (0x174, 16, 0x1234),
        (0x178, 16, 1),
        (0x180, 16, 3),
        (0x184, 64, 1),
    ] {
        assert_eq!(
            rig.read(Region::Config, offset) & u64::MAX >> (64 - bits),
            value,
            "{offset:#x}"
        );
    }
    assert_eq!([Region::Registers.size(), Region::Shared.size()], [0x4_0000, 0x1_0000]);
}

#[test]
fn each_mmr_keeps_its_offset() {
    let mut rig = Rig::new();
    // Frame 1 stays flat, 2 and 3 become uneven, and 4 becomes full.
    let update = |(frame, times): (u64, _)| vec![Request::Update(LineAddr(frame * 64)); times];
    let updates = [(1, 1), (2, 2), (3, 2), (4, 200)].map(update).concat();
    rig.1.execute(&updates, &mut Answer::default()).unwrap();
    rig.write(0x2_0060, &0x4614_u64.to_le_bytes());
    let check = |rig: &Rig, register: Mmr, offset: u64, value: u64| {
        let found = (register as u64, rig.read(Region::Registers, 0x2_0000 + offset));
        assert_eq!(found, (offset, value), "{register:?}");
    };
    for (register, offset, value) in [
        (Mmr::Header, 0x000, 0x1_0001_1234),
        (Mmr::Length, 0x008, 0x1000),
        (Mmr::Status, 0x010, 0),
        (Mmr::SharedBar, 0x018, 2),
        (Mmr::Capacity, 0x020, 80_172_722_832 + (1 << 20)),
        (Mmr::ProtectedBytes, 0x028, 6_841_405_681_664),
        (Mmr::DynamicSize, 0x030, 1 << 20),
        (Mmr::DynamicLimit, 0x038, 1 << 20),
        (Mmr::DynamicUsed, 0x040, 2 * 56 + 216),
        (Mmr::DynamicPeak, 0x048, 2 * 56 + 216),
        (Mmr::ResetLog2, 0x050, u64::MAX),
        (Mmr::Watermarks, 0x060, 0x4614),
        (Mmr::Excess, 0x068, 0),
        (Mmr::PressureEvents, 0x070, 0),
        (Mmr::UvUpdate, 0x080, 0),
        (Mmr::Reset, 0x088, 0),
        (Mmr::Rekey, 0x090, 0),
        (Mmr::FlatPages, 0x100, 1),
        (Mmr::UnevenPages, 0x108, 2),
        (Mmr::FullPages, 0x110, 1),
        (Mmr::Reads, 0x120, 0),
        (Mmr::Updates, 0x128, 205),
        (Mmr::UvUpdates, 0x130, 0),
        (Mmr::Resets, 0x138, 0),
        (Mmr::Rekeys, 0x140, 0),
        (Mmr::Rejected, 0x148, 0),
        (Mmr::StealthResets, 0x150, 0),
    ] {
        check(&rig, register, offset, value);
    }

    // List Upgraded, for one page from frame 4 on.
    assert_eq!(rig.command(0xc000, &[4, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]), 0);
    assert_eq!(rig.read(Region::Registers, 0x1_0120) & 0xffff_ffff, 1);
    assert_eq!([0x1000, 0x1008].map(|offset| rig.read(Region::Shared, offset)), [0x4002, 198]);

    rig.write(0x2_0088, &0x2010_u64.to_le_bytes());
    rig.write(0x2_0090, &0x4000_u64.to_le_bytes());
    check(&rig, Mmr::Resets, 0x138, 2);
    check(&rig, Mmr::Rekeys, 0x140, 1);
    check(&rig, Mmr::DynamicUsed, 0x040, 0);
}

#[test]
fn the_mailbox_keeps_its_opcodes() {
    const UNSUPPORTED: u64 = 3;
    let mut rig = Rig::new();
    for opcode in [
        0x0100, 0x0101, 0x0102, 0x0103, 0x0200, 0x0300, 0x0301, 0x0400, 0x0401, 0x4000, 0x4100,
        0x4200, 0x4201, 0x4202, 0xc000,
    ] {
        assert_ne!(rig.command(opcode, &[]), UNSUPPORTED, "{opcode:#x}");
    }
    assert_eq!(rig.command(0xffff, &[]), UNSUPPORTED);
}

#[test]
fn the_doorbell_and_the_marks_keep_their_bits() {
    assert_eq!([doorbell::UV_UPDATE, doorbell::RESET, doorbell::REKEY], [1, 2, 4]);
    assert_eq!((doorbell::DOORBELL, doorbell::LIST_CAPACITY), (0, 3840));
    let read = Downgrade::from_raw(0x4000_0123).map(|it| (it.first, it.order, it.actions));
    assert_eq!(read, Some((Pfn(0x4_0000), 18, 3)));
    assert_eq!((mark::OPCODE, mark::BEGIN, mark::END), ([15, 31, 128], 0x424c_4f54, 0x454c_4f54));
}
