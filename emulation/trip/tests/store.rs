//! Sizes, space and chance in the store.

use toleo_abi::{DEFAULT_DYNAMIC_SIZE, FLAT_ARRAY_SIZE, Format, HOST_PAGES, Pfn};
use toleo_trip::{Config, Grant, HostId, Refusal, Store};

fn store(dynamic_size: u64, hosts: usize) -> (Store, HostId) {
    let mut store =
        Store::new(Config { dynamic_size, hosts, reset_log2: None, seed: None }).unwrap();
    let host = store.attach().unwrap().unwrap();
    (store, host)
}

/// Upgrades pages until the store refuses, and returns how many reached the format.
fn fill(store: &mut Store, host: HostId, format: Format) -> u64 {
    let writes = if format == Format::Full { 128 } else { 2 };
    (0..)
        .take_while(|&pfn| (0..writes).all(|_| store.update(host, Pfn(pfn).line(5)).is_ok()))
        .count() as u64
}

fn resident_bytes() -> u64 {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
    statm.split(' ').nth(1).unwrap().parse::<u64>().unwrap() * 4096
}

#[test]
fn the_default_device_has_the_papers_sizes() {
    let hundredths_of_gib = |bytes: u64| (bytes * 100 + (1 << 29)) >> 30;
    assert_eq!(hundredths_of_gib(FLAT_ARRAY_SIZE), 7467);
    assert_eq!(hundredths_of_gib(DEFAULT_DYNAMIC_SIZE), 9333);
}

#[test]
fn a_full_size_device_takes_memory_only_where_it_is_touched() {
    let (mut store, first) = store(DEFAULT_DYNAMIC_SIZE, 4);
    let others: Vec<_> = std::iter::from_fn(|| store.attach().unwrap()).collect();
    assert_eq!(others.len(), 3);
    for host in others.into_iter().chain([first]) {
        for pfn in (0..HOST_PAGES).step_by(10_000_000).chain([HOST_PAGES - 1]) {
            for _ in 0..130 {
                store.update(host, Pfn(pfn).line(63)).unwrap();
            }
        }
        assert_eq!(store.counters(host).full, 169);
        assert_eq!(store.read(host, Pfn(HOST_PAGES)), Err(Refusal::OutOfRange(Pfn(HOST_PAGES))));
    }
    assert!(resident_bytes() < 64 << 20);
}

#[test]
fn space_freed_by_one_list_serves_the_other() {
    let (mut store, host) = store(64 << 10, 1);
    for (format, fits) in [(Format::Uneven, 1170), (Format::Full, 303), (Format::Uneven, 1170)] {
        assert_eq!(fill(&mut store, host, format), fits);
        // Odd pages first, which would leave a list that does not compact full of holes.
        for pfn in (1..1200).step_by(2).chain((0..1200).step_by(2)) {
            store.reset(host, Pfn(pfn)).unwrap();
        }
        assert_eq!(store.counters(host).used_bytes(), 0);
    }
}

#[test]
fn a_greedy_host_leaves_the_others_their_share_and_gives_all_back() {
    let (mut store, greedy) = store(56 * 8000, 4);
    assert_eq!(fill(&mut store, greedy, Format::Uneven), 5000);
    let late = store.attach().unwrap().unwrap();
    assert_eq!(fill(&mut store, late, Format::Uneven), 1000);
    let versions = store.read(late, Pfn(999)).unwrap();
    store.detach(greedy);
    assert_eq!(store.limit(late), 56 * 5000);
    assert_eq!(store.read(late, Pfn(999)).unwrap(), versions);
}

#[test]
fn only_leading_increments_reset_and_at_the_set_rate() {
    let mut store =
        Store::new(Config { reset_log2: Some(4), seed: Some(1), ..Config::default() }).unwrap();
    let host = store.attach().unwrap().unwrap();
    for pfn in 0..16_000 {
        if let Ok(Grant::Next(_)) = store.update(host, Pfn(pfn).line(0)) {
            for line in 1..64 {
                assert!(matches!(store.update(host, Pfn(pfn).line(line)), Ok(Grant::Next(_))));
            }
        }
    }
    assert!((900..1100).contains(&store.counters(host).stealth_resets));
}

#[test]
fn a_seed_does_not_fix_the_versions_and_none_is_printed() {
    let bases = || {
        let mut store = Store::new(Config { seed: Some(1), ..Config::default() }).unwrap();
        let host = store.attach().unwrap().unwrap();
        [0, 1, 2].map(|pfn| store.read(host, Pfn(pfn)).unwrap())
    };
    let pages = bases();
    assert_ne!(pages, bases());
    assert!(!format!("{pages:?} {:?}", pages[0].get(0)).contains(|c: char| c.is_ascii_digit()));
}

#[test]
fn ages_count_the_hosts_updates() {
    let (mut store, host) = store(1 << 20, 1);
    for pfn in [7, 7, 3, 3, 7, 9] {
        store.update(host, Pfn(pfn).line(0)).unwrap();
    }
    let ages: Vec<_> =
        store.upgraded(host, Pfn(0)).map(|p| (p.pfn.0, p.upgrade_age, p.update_age)).collect();
    assert_eq!(ages, [(3, 2, 2), (7, 4, 1)]);
}
