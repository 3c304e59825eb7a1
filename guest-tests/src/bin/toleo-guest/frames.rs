//! Every way in which a frame of a process changes hands. They need `--llc 256K --reset-log2 never`.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::Relaxed;

use libc::{
    MADV_COLD, MADV_COLLAPSE, MADV_DONTNEED, MADV_FREE, MADV_HUGEPAGE, MADV_MERGEABLE, MADV_PAGEOUT,
};
use toleo_abi::{PAGE_SIZE, Pfn};
use toleo_guest_tests::processes::wait_until;

use crate::host::{Watch, drain_batches, set};
use crate::kernel_frames::{KPF_THP, frames_with};
use crate::region::{Region, WORDS_PER_PAGE, empty_cache};
use crate::scenario::Scenario;
use crate::sys::{self, Child, Mapping};

pub const SCENARIOS: &[Scenario] = &[
    ("munmap", munmap),
    ("dontneed", dontneed),
    ("lazy_free", lazy_free),
    ("mremap", mremap),
    ("copy_on_write", copy_on_write),
    ("truncate", truncate),
    ("evict", evict),
    ("swap", swap),
    ("compaction", compaction),
    ("ksm", ksm),
    ("thp_split_and_free", thp_split_and_free),
    ("thp_collapse", thp_collapse),
    ("offline", offline),
];

/// Two huge pages, which the kernel also aligns a mapping of this size for.
pub const PAGES: usize = 1024;

pub fn watched(mapping: Mapping) -> (Region, Watch) {
    let region = Region::uneven(mapping);
    let watch = Watch::uneven(region.frames());
    (region, watch)
}

pub fn watched_anonymous() -> (Region, Watch) {
    watched(Mapping::anonymous(PAGES, 0))
}

pub fn is_zeros(mapping: &Mapping) -> bool {
    mapping.words().iter().all(|word| word.load(Relaxed) == 0)
}

/// The frames that a region has left.
fn left(watch: &Watch, region: &Region) -> Watch {
    let now = region.frames();
    watch.only(|index, pfn| now[index] != pfn)
}

fn munmap(_: &[usize]) {
    let ((freed, freed_watch), (kept, kept_watch)) = (watched_anonymous(), watched_anonymous());
    drop(freed);
    freed_watch.expect_downgraded();
    kept_watch.expect_untouched();
    kept.check();
}

fn dontneed(_: &[usize]) {
    let (region, watch) = watched_anonymous();
    region.advise(MADV_DONTNEED);
    watch.expect_downgraded();
    assert!(is_zeros(&region.mapping));
}

/// `MADV_FREE` frees nothing until reclaim comes, and a write takes a page back.
fn lazy_free(_: &[usize]) {
    let (mut region, watch) = watched_anonymous();
    region.advise(MADV_FREE);
    watch.expect_untouched();
    region.write_hot(0..PAGES / 2);
    region.advise(MADV_PAGEOUT);
    watch.only(|index, _| index >= PAGES / 2).expect_downgraded();
    watch.only(|index, _| index < PAGES / 2).expect_untouched();
    region.check_pages(0..PAGES / 2);
}

fn mremap(_: &[usize]) {
    let ((mut moved, moved_watch), (replaced, replaced_watch)) =
        (watched_anonymous(), watched_anonymous());
    moved.mapping.move_over(replaced.mapping);
    replaced_watch.expect_downgraded();
    moved_watch.expect_untouched();
    assert_eq!(moved.frames(), moved_watch.frames);
    moved.check();
}

/// The old frames stay with the other process, and are freed when it lets go of them.
fn copy_on_write(_: &[usize]) {
    let (mut region, watch) = watched_anonymous();
    let child = Child::fork(|| (), |()| region.check());
    region.write_hot(region.pages());
    assert_eq!(left(&watch, &region).frames.len(), PAGES);
    watch.expect_untouched();
    child.finish();
    watch.expect_downgraded();
    region.check();
}

fn truncate(_: &[usize]) {
    let file = tempfile::tempfile_in("/dev/shm").unwrap();
    file.set_len((PAGES * PAGE_SIZE) as u64).unwrap();
    let (region, watch) = watched(Mapping::file(&file, 0, PAGES));
    file.set_len((PAGES / 2 * PAGE_SIZE) as u64).unwrap();
    watch.only(|index, _| index >= PAGES / 2).expect_downgraded();
    watch.only(|index, _| index < PAGES / 2).expect_untouched();
    region.check_pages(0..PAGES / 2);
}

fn ram_disk() -> File {
    File::options().read(true).write(true).open("/dev/ram0").unwrap()
}

/// A block device's page cache is written back, evicted and read in again.
fn evict(_: &[usize]) {
    let disk = ram_disk();
    let mapping = Mapping::file(&disk, 0, PAGES);
    // Linux 7.3 loses stores to a RAM disk's large folios, in plain QEMU too. This keeps them small.
    mapping.advise(0..PAGES, libc::MADV_RANDOM);
    let (region, watch) = watched(mapping);
    disk.sync_all().unwrap();
    region.advise(MADV_DONTNEED);
    watch.expect_untouched();
    set("/proc/sys/vm/drop_caches", "1");
    watch.expect_downgraded();
    region.check();
}

fn swap(_: &[usize]) {
    let (disk, last_page) = (ram_disk(), 4 * PAGES as u32);
    let mut header = [0; PAGE_SIZE];
    header[1024..1032].copy_from_slice(&[1, last_page].map(u32::to_le_bytes).concat());
    header[PAGE_SIZE - 10..].copy_from_slice(b"SWAPSPACE2");
    disk.write_all_at(&header, 0).and_then(|()| disk.sync_all()).unwrap();
    sys::swap(c"/dev/ram0", true);

    let (mut region, watch) = watched_anonymous();
    region.advise(MADV_PAGEOUT);
    assert_eq!(region.frames(), []);
    watch.expect_downgraded();

    region.check();
    region.make_uneven();
    let swapped_in = Watch::uneven(region.frames());
    sys::swap(c"/dev/ram0", false);
    swapped_in.expect_untouched();
    region.check();
}

/// Pages that compaction could move: all that are on the LRU lists.
fn movable_pages() -> usize {
    let meminfo = fs::read_to_string("/proc/meminfo").unwrap();
    let kibibytes = |name| -> usize {
        let line = meminfo.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        line.trim_end_matches("kB").trim().parse().unwrap()
    };
    ["Active:", "Inactive:", "Unevictable:"].map(kibibytes).iter().sum::<usize>() * 1024 / PAGE_SIZE
}

/// Compaction moves the lowest pages first, and only into holes of higher pageblocks that are partly
/// in use. So this takes many frames, watches the lowest, and frees all but one in each block above.
/// That leaves a hole for every movable page of the system, wherever the boot has put them.
fn compaction(_: &[usize]) {
    const PAGEBLOCK: u64 = 512;
    // Compaction cannot use free pages that a CPU keeps to itself.
    set("/proc/sys/vm/percpu_pagelist_high_fraction", "10000");
    set("/proc/sys/vm/drop_caches", "3");
    let mut region = Region::new(movable_pages() + 4 * PAGES);
    let frames = region.frames();
    let mut by_frame = Vec::from_iter(region.pages());
    by_frame.sort_unstable_by_key(|&page| frames[page]);
    let (lowest, higher) = by_frame.split_at(PAGES);
    let blocks = higher.chunk_by(|&a, &b| frames[a].0 / PAGEBLOCK == frames[b].0 / PAGEBLOCK);
    let mut holes = Vec::from_iter(blocks.flat_map(|block| block[1..].iter().copied()));
    holes.sort_unstable();

    for _ in 0..3 {
        empty_cache();
        region.write_hot(lowest.iter().copied());
    }
    empty_cache();
    let watch = Watch::uneven(lowest.iter().map(|&page| frames[page]).collect());
    for run in holes.chunk_by(|a, b| a + 1 == *b) {
        region.mapping.advise(run[0]..run[0] + run.len(), MADV_DONTNEED);
    }
    set("/proc/sys/vm/compact_memory", "1");

    let now = region.frames();
    assert_eq!(watch.only(|_, pfn| now.contains(&pfn)).frames, [], "were not moved");
    watch.expect_downgraded();
    lowest.iter().for_each(|&page| region.check_pages(page..page + 1));
}

fn ksm(_: &[usize]) {
    let ((first, first_watch), (second, second_watch)) = (watched_anonymous(), watched_anonymous());
    first.advise(MADV_MERGEABLE);
    second.advise(MADV_MERGEABLE);
    set("/sys/kernel/mm/ksm/pages_to_scan", "4096");
    set("/sys/kernel/mm/ksm/run", "1");
    wait_until("KSM to merge", || first.frames() == second.frames());
    set("/sys/kernel/mm/ksm/run", "0");
    drain_batches();

    let merged = first.frames();
    let (freed, kept) = if first_watch.frames == merged {
        (second_watch, first_watch)
    } else {
        (first_watch, second_watch)
    };
    freed.expect_downgraded();
    kept.expect_untouched();
    first.check();
    second.check();
}

fn huge_frames(frames: &[Pfn]) -> usize {
    let huge = frames_with(KPF_THP);
    frames.iter().filter(|pfn| huge.contains(pfn)).count()
}

fn thp_split_and_free(_: &[usize]) {
    // The kernel starts with huge pages off when it has under 512 MiB.
    set("/sys/kernel/mm/transparent_hugepage/enabled", "madvise");
    let mapping = Mapping::anonymous(PAGES, 0);
    mapping.advise(0..PAGES, MADV_HUGEPAGE);
    let (region, watch) = watched(mapping);
    assert_eq!(huge_frames(&watch.frames), PAGES);

    // Advice on a part of a huge page splits it, and khugepaged must not put it together again.
    region.mapping.advise(0..PAGES, libc::MADV_NOHUGEPAGE);
    region.mapping.advise(0..1, MADV_COLD);
    assert_eq!(huge_frames(&watch.frames), PAGES / 2);
    watch.expect_untouched();
    region.check();

    region.mapping.advise(PAGES / 4..PAGES, MADV_DONTNEED);
    drain_batches();
    watch.only(|index, _| index >= PAGES / 4).expect_downgraded();
    watch.only(|index, _| index < PAGES / 4).expect_untouched();
    region.check_pages(0..PAGES / 4);
}

fn thp_collapse(_: &[usize]) {
    let (region, watch) = watched_anonymous();
    region.advise(MADV_COLLAPSE);
    assert_eq!(huge_frames(&region.frames()), PAGES);
    watch.expect_downgraded();
    region.check();
}

/// Taking a block offline migrates its pages, small and huge. It can then be read with no clearing,
/// as device DAX would. It needs `--memory 768M --append movablecore=384M`.
fn offline(_: &[usize]) {
    let block_size = fs::read_to_string("/sys/devices/system/memory/block_size_bytes").unwrap();
    let block_size = u64::from_str_radix(block_size.trim(), 16).unwrap();
    // The last block has firmware tables in it, so it stays. This fills it.
    let filler = Region::new(block_size as usize / PAGE_SIZE);
    let (region, watch) = watched_anonymous();
    set("/proc/sys/vm/nr_hugepages", "2");
    let (huge, huge_watch) = watched(Mapping::anonymous(PAGES, libc::MAP_HUGETLB));
    let block = watch.frames[PAGES / 2].address() / block_size;
    let state = format!("/sys/devices/system/memory/memory{block}/state");

    set(&state, "offline");
    for (region, watch) in [(&region, watch), (&huge, huge_watch)] {
        assert!(region.frames().iter().all(|pfn| pfn.address() / block_size != block));
        watch.only(|_, pfn| pfn.address() / block_size == block).expect_downgraded();
        region.check();
    }
    filler.check();
    let memory = File::options().read(true).write(true).open("/dev/mem").unwrap();
    let frames = Mapping::file(&memory, block * block_size, block_size as usize / PAGE_SIZE);
    assert!(frames.words().iter().step_by(WORDS_PER_PAGE).all(|word| word.load(Relaxed) == 0));
    drop(frames);

    set(&state, "online_movable");
    let reuse = Region::new(block_size as usize / PAGE_SIZE);
    assert!(reuse.frames().iter().any(|pfn| pfn.address() / block_size == block));
    empty_cache();
    reuse.check();
}
