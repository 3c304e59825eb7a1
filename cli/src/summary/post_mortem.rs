//! The summary's lines about loads of freed frames, and about a core.

use toleo_stats::{Dump, Stats};

/// Under `--freed report`. The first load is shown whole, unless the run is to be `quiet`.
pub fn freed_loads(stats: &Stats, quiet: bool) -> String {
    let (loads, places) = (stats.engine.freed_loads, stats.freed_loads.len());
    let relaxed = "the rule for freed frames was relaxed";
    let Some(first) = stats.freed_loads.first() else {
        return format!("{relaxed}, and nothing broke it");
    };
    let address = first.address.unwrap_or_default();
    let shown =
        (!quiet).then(|| format!(". The first was at physical address {address:#x}{first}"));
    format!(
        "{relaxed}: {loads} loads read zeros, and --stats lists them by place ({places}){}",
        shown.unwrap_or_default()
    )
}

pub fn dump(Dump { command, lacks, .. }: &Dump) -> String {
    let lacks = lacks.as_ref().map(|it| format!("\nThat lacks {it}")).unwrap_or_default();
    format!("the guest's memory has been saved, as plaintext. Open it with:\n{command}{lacks}")
}
