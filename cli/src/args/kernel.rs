//! The options that choose the guest's kernel and driver.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::ValueEnum;

use super::values::{driver_tree, fragment, kernel_tree};
use crate::usage::Usage;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Kernel {
    /// Debian's source with our configuration: slow to build, quick to boot
    Small,
    /// Debian's own build, with only the driver compiled
    Debian,
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Kernel")]
pub struct KernelArgs {
    /// Which kernel to boot [default: small if that is built or needed, else debian]
    #[arg(long)]
    pub kernel: Option<Kernel>,
    /// Build this kernel source with the driver, and boot it
    #[arg(long, value_name = "DIR", value_parser = kernel_tree, env = "TOLEO_KERNEL_TREE")]
    kernel_tree: Option<PathBuf>,
    /// Build the kernel with these options too
    #[arg(long, value_name = "FRAGMENT", value_parser = fragment)]
    kconfig: Vec<PathBuf>,
    /// Build toleo.ko from the Kbuild file in this directory, instead of from ours
    #[arg(long, value_name = "DIR", value_parser = driver_tree)]
    driver_tree: Option<PathBuf>,
    /// What the other options have just been built into, so that this run need not check again
    #[arg(long, hide = true)]
    pub checked_images: Option<PathBuf>,
}

impl KernelArgs {
    fn changes_the_kernel(&self) -> bool {
        self.kernel_tree.is_some() || !self.kconfig.is_empty()
    }

    pub fn check(&self) -> Result<(), Usage> {
        if self.kernel == Some(Kernel::Debian) && self.changes_the_kernel() {
            let why = "Debian's kernel is built already: leave out --kernel debian, or else \
                --kconfig, --kernel-tree and TOLEO_KERNEL_TREE";
            return Err(Usage(why.to_owned()));
        }
        Ok(())
    }

    /// Whether the images are built from something of the user's.
    pub fn is_custom(&self) -> bool {
        self.changes_the_kernel() || self.driver_tree.is_some()
    }

    /// `None` if either kernel will do.
    pub fn choice(&self) -> Option<Kernel> {
        self.kernel.or(self.changes_the_kernel().then_some(Kernel::Small))
    }

    /// These options, with `kernel` if they leave the choice open.
    pub fn or(&self, kernel: Kernel) -> Self {
        Self { kernel: self.choice().or(Some(kernel)), ..self.clone() }
    }

    /// The same options for `images/build.sh`, or for another `toleo`.
    pub fn words(&self) -> Vec<OsString> {
        let kernel = self.kernel.and_then(|kernel| kernel.to_possible_value());
        let kernel = kernel.map(|kernel| ["--kernel".into(), kernel.get_name().into()]);
        let options = [
            ("--kernel-tree", self.kernel_tree.as_slice()),
            ("--kconfig", &self.kconfig),
            ("--driver-tree", self.driver_tree.as_slice()),
        ];
        let pairs = options.into_iter().flat_map(|(name, paths)| {
            paths.iter().map(move |path| [name.into(), path.clone().into()])
        });
        kernel.into_iter().chain(pairs).flatten().collect()
    }
}
