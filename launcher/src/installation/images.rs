//! The files that a guest boots from.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use super::Installation;
use crate::guest::{Kernel, KernelChoice};
use crate::host::{Usage, note};

/// A result of `images/build.sh`, and the plugin.
pub struct Images {
    /// Where they are.
    pub directory: PathBuf,
    /// The engine, for QEMU to load.
    pub plugin: PathBuf,
    /// The command, which also serves a device.
    pub program: PathBuf,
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
    /// Those that the choice asks for. What is missing of them is built.
    pub fn ready(installation: &Installation, choice: &KernelChoice) -> Result<Self> {
        if let Some(checked) = choice.checked_images.as_ref().filter(|it| is_whole(it)) {
            return Self::new(installation.ready()?, checked);
        }
        let may_be_named = !choice.is_custom() && choice.kernel != Some(Kernel::Debian);
        if let Some(named) = env::var_os("TOLEO_IMAGES").filter(|_| may_be_named) {
            ensure!(
                is_whole(named.as_ref()),
                "TOLEO_IMAGES names {named:?}, which is no result of images/build.sh: unset it"
            );
            return Self::new(installation.ready()?, named.as_ref());
        }
        installation.ready()?;
        let build = |kernel| Self::build(installation, &choice.or(kernel), kernel);
        let ready = Self::built(installation).next().map(|(kernel, _)| kernel);
        match choice.wanted().or(ready) {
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
    pub fn ready_for_pool(installation: &Installation, choice: &KernelChoice) -> Result<Self> {
        let refuse = |lacking: &str| {
            ensure!(
                lacking.is_empty(),
                Usage(format!(
                    "--pool needs a kernel with {lacking}: turn that on in its configuration"
                ))
            );
            Ok(())
        };
        if choice.is_custom() {
            let words = choice.words().into_iter().chain(["pool-lacks".into()]);
            refuse(&installation.ready()?.build(words)?.to_string_lossy())?;
        }
        let images = Self::ready(installation, choice)?;
        let lacking = fs::read_to_string(images.directory.join("pool-lacks"));
        refuse(lacking.context("these images are too old for --pool: run 'make'")?.trim())?;
        Ok(images)
    }

    /// Why the user's source can have no driver, if that is known before it is built.
    pub(crate) fn why_too_old(
        installation: &Installation,
        choice: &KernelChoice,
    ) -> Result<Option<String>> {
        if choice.kernel_tree.is_none() || choice.checked_images.is_some() {
            return Ok(None);
        }
        let why = installation.build(choice.words().into_iter().chain(["why-no-driver".into()]))?;
        Ok(Some(why.to_string_lossy().into_owned()).filter(|why| !why.is_empty()))
    }

    /// Those that have been built with no other option, and their directories. The first is what a
    /// run gets if it names no kernel.
    pub fn built(installation: &Installation) -> impl Iterator<Item = (Kernel, PathBuf)> {
        let links = [Kernel::Small, Kernel::Debian].map(|it| (it, link(installation, it)));
        links.into_iter().filter(|(_, link)| is_whole(link))
    }

    fn build(installation: &Installation, choice: &KernelChoice, kernel: Kernel) -> Result<Self> {
        if choice.is_custom() {
            return Self::new(installation, &installation.build(choice.words())?);
        }
        let link = link(installation, kernel);
        if is_whole(&link) {
            return Self::new(installation, &link);
        }
        let directory = installation.build(choice.words())?;
        // The link only saves the next run from asking the script again.
        fs::remove_file(&link).ok();
        symlink(&directory, link).ok();
        Self::new(installation, &directory)
    }

    fn new(installation: &Installation, directory: &Path) -> Result<Self> {
        let plugin = installation.path("libtoleo_plugin.so");
        ensure!(plugin.exists(), "{} is missing: run 'make', or install again", plugin.display());
        // Resolved once, so that a `make` during the run changes nothing under it.
        Ok(Self {
            directory: directory.canonicalize()?,
            plugin,
            program: installation.program.clone(),
        })
    }

    /// The root of QEMU and the other programs from Debian.
    pub fn toolbox(&self) -> PathBuf {
        self.directory.join("toolbox")
    }

    /// One of those programs, on its own libraries, with no chroot. They are named relative to the
    /// toolbox, because the loader would split a path at a colon.
    pub(crate) fn toolbox_command(&self, program: &str) -> Command {
        const LIBRARIES: &str = "usr/lib/x86_64-linux-gnu";
        let toolbox = self.toolbox();
        let mut command = Command::new(toolbox.join(LIBRARIES).join("ld-linux-x86-64.so.2"));
        command.current_dir(toolbox).env_clear().args(["--library-path", LIBRARIES, program]);
        command
    }

    /// Whether the kernel can mount virtiofs before it has the host's files.
    pub(crate) fn has_virtiofs(&self) -> bool {
        self.directory.join("has-virtiofs").exists()
    }

    /// The kernel as it boots.
    pub fn kernel(&self) -> PathBuf {
        self.directory.join("bzImage")
    }

    /// Init and the modules.
    pub fn initramfs(&self) -> PathBuf {
        self.directory.join("initramfs")
    }

    /// Why there is no driver, if it could not be built for a kernel of the user's.
    pub fn why_no_driver(&self) -> Option<String> {
        fs::read_to_string(self.directory.join("no-driver")).ok().map(|why| why.trim().to_owned())
    }

    /// What the guest has under `/lib/modules`.
    pub fn modules(&self) -> PathBuf {
        self.directory.join("modules")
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
