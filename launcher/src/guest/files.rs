//! The host's files that a guest's settings name.

use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use toleo_files::Files;

use super::{Guest, KernelChoice};
use crate::disk::{DiskFormat, backing_files};
use crate::host::key_path;

/// What a run takes from the directory of `--kernel-build`.
const BUILT: [&str; 4] = [".config", "arch/x86/boot/bzImage", "vmlinux", "Module.symvers"];

impl Guest {
    /// The files that a run reads and writes. A caller with files of its own, such as one for the
    /// stats, adds those and checks the whole list.
    pub fn files(&self) -> Files {
        let mut files = self.kernel.files();
        files.reads("the command", self.program_on_host());
        files.reads("--qemu", &self.qemu);
        files.reads("--trust", &self.trust);
        files.reads("the key of --device", self.device.as_deref().map(key_path));
        for disk in &self.disk {
            let add = if disk.read_only { Files::reads } else { Files::writes };
            add(&mut files, "--disk", [&disk.path]);
            if self.disk_format.get(&disk.path) == Some(&DiskFormat::Qcow2) {
                files.reads("a backing file of --disk", backing_files(&disk.path));
            }
        }
        files.writes("--dram", &self.dram);
        files.writes("--dump", &self.dump);
        files.writes("--console", &self.console);
        files.writes("--record", &self.record);
        files
    }

    /// The command's program, if it is named by a path.
    fn program_on_host(&self) -> Option<PathBuf> {
        let program = self.command.first().filter(|word| word.as_bytes().contains(&b'/'))?;
        let root = self.root.as_deref().unwrap_or(Path::new("/"));
        Some(root.join(path::absolute(program).ok()?.strip_prefix("/").ok()?))
    }
}

impl KernelChoice {
    /// The user's files that these settings name.
    pub fn files(&self) -> Files {
        let mut files = Files::default();
        files.reads("--kconfig", &self.kconfig);
        let built = self.kernel_build.iter().flat_map(|top| BUILT.map(|name| top.join(name)));
        files.reads("a file of --kernel-build", built);
        files
    }
}
