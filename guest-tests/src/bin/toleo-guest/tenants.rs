//! Cgroups that share the device. They need `--llc 256K --reset-log2 never`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;
use toleo_abi::{Format, Pfn, UNEVEN_ENTRY_SIZE, uapi};
use toleo_guest_tests::processes::wait_until;
use toleoctl::{Device, sysfs};

use crate::host::{count_format, counter};
use crate::numa;
use crate::region::{Region, empty_cache};
use crate::scenario::Scenario;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("fair_shares", fair_shares),
    ("cgroup_limit", cgroup_limit),
    ("fair_in_parts", fair_in_parts),
    ("owners", owners),
    ("noisy_neighbour", noisy_neighbour),
];

const TOP: &str = "/sys/fs/cgroup";

struct Cgroup(PathBuf);

impl Cgroup {
    fn new(path: &str) -> Self {
        let directory = PathBuf::from(TOP).join(path);
        fs::write(directory.with_file_name("cgroup.subtree_control"), "+memory").unwrap();
        fs::create_dir(&directory).unwrap();
        Self(directory)
    }

    /// Memory stays charged to the cgroup in which it was first touched.
    fn charge<T>(&self, touch: impl FnOnce() -> T) -> T {
        fs::write(self.0.join("cgroup.procs"), "0").unwrap();
        let result = touch();
        fs::write(format!("{TOP}/cgroup.procs"), "0").unwrap();
        result
    }

    fn region(&self, pages: usize) -> Region {
        self.charge(|| Region::new(pages))
    }

    fn id(&self) -> u64 {
        self.0.metadata().unwrap().ino()
    }

    /// Its figures, after `toleoctl cgroups` has been given these options.
    fn toleoctl(&self, options: &[&str]) -> Value {
        let mut command = Command::new("toleoctl");
        let output =
            command.args(["--json", "cgroups"]).arg(&self.0).args(options).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let all: Value = serde_json::from_slice(&output.stdout).unwrap();
        all.as_object().unwrap().values().next().unwrap().clone()
    }

    fn rekeys(&self) -> u64 {
        let known = Device::open().unwrap().cgroups().unwrap();
        known.iter().find(|it| it.id == self.id()).map_or(0, |it| it.rekeys)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        fs::remove_dir(&self.0).unwrap();
    }
}

fn uneven(region: &Region) -> usize {
    count_format(&region.frames(), Format::Uneven)
}

fn set_marks(low: u64, high: u64) {
    for (name, value) in [("low", 1), ("high", high), ("low", low)] {
        sysfs::write(&format!("watermark_{name}"), &value.to_string()).unwrap();
    }
}

/// Asks for one spell of reclaim, which leaves this percentage of the area in use.
fn reclaim_to(percent: u64) {
    let device = Device::open().unwrap();
    empty_cache();
    sysfs::write("watermark_low", &percent.to_string()).unwrap();
    sysfs::write("watermark_high", &(percent + 1).to_string()).unwrap();
    wait_until("reclaim", || device.pressure().unwrap().excess == 0);
    set_marks(60, 80);
}

/// A small, idle tenant beside two large ones. It needs `--dynamic 1M`, which is 18,724 pages.
fn fair_shares(_: &[usize]) {
    let [quiet, light, heavy] = ["quiet", "light", "heavy"].map(Cgroup::new);
    let below = Cgroup::new("heavy/below");
    heavy.toleoctl(&["--weight", "300"]);
    let mut regions = [quiet.region(300), light.region(4000), below.region(5000)];
    for (policy, is_spared) in [("fair", true), ("lru", false)] {
        sysfs::write("policy", policy).unwrap();
        regions.iter_mut().for_each(Region::make_uneven);
        reclaim_to(30);
        let [kept, light_kept, heavy_kept] = regions.each_ref().map(uneven);
        let suffered = quiet.toleoctl(&[])["rekeys"].as_u64().unwrap();
        if is_spared {
            assert_eq!((kept, suffered), (300, 0));
            let ratio = heavy_kept as f64 / light_kept as f64;
            assert!((2.7..3.3).contains(&ratio), "{heavy_kept} against {light_kept}");
            assert!(below.rekeys() as usize >= 5000 - heavy_kept);
        } else {
            assert!(kept == 0 && suffered >= 300, "{kept} kept, {suffered} REKEYs");
        }
    }
    regions.iter().for_each(Region::check);
}

/// A limit holds under any policy and with no pressure, and costs nobody else.
fn cgroup_limit(_: &[usize]) {
    const LIMIT: usize = 28 << 10;
    let [limited, other] = ["limited", "other"].map(Cgroup::new);
    let (mut regions, spells) =
        ([limited.region(2000), other.region(2000)], counter("pressure_events"));
    assert_eq!(limited.toleoctl(&["--limit", "28K"])["limit"], LIMIT);
    regions.iter_mut().for_each(Region::make_uneven);
    wait_until("the limit", || uneven(&regions[0]) * UNEVEN_ENTRY_SIZE <= LIMIT);
    assert!(uneven(&regions[0]) > 300, "it has lost more than it had to");
    assert_eq!(
        (uneven(&regions[1]), other.rekeys(), counter("pressure_events")),
        (2000, 0, spells)
    );
    let figures = limited.toleoctl(&["--weight", "7"]);
    assert!(figures["weight"] == 7 && figures["limit"] == LIMIT, "{figures}");
    assert!(limited.toleoctl(&["--limit", "none"])["limit"].is_null());
    regions.iter().for_each(Region::check);
}

/// More pages than the driver lists at once. It needs `--dynamic 2M`.
fn fair_in_parts(_: &[usize]) {
    let [small, large] = ["small", "large"].map(Cgroup::new);
    let mut regions = [small.region(3000), large.region(20_000)];
    sysfs::write("policy", "fair").unwrap();
    regions.iter_mut().for_each(Region::make_uneven);
    reclaim_to(30);
    let kept = regions.each_ref().map(uneven);
    assert!(kept[0] == 3000 && (6000..8300).contains(&kept[1]), "{kept:?}");
    regions.iter().for_each(Region::check);
}

/// A frame's owner is whoever it is charged to now. It needs a pool.
fn owners(_: &[usize]) {
    let device = Device::open().unwrap();
    let owned_by = |region: &Region, id| {
        let owners = device.owners(region.frames()).unwrap();
        assert!(
            owners.len() == region.pages().len() && owners.iter().all(|&it| it == id),
            "{owners:?}"
        );
    };
    let (parent, second) = (Cgroup::new("parent"), Cgroup::new("second"));
    let child = Cgroup::new("parent/child");

    let mut small = child.region(600);
    small.make_uneven();
    let figures = child.toleoctl(&[]);
    assert!((600..700).contains(&figures["uneven"].as_u64().unwrap()), "{figures}");
    numa::move_pages(small.mapping.addresses(), Some(numa::POOL));
    owned_by(&small, child.id());

    fs::write("/sys/kernel/mm/transparent_hugepage/enabled", "madvise").unwrap();
    let transparent = Mapping::anonymous(2048, 0);
    transparent.advise(0..2048, libc::MADV_HUGEPAGE);
    let transparent = child.charge(|| Region::on(transparent));
    assert!(!fs::read_to_string(child.0.join("memory.stat")).unwrap().contains("anon_thp 0\n"));
    owned_by(&transparent, child.id());

    fs::write("/proc/sys/vm/nr_hugepages", "4").unwrap();
    let huge = || second.charge(|| Region::on(Mapping::anonymous(512, libc::MAP_HUGETLB)));
    owned_by(&huge(), 0);
    rustix::mount::mount_remount(
        TOP,
        rustix::mount::MountFlags::empty(),
        "memory_hugetlb_accounting",
    )
    .unwrap();
    owned_by(&huge(), second.id());

    // A cgroup that dies leaves its pages to its parent, and the driver forgets it.
    let (dead, frames) = (child.id(), small.frames());
    child.toleoctl(&["--weight", "5"]);
    drop(child);
    wait_until("the parent", || device.owners([frames[0]]).unwrap() == [parent.id()]);
    wait_until("the sweep", || device.cgroups().unwrap().iter().all(|it| it.id != dead));
    assert_eq!(
        device.set_share(dead, Some(1), None).unwrap_err().raw_os_error(),
        Some(libc::ENOENT)
    );
    small.check();

    // Freed frames go to whoever takes them next.
    drop(small);
    numa::set_policy(libc::MPOL_BIND, &[numa::POOL]);
    let next = second.region(4096);
    assert!(next.frames().iter().any(|it| frames.contains(it)), "no frame was used again");
    owned_by(&next, second.id());

    assert_eq!(device.owners([Pfn(1 << 19), Pfn(1 << 40), Pfn(u64::MAX)]).unwrap(), [0; 3]);
    assert!(device.set_share(second.id(), Some(uapi::MAX_WEIGHT + 1), None).is_err());
}

/// A tenant rewrites its pages in turns with a neighbour that writes one line of each of its own,
/// for `--dynamic 128K`. The number is the neighbour's pages. The results are metrics.
fn noisy_neighbour(pages: &[usize]) {
    const TURNS: usize = 20;
    let [quiet, noisy] = ["quiet", "noisy"].map(Cgroup::new);
    let (mut own, mut neighbours) = (quiet.region(400), noisy.region(pages[0]));
    let (mut own_seconds, start) = (0.0, Instant::now());
    for _ in 0..TURNS {
        (0..3).for_each(|_| neighbours.write_hot(neighbours.pages()));
        let turn = Instant::now();
        (0..3).for_each(|_| own.write_hot(own.pages()));
        own.check();
        own_seconds += turn.elapsed().as_secs_f64();
    }
    for (name, value) in [
        ("quiet rekeys", quiet.rekeys() as f64),
        ("noisy rekeys", noisy.rekeys() as f64),
        ("quiet ms", own_seconds * 1e3),
        ("all ms", start.elapsed().as_secs_f64() * 1e3),
    ] {
        toleoctl::metric(name, value).unwrap();
    }
    neighbours.check();
}
