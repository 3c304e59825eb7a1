//! The CSV file: one row for each run, and the same columns whatever the runs hold.

use crate::figure::{BUSES, Figure, LATENCY, OWNERS, SCHEMES, TIERS, TRAFFIC};
use crate::run::{Run, Workloads};
use crate::sizes::FORMATS;

const ABOUT: [&str; 8] =
    ["name", "file", "outcome", "exit_code", "in_means", "scope", "model_scope", "command"];
const SETTINGS: [&str; 9] =
    ["trace", "mode", "memory", "cpus", "llc", "driver", "dynamic", "reset_log2", "seed"];

pub fn render(runs: &[Run]) -> Result<Vec<u8>, csv::Error> {
    let (figures, workloads) = (figures(), Workloads::of(runs));
    let mut writer = csv::Writer::from_writer(Vec::new());
    let columns = ABOUT.into_iter().chain(SETTINGS).map(str::to_owned);
    writer.write_record(columns.chain(figures.iter().map(|figure| figure.column())))?;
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
        writer.write_record(about.into_iter().chain(settings).chain(values))?;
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
    // New columns go last, so that scripts find the others where they were.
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

/// An apostrophe keeps a spreadsheet from running the text as a formula.
fn text(text: &str) -> String {
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}

fn number(value: f64) -> String {
    format!("{value:.6}").trim_end_matches('0').trim_end_matches('.').to_owned()
}
