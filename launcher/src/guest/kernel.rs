//! The settings that choose a guest's kernel and driver.

use std::ffi::OsString;
use std::path::PathBuf;

use super::{Choice, Kernel};
use crate::host::Usage;

/// Which kernel to boot, and what to build it from.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KernelChoice {
    /// With none, it is the small one if that is built or needed, and else Debian's.
    pub kernel: Option<Kernel>,
    /// A kernel's source, to build with the driver.
    pub kernel_tree: Option<PathBuf>,
    /// A kernel that is built already, in place or with `O=`.
    pub kernel_build: Option<PathBuf>,
    /// Files with more of the kernel's options, or the names of ours: `bpf` and `debug`.
    pub kconfig: Vec<PathBuf>,
    /// The source of a driver to build instead of ours.
    pub driver_tree: Option<PathBuf>,
    /// What the others have just been built into, so that a run need not check again.
    pub checked_images: Option<PathBuf>,
}

impl KernelChoice {
    fn changes_the_kernel(&self) -> bool {
        self.kernel_tree.is_some() || !self.kconfig.is_empty()
    }

    /// Refuses settings that exclude each other.
    pub fn check(&self) -> Result<(), Usage> {
        if self.kernel == Some(Kernel::Debian) && self.changes_the_kernel() {
            let why = "Debian's kernel is built already: leave out --kernel debian, or else \
                --kconfig, --kernel-tree and TOLEO_KERNEL_TREE";
            return Err(Usage(why.to_owned()));
        }
        let is_chosen = self.kernel == Some(Kernel::Debian) || self.changes_the_kernel();
        if self.kernel_build.is_some() && is_chosen {
            let why = "--kernel-build boots a kernel as it is: leave out --kernel, --kconfig, \
                --kernel-tree and TOLEO_KERNEL_TREE";
            return Err(Usage(why.to_owned()));
        }
        Ok(())
    }

    /// Whether the images are built from something of the user's.
    pub fn is_custom(&self) -> bool {
        self.changes_the_kernel() || self.kernel_build.is_some() || self.driver_tree.is_some()
    }

    /// `None` if either kernel will do.
    pub fn wanted(&self) -> Option<Kernel> {
        let is_the_users = self.changes_the_kernel() || self.kernel_build.is_some();
        self.kernel.or(is_the_users.then_some(Kernel::Small))
    }

    /// These settings, with `kernel` if they leave the choice open.
    pub fn or(&self, kernel: Kernel) -> Self {
        Self { kernel: self.wanted().or(Some(kernel)), ..self.clone() }
    }

    /// The same as options for `images/build.sh`, or for another `toleo`.
    pub fn words(&self) -> Vec<OsString> {
        let kernel = self.kernel.map(|kernel| ["--kernel".into(), kernel.name().into()]);
        let options = [
            ("--kernel-tree", self.kernel_tree.as_slice()),
            ("--kernel-build", self.kernel_build.as_slice()),
            ("--kconfig", &self.kconfig),
            ("--driver-tree", self.driver_tree.as_slice()),
        ];
        let pairs = options.into_iter().flat_map(|(name, paths)| {
            paths.iter().map(move |path| [name.into(), path.clone().into()])
        });
        kernel.into_iter().chain(pairs).flatten().collect()
    }
}
