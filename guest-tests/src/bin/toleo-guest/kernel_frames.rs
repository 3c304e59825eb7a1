//! Frames that the kernel had for itself. They need `--llc 256K --reset-log2 never`.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;

use toleo_abi::{Format, PAGE_SIZE, Pfn};
use toleo_guest_tests::processes::wait_until;

use crate::host::{STRAYS, Watch, count_format, set};
use crate::region::empty_cache;
use crate::scenario::Scenario;

pub const SCENARIOS: &[Scenario] = &[("slab", slab), ("vmalloc", vmalloc), ("checkers", checkers)];

const KPF_SLAB: u32 = 7;
pub const KPF_THP: u32 = 22;

/// The frames that have a flag in `/proc/kpageflags`.
pub fn frames_with(flag: u32) -> HashSet<Pfn> {
    let flags = fs::read("/proc/kpageflags").unwrap();
    let has_flag =
        |(_, word): &(u64, &[u8])| u64::from_le_bytes((*word).try_into().unwrap()) >> flag & 1 == 1;
    (0..).zip(flags.chunks(8)).filter(has_flag).map(|(pfn, _)| Pfn(pfn)).collect()
}

/// Watches those of the frames that are upgraded.
fn watch_upgraded(frames: &HashSet<Pfn>) -> Watch {
    let upgraded = toleoctl::Device::open().unwrap().upgraded().unwrap();
    Watch::new(
        upgraded.into_iter().map(|page| page.pfn).filter(|pfn| frames.contains(pfn)).collect(),
    )
}

fn slab(_: &[usize]) {
    let before = frames_with(KPF_SLAB);
    let directory = tempfile::tempdir_in("/dev/shm").unwrap();
    for _ in 0..3 {
        (0..3000)
            .for_each(|name| drop(File::create(directory.path().join(name.to_string())).unwrap()));
        empty_cache();
    }
    let watch = watch_upgraded(&(&frames_with(KPF_SLAB) - &before));
    drop(directory);

    // Inodes go back after an RCU grace period, and the allocator keeps a few slabs.
    let mut still_slab = HashSet::new();
    wait_until("the slabs to go back", || {
        set("/proc/sys/vm/drop_caches", "2");
        still_slab = frames_with(KPF_SLAB);
        watch.frames.iter().filter(|pfn| still_slab.contains(pfn)).count() < watch.frames.len() / 2
    });
    watch.only(|_, pfn| !still_slab.contains(&pfn)).expect_downgraded();
}

/// A terminal's line discipline lives in vmalloc space.
fn vmalloc(_: &[usize]) {
    let open = |_| {
        let terminal = File::options().read(true).write(true).open("/dev/ptmx").unwrap();
        rustix::pty::unlockpt(&terminal).unwrap();
        terminal
    };
    let mut terminals: Vec<_> = (0..200).map(open).collect();
    for _ in 0..3 {
        terminals.iter_mut().for_each(|terminal| terminal.write_all(b"typed\n").unwrap());
        empty_cache();
    }
    let watch = watch_upgraded(&vmalloc_frames("n_tty_open"));
    drop(terminals);
    // A work item frees them.
    wait_until("the terminals to go", || {
        count_format(&watch.frames, Format::Flat) + STRAYS >= watch.frames.len()
            && vmalloc_frames("n_tty_open").len() < 10
    });
    let kept = vmalloc_frames("n_tty_open");
    watch.only(|_, pfn| !kept.contains(&pfn)).expect_downgraded();
}

/// The frames of the vmalloc areas that a function made, by a walk of the kernel's page table.
fn vmalloc_frames(caller: &str) -> HashSet<Pfn> {
    const KERNEL_BASE: u64 = 0xffff_ffff_8000_0000;
    const ADDRESS: u64 = (1 << 52) - PAGE_SIZE as u64;
    let hex = |text: &str| u64::from_str_radix(text.trim_start_matches("0x"), 16).unwrap();

    let mut notes = vec![0; 64 << 10];
    File::open("/proc/kcore").unwrap().read_at(&mut notes, 0).unwrap();
    let notes = String::from_utf8_lossy(&notes);
    let root =
        hex(notes.lines().find_map(|line| line.strip_prefix("SYMBOL(init_top_pgt)=")).unwrap())
            - KERNEL_BASE;
    let memory = File::open("/dev/mem").unwrap();
    let walk = |address: u64| {
        [39, 30, 21, 12].iter().fold(root, |table, shift| {
            let mut entry = [0; 8];
            memory.read_exact_at(&mut entry, table + (address >> shift & 511) * 8).unwrap();
            u64::from_le_bytes(entry) & ADDRESS
        })
    };

    set("/proc/sys/kernel/kptr_restrict", "1");
    let areas = fs::read_to_string("/proc/vmallocinfo").unwrap();
    let ranges = areas
        .lines()
        .filter(|line| line.contains(caller))
        .filter_map(|line| line.split(' ').next()?.split_once('-'));
    // The last page of an area is its guard.
    let pages = ranges
        .flat_map(|(start, end)| (hex(start)..hex(end) - PAGE_SIZE as u64).step_by(PAGE_SIZE));
    pages.map(|address| Pfn::containing(walk(address))).collect()
}

/// For the kernel of `make test-debug`: lockdep is still on, and kmemleak finds nothing.
fn checkers(_: &[usize]) {
    const KMEMLEAK: &str = "/sys/kernel/debug/kmemleak";
    let lockdep = fs::read_to_string("/proc/lockdep_stats").unwrap();
    assert!(lockdep.lines().any(|line| line.split_whitespace().eq(["debug_locks:", "1"])));
    let sheaf = fs::read_to_string("/sys/kernel/slab/kmalloc-64/sheaf_capacity").unwrap();
    assert_eq!(sheaf.trim(), "0", "sheaves hide leaks from kmemleak");
    // An object counts as leaked when it is five seconds old and has not changed between two scans.
    set(KMEMLEAK, "scan");
    std::thread::sleep(std::time::Duration::from_secs(5));
    set(KMEMLEAK, "scan");
    assert_eq!(fs::read_to_string(KMEMLEAK).unwrap(), "");
}
