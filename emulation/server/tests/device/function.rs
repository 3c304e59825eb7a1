//! Registers and the mailbox. Offsets are written out, as the manual gives them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use toleo_abi::cxl;
use toleo_abi::mmr::Mmr;
use toleo_server::Region;

use crate::rig::{MAILBOX, MMRS, Rig};

#[test]
fn config_space_has_a_type_3_class_two_bars_and_five_dvsecs() {
    let mut rig = Rig::new();
    let (mut dvsecs, mut offset) = (Vec::new(), 0x100);
    (0..0x1000).step_by(8).for_each(|offset| rig.write(Region::Config, offset, u64::MAX));
    while offset != 0 {
        let header = rig.read(Region::Config, offset);
        if header as u16 == 0x23 {
            dvsecs.push(((header >> 32) as u16, rig.read(Region::Config, offset + 8) as u16));
        }
        offset = header >> 20 & 0xfff;
    }
    assert_eq!(dvsecs, [(0x1e98, 0), (0x1e98, 8), (cxl::VENDOR_ID, 1), (0x1e98, 5), (0x1e98, 7)]);
    assert_eq!(rig.read(Region::Config, 8) as u32 >> 8, 0x05_0210);
    assert_eq!(
        [0x10, 0x18, 0x20].map(|bar| rig.read(Region::Config, bar)),
        [!0x3_ffff | 4, !0xffff | 4, 0]
    );
}

#[test]
fn identify_gives_168_gib_of_volatile_capacity() {
    let (code, output) = Rig::new().command(0x4000, &[]);
    let units = |offset: usize| u64::from_le_bytes(output[offset..offset + 8].try_into().unwrap());
    assert_eq!((code, output.len(), [0x10, 0x18, 0x20].map(units)), (0, 0x43, [672, 672, 0]));
}

#[test]
fn the_effects_log_lists_exactly_the_commands_that_exist() {
    let mut rig = Rig::new();
    let (_, logs) = rig.command(0x0400, &[]);
    let (code, log) = rig.command(0x0401, &[&logs[8..24], &[0; 4], &logs[24..28]].concat());
    let listed: Vec<u64> =
        log.chunks(4).map(|entry| u16::from_le_bytes([entry[0], entry[1]]).into()).collect();
    let supported: Vec<u64> =
        (0..=0xffff).filter(|&opcode| rig.command(opcode, &[]).0 != 3).collect();
    assert_eq!((code, listed), (0, supported));
}

#[test]
fn the_mailbox_names_each_kind_of_mistake() {
    let mut rig = Rig::new();
    let codes = [
        (0x4000, &[0][..]),
        (0x0100, &[9]),
        (0x0401, &[0; 24]),
        (0x0101, &[0, 0, 1, 0, 0, 0, 1, 0]),
        (0xc000, &[0xff; 12]),
        (0x4000, &[0; 3000]),
    ];
    assert_eq!(
        codes.map(|(opcode, input)| rig.command(opcode, input).0),
        [0x16, 0x02, 0x17, 0x0e, 0x02, 0x16]
    );
}

#[test]
fn upgraded_pages_are_listed_in_order_from_a_frame() {
    let mut rig = Rig::new();
    [9, 3, 7, 5].into_iter().for_each(|pfn| rig.make_uneven(pfn));
    assert_eq!(rig.command(0xc000, &[4, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0]), (0, vec![2, 0, 0, 0]));
    assert_eq!(
        [0x1000, 0x1010, 0x1020].map(|offset| rig.read(Region::Shared, offset)),
        [0x5001, 0x7001, 0]
    );
}

#[test]
fn the_trapped_registers_downgrade_and_only_whole_writes_count() {
    let mut rig = Rig::new();
    (0..4).for_each(|pfn| rig.make_uneven(pfn));
    rig.function.write(Region::Registers, MMRS + Mmr::Reset as u64, &[0; 4]).unwrap();
    rig.write(Region::Registers, MMRS + Mmr::UvUpdate as u64, 0x10);
    rig.write(Region::Registers, MMRS + Mmr::Reset as u64, 0x10);
    rig.write(Region::Registers, MMRS + Mmr::Rekey as u64, 0x2000);
    let counters = [
        Mmr::UvUpdates,
        Mmr::Resets,
        Mmr::Rekeys,
        Mmr::FlatPages,
        Mmr::UnevenPages,
        Mmr::DynamicUsed,
    ];
    assert_eq!(counters.map(|register| rig.mmr(register)), [2, 2, 1, 3, 1, 56]);
}

#[test]
fn the_trapped_registers_ignore_a_value_with_the_release_bit() {
    let mut rig = Rig::new();
    rig.make_uneven(1);
    for register in [Mmr::UvUpdate, Mmr::Reset, Mmr::Rekey] {
        rig.write(Region::Registers, MMRS + register as u64, 0x1008);
    }
    let counters = [Mmr::UvUpdates, Mmr::Resets, Mmr::Rekeys, Mmr::UnevenPages];
    assert_eq!(counters.map(|register| rig.mmr(register)), [0, 0, 0, 1]);
}

#[test]
fn a_reset_restores_the_registers_and_keeps_the_versions() {
    let mut rig = Rig::new();
    rig.make_uneven(1);
    for (marks, kept) in [(0x3214, 0x3214), (0x1432, 0x3214), (0x6514, 0x3214), (0x1_3219, 0x3214)]
    {
        rig.write(Region::Registers, MMRS + Mmr::Watermarks as u64, marks);
        assert_eq!(rig.mmr(Mmr::Watermarks), kept);
    }
    rig.write(Region::Config, 0x10, 0xfe00_0000);
    rig.function.reset();
    assert_eq!(
        (rig.mmr(Mmr::Watermarks), rig.read(Region::Config, 0x10), rig.mmr(Mmr::UnevenPages)),
        (80 << 8 | 60, 4, 1)
    );
}

#[test]
fn the_hdm_decoder_never_commits() {
    let mut rig = Rig::new();
    rig.write(Region::Registers, 0x1220, 1 << 9);
    assert_eq!(rig.read(Region::Registers, 0x1220) >> 9 & 7, 0b101);
}

#[test]
fn the_manual_has_every_mmr() {
    let manual = include_str!("../../../../docs/registers.md");
    for register in Mmr::ALL {
        assert!(
            manual.contains(&format!("| {:#05x} | `{register:?}` |", *register as usize)),
            "{register:?}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_access_panics_or_changes_what_is_read_only(
        accesses in prop::collection::vec((
            prop::sample::select(&[(Region::Config, 0), (Region::Config, 0xf00), (Region::Registers, 0x1100), (Region::Registers, MAILBOX),
                (Region::Registers, MMRS), (Region::Registers, 0x3_ff00), (Region::Shared, 0xff00), (Region::Shared, u64::MAX - 0x1ff)]),
            0..0x200_u64,
            prop::collection::vec(any::<u8>(), 0..12),
        ), 500),
    ) {
        let mut rig = Rig::new();
        let fixed = |rig: &Rig| (rig.read(Region::Config, 0x100), rig.read(Region::Registers, 0x1_0000), rig.mmr(Mmr::Capacity));
        let before = fixed(&rig);
        for ((region, base), offset, mut data) in accesses {
            let fits = u128::from(base + offset) + data.len() as u128 <= region.size() as u128;
            prop_assert_eq!(rig.function.write(region, base + offset, &data).is_ok(), fits);
            prop_assert_eq!(rig.function.read(region, base + offset, &mut data).is_ok(), fits);
        }
        prop_assert_eq!(fixed(&rig), before);
    }
}
