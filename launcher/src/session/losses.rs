//! Where the guest fell short of the host: files that it threw away, and room that it lacked.

use toleo_stats::{Discarded, Filled, OutOfMemory};
use toleo_wire::{Full, Unit, Volume};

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
    pub filled: Vec<Filled>,
    pub out_of_memory: OutOfMemory,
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
        let known = &mut self.out_of_memory;
        for (programs, name) in [(&mut known.killed, killed), (&mut known.refused, refused)] {
            let is_new = |name: &&str| !programs.iter().any(|known| known == name);
            let name = name.filter(is_new).filter(|_| programs.len() < MAX_PROGRAMS);
            programs.extend(name.map(str::to_owned));
        }
        known.kernel |= EXHAUSTED.iter().any(|words| line.contains(words));
    }

    pub fn add_full(&mut self, Full { volume, unit, capacity }: Full) {
        let volume = match volume {
            Volume::Overlay => "overlay",
            Volume::Shm => "shm",
        };
        let unit = match unit {
            Unit::Bytes => "bytes",
            Unit::Files => "files",
        };
        self.filled.push(Filled { volume: volume.into(), unit: unit.into(), capacity });
    }

    pub fn set_discarded(&mut self, found: &toleo_wire::Discarded) {
        let paths = found.first.iter().map(|path| String::from_utf8_lossy(path).into()).collect();
        self.discarded = Some(Discarded { count: found.count, paths });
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
        assert_eq!(losses.out_of_memory.killed, [""; 0]);
        losses.read_log(&format!("[ 2.5] Out of memory: {kill}"));
        losses.read_log(&format!("Out of memory (oom_kill_allocating_task): {kill}"));
        let (killed, refused) = (vec!["a (b)".into()], vec!["probe".into()]);
        assert_eq!(losses.out_of_memory, OutOfMemory { killed, refused, kernel: false });
    }
}
