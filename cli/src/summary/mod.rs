//! The lines on stderr at the end of a run or a replay.

mod losses;
mod modelled;
mod post_mortem;
mod table;

use toleo_launcher::host::Size;
use toleo_launcher::{Freed, Guest, Mode};
use toleo_stats::{FastForward, Injected, SharedPool, Stats};

pub use self::table::metric;
use self::table::table;

fn line(message: &str) -> String {
    format!("toleo: {message}\n")
}

fn message(stats: &Stats) -> String {
    stats.message.as_deref().map(line).unwrap_or_default()
}

/// With `quiet`, it is only what the user must be told.
pub fn of_replay(format: &str, stats: &Stats, quiet: bool) -> String {
    if quiet {
        return message(stats);
    }
    let (seconds, rows) = (stats.seconds.total, table(Some(Mode::Toleo), stats));
    format!("{}toleo: replayed a {format} trace in {seconds:.1} s\n{rows}", message(stats))
}

/// The same for a run.
pub fn of_run(guest: &Guest, stats: &Stats, quiet: bool) -> String {
    let (mut text, Stats { outcome, exit_code: code, seconds, .. }) = (message(stats), stats);
    if seconds.total == 0.0 {
        return text;
    }
    if let Some(attack) = guest.inject {
        let result = injection(stats.injected);
        text.insert_str(0, &format!("toleo: --inject {}: {result}\n", attack.name()));
    }
    for memory in &stats.unprotected {
        text += &format!(
            "toleo: the memory {:?} ({}) is unprotected, and in no figure: only --memory and --pool are watched\n",
            memory.name,
            Size(memory.bytes)
        );
    }
    text.extend(stats.dump.as_ref().map(|it| line(&post_mortem::dump(it))));
    if guest.freed == Freed::Report && (!quiet || !stats.freed_loads.is_empty()) {
        text += &line(&post_mortem::freed_loads(stats, quiet));
    }
    let forward = stats.fast_forward.filter(|it| !quiet || !it.marked);
    text.extend(forward.map(|it| line(&fast_forward(guest.mode, it))));
    if *code != 0 || !quiet {
        text.extend(losses::shortages(stats, Size(guest.memory)).iter().map(|it| line(it)));
    }
    if quiet {
        return text;
    }
    let (total, command) = (seconds.total, seconds.command.unwrap_or_default());
    text += &format!(
        "toleo: {outcome} ({code}) after {total:.1} s, {command:.1} s of it in the command\n"
    );
    text += &table((stats.engine.fills > 0).then_some(guest.mode), stats);
    if let Some(SharedPool { size, peak, taken, given, .. }) = stats.shared_pool {
        let [size, peak, taken, given] = [size, peak, taken, given].map(Size);
        text += &format!(
            "  shared     took {taken} and gave {given}, and owned at most {peak} of {size}\n"
        );
    }
    if !stats.faults.is_empty() {
        text += &line(&format!("faults raised: {}; --stats lists them", stats.faults.len()));
    }
    if guest.swap > 0 {
        text += &line("what went to swap was outside protection");
    }
    text.extend(losses::discards(stats).as_deref().map(line));
    text
}

fn fast_forward(mode: Mode, FastForward { marked, seconds }: FastForward) -> String {
    let (noun, verb) =
        if mode.encrypts() { ("protection", "protected") } else { ("watching", "watched") };
    if marked {
        return format!(
            "{noun} started at the mark: the command's first {seconds:.1} s are in no figure"
        );
    }
    format!("nothing was {verb}: --start mark waits for 'toleoctl mark begin', which never ran")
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
