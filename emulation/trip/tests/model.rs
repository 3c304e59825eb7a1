//! Trip against a plain model with one counter for each line.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use toleo_abi::{Format, Pfn};
use toleo_trip::{Config, Grant, MIN_DYNAMIC_SIZE, PageVersions, Refusal, StealthVersion, Store};

const WRAP: u64 = 1 << 27;

/// Counters that never wrap. The format follows from their widest spread so far.
#[derive(Clone)]
struct Model {
    counters: [u64; 64],
    format: Format,
}

impl Model {
    fn new(base: StealthVersion) -> Self {
        Self { counters: [base.expose().into(); 64], format: Format::Flat }
    }

    fn leads(&self, line: usize) -> bool {
        self.counters.iter().all(|&other| other <= self.counters[line])
    }

    fn increment(&mut self, line: usize) {
        self.counters[line] += 1;
        let spread = self.counters[line] - self.counters.iter().min().unwrap();
        self.format = match (self.format, spread) {
            (_, 128..) => Format::Full,
            (Format::Flat, 2..) => Format::Uneven,
            (format, _) => format,
        };
    }

    fn assert_equals(&self, page: &PageVersions) {
        assert_eq!(page.format(), self.format);
        for (line, counter) in self.counters.iter().enumerate() {
            assert_eq!(u64::from(page.get(line).expose()), counter % WRAP, "line {line}");
        }
    }
}

/// Runs of updates that reach every rule: whole sweeps, single lines and hot lines.
fn lines() -> impl Strategy<Value = Vec<usize>> {
    prop_oneof![
        (1..4_usize).prop_map(|sweeps| (0..64 * sweeps).map(|i| i % 64).collect()),
        (0..64_usize).prop_map(|line| vec![line]),
        (0..64_usize, 1..130_usize).prop_map(|(line, times)| vec![line; times]),
    ]
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(27),
        failure_persistence: None,
        ..Default::default()
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_page_follows_the_model_across_the_wrap(
        below_wrap in 1..300_u32,
        runs in prop::collection::vec(lines(), 1..30),
    ) {
        let base = StealthVersion::new(WRAP as u32 - below_wrap);
        let (mut page, mut model) = (PageVersions::flat(base), Model::new(base));
        for line in runs.concat() {
            prop_assert_eq!(page.leads(line), model.leads(line));
            page.increment(line);
            model.increment(line);
            model.assert_equals(&page);
        }
        let mut wire = Vec::new();
        page.encode(&mut wire);
        prop_assert_eq!(wire.len() as u64, 12 + model.format.dynamic_bytes());
        prop_assert_eq!(PageVersions::decode(&mut &wire[..]), Some(page));
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_small_store_follows_the_model(
        steps in prop::collection::vec((0..400_u64, 0..20_u8, lines()), 1500),
        seed: u64,
    ) {
        let config = Config { dynamic_size: MIN_DYNAMIC_SIZE, reset_log2: Some(9), seed: Some(seed), hosts: 1 };
        let mut store = Store::new(config).unwrap();
        let host = store.attach().unwrap().unwrap();
        let mut models = BTreeMap::new();
        let used = |models: &BTreeMap<Pfn, Model>| models.values().map(|m| m.format.dynamic_bytes()).sum::<u64>();

        for (pfn, action, lines) in steps {
            let pfn = Pfn(pfn * 1_000_003);
            if action == 0 {
                store.reset(host, pfn).unwrap();
                models.remove(&pfn);
            }
            let now = store.read(host, pfn).unwrap();
            let mut model = models.remove(&pfn).unwrap_or_else(|| Model::new(now.get(0)));
            model.assert_equals(&now);
            let room = MIN_DYNAMIC_SIZE - used(&models);
            for line in lines {
                let mut next = model.clone();
                next.increment(line);
                match store.update(host, pfn.line(line)) {
                    Err(refusal) => {
                        prop_assert_eq!(refusal, Refusal::Full);
                        prop_assert!(next.format.dynamic_bytes() > room);
                    }
                    Ok(grant) => {
                        prop_assert!(next.format.dynamic_bytes() <= room);
                        let now = store.read(host, pfn).unwrap();
                        match grant {
                            Grant::Next(version) => prop_assert_eq!(version, now.get(line)),
                            Grant::Reset(base) => {
                                prop_assert!(model.leads(line));
                                next = Model::new(base);
                            }
                        }
                        next.assert_equals(&now);
                        model = next;
                    }
                }
            }
            models.insert(pfn, model);
            prop_assert_eq!(store.counters(host).used_bytes(), used(&models));
        }

        for (&pfn, model) in &models {
            model.assert_equals(&store.read(host, pfn).unwrap());
        }
        let upgraded = models.iter().filter(|(_, m)| m.format != Format::Flat).map(|(&p, m)| (p, m.format));
        prop_assert!(store.upgraded(host, Pfn(0)).map(|page| (page.pfn, page.format)).eq(upgraded));
        let counters = store.counters(host);
        prop_assert!(counters.rejected > 0 && counters.stealth_resets > 0 && counters.peak_full > 0);
    }
}
