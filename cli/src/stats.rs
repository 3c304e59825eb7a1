//! The `--stats` file.

use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use toleo_engine::{Attack, Report};

use crate::args::RunArgs;
use crate::outcome::{Outcome, Usage};

const SCHEMA: u32 = 1;

/// Everything that a run leaves behind.
pub struct Ending {
    pub outcome: Outcome,
    pub report: Report,
    /// From the start of the first boot to the end.
    pub total: Duration,
    /// From the start of the command to its end.
    pub command: Duration,
    pub reboots: u32,
}

/// Checks that a file can be written, and leaves it as it is.
pub fn check_writable(option: &str, path: &Path) -> Result<(), Usage> {
    let checked = match fs::metadata(path) {
        // Opening a pipe would wait for its reader, and closing it would end its input.
        Ok(found) if !found.is_file() && !found.is_dir() => Ok(()),
        Ok(_) => File::options().append(true).open(path).map(drop),
        Err(_) => File::create_new(path).and_then(|_| fs::remove_file(path)),
    };
    checked.map_err(|error| Usage(format!("{option}: cannot write {}: {error}", path.display())))
}

pub fn write(path: &Path, args: &RunArgs, ending: &Ending) -> Result<()> {
    fs::write(path, format!("{:#}\n", to_json(args, ending)?))
        .with_context(|| format!("cannot write {}", path.display()))
}

fn to_json(args: &RunArgs, ending: &Ending) -> Result<Value> {
    let Report { engine, device, injected, verification } = &ending.report;
    let (outcome, exit_code) = ending.outcome.name_and_code();
    Ok(json!({
        "schema": SCHEMA,
        "label": args.label,
        "outcome": outcome,
        "exit_code": exit_code,
        "message": ending.outcome.message(),
        "config": config(args)?,
        "seconds": {"total": ending.total.as_secs_f64(), "command": ending.command.as_secs_f64()},
        "pages": {"flat": device.flat, "uneven": device.uneven, "full": device.full},
        "peak": {"uneven": device.peak_uneven, "full": device.peak_full, "dynamic_bytes": device.peak_bytes},
        "requests": {
            "read": device.reads,
            "update": device.updates,
            "uv_update": device.uv_updates,
            "reset": device.resets,
            "rekey": device.rekeys,
            "rejected": device.rejected,
        },
        "engine": engine,
        "reboots": ending.reboots,
        "injected": injected,
        "verify": verification,
    }))
}

/// A device that someone else started has settings that this run does not know.
fn config(args: &RunArgs) -> Result<Value> {
    let store = Some(args.store.config(1)?).filter(|_| args.has_device() && args.device.is_none());
    let geometry = args.geometry();
    Ok(json!({
        "command": args.command.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>(),
        "mode": args.mode,
        "memory": geometry.memory,
        "cpus": geometry.cpus,
        "llc": geometry.llc,
        "driver": args.driver(),
        "dynamic": store.map(|store| store.dynamic_size),
        "reset_log2": store.map(|store| store.reset_log2.map_or(json!("never"), Value::from)),
        "seed": store.and_then(|store| store.seed),
        "inject": args.inject.map(Attack::name),
        "append": args.append.join(" "),
    }))
}
