//! Runs the skewed load on a store, and times it by the clock that the program sees.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::load::{Load, Size};
use super::store::Store;
use crate::workload::{Setting, Workload};

/// The settled throughput is that of the last of so many equal parts of the load.
const PARTS: usize = 3;
/// The longest wait for NUMA balancing's first scan.
const SCAN_PATIENCE: Duration = Duration::from_millis(100);
/// A scan of at least this many pages was the store's, and not its client's.
const SCANNED_PAGES: u64 = 256;

pub struct Served<S> {
    store: S,
    load: Load,
    /// In each part.
    operations: usize,
    sum: u64,
    times: [Duration; PARTS],
    /// Pages that the kernel had moved when the load began, and when it ended.
    moved: [Option<u64>; 2],
}

/// One of the kernel's counts since its boot, if it keeps that one.
fn vmstat(name: &str) -> Option<u64> {
    let counts = fs::read_to_string("/proc/vmstat").ok()?;
    counts.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
}

fn pages_moved() -> Option<u64> {
    vmstat("pgmigrate_success")
}

impl<S: Store> Workload for Served<S> {
    type Size = Size;
    const FULL: Size = S::FULL;
    const QUICK: Size = S::QUICK;

    fn set_up(size: Size, Setting { random, toolbox }: Setting) -> Result<Self> {
        Ok(Self {
            store: S::filled(size.keys, toolbox.as_deref())?,
            load: Load::new(size.keys, S::IS_SERIAL, random),
            operations: size.operations / PARTS,
            sum: 0,
            times: Default::default(),
            moved: [None; 2],
        })
    }

    /// NUMA balancing scans a process only at a tick that finds it running, and the whole load may take
    /// less than a tick. So the load starts just after a scan, and not at a chance distance from one.
    fn get_ready(&mut self) -> Result<()> {
        let setting = fs::read_to_string("/proc/sys/kernel/numa_balancing");
        if setting.is_ok_and(|mode| mode.trim() != "0") {
            let is_due = || vmstat("numa_pte_updates").is_some_and(|pages| pages < SCANNED_PAGES);
            let start = Instant::now();
            while is_due() && start.elapsed() < SCAN_PATIENCE {
                self.store.spin()?;
            }
        }
        Ok(())
    }

    fn run(&mut self) -> Result<()> {
        let (mut load, before) = (self.load.clone(), pages_moved());
        for time in &mut self.times {
            let start = Instant::now();
            self.sum = self.store.serve(&mut load, self.operations, self.sum)?;
            *time = start.elapsed();
        }
        self.moved = [before, pages_moved()];
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        self.store.footprint_bytes()
    }

    fn check(&mut self) -> Result<u64> {
        let expected = self.load.clone().expected_sum(PARTS * self.operations);
        ensure!(self.sum == expected, "a read found another value than the last that was written");
        Ok(self.sum)
    }

    fn server(&self) -> Option<u32> {
        self.store.server()
    }

    fn metrics(&self) -> Vec<(&'static str, f64)> {
        let rate = |times: &[Duration]| {
            (times.len() * self.operations) as f64 / times.iter().sum::<Duration>().as_secs_f64()
        };
        let mut metrics = vec![
            ("ops_per_second", rate(&self.times).round()),
            ("settled_ops_per_second", rate(&self.times[PARTS - 1..]).round()),
        ];
        if let [Some(before), Some(after)] = self.moved {
            metrics.push(("pages_moved", (after - before) as f64));
        }
        metrics
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tiering::Table;
    use crate::workload::testing::{assert_passes, finished};

    const SIZE: Size = Size { keys: 512, operations: 6000 };

    #[test]
    fn the_table_passes_its_check() {
        assert_passes::<Served<Table>>(SIZE);
    }

    #[test]
    fn a_store_that_holds_other_values_fails_it() {
        let mut served = finished::<Served<Table>>(SIZE, 1);
        served.sum = 0;
        served.run().unwrap();
        assert!(served.check().unwrap_err().to_string().contains("another value"));
    }

    #[test]
    fn throughput_is_of_the_whole_load_and_the_settled_one_of_its_last_third() {
        let mut served = finished::<Served<Table>>(SIZE, 1);
        (served.times, served.moved) = ([3, 2, 1].map(Duration::from_secs), [Some(5), Some(12)]);
        assert_eq!(Vec::from_iter(served.metrics().iter().map(|it| it.1)), [1000.0, 2000.0, 7.0]);
    }
}
