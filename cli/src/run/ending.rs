//! What a run leaves behind.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};
use toleo_engine::Attack;

use super::losses::Losses;
use super::monitor::Unprotected;
use crate::args::RunArgs;
use crate::figures::Figures;
use crate::model::Modelled;
use crate::outcome::Outcome;
use crate::stats;

pub struct Ending {
    pub outcome: Outcome,
    pub figures: Figures,
    pub modelled: Option<Modelled>,
    /// From the start of the first boot to the end.
    pub total: Duration,
    /// From the start of the command to its end.
    pub command: Duration,
    pub reboots: u32,
    /// The release of the kernel, if it booted.
    pub kernel: Option<String>,
    /// The first line of the first warning on the console.
    pub kernel_report: Option<String>,
    pub losses: Losses,
    pub unprotected: Vec<Unprotected>,
}

impl Ending {
    /// An ending with no figures.
    pub fn bare(outcome: Outcome) -> Self {
        let (total, command) = Default::default();
        Self {
            outcome,
            figures: Figures::default(),
            modelled: None,
            total,
            command,
            reboots: 0,
            kernel: None,
            kernel_report: None,
            losses: Losses::default(),
            unprotected: Vec::new(),
        }
    }

    pub fn write_stats(&self, path: &Path, args: &RunArgs) -> Result<()> {
        let own = json!({
            "label": args.label,
            "config": config(args)?,
            "seconds": {"total": self.total.as_secs_f64(), "command": self.command.as_secs_f64()},
            "reboots": self.reboots,
            "kernel": self.kernel,
            "kernel_report": self.kernel_report,
            "unprotected": self.unprotected,
            "discarded": self.losses.discarded_json(),
            "filled": self.losses.full,
            "out_of_memory": self.losses.memory_json(),
            "injected": self.figures.report.injected,
            "verify": self.figures.report.verification,
        });
        stats::write(path, &self.outcome, &self.figures, self.modelled.as_ref(), &own)
    }
}

/// A device that someone else started has settings that this run does not know.
fn config(args: &RunArgs) -> Result<Value> {
    let store = Some(args.store.config(1)?).filter(|_| args.has_device() && args.device.is_none());
    let geometry = args.geometry();
    Ok(json!({
        "command": args.command.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>(),
        "mode": args.mode,
        "memory": geometry.memory,
        "pool": args.pool.bytes(),
        "pool_as": args.pool.usage(),
        "cpus": geometry.cpus,
        "llc": geometry.llc,
        "driver": args.driver(),
        "dynamic": store.map(|store| store.dynamic_size),
        "reset_log2": store.as_ref().map(stats::reset_log2),
        "seed": store.and_then(|store| store.seed),
        "inject": args.inject.map(Attack::name),
        "inject_tier": args.inject_tier,
        "append": args.append.join(" "),
    }))
}
