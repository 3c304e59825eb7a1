//! The lines on stderr at the end of a run or a replay.

use toleo_engine::{Injected, Report, TierFigures};
use toleo_model::Cost;

use crate::args::{Mode, RunArgs};
use crate::figures::Figures;
use crate::model::Modelled;
use crate::outcome::Outcome;
use crate::run::Ending;
use crate::size::Size;

type Row = (&'static str, String);

fn line(message: &str) -> String {
    format!("toleo: {message}\n")
}

fn message(outcome: &Outcome) -> String {
    outcome.message().as_deref().map(line).unwrap_or_default()
}

fn table(rows: impl Iterator<Item = Row>) -> String {
    rows.fold(String::new(), |text, (label, line)| format!("{text}  {label:<10} {line}\n"))
}

/// `figures` is `None` for only what the user must be told.
pub fn of_replay(
    outcome: &Outcome,
    figures: Option<(&Figures, &Modelled)>,
    format: &str,
    seconds: f64,
) -> String {
    let Some((figures, modelled)) = figures else { return message(outcome) };
    let rows = table(rows(Mode::Toleo, &figures.report).into_iter().chain(model_rows(modelled)));
    format!("{}toleo: replayed a {format} trace in {seconds:.1} s\n{rows}", message(outcome))
}

pub fn of_run(args: &RunArgs, ending: &Ending) -> String {
    let (mut text, report) = (message(&ending.outcome), &ending.figures.report);
    if ending.total.is_zero() {
        return text;
    }
    if let Some(attack) = args.inject {
        text.insert_str(
            0,
            &format!("toleo: --inject {}: {}\n", attack.name(), injection(report.injected)),
        );
    }
    for memory in &ending.unprotected {
        text += &format!(
            "toleo: the memory {:?} ({}) is unprotected, and in no figure: only --memory and --pool are watched\n",
            memory.name,
            Size(memory.bytes)
        );
    }
    let (outcome, code) = ending.outcome.name_and_code();
    if code != 0 || !args.quiet {
        text.extend(ending.losses.shortages(args.memory, code != 0).iter().map(|it| line(it)));
    }
    if args.quiet {
        return text;
    }
    let (total, command) = (ending.total.as_secs_f64(), ending.command.as_secs_f64());
    text += &format!(
        "toleo: {outcome} ({code}) after {total:.1} s, {command:.1} s of it in the command\n"
    );
    if report.engine.fills > 0 {
        text += &table(
            rows(args.mode, report).into_iter().chain(ending.modelled.iter().flat_map(model_rows)),
        );
    }
    text.extend(ending.losses.discards().as_deref().map(line));
    text
}

fn model_rows(Modelled { schemes, .. }: &Modelled) -> impl Iterator<Item = Row> {
    let costs = [
        ("ci", schemes.ci),
        ("toleo", schemes.toleo),
        ("merkle", schemes.merkle),
        ("invisimem", schemes.invisimem),
    ];
    let row = |what: &str, figure: &dyn Fn(&Cost) -> Option<f64>| {
        let base = figure(&schemes.none).filter(|&base| base > 0.0)?;
        let ratios =
            costs.iter().map(|(name, cost)| Some(format!("{name} {:.2}x", figure(cost)? / base)));
        Some(("modelled", format!("{what:<9}{}", ratios.collect::<Option<Vec<_>>>()?.join(", "))))
    };
    let traffic = |Cost { bus_bytes: bus, .. }: &Cost| {
        Some((bus.ddr + bus.cxl_memory + bus.cxl_toleo) as f64)
    };
    [
        row("traffic", &traffic),
        row("latency", &|cost| Some(cost.read_latency_ns.total)),
        row("time", &|cost| cost.slowdown),
    ]
    .into_iter()
    .flatten()
}

fn injection(injected: Option<Injected>) -> String {
    match injected {
        Some(Injected { address, used: true }) => {
            format!("struck at {address:#x}, and the guest used that line")
        }
        Some(Injected { address, used: false }) => {
            format!("struck at {address:#x}, but the guest never used that line")
        }
        None => "never struck, because the guest never used a line that suits it".to_owned(),
    }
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

fn rows(mode: Mode, report: &Report) -> Vec<Row> {
    let (mut rows, tiers) = (whole_machine(mode, report), &report.tiers);
    if tiers.pool.bytes > 0 {
        rows.extend([("local", tier(mode, &tiers.local)), ("pool", tier(mode, &tiers.pool))]);
    }
    rows
}

fn whole_machine(mode: Mode, Report { engine, device, verification, .. }: &Report) -> Vec<Row> {
    let llc = percent(engine.accesses.saturating_sub(engine.fills), engine.fills);
    let traffic = counts(&[(engine.fills, "fills"), (engine.write_backs, "write-backs")]);
    if mode != Mode::Toleo {
        return vec![("engine", traffic), ("hit rates", format!("LLC {llc}"))];
    }
    let pages = counts(&[(device.flat, "flat"), (device.uneven, "uneven"), (device.full, "full")]);
    let peak = counts(&[(device.peak_uneven, "uneven"), (device.peak_full, "full")]);
    let requests = counts(&[
        (device.reads, "READ"),
        (device.updates, "UPDATE"),
        (device.uv_updates, "UV_UPDATE"),
        (device.resets, "RESET"),
        (device.rekeys, "REKEY"),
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
        ("pages", format!("{pages} (peak {peak})")),
        (
            "dynamic",
            format!("{} in use (peak {})", Size(device.used_bytes()), Size(device.peak_bytes)),
        ),
        ("requests", requests),
        ("engine", format!("{traffic}, {events}")),
        ("hit rates", format!("{llc}versions {versions}, MACs {macs}")),
    ];
    if engine.held_peak > 0 {
        let waits = [(device.rejected, "UPDATEs rejected"), (engine.held_peak, "held at most")];
        rows.push((
            "pressure",
            format!("{}, longest wait {} ms", counts(&waits), engine.held_longest_us / 1000),
        ));
    }
    rows.extend(verification.as_ref().map(|found| {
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
