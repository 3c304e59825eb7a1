//! Finds what `make` built, or has `images/build.sh` build a variant of it.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::args::RunArgs;

/// The files that a guest boots from.
pub struct Images {
    directory: PathBuf,
    pub plugin: PathBuf,
}

impl Images {
    pub fn for_run(args: &RunArgs) -> Result<Self> {
        let program = env::current_exe()?;
        let beside = program.parent().context("the program is in no directory")?;
        let directory = if args.kernel_tree.is_some() || !args.kconfig.is_empty() {
            build(beside, args)?
        } else {
            env::var_os("TOLEO_IMAGES").map_or_else(|| beside.join("toleo-images"), PathBuf::from)
        };
        // Resolved once, so that a `make` during the run changes nothing under it.
        let directory = directory.canonicalize().unwrap_or(directory);
        let images = Self { directory, plugin: beside.join("libtoleo_plugin.so") };
        for path in [images.toolbox(), images.kernel(), images.initramfs(), images.plugin.clone()] {
            ensure!(path.exists(), "{} is missing: run 'make' in the checkout", path.display());
        }
        Ok(images)
    }

    pub fn toolbox(&self) -> PathBuf {
        self.directory.join("toolbox")
    }

    pub fn kernel(&self) -> PathBuf {
        self.directory.join("bzImage")
    }

    pub fn initramfs(&self) -> PathBuf {
        self.directory.join("initramfs")
    }

    /// The kernel with its symbols.
    pub fn vmlinux(&self) -> PathBuf {
        self.directory.join("vmlinux")
    }

    /// The driver with its debugging information.
    pub fn driver(&self) -> PathBuf {
        self.directory.join("toleo.ko")
    }
}

fn build(programs: &Path, args: &RunArgs) -> Result<PathBuf> {
    let checkouts = programs.ancestors().chain(Path::new(env!("CARGO_MANIFEST_DIR")).parent());
    let script =
        checkouts.map(|checkout| checkout.join("images/build.sh")).find(|script| script.exists());
    let mut command =
        Command::new(script.context(
            "--kernel-tree and --kconfig need the checkout: run its target/release/toleo",
        )?);
    command.arg("--programs").arg(programs.join("toleo-programs"));
    let trees = args.kernel_tree.iter().map(|tree| ("--kernel-tree", tree));
    for (option, path) in trees.chain(args.kconfig.iter().map(|fragment| ("--kconfig", fragment))) {
        command.arg(option).arg(path);
    }
    let output = command.stdin(Stdio::null()).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the images were not built");
    Ok(OsStr::from_bytes(output.stdout.trim_ascii_end()).into())
}
