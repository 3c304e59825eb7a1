//! The summary's rows of figures.

use toleo_launcher::Mode;
use toleo_launcher::host::Size;
use toleo_stats::{Stats, TierFigures};

use super::modelled::{self, Row};

/// A run that no engine watched has only its metrics.
pub fn table(mode: Option<Mode>, stats: &Stats) -> String {
    let figures = mode.map(|mode| [rows(mode, stats), modelled::rows(stats)].concat());
    let metrics = stats.metrics.iter().map(|(name, &value)| ("metric", metric(name, value)));
    let rows = figures.into_iter().flatten().chain(metrics);
    rows.fold(String::new(), |text, (label, line)| format!("{text}  {label:<10} {line}\n"))
}

/// A metric with every digit of its value.
pub fn metric(name: &str, value: f64) -> String {
    format!("{name} = {}", format!("{value:?}").trim_end_matches(".0"))
}

fn tier(mode: Mode, tier: &TierFigures) -> String {
    let TierFigures { pages, .. } = tier;
    let mut items = vec![(tier.fills, "fills"), (tier.write_backs, "write-backs")];
    if mode == Mode::Toleo {
        items.extend([(tier.resets, "RESET"), (pages.flat, "flat")]);
        items.extend([(pages.uneven, "uneven"), (pages.full, "full")]);
    }
    counts(&items)
}

fn rows(mode: Mode, stats: &Stats) -> Vec<Row> {
    let (mut rows, tiers) = (whole_machine(mode, stats), &stats.tiers);
    if tiers.pool.bytes > 0 {
        rows.extend([("local", tier(mode, &tiers.local)), ("pool", tier(mode, &tiers.pool))]);
    }
    rows
}

fn whole_machine(mode: Mode, stats: &Stats) -> Vec<Row> {
    let Stats { engine, pages, peak, requests, verify, .. } = stats;
    let llc = percent(engine.accesses.saturating_sub(engine.fills), engine.fills);
    let traffic = counts(&[(engine.fills, "fills"), (engine.write_backs, "write-backs")]);
    if mode != Mode::Toleo {
        return vec![("engine", traffic), ("hit rates", format!("LLC {llc}"))];
    }
    let now = counts(&[(pages.flat, "flat"), (pages.uneven, "uneven"), (pages.full, "full")]);
    let most = counts(&[(peak.uneven, "uneven"), (peak.full, "full")]);
    let asked = counts(&[
        (requests.read, "READ"),
        (requests.update, "UPDATE"),
        (requests.uv_update, "UV_UPDATE"),
        (requests.reset, "RESET"),
        (requests.rekey, "REKEY"),
    ]);
    let events =
        counts(&[(engine.stealth_resets, "stealth resets"), (engine.violations, "violations")]);
    let (versions, macs) = (
        percent(engine.version_hits, engine.version_misses),
        percent(engine.mac_hits, engine.mac_misses),
    );
    // A trace starts below the LLC.
    let llc = if engine.accesses > 0 { format!("LLC {llc}, ") } else { String::new() };
    let mut rows = vec![
        ("pages", format!("{now} (peak {most})")),
        (
            "dynamic",
            format!("{} in use (peak {})", Size(pages.dynamic_bytes()), Size(peak.dynamic_bytes)),
        ),
        ("requests", asked),
        ("engine", format!("{traffic}, {events}")),
        ("hit rates", format!("{llc}versions {versions}, MACs {macs}")),
    ];
    if engine.held_peak > 0 {
        let waits = [(requests.rejected, "UPDATEs rejected"), (engine.held_peak, "held at most")];
        rows.push((
            "pressure",
            format!("{}, longest wait {} ms", counts(&waits), engine.held_longest_us / 1000),
        ));
    }
    rows.extend(verify.as_ref().map(|found| {
        (
            "verify",
            counts(&[(found.lines, "lines decrypted"), (found.differing_lines, "changed unseen")]),
        )
    }));
    rows
}

fn percent(hits: u64, misses: u64) -> String {
    format!("{:.1}%", 100.0 * hits as f64 / (hits + misses).max(1) as f64)
}

fn counts(items: &[(u64, &str)]) -> String {
    items
        .iter()
        .map(|(count, what)| format!("{} {what}", grouped(*count)))
        .collect::<Vec<_>>()
        .join(", ")
}

fn grouped(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", grouped(number / 1000), number % 1000)
    }
}
