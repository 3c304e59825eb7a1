//! The options that choose the guest's kernel and driver.

use std::path::PathBuf;

use toleo_launcher::{Kernel, KernelChoice};

use super::values::{choice, driver_tree, fragment, kernel_build, kernel_tree};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Kernel")]
pub struct KernelArgs {
    /// Which kernel to boot [default: small if it is built or another option needs it, else debian]
    #[arg(long, value_parser = choice::<Kernel>())]
    kernel: Option<Kernel>,
    /// Build this kernel source with the driver, and boot it
    #[arg(long, value_name = "DIR", value_parser = kernel_tree, env = "TOLEO_KERNEL_TREE")]
    kernel_tree: Option<PathBuf>,
    /// Boot the kernel that has been built in this directory, in place or with O=
    #[arg(long, value_name = "DIR", value_parser = kernel_build)]
    kernel_build: Option<PathBuf>,
    /// Build the kernel with the options in this file too, or with ours for 'bpf' or 'debug'
    #[arg(long, value_name = "FRAGMENT", value_parser = fragment)]
    kconfig: Vec<PathBuf>,
    /// Build toleo.ko from the Kbuild file in this directory, instead of from ours
    #[arg(long, value_name = "DIR", value_parser = driver_tree)]
    driver_tree: Option<PathBuf>,
    /// What the other options have just been built into, so that this run need not check again
    #[arg(long, hide = true)]
    checked_images: Option<PathBuf>,
}

impl KernelArgs {
    pub fn choice(&self) -> KernelChoice {
        let mut choice = KernelChoice::default();
        choice.kernel = self.kernel;
        choice.kernel_tree = self.kernel_tree.clone();
        choice.kernel_build = self.kernel_build.clone();
        choice.kconfig = self.kconfig.clone();
        choice.driver_tree = self.driver_tree.clone();
        choice.checked_images = self.checked_images.clone();
        choice
    }
}
