//! UV_UPDATE, RESET and REKEY.

use std::os::unix::fs::FileExt;

use toleo_abi::doorbell::{MAX_ORDER, REKEY, RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Access, Cause, Stop};

use crate::rig::{PAGES, Rig, config};

const PAGE: Pfn = Pfn(5);
const LINE: LineAddr = PAGE.line(9);

fn freed<T>(address: u64) -> Result<T, Stop> {
    Err(Stop::Violation { address, cause: Cause::Freed })
}

#[test]
fn each_downgrade_raises_the_upper_version_once() {
    let both = UV_UPDATE | RESET;
    let cases: [(&[u8], u64); 7] = [
        (&[both], 1),
        (&[UV_UPDATE, RESET], 1),
        (&[RESET], 1),
        (&[UV_UPDATE], 1),
        (&[REKEY], 1),
        (&[both, RESET], 2),
        (&[both, both], 2),
    ];
    for (stores, rise) in cases {
        let rig = Rig::new(config(None));
        rig.write_back(LINE, 1);
        stores.iter().for_each(|&actions| rig.ring(actions, PAGE, 0).unwrap());
        assert_eq!(rig.upper_version(PAGE), rise, "{stores:?}");
    }
}

#[test]
fn a_write_between_uv_update_and_reset_makes_the_reset_raise_it_again() {
    let rig = Rig::new(config(None));
    rig.ring(UV_UPDATE, PAGE, 0).unwrap();
    rig.write_back(LINE, 1);
    rig.ring(RESET, PAGE, 0).unwrap();
    assert_eq!((rig.upper_version(PAGE), rig.load(LINE)), (2, freed(LINE.address())));
}

#[test]
fn old_content_cannot_be_loaded_from_the_cache_the_queue_or_dram() {
    for actions in [UV_UPDATE, RESET, UV_UPDATE | RESET] {
        for evictions in [0, 16, 2000] {
            let rig = Rig::new(config(None));
            rig.store(LINE, 1).unwrap();
            (0..evictions).for_each(|i| rig.store(LineAddr(1024 + LINE.0 + i * 16), 2).unwrap());
            rig.ring(actions, PAGE, 0).unwrap();
            assert_eq!(rig.expect_intact(), evictions);
            assert_eq!(rig.load(LINE), freed(LINE.address()));
        }
    }
}

#[test]
fn a_store_initialises_its_line_and_finds_no_old_bytes_beside_it() {
    let rig = Rig::new(config(None));
    rig.ram.write_all_at(&[0xaa; 64], LINE.address()).unwrap();
    rig.write_back(LINE, 1);
    rig.ring(UV_UPDATE | RESET, PAGE, 0).unwrap();
    rig.write_back(LINE, 0);
    let mut line = [1; 64];
    rig.ram.read_exact_at(&mut line, LINE.address()).unwrap();
    assert_eq!((line, rig.load(LINE)), ([0; 64], Ok(0)));
    assert_eq!(rig.load(PAGE.line(10)), freed(PAGE.line(10).address()));
}

#[test]
fn a_freed_frame_forgives_the_kernel_one_word() {
    for (second, access) in [(8, Access::KernelWord), (640, Access::KernelWord), (0, Access::Load)]
    {
        let rig = Rig::new(config(None));
        rig.ring(UV_UPDATE | RESET, PAGE, 1).unwrap();
        for address in [PAGE.address(), PAGE.address(), Pfn(6).address() + 16] {
            rig.access(address, Access::KernelWord).unwrap();
        }
        assert_eq!(rig.access(PAGE.address() + second, access), freed(PAGE.address() + second));
    }
}

#[test]
fn a_block_is_freed_frame_by_frame_and_nonsense_is_ignored() {
    let rig = Rig::new(config(None));
    rig.ring(UV_UPDATE | RESET, Pfn(8), 3).unwrap();
    assert_eq!([7, 8, 15, 16].map(|pfn| rig.upper_version(Pfn(pfn))), [0, 1, 1, 0]);
    rig.ring(UV_UPDATE | RESET, Pfn(PAGES - 1), MAX_ORDER).unwrap();
    for value in [u64::MAX, !0xfff | 18 << 4 | 7, 19 << 4 | 3, 0x403] {
        rig.engine.ring(value).unwrap();
    }
    let device = rig.report().device;
    assert_eq!((device.uv_updates, device.resets, device.rekeys), (9, 9, 0));
}
