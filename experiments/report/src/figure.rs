//! Every figure of a run: how it is worked out, and whether it is counted or modelled.

use std::fmt;

use toleo_abi::Format;

use crate::run::{Run, Workloads};
use crate::sizes::{Pages, PeakUse};
use crate::unit::Unit;

/// A key in the stats, and its name for people.
pub type Key = (&'static str, &'static str);

pub const NONE: Key = ("none", "No protection");
pub const CI: Key = ("ci", "CI");
pub const TOLEO: Key = ("toleo", "Toleo");
pub const INVISIMEM: Key = ("invisimem", "InvisiMem");
pub const SCHEMES: [Key; toleo_stats::Schemes::NAMES.len()] =
    *toleo_stats::Schemes::NAMES.first_chunk().unwrap();
pub const OWNERS: [Key; 2] = [("kernel", "Kernel pages"), ("user", "User pages")];
pub const TIERS: [&str; 2] = ["local", "pool"];
pub const TRAFFIC: [Key; 5] = [
    ("data", "data"),
    ("mac", "MACs"),
    ("stealth", "stealth versions"),
    ("tree", "tree nodes"),
    ("dummy", "dummy packets"),
];
pub const BUSES: [&str; 3] = ["ddr", "cxl_memory", "cxl_toleo"];
pub const LATENCY: [Key; 5] = [
    ("memory", "memory"),
    ("integrity", "integrity"),
    ("freshness", "freshness"),
    ("decryption", "decryption"),
    ("side_channel", "side channels"),
];

/// The paper's sizes are binary.
const GB_PER_TB: f64 = 1024.0;

/// Where a figure comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// Events in the emulated engine and device, or the clock.
    Counted,
    /// The cost model's estimate from those events.
    Modelled,
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Counted => "counted",
            Self::Modelled => "modelled",
        })
    }
}

/// A number that a run may have. The strings are keys of the stats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Figure {
    Seconds,
    Touched,
    Pages(Format),
    Share(Format),
    DeviceBytes,
    PeakDynamicBytes,
    DataToVersion,
    UsePerTb,
    PeakDeviceBytes,
    PeakUsePerTb,
    /// The part of it that flat entries take.
    FlatUsePerTb,
    /// The rest of it.
    PeakDynamicUsePerTb,
    LlcHits,
    VersionHits,
    MacHits,
    Engine(&'static str),
    Requests(&'static str),
    Instructions,
    OwnerPages(&'static str, Format),
    OwnerShare(&'static str, Format),
    TierBytes(&'static str),
    /// By tier and counter.
    Tier(&'static str, &'static str),
    /// A tier's part of both tiers' count, in a run that has a pool.
    TierShare(&'static str, &'static str),
    TierPages(&'static str, Format),
    TierVersionHits(&'static str),
    UnprotectedBytes,
    /// By scheme and kind.
    Bytes(&'static str, &'static str),
    /// Those bytes for each byte of data with no protection.
    RelativeBytes(&'static str, &'static str),
    BusBytes(&'static str, &'static str),
    BytesPerInstruction(&'static str),
    /// The share of Toleo's traffic that is stealth versions.
    FreshnessTraffic,
    /// By scheme and part.
    Latency(&'static str, &'static str),
    /// A part of Toleo's read latency, over all of it with no protection.
    AddedLatency(&'static str),
    /// A scheme's read latency, over that with no protection.
    RelativeLatency(&'static str),
    Overhead(&'static str),
    /// Toleo's overhead less CI's.
    FreshnessOverhead,
    /// A scheme's modelled time.
    Time(&'static str),
    /// That of the scheme that the run's mode stands for.
    OwnTime,
    /// Half the width of the confidence interval of a scheme's time.
    TimeError(&'static str),
    /// The guest's time under `--clock model`, in the region if there is one.
    GuestTime,
    /// A number under `clock` in the stats, and its column.
    Clock(&'static str, &'static str),
}

impl Figure {
    /// Its value, if the run has all that it needs.
    pub fn of(self, run: &Run) -> Option<f64> {
        self.calculate(run).filter(|value| value.is_finite())
    }

    fn calculate(self, run: &Run) -> Option<f64> {
        let share = |pages: Pages, format| 100.0 * pages.of(format) / pages.touched();
        let hit_rate = |hits, misses| {
            run.count("engine", hits)
                .zip(run.count("engine", misses))
                .map(|(hits, misses)| hits / (hits + misses))
        };
        let per_tb = |bytes: fn(PeakUse) -> f64| {
            PeakUse::of(&run.stats).map(|peak| GB_PER_TB * bytes(peak) / peak.pages.data_bytes())
        };
        let owned = |owner: &str| {
            let owners = run.stats.get(&format!("owners.{owner}")).and(run.stats.owners)?;
            Some(Pages(if owner == "user" { owners.user } else { owners.kernel }))
        };
        let in_tier = |tier, key: &str| run.count(&format!("tiers.{tier}"), key);
        let cost =
            |scheme, keys: &str| run.stats.number(&format!("model.modelled.{scheme}.{keys}"));
        let bytes = |scheme, kind| cost(scheme, &format!("bytes.{kind}"));
        let latency = |scheme, part| cost(scheme, &format!("read_latency_ns.{part}"));
        let overhead = |scheme| Some(100.0 * (cost(scheme, "slowdown")? - 1.0));
        Some(match self {
            Self::Seconds => run.seconds()?,
            Self::Touched => run.pages()?.touched(),
            Self::Pages(format) => run.pages()?.of(format),
            Self::Share(format) => share(run.pages()?, format),
            Self::DeviceBytes => run.pages()?.device_bytes(),
            Self::PeakDynamicBytes => run.stats.number("peak.dynamic_bytes")?,
            Self::DataToVersion => run.pages()?.data_bytes() / run.pages()?.device_bytes(),
            Self::UsePerTb => GB_PER_TB / Self::DataToVersion.of(run)?,
            Self::PeakDeviceBytes => PeakUse::of(&run.stats)?.device_bytes(),
            Self::PeakUsePerTb => per_tb(PeakUse::device_bytes)?,
            Self::FlatUsePerTb => per_tb(|peak| peak.pages.entry_bytes(Format::Flat))?,
            Self::PeakDynamicUsePerTb => per_tb(|peak| peak.dynamic_bytes)?,
            Self::LlcHits => {
                let accesses = run.count("engine", "accesses")?;
                100.0 * (accesses - run.count("engine", "fills")?).max(0.0) / accesses
            }
            Self::VersionHits if !run.has_versions() => return None,
            Self::VersionHits => 100.0 * hit_rate("version_hits", "version_misses")?,
            Self::MacHits => 100.0 * hit_rate("mac_hits", "mac_misses")?,
            Self::Engine(key) => run.count("engine", key)?,
            Self::Requests(key) => run.count("requests", key)?,
            Self::Instructions => run.stats.number("model.counted.instructions")?,
            Self::OwnerPages(owner, format) => owned(owner)?.of(format),
            Self::OwnerShare(owner, format) => share(owned(owner)?, format),
            Self::TierBytes(tier) => in_tier(tier, "bytes")?,
            Self::Tier(tier, key) => in_tier(tier, key)?,
            Self::TierShare(..) if !run.has_pool() => return None,
            Self::TierShare(tier, key) => {
                let both: Option<f64> = TIERS.into_iter().map(|tier| in_tier(tier, key)).sum();
                100.0 * in_tier(tier, key)? / both?
            }
            Self::TierPages(..) | Self::TierVersionHits(_) if !run.has_versions() => return None,
            Self::TierPages(tier, format) => in_tier(tier, &format!("pages.{}", format.name()))?,
            Self::TierVersionHits(tier) => {
                let hits = in_tier(tier, "version_hits")?;
                100.0 * hits / (hits + in_tier(tier, "version_misses")?)
            }
            Self::UnprotectedBytes => {
                let sizes = run
                    .stats
                    .get("unprotected")
                    .and(Some(run.unprotected()))?
                    .iter()
                    .map(|it| it.bytes);
                sizes.fold(0, u64::saturating_add) as f64
            }
            Self::Bytes(scheme, kind) => bytes(scheme, kind)?,
            Self::RelativeBytes(scheme, kind) => {
                bytes(scheme, kind)? / bytes(NONE.0, "data").or(bytes(scheme, "data"))?
            }
            Self::BusBytes(scheme, bus) => cost(scheme, &format!("bus_bytes.{bus}"))?,
            Self::BytesPerInstruction(scheme) => cost(scheme, "bytes_per_instruction")?,
            Self::FreshnessTraffic => {
                let all: f64 = TRAFFIC.iter().filter_map(|kind| bytes(TOLEO.0, kind.0)).sum();
                100.0 * bytes(TOLEO.0, "stealth")? / all
            }
            Self::Latency(scheme, part) => latency(scheme, part)?,
            Self::AddedLatency(part) => 100.0 * latency(TOLEO.0, part)? / latency(NONE.0, "total")?,
            Self::RelativeLatency(scheme) => latency(scheme, "total")? / latency(NONE.0, "total")?,
            Self::Overhead(scheme) => overhead(scheme)?,
            Self::FreshnessOverhead => overhead(TOLEO.0)? - overhead(CI.0)?,
            Self::Time(scheme) => cost(scheme, "seconds")?,
            Self::OwnTime => cost(SCHEMES.iter().find(|it| it.0 == run.mode())?.0, "seconds")?,
            Self::TimeError(scheme) => cost(scheme, "seconds_error")?,
            Self::GuestTime => {
                run.stats.number("clock.region_seconds").or(run.stats.number("clock.seconds"))?
            }
            Self::Clock(keys, _) => run.stats.number(&format!("clock.{keys}"))?,
        })
    }

    /// Its mean over workloads, and how many have it.
    pub fn mean(self, workloads: &Workloads) -> Option<(f64, usize)> {
        match self {
            // The paper divides a page by the mean size of an entry.
            Self::DataToVersion => {
                Self::UsePerTb.mean(workloads).map(|(used, count)| (GB_PER_TB / used, count))
            }
            _ => workloads.mean(|run| self.of(run)),
        }
    }

    pub fn basis(self) -> Basis {
        self.describe().2
    }

    pub fn unit(self) -> Unit {
        self.describe().1
    }

    /// Its name in the CSV file, which ends with its basis.
    pub fn column(self) -> String {
        format!("{}_{}", self.describe().0, self.basis())
    }

    fn describe(self) -> (String, Unit, Basis) {
        use Unit::*;
        let counted = |name: &str, unit| (name.to_owned(), unit, Basis::Counted);
        let modelled = |name: &str, unit| (name.to_owned(), unit, Basis::Modelled);
        match self {
            Self::Seconds => counted("seconds", Seconds),
            Self::Touched => counted("touched_pages", Count),
            Self::Pages(format) => counted(&format!("{}_pages", format.name()), Count),
            Self::Share(format) => counted(&format!("{}_percent", format.name()), Percent),
            Self::DeviceBytes => counted("device_bytes", Bytes),
            Self::PeakDynamicBytes => counted("peak_dynamic_bytes", Bytes),
            Self::DataToVersion => counted("data_to_version_ratio", Ratio),
            Self::UsePerTb => counted("device_gb_per_tb", Gigabytes),
            Self::PeakDeviceBytes => counted("peak_device_bytes", Bytes),
            Self::PeakUsePerTb => counted("peak_device_gb_per_tb", Gigabytes),
            Self::FlatUsePerTb => counted("flat_gb_per_tb", Gigabytes),
            Self::PeakDynamicUsePerTb => counted("peak_dynamic_gb_per_tb", Gigabytes),
            Self::LlcHits => counted("llc_hit_percent", Percent),
            Self::VersionHits => counted("version_hit_percent", Percent),
            Self::MacHits => counted("mac_hit_percent", Percent),
            Self::Engine(key) => counted(key, Count),
            Self::Requests(key) => counted(&format!("{key}_requests"), Count),
            Self::Instructions => counted("instructions", Count),
            Self::OwnerPages(owner, format) | Self::TierPages(owner, format) => {
                counted(&format!("{owner}_{}_pages", format.name()), Count)
            }
            Self::OwnerShare(owner, format) => {
                counted(&format!("{owner}_{}_percent", format.name()), Percent)
            }
            Self::TierBytes(tier) => counted(&format!("{tier}_bytes"), Bytes),
            Self::Tier(tier, key) => counted(&format!("{tier}_{key}"), Count),
            Self::TierShare(tier, key) => counted(&format!("{tier}_{key}_percent"), Percent),
            Self::TierVersionHits(tier) => counted(&format!("{tier}_version_hit_percent"), Percent),
            Self::UnprotectedBytes => counted("unprotected_bytes", Bytes),
            Self::Bytes(scheme, part) | Self::BusBytes(scheme, part) => {
                modelled(&format!("{scheme}_{part}_bytes"), Bytes)
            }
            Self::RelativeBytes(scheme, kind) => {
                modelled(&format!("{scheme}_{kind}_bytes_ratio"), Times)
            }
            Self::BytesPerInstruction(scheme) => {
                modelled(&format!("{scheme}_bytes_per_instruction"), Plain)
            }
            Self::FreshnessTraffic => modelled("freshness_traffic_percent", Percent),
            Self::Latency(scheme, part) => {
                modelled(&format!("{scheme}_{part}_latency_ns"), Nanoseconds)
            }
            Self::AddedLatency(part) => modelled(&format!("{part}_latency_percent"), Percent),
            Self::RelativeLatency(scheme) => modelled(&format!("{scheme}_latency_ratio"), Times),
            Self::Overhead(scheme) => modelled(&format!("{scheme}_overhead_percent"), Percent),
            Self::FreshnessOverhead => modelled("freshness_overhead_percent", Percent),
            Self::Time(scheme) => modelled(&format!("{scheme}_seconds"), Seconds),
            Self::OwnTime => modelled("seconds", Seconds),
            Self::TimeError(scheme) => modelled(&format!("{scheme}_seconds_error"), Seconds),
            Self::GuestTime => modelled("clock_seconds", Seconds),
            Self::Clock(_, name) => modelled(&format!("clock_{name}_seconds"), Seconds),
        }
    }
}
