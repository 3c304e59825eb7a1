//! Every way in which the kernel moves pages between the tiers. They need
//! `--pool 512M --llc 256K --reset-log2 never`.
//!
//! With a number, a scenario moves that many times the uneven pages that the dynamic area holds.

use std::fs::{self, File};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use libc::{MADV_COLD, MADV_HUGEPAGE, MAP_HUGETLB, MPOL_BIND, MPOL_DEFAULT};
use toleo_abi::{Format, PAGE_SIZE, UNEVEN_ENTRY_SIZE};
use toleo_guest_tests::processes::wait_until;
use toleoctl::mark;

use crate::frames::{PAGES, is_zeros};
use crate::host::{Watch, count_format, counter, drain_batches, set};
use crate::kernel_frames::{KPF_THP, frames_with};
use crate::numa::{self, LOCAL, POOL};
use crate::region::{Region, WORDS_PER_PAGE};
use crate::scenario::Scenario;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("in_pool", |_| numa::set_policy(MPOL_BIND, &[POOL])),
    ("migrate_pages", |load| both_ways(load, |_, to| numa::migrate(1 - to, to))),
    ("move_pages", |load| both_ways(load, move_pages)),
    ("mbind", |load| {
        both_ways(load, |it, to| numa::bind(it.mapping.addresses(), MPOL_BIND, &[to]))
    }),
    ("demotion", demotion),
    ("promotion", promotion),
    ("damon", damon),
    ("weighted_interleave", weighted_interleave),
    ("pool_offline", pool_offline),
    ("device_dax", device_dax),
    ("migration", |is_huge| migration(is_huge[0] == 1)),
];

const HUGE_PAGE: usize = 512;
/// Of 16 MiB each: local RAM many times over.
const MAX_FILLERS: usize = 200;

fn move_pages(region: &Region, to: usize) {
    numa::move_pages(region.mapping.addresses(), Some(to));
}

fn pages_on(region: &Region, node: usize) -> usize {
    let nodes = numa::move_pages(region.mapping.addresses(), None);
    nodes.into_iter().filter(|&found| found == node as i32).count()
}

fn vmstat(name: &str) -> usize {
    // Each CPU holds back its latest counts.
    set("/proc/sys/vm/stat_refresh", "1");
    let text = fs::read_to_string("/proc/vmstat").unwrap();
    let value = |line: &str| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok();
    text.lines().find_map(value).unwrap()
}

fn entries_that_fit() -> usize {
    counter("dynamic_size") as usize / UNEVEN_ENTRY_SIZE
}

/// Self-checking pages whose frames are watched from one move to the next.
struct Traveller {
    region: Region,
    is_overload: bool,
}

impl Traveller {
    fn pages(load: &[usize]) -> usize {
        load.first()
            .map_or(PAGES, |factor| (factor * entries_that_fit()).next_multiple_of(HUGE_PAGE))
    }

    fn new(load: &[usize]) -> Self {
        Self::on(load, Mapping::anonymous(Self::pages(load), 0))
    }

    fn on(load: &[usize], mapping: Mapping) -> Self {
        Self { region: Region::on(mapping), is_overload: !load.is_empty() }
    }

    /// Upgrades the pages, and has `travel` take all of them to a node.
    #[track_caller]
    fn goes_to(&mut self, node: usize, travel: impl FnOnce(&mut Region)) {
        let (pages, region) = (self.region.pages().len(), &mut self.region);
        assert_eq!(pages_on(region, 1 - node), pages);
        region.make_uneven();
        drain_batches();
        let watch = if self.is_overload { Watch::new } else { Watch::uneven }(region.frames());
        travel(region);
        assert_eq!(pages_on(region, node), pages);
        drain_batches();
        if self.is_overload {
            // The kernel has used some of the frames again, but no more can be upgraded than fit.
            assert!(count_format(&watch.frames, Format::Flat) + entries_that_fit() >= pages);
            assert!(!watch.rises().contains(&0));
        } else {
            watch.expect_downgraded();
        }
        region.check();
    }
}

/// With small pages, transparent huge pages, and the hugetlb pool's.
fn both_ways(load: &[usize], travel: fn(&Region, usize)) {
    let there_and_back = |mapping, is_transparent: bool| {
        let mut traveller = Traveller::on(load, mapping);
        for node in [POOL, LOCAL] {
            traveller.goes_to(node, |region| travel(region, node));
            let huge = frames_with(KPF_THP);
            assert!(
                traveller.region.frames().iter().all(|pfn| huge.contains(pfn) == is_transparent)
            );
        }
    };
    let pages = Traveller::pages(load);
    there_and_back(Mapping::anonymous(pages, 0), false);
    if !load.is_empty() {
        return;
    }
    set("/sys/kernel/mm/transparent_hugepage/enabled", "madvise");
    let mapping = Mapping::anonymous(pages, 0);
    mapping.advise(0..pages, MADV_HUGEPAGE);
    there_and_back(mapping, true);

    // Half of them are on each node.
    set("/proc/sys/vm/nr_hugepages", &(2 * pages / HUGE_PAGE).to_string());
    there_and_back(Mapping::anonymous(pages, MAP_HUGETLB), false);
    set("/proc/sys/vm/nr_hugepages", "0");
}

/// For `make bench`: 64 MiB go to the pool in the region of interest.
fn migration(is_huge: bool) {
    let mapping = Mapping::anonymous(16 * PAGES, 0);
    if is_huge {
        set("/sys/kernel/mm/transparent_hugepage/enabled", "madvise");
        mapping.advise(0..16 * PAGES, MADV_HUGEPAGE);
    }
    let region = Region::on(mapping);
    mark::begin();
    move_pages(&region, POOL);
    mark::end();
    assert_eq!(pages_on(&region, POOL), 16 * PAGES);
    region.check();
}

/// Local RAM fills up, and kswapd takes the coldest pages to the pool.
fn demotion(load: &[usize]) {
    set("/sys/kernel/mm/numa/demotion_enabled", "1");
    let demoted = || ["pgdemote_kswapd", "pgdemote_direct"].map(vmstat);
    let (mut traveller, before) = (Traveller::new(load), demoted());
    traveller.goes_to(POOL, |region| {
        let mut fillers = Vec::new();
        // The limit is one of work, since a device under pressure makes it slow.
        let is_demoted = (0..MAX_FILLERS).any(|_| {
            // A page that kswapd once failed to move is active again.
            region.advise(MADV_COLD);
            let filler = Mapping::anonymous(4 * PAGES, 0);
            filler.words().iter().step_by(WORDS_PER_PAGE).for_each(|word| word.store(1, Relaxed));
            fillers.push(filler);
            // Those that lie mostly in the pool would only fill that.
            fillers.retain(|filler| {
                let nodes = numa::move_pages(filler.addresses(), None);
                2 * nodes.iter().filter(|&&node| node == 0).count() > nodes.len()
            });
            pages_on(region, POOL) == region.pages().len()
        });
        assert!(is_demoted, "kswapd demoted only {} pages", pages_on(region, POOL));
    });
    // A filler that outruns kswapd demotes pages itself. Each counts a batch only after moving it.
    wait_until("the demotions to be counted", || {
        let [by_kswapd, directly] = [0, 1].map(|way| demoted()[way] - before[way]);
        by_kswapd > 0 && by_kswapd + directly >= traveller.region.pages().len()
    });
    set("/sys/kernel/mm/numa/demotion_enabled", "0");
}

/// NUMA balancing finds pages of the pool in use, and brings them back.
fn promotion(load: &[usize]) {
    let (mut traveller, before) = (Traveller::new(load), vmstat("pgpromote_success"));
    traveller.goes_to(POOL, |region| move_pages(region, POOL));
    traveller.goes_to(LOCAL, |region| {
        set("/proc/sys/kernel/numa_balancing", "2");
        wait_until("the pages to be promoted", || {
            (0..20).for_each(|_| region.write_hot(region.pages()));
            pages_on(region, LOCAL) == region.pages().len()
        });
        set("/proc/sys/kernel/numa_balancing", "0");
    });
    assert!(vmstat("pgpromote_success") - before >= traveller.region.pages().len());
}

/// DAMON takes pages that lie idle to the pool, and brings them back when they are used.
fn damon(load: &[usize]) {
    const KDAMONDS: &str = "/sys/kernel/mm/damon/admin/kdamonds";
    let mut traveller = Traveller::new(load);
    let addresses = traveller.region.mapping.addresses();
    let write =
        |path: &str, value: &dyn ToString| set(&format!("{KDAMONDS}/{path}"), &value.to_string());
    let context = |path: &str, value: &dyn ToString| write(&format!("0/contexts/0/{path}"), value);
    let scheme = |path: &str, value: &dyn ToString| context(&format!("schemes/0/{path}"), value);
    write("nr_kdamonds", &1);
    write("0/contexts/nr_contexts", &1);
    context("operations", &"fvaddr");
    context("targets/nr_targets", &1);
    context("targets/0/pid_target", &std::process::id());
    context("targets/0/regions/nr_regions", &1);
    context("targets/0/regions/0/start", &addresses.start);
    context("targets/0/regions/0/end", &addresses.end);
    context("schemes/nr_schemes", &1);
    scheme("access_pattern/sz/max", &u64::MAX);
    scheme("access_pattern/age/max", &u32::MAX);

    for (action, node, [least, most]) in
        [("migrate_cold", POOL, [0, 0]), ("migrate_hot", LOCAL, [1, 1000])]
    {
        scheme("action", &action);
        scheme("target_nid", &node);
        scheme("access_pattern/nr_accesses/min", &least);
        scheme("access_pattern/nr_accesses/max", &most);
        traveller.goes_to(node, |region| {
            write("0/state", &"on");
            wait_until(action, || {
                if node == LOCAL {
                    (0..20).for_each(|_| region.write_hot(region.pages()));
                }
                pages_on(region, node) == region.pages().len()
            });
            write("0/state", &"off");
        });
    }
    write("nr_kdamonds", &0);
}

/// Pages are dealt out three to one, gathered in local RAM, and freed.
fn weighted_interleave(_: &[usize]) {
    for (node, weight) in [(LOCAL, "3"), (POOL, "1")] {
        set(&format!("/sys/kernel/mm/mempolicy/weighted_interleave/node{node}"), weight);
    }
    let mapping = Mapping::anonymous(PAGES, 0);
    numa::bind(mapping.addresses(), numa::WEIGHTED_INTERLEAVE, &[LOCAL, POOL]);
    let region = Region::uneven(mapping);
    assert_eq!([LOCAL, POOL].map(|node| pages_on(&region, node)), [PAGES * 3 / 4, PAGES / 4]);
    let (watch, nodes) =
        (Watch::uneven(region.frames()), numa::move_pages(region.mapping.addresses(), None));
    let on = |node: usize| watch.only(|index, _| nodes[index] == node as i32);

    move_pages(&region, LOCAL);
    on(POOL).expect_downgraded();
    on(LOCAL).expect_untouched();
    region.check();
    drop(region);
    on(LOCAL).expect_downgraded();
}

/// The pool goes offline while another thread writes to it, and comes back to be used again.
fn pool_offline(load: &[usize]) {
    let set_blocks = |state| {
        let entries = fs::read_dir("/sys/devices/system/node/node1").unwrap().flatten();
        let states = entries.map(|entry| entry.path().join("state")).filter(|path| path.exists());
        assert!(states.map(|path| set(path.to_str().unwrap(), state)).count() >= 2);
    };
    let (mut traveller, mut busy) = (Traveller::new(load), Region::new(PAGES));
    for _ in 0..2 {
        traveller.goes_to(POOL, |region| move_pages(region, POOL));
        move_pages(&busy, POOL);
        let is_offline = AtomicBool::new(false);
        traveller.goes_to(LOCAL, |_| {
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    while !is_offline.load(Relaxed) {
                        busy.write_hot(busy.pages());
                    }
                });
                set_blocks("offline");
                is_offline.store(true, Relaxed);
            });
        });
        assert_eq!(pages_on(&busy, LOCAL), PAGES);
        busy.check();
        set_blocks("online_movable");
    }
    numa::set_policy(MPOL_BIND, &[POOL]);
    let fresh = Mapping::anonymous(PAGES, 0);
    assert!(is_zeros(&fresh));
    let fresh = Region::uneven(fresh);
    assert_eq!(pages_on(&fresh, POOL), PAGES);
    fresh.check();
    numa::set_policy(MPOL_DEFAULT, &[]);
}

/// The pool as a file, which nobody clears and nobody frees. Its first 4 MiB must be unwritten or freed.
fn device_dax(_: &[usize]) {
    let is_dax = |entry: &fs::DirEntry| entry.file_name().to_string_lossy().starts_with("dax");
    let path = fs::read_dir("/dev").unwrap().flatten().find(is_dax).unwrap().path();
    let file = File::options().read(true).write(true).open(path).unwrap();
    let mapping = Mapping::file(&file, 0, PAGES);
    assert!(is_zeros(&mapping));
    let region = Region::uneven(mapping);
    assert!(region.frames()[0].address() > 4 << 30);
    let (frames, last) = (region.frames(), region.expected(PAGES * PAGE_SIZE / 8 - 1));
    drop(region);
    assert_eq!(count_format(&frames, Format::Uneven), PAGES);
    assert_eq!(Mapping::file(&file, 0, PAGES).words().last().unwrap().load(Relaxed), last);
}
