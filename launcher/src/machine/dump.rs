//! `--dump`: the CPUs' registers while QEMU lives, and a core when it has gone.

use std::fs;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;
use toleo_postmortem::{Ram, Registers, write_core};
use toleo_stats::{Dump, Violation};

use super::monitor::Monitor;
use crate::host::Usage;
use crate::installation::Images;

pub struct Dumper {
    path: PathBuf,
    ram: Ram,
    vmlinux: PathBuf,
    driver: PathBuf,
    cpus: Option<Vec<Registers>>,
}

/// A new file that only its owner can read, in the folder of `path`.
fn private_file_beside(path: &Path) -> std::io::Result<NamedTempFile> {
    NamedTempFile::with_prefix_in(".toleo-core-", path.parent().unwrap_or(path))
}

impl Dumper {
    /// Checks that the core can be written, and leaves an earlier one as it is.
    pub fn new(path: &Path, ram: Ram, images: &Images) -> Result<Self> {
        let refuse = |why| Usage(format!("--dump: {} {why}: name another file", path.display()));
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return Err(refuse("is no regular file".to_owned()).into());
        }
        let path = path.canonicalize().or_else(|_| path::absolute(path))?;
        private_file_beside(&path)
            .map_err(|error| refuse(format!("cannot be written ({})", error.kind())))?;
        Ok(Self { path, ram, vmlinux: images.vmlinux(), driver: images.driver(), cpus: None })
    }

    /// Only the first call counts. If QEMU does not answer, the core has no registers.
    pub fn keep_registers(&mut self, monitor: &mut Monitor) {
        let read = || registers(&monitor.human("info registers -a").unwrap_or_default());
        self.cpus.get_or_insert_with(read);
    }

    pub fn write(self, violation: Option<&Violation>) -> Result<Dump> {
        let mut cpus = self.cpus.unwrap_or_default();
        // QEMU keeps `rip` only to within a block of instructions.
        let culprit = violation.and_then(|it| cpus.get_mut(it.cpu? as usize).zip(it.instruction));
        culprit.into_iter().for_each(|(cpu, instruction)| cpu.set("rip", instruction));
        let write = || {
            let file = private_file_beside(&self.path)?;
            let has_note = write_core(file.as_file(), &self.ram, &cpus)?;
            file.persist(&self.path).map(|_| has_note).map_err(|failure| failure.error)
        };
        let path = self.path.to_string_lossy();
        let has_note = write().with_context(|| format!("--dump: cannot write {path}"))?;

        let mut words = vec!["drgn".into(), "-c".into(), path.clone()];
        for file in [&self.vmlinux, &self.driver].into_iter().filter(|it| it.exists()) {
            words.extend(["-s".into(), file.to_string_lossy()]);
        }
        let lacks = match (has_note, self.vmlinux.exists()) {
            (false, _) => Some(
                "the kernel's VMCOREINFO, which CONFIG_PROC_KCORE=y gives a kernel that has booted",
            ),
            (_, false) => Some(
                "the kernel's debug information: add '-s' and the vmlinux of Debian's linux-image-RELEASE-dbg, or boot '--kernel small'",
            ),
            _ => None,
        };
        let command = shlex::try_join(words.iter().map(|word| &**word))?;
        Ok(Dump { path: path.into_owned(), command, lacks: lacks.map(str::to_owned) })
    }
}

/// Reads what the monitor prints. A CPU that runs a 32-bit program has `EAX` for `RAX`.
fn registers(text: &str) -> Vec<Registers> {
    let cpu = |text: &str| {
        let (text, mut registers) = (text.to_lowercase().replace(" =", "="), Registers::default());
        let mut words = text.split_whitespace().peekable();
        while let Some(word) = words.next() {
            let number = |text: &str| u64::from_str_radix(text, 16).unwrap_or(0);
            let Some((name, value)) = word.split_once('=') else { continue };
            let name = match name {
                "rfl" | "efl" => "eflags".to_owned(),
                _ if name.len() == 3 && name.starts_with('e') => name.replacen('e', "r", 1),
                _ => name.to_owned(),
            };
            registers.set(&name, number(value));
            registers.set(&format!("{name}_base"), words.peek().map_or(0, |base| number(base)));
        }
        registers
    };
    text.split("CPU#").skip(1).map(cpu).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cpus_registers_are_read_in_either_width() {
        let text = "\nCPU#0\nRAX=01 R8 =02\nRIP=ff03 RFL=04 [---] CPL=0\nGS =0005 f6 00\nCPU#1\nEIP=07 EFL=08";
        let of = |pairs: &[(&str, u64)]| {
            let mut registers = Registers::default();
            pairs.iter().for_each(|&(name, value)| registers.set(name, value));
            registers
        };
        let first =
            [("rax", 1), ("r8", 2), ("rip", 0xff03), ("eflags", 4), ("gs", 5), ("gs_base", 0xf6)];
        assert_eq!(registers(text), [of(&first), of(&[("rip", 7), ("eflags", 8)])]);
    }
}
