//! The summary's lines about files that a guest threw away, and room that it lacked.

use std::path::Path;

use toleo_launcher::host::Size;
use toleo_stats::{Discarded, Filled, OutOfMemory, Stats};

/// How many files or programs a line names.
const NAMED: usize = 3;

/// A line for each thing that ran out. Programs ask for too much on purpose and cope, so a refusal
/// is told only if the run failed.
pub fn shortages(stats: &Stats, memory: Size) -> Vec<String> {
    let OutOfMemory { killed, refused, kernel } = &stats.out_of_memory;
    let names = |programs: &[String]| list(programs.iter(), programs.len());
    let lacks = [
        (!killed.is_empty()).then(|| format!("its kernel killed {}", names(killed))),
        (stats.exit_code != 0 && !refused.is_empty())
            .then(|| format!("its kernel refused a request by {}", names(refused))),
        kernel.then(|| "its kernel could not go on".to_owned()),
    ];
    let lacks = lacks.into_iter().flatten().map(|what| {
        format!("the guest ran out of memory, and {what}: raise --memory from {memory}")
    });
    stats.filled.iter().map(filled).chain(lacks).collect()
}

/// A line about the files that were thrown away, if any were.
pub fn discards(stats: &Stats) -> Option<String> {
    let Discarded { count, paths } = stats.discarded.as_ref().filter(|it| it.count > 0)?;
    let here = std::env::current_dir().unwrap_or_default();
    let paths = paths.iter().map(|path| match Path::new(path).strip_prefix(&here) {
        Ok(rest) if rest != Path::new("") => rest.to_string_lossy(),
        _ => path.into(),
    });
    let paths = list(paths, usize::try_from(*count).unwrap_or(usize::MAX));
    Some(format!("changes to {paths} were thrown away: keep them with --share DIR"))
}

fn filled(Filled { volume, unit, capacity }: &Filled) -> String {
    let capacity =
        if unit == "bytes" { Size(*capacity).to_string() } else { format!("{capacity} {unit}") };
    if volume == "overlay" {
        format!(
            "the overlay in guest RAM filled up at {capacity}: write to a directory given with --share, or raise --memory"
        )
    } else {
        format!("the guest's /dev/{volume} filled up at {capacity}: raise --memory")
    }
}

/// The first few of `count` names, quoted so that none can break the line.
fn list(names: impl Iterator<Item = impl AsRef<str>>, count: usize) -> String {
    let names: Vec<_> = names.take(NAMED).map(|name| format!("{:?}", name.as_ref())).collect();
    match count.saturating_sub(names.len()) {
        0 => names.join(", "),
        rest => format!("{} and {rest} more", names.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_request_is_told_only_after_a_failure() {
        let mut stats = Stats::default();
        stats.out_of_memory.refused.push("probe".into());
        assert_eq!(shortages(&stats, Size(1 << 30)), [""; 0]);
        stats.exit_code = 1;
        assert_eq!(shortages(&stats, Size(1 << 30)).len(), 1);
    }
}
