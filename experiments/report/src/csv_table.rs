//! The CSV file: one row for each run, the same columns whatever the runs hold, and last a
//! column for each metric.

use crate::figure::{BUSES, Figure, LATENCY, OWNERS, SCHEMES, TIERS, TRAFFIC};
use crate::measure::metric_names;
use crate::run::{Run, Workloads};
use crate::sizes::FORMATS;

const ABOUT: [&str; 8] =
    ["name", "file", "outcome", "exit_code", "in_means", "scope", "model_scope", "command"];
const SETTINGS: [&str; 9] =
    ["trace", "mode", "memory", "cpus", "llc", "driver", "dynamic", "reset_log2", "seed"];

const CLOCK: [Figure; 7] = [
    Figure::GuestTime,
    Figure::Clock("seconds", "run"),
    Figure::Clock("spent.instructions", "instructions"),
    Figure::Clock("spent.caches", "caches"),
    Figure::Clock("spent.memory", "memory"),
    Figure::Clock("spent.host", "host"),
    Figure::Clock("spent.idle", "idle"),
];

/// The most names of metrics, over all runs, that a CSV file has columns for.
pub const MAX_METRICS: usize = 1024;

pub fn render(runs: &[Run]) -> Result<Vec<u8>, csv::Error> {
    let (figures, workloads) = (figures(), Workloads::of(runs));
    let mut writer = csv::Writer::from_writer(Vec::new());
    let columns = ABOUT.into_iter().chain(SETTINGS).map(str::to_owned);
    let (times, metrics) = (times(), metric_names(runs));
    let columns = columns
        .chain(figures.iter().chain(&times).map(|figure| figure.column()))
        .chain(SCHEMES.map(|(scheme, _)| format!("{scheme}_saturated_modelled")))
        .chain(["clock_saturated_modelled".to_owned()])
        .chain(metrics.iter().map(|name| format!("metric_{name}")));
    writer.write_record(columns)?;
    for run in runs {
        let about = [
            text(run.name()),
            text(&run.path().to_string_lossy()),
            text(&run.stats.outcome),
            run.stats.exit_code.to_string(),
            workloads.contains(run).to_string(),
            run.scope().to_owned(),
            text(run.stats.model.as_ref().map_or("", |model| &model.scope)),
            text(&run.command().unwrap_or_default()),
        ];
        let settings = SETTINGS.map(|key| text(&run.setting(key).unwrap_or_default()));
        let values = figures.iter().map(|figure| figure.of(run).map(number).unwrap_or_default());
        let by_scheme = SCHEMES.map(|(scheme, _)| run.saturated_under(scheme));
        let by_clock = run.stats.clock.as_ref().map(|clock| clock.saturated);
        let buses = by_scheme.into_iter().chain([by_clock]);
        let cells = (about.into_iter().chain(settings).chain(values))
            .chain(times.iter().map(|figure| exact(figure.of(run))))
            .chain(buses.map(|buses| buses.unwrap_or_default().names().join(" ")))
            .chain(metrics.iter().map(|&name| exact(run.stats.metrics.get(name).copied())));
        writer.write_record(cells)?;
    }
    writer.into_inner().map_err(|error| error.into_error().into())
}

fn figures() -> Vec<Figure> {
    use Figure::*;
    let mut figures = vec![Seconds, Touched];
    figures.extend(FORMATS.map(Pages).into_iter().chain(FORMATS.map(Share)));
    figures.extend([DeviceBytes, PeakDynamicBytes, DataToVersion, UsePerTb]);
    figures.extend([LlcHits, VersionHits, MacHits, Instructions]);
    figures
        .extend(["accesses", "fills", "write_backs", "stealth_resets", "violations"].map(Engine));
    figures.extend(["read", "update", "uv_update", "reset", "rekey", "rejected"].map(Requests));
    for (owner, _) in OWNERS {
        figures.extend(FORMATS.map(|format| OwnerPages(owner, format)));
    }
    figures.extend([FreshnessTraffic, FreshnessOverhead]);
    for (scheme, _) in SCHEMES {
        figures.extend([Overhead(scheme), BytesPerInstruction(scheme), Latency(scheme, "total")]);
        figures.extend(LATENCY.map(|(part, _)| Latency(scheme, part)));
        figures.extend(TRAFFIC.map(|(kind, _)| Bytes(scheme, kind)));
        figures.extend(BUSES.map(|bus| BusBytes(scheme, bus)));
    }
    figures.extend([PeakDeviceBytes, PeakUsePerTb, UnprotectedBytes]);
    for tier in TIERS {
        let counts = ["fills", "write_backs", "updates", "resets", "rekeys", "pages_in_use"];
        figures.push(TierBytes(tier));
        figures.extend(counts.map(|key| Tier(tier, key)));
        figures.extend(FORMATS.map(|format| TierPages(tier, format)));
        figures.push(TierVersionHits(tier));
    }
    figures
}

/// New columns go after these and the buses, so that scripts find the others where they were.
fn times() -> Vec<Figure> {
    let schemes = SCHEMES.map(|(scheme, _)| [Figure::Time(scheme), Figure::TimeError(scheme)]);
    [schemes.as_flattened(), &CLOCK].concat()
}

/// Every digit, since a region may take microseconds and a metric may be of any size.
fn exact(value: Option<f64>) -> String {
    value.map(|value| format!("{value:?}").trim_end_matches(".0").to_owned()).unwrap_or_default()
}

/// An apostrophe keeps a spreadsheet from running the text as a formula.
fn text(text: &str) -> String {
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}

fn number(value: f64) -> String {
    format!("{value:.6}").trim_end_matches('0').trim_end_matches('.').to_owned()
}
