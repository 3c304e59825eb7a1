//! The files that a guest boots from.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use super::Installation;
use crate::args::{Kernel, KernelArgs};
use crate::note;
use crate::usage::Usage;

/// A result of `images/build.sh`, and the plugin.
pub struct Images {
    pub directory: PathBuf,
    pub plugin: PathBuf,
}

fn link(installation: &Installation, kernel: Kernel) -> PathBuf {
    installation.path(match kernel {
        Kernel::Small => "toleo-images",
        Kernel::Debian => "toleo-images-debian",
    })
}

fn is_whole(directory: &Path) -> bool {
    ["toolbox", "bzImage", "initramfs"].iter().all(|name| directory.join(name).exists())
}

impl Images {
    /// Those that the options ask for. What is missing of them is built.
    pub fn ready(args: &KernelArgs) -> Result<Self> {
        if let Some(checked) = args.checked_images.as_ref().filter(|it| is_whole(it)) {
            return Self::new(&Installation::ready()?, checked);
        }
        let may_be_named = !args.is_custom() && args.kernel != Some(Kernel::Debian);
        if let Some(named) = env::var_os("TOLEO_IMAGES").filter(|_| may_be_named) {
            ensure!(
                is_whole(named.as_ref()),
                "TOLEO_IMAGES names {named:?}, which is no result of images/build.sh: unset it"
            );
            return Self::new(&Installation::ready()?, named.as_ref());
        }
        let installation = Installation::ready()?;
        let build = |kernel| Self::build(&installation, &args.or(kernel), kernel);
        let ready = Self::built(&installation).next().map(|(kernel, _)| kernel);
        match args.choice().or(ready) {
            Some(kernel) => build(kernel),
            None => {
                // A fault here would be one for either kernel.
                installation.build(["source"])?;
                build(Kernel::Debian).or_else(|_| {
                    note("toleo: Debian's kernel cannot be used, so the small one is built\n");
                    build(Kernel::Small)
                })
            }
        }
    }

    /// The same, if their kernel has what a pool needs. One that will not is refused unbuilt.
    pub fn ready_for_pool(args: &KernelArgs) -> Result<Self> {
        let refuse = |lacking: &str| {
            ensure!(
                lacking.is_empty(),
                Usage(format!("--pool needs a kernel with {lacking}: leave that on in --kconfig"))
            );
            Ok(())
        };
        if args.is_custom() {
            let words = args.words().into_iter().chain(["pool-lacks".into()]);
            refuse(&Installation::ready()?.build(words)?.to_string_lossy())?;
        }
        let images = Self::ready(args)?;
        let lacking = fs::read_to_string(images.directory.join("pool-lacks"));
        refuse(lacking.context("these images are too old for --pool: run 'make'")?.trim())?;
        Ok(images)
    }

    /// Those that have been built with no other option, and their directories. The first is what a
    /// run gets if it names no kernel.
    pub fn built(installation: &Installation) -> impl Iterator<Item = (Kernel, PathBuf)> {
        let links = [Kernel::Small, Kernel::Debian].map(|it| (it, link(installation, it)));
        links.into_iter().filter(|(_, link)| is_whole(link))
    }

    fn build(installation: &Installation, args: &KernelArgs, kernel: Kernel) -> Result<Self> {
        if args.is_custom() {
            return Self::new(installation, &installation.build(args.words())?);
        }
        let link = link(installation, kernel);
        if is_whole(&link) {
            return Self::new(installation, &link);
        }
        let directory = installation.build(args.words())?;
        // The link only saves the next run from asking the script again.
        fs::remove_file(&link).ok();
        symlink(&directory, link).ok();
        Self::new(installation, &directory)
    }

    fn new(installation: &Installation, directory: &Path) -> Result<Self> {
        let plugin = installation.path("libtoleo_plugin.so");
        ensure!(plugin.exists(), "{} is missing: run 'make', or install again", plugin.display());
        // Resolved once, so that a `make` during the run changes nothing under it.
        Ok(Self { directory: directory.canonicalize()?, plugin })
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
