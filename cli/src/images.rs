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

/// The directory in which `make` leaves everything.
pub fn beside_this_program() -> Result<PathBuf> {
    Ok(env::current_exe()?.parent().context("the program is in no directory")?.to_owned())
}

impl Images {
    pub fn for_run(args: &RunArgs) -> Result<Self> {
        if args.kernel_tree.is_none() && args.kconfig.is_empty() {
            return Self::built();
        }
        Self::in_directory(build(&beside_this_program()?, args)?)
    }

    /// Those that `make` built, unless `TOLEO_IMAGES` names others.
    pub fn built() -> Result<Self> {
        let default = beside_this_program()?.join("toleo-images");
        Self::in_directory(env::var_os("TOLEO_IMAGES").map_or(default, PathBuf::from))
    }

    fn in_directory(directory: PathBuf) -> Result<Self> {
        // Resolved once, so that a `make` during the run changes nothing under it.
        let directory = directory.canonicalize().unwrap_or(directory);
        let images = Self { directory, plugin: beside_this_program()?.join("libtoleo_plugin.so") };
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
