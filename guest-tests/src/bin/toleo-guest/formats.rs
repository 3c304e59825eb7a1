//! Write patterns and the formats that they lead to. They need `--llc 256K --reset-log2 never`.

use toleo_abi::{FULL_ENTRY_SIZE, Format};
use toleoctl::pagemap;

use crate::host::{STRAYS, Watch, counter, expect_format};
use crate::region::{Region, empty_cache};
use crate::scenario::Scenario;
use crate::sys::Child;

pub const SCENARIOS: &[Scenario] = &[("formats", formats)];

const PAGES: usize = 16_384;

/// Takes 64 MiB through the three formats in a child, and watches the child's exit.
fn formats(_: &[usize]) {
    let child = Child::fork(through_the_formats, Region::check);
    let upgraded = toleoctl::Device::open().unwrap().upgraded().unwrap();
    let is_full = |pfn: &_| {
        upgraded
            .binary_search_by_key(pfn, |page| page.pfn)
            .is_ok_and(|i| upgraded[i].format == Format::Full)
    };
    let watch = Watch::new(
        pagemap::resident_frames(child.pid).unwrap().into_iter().filter(is_full).collect(),
    );
    assert!(watch.frames.len() + STRAYS >= PAGES);

    let counters = || ["uv_updates", "resets", "dynamic_used"].map(counter);
    let ([uv_updates, resets, used], freed) = (counters(), kernel_frees());
    child.finish();
    let (freed, [uv_updates_now, resets_now, used_now]) = (kernel_frees() - freed, counters());

    assert!(
        used - used_now >= (PAGES * FULL_ENTRY_SIZE) as u64 * 99 / 100,
        "{used} bytes, then {used_now}"
    );
    // The counters are read one after another, and each read frees a few buffers.
    for requests in [uv_updates_now - uv_updates, resets_now - resets] {
        assert!(
            freed >= PAGES as u64 && requests.abs_diff(freed) < STRAYS as u64,
            "{requests} for {freed} frees"
        );
    }
    watch.expect_downgraded();
    let by_one = watch.rises().iter().filter(|&&rise| rise == 1).count();
    assert!(
        by_one >= PAGES * 98 / 100,
        "only {by_one} rose by one; the others were used and freed again"
    );
}

fn through_the_formats() -> Region {
    let mut region = Region::new(PAGES);
    let frames = region.frames();
    let expect = |region: &Region, format| {
        empty_cache();
        expect_format(&frames, format);
        region.check();
    };
    (0..3).for_each(|_| region.sweep());
    expect(&region, Format::Flat);
    (0..2).for_each(|_| region.write_hot(0..PAGES));
    expect(&region, Format::Uneven);
    (2..140).for_each(|_| region.write_hot(0..PAGES));
    expect(&region, Format::Full);
    region
}

/// The kernel's own count of freed frames.
fn kernel_frees() -> u64 {
    let vmstat = std::fs::read_to_string("/proc/vmstat").unwrap();
    vmstat.lines().find_map(|line| line.strip_prefix("pgfree ")).unwrap().parse().unwrap()
}
