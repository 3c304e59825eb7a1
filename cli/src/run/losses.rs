//! Where the guest fell short of the host: files that it threw away, and room that it lacked.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::{Value, json};
use toleo_wire::{Discarded, Full, Unit, Volume};

use crate::size::Size;

/// How many files or programs a line names.
const NAMED: usize = 3;
/// How many programs are remembered.
const MAX_PROGRAMS: usize = 20;
/// What the kernel says when it cannot go on for want of memory.
const EXHAUSTED: [&str; 3] = [
    "System is deadlocked on memory",
    "not syncing: Out of memory",
    "Initramfs unpacking failed: write error",
];

#[derive(Default)]
pub struct Losses {
    /// `None` unless the command ended.
    pub discarded: Option<Discarded>,
    pub full: Vec<Full>,
    /// Programs that the kernel killed for want of memory.
    killed: Vec<String>,
    /// Programs that asked for more memory at once than the guest has.
    refused: Vec<String>,
    /// The kernel itself had too little.
    exhausted: bool,
}

impl Losses {
    /// Takes in a line of the kernel's. It may come twice: from the console, and from init.
    pub fn read_log(&mut self, line: &str) {
        let between = |start, end| Some(line.split_once(start)?.1.rsplit_once(end)?.0);
        // A cgroup's kill, which --memory does not cure, says "out of memory".
        let killed = between("Out of memory", ") total-vm:")
            .and_then(|text| Some(text.split_once("Killed process")?.1.split_once('(')?.1));
        let refused = between("__vm_enough_memory:", ", bytes:")
            .and_then(|text| Some(text.split_once("comm: ")?.1));
        for (programs, name) in [(&mut self.killed, killed), (&mut self.refused, refused)] {
            let is_new = |name: &&str| !programs.iter().any(|known| known == name);
            let name = name.filter(is_new).filter(|_| programs.len() < MAX_PROGRAMS);
            programs.extend(name.map(str::to_owned));
        }
        self.exhausted |= EXHAUSTED.iter().any(|words| line.contains(words));
    }

    /// A line for each thing that ran out. Programs ask for too much on purpose and cope, so a
    /// refusal is told only if the run `failed`.
    pub fn shortages(&self, memory: Size, failed: bool) -> Vec<String> {
        let names = |programs: &[String]| list(programs.iter().map(String::as_str), programs.len());
        let lacks = [
            (!self.killed.is_empty()).then(|| format!("its kernel killed {}", names(&self.killed))),
            (failed && !self.refused.is_empty())
                .then(|| format!("its kernel refused a request by {}", names(&self.refused))),
            self.exhausted.then(|| "its kernel could not go on".to_owned()),
        ];
        let lacks = lacks.into_iter().flatten().map(|what| {
            format!("the guest ran out of memory, and {what}: raise --memory from {memory}")
        });
        self.full.iter().map(filled).chain(lacks).collect()
    }

    /// A line about the files that were thrown away, if any were.
    pub fn discards(&self) -> Option<String> {
        let Discarded { count, first } = self.discarded.as_ref().filter(|it| it.count > 0)?;
        let here = std::env::current_dir().unwrap_or_default();
        let paths = first.iter().map(|path| Path::new(OsStr::from_bytes(path)));
        let paths = paths.map(|path| match path.strip_prefix(&here) {
            Ok(rest) if rest != Path::new("") => rest.to_string_lossy(),
            _ => path.to_string_lossy(),
        });
        let paths = list(paths, usize::try_from(*count).unwrap_or(usize::MAX));
        Some(format!("changes to {paths} were thrown away: keep them with --share DIR"))
    }

    pub fn discarded_json(&self) -> Value {
        self.discarded.as_ref().map_or(Value::Null, |Discarded { count, first }| {
            let paths: Vec<_> = first.iter().map(|path| String::from_utf8_lossy(path)).collect();
            json!({"count": count, "paths": paths})
        })
    }

    pub fn memory_json(&self) -> Value {
        json!({"killed": self.killed, "refused": self.refused, "kernel": self.exhausted})
    }
}

fn filled(&Full { volume, unit, capacity }: &Full) -> String {
    let capacity = match unit {
        Unit::Bytes => Size(capacity).to_string(),
        Unit::Files => format!("{capacity} files"),
    };
    match volume {
        Volume::Overlay => format!(
            "the overlay in guest RAM filled up at {capacity}: write to a directory given with --share, or raise --memory"
        ),
        Volume::Shm => format!("the guest's /dev/shm filled up at {capacity}: raise --memory"),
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
    fn only_what_more_memory_would_cure_is_told_and_only_once() {
        let kill = "Killed process 71 (a (b)) total-vm:9kB, anon-rss:4kB";
        let mut losses = Losses::default();
        losses.read_log(&format!("[ 1.5] Memory cgroup out of memory: {kill}"));
        losses.read_log("__vm_enough_memory: pid: 7, comm: probe, bytes: 9 not enough memory");
        assert_eq!(losses.shortages(Size(1 << 30), false), [""; 0]);
        losses.read_log(&format!("[ 2.5] Out of memory: {kill}"));
        losses.read_log(&format!("Out of memory (oom_kill_allocating_task): {kill}"));
        assert_eq!(
            losses.memory_json(),
            json!({"killed": ["a (b)"], "refused": ["probe"], "kernel": false})
        );
        assert_eq!(losses.shortages(Size(1 << 30), true).len(), 2);
    }
}
