//! Frames that go back to the hugetlb pool, and stay there. They need
//! `--llc 256K --reset-log2 never --dynamic 4M`.

use std::fs::File;
use std::io::Read;

use rustix::fs::{FallocateFlags, MemfdFlags, fallocate, memfd_create};
use toleo_abi::{Format, PAGE_SIZE};
use toleo_guest_tests::processes::wait_until;
use toleoctl::sysfs;

use crate::driver::reload_with;
use crate::frames::{PAGES, is_zeros, watched};
use crate::host::{count_format, counter, set};
use crate::scenario::Scenario;
use crate::sys::{Child, Mapping};

pub const SCENARIOS: &[Scenario] = &[
    ("hugetlb", hugetlb),
    ("hugetlb_file", file),
    ("hugetlb_surplus", surplus),
    ("hugetlb_hook_off", hook_off),
    ("hugetlb_without_kprobe", without_kprobe),
];

const POOL: &str = "/proc/sys/vm/nr_hugepages";

fn huge() -> Mapping {
    Mapping::anonymous(PAGES, libc::MAP_HUGETLB)
}

fn hook() -> String {
    sysfs::read("hugetlb_hook").unwrap()
}

/// Unmapping frees the frames, and a fault or a copy-on-write takes the same ones out again.
fn hugetlb(_: &[usize]) {
    assert_eq!(hook(), "kprobe");
    set(POOL, "4");
    let ((freed, freed_watch), (mut kept, kept_watch)) = (watched(huge()), watched(huge()));
    drop(freed);
    freed_watch.expect_downgraded();
    assert_eq!(freed_watch.rises(), [1; PAGES]);
    kept_watch.expect_untouched();
    assert!(is_zeros(&huge()));

    let child = Child::fork(|| (), |()| kept.check());
    kept.write_hot(kept.pages());
    assert!(kept.frames().iter().all(|pfn| freed_watch.frames.contains(pfn)));
    kept_watch.expect_untouched();
    child.finish();
    kept_watch.expect_downgraded();
    kept.check();
    drop(kept);
    set(POOL, "0");
    assert_eq!(counter("missed_frees"), 0);
}

/// A hole frees a file's frames. `fallocate` takes them out again, with no mapping.
fn file(_: &[usize]) {
    const HALF: u64 = (PAGES / 2 * PAGE_SIZE) as u64;
    set(POOL, "2");
    let mut file = File::from(memfd_create(c"huge", MemfdFlags::HUGETLB).unwrap());
    file.set_len(2 * HALF).unwrap();
    let (region, watch) = watched(Mapping::file(&file, 0, PAGES));
    fallocate(&file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 0, HALF).unwrap();
    watch.only(|index, _| index < PAGES / 2).expect_downgraded();
    watch.only(|index, _| index >= PAGES / 2).expect_untouched();

    fallocate(&file, FallocateFlags::empty(), 0, HALF).unwrap();
    let mut bytes = vec![1; HALF as usize];
    file.read_exact(&mut bytes).unwrap();
    assert!(bytes.iter().all(|&byte| byte == 0));
    region.check_pages(PAGES / 2..PAGES);
    drop((region, file));
    set(POOL, "0");
}

/// A surplus page goes on to the page allocator, and is downgraded on both steps.
fn surplus(_: &[usize]) {
    set("/proc/sys/vm/nr_overcommit_hugepages", "2");
    let (region, watch) = watched(huge());
    drop(region);
    watch.expect_downgraded();
    assert!(is_zeros(&huge()));
    set("/proc/sys/vm/nr_overcommit_hugepages", "0");
}

/// The driver's switch and the kernel's both stop the hook, and each shows in sysfs.
fn hook_off(_: &[usize]) {
    set(POOL, "2");
    for (switch, shown) in [
        ("/sys/class/misc/toleo/free_hook", "kprobe"),
        ("/sys/kernel/debug/kprobes/enabled", "disarmed"),
    ] {
        let (region, watch) = watched(huge());
        set(switch, "0");
        assert_eq!(hook(), shown);
        drop(region);
        watch.expect_untouched();

        set(switch, "1");
        assert_eq!(hook(), "kprobe");
        let (region, watch) = watched(huge());
        drop(region);
        watch.expect_downgraded();
    }
    set(POOL, "0");
}

/// As on a kernel with no kprobes: pressure gets the pool's space back, and so does shrinking it.
fn without_kprobe(_: &[usize]) {
    reload_with(c"hugetlb_hook=0");
    assert_eq!(hook(), "none");
    set(POOL, "2");
    let (region, watch) = watched(huge());
    drop(region);
    watch.expect_untouched();

    let marks =
        |marks: [(&str, &str); 2]| marks.map(|(name, value)| sysfs::write(name, value).unwrap());
    let rekeys = counter("rekeys");
    marks([("watermark_low", "0"), ("watermark_high", "1")]);
    wait_until("reclaim", || count_format(&watch.frames, Format::Flat) == PAGES);
    marks([("watermark_high", "80"), ("watermark_low", "60")]);
    watch.expect_downgraded();
    assert!(counter("rekeys") - rekeys >= PAGES as u64);

    let reused = huge();
    assert!(is_zeros(&reused));
    let (region, watch) = watched(reused);
    region.check();
    drop(region);
    set(POOL, "0");
    watch.expect_downgraded();
    reload_with(c"");
}
