//! The settings that take one of a few names.

/// A setting that takes one of a few names.
pub trait Choice: Copy + PartialEq + 'static {
    /// Each value, with its name and a line about it.
    const ALL: &[(Self, &str, &str)];

    /// As on the command line and in the stats.
    fn name(self) -> &'static str {
        Self::ALL.iter().find(|known| known.0 == self).map_or("", |known| known.1)
    }
}

macro_rules! choices {
    ($(#[$about:meta] $type:ident { $(#[doc = $help:literal] $value:ident = $name:literal,)* })*) => {$(
        #[$about]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $type {
            $(#[doc = $help] $value,)*
        }

        impl Choice for $type {
            const ALL: &[(Self, &str, &str)] = &[$((Self::$value, $name, $help.trim_ascii()),)*];
        }
    )*};
}

choices! {
    /// What protects memory.
    Mode {
        /// Encryption, MACs and freshness
        Toleo = "toleo",
        /// The paper's baseline: encryption and MACs, which do not catch a replay
        Ci = "ci",
        /// No protection, but the modelled cost of a Merkle tree over version counters
        Merkle = "merkle",
        /// No protection, but the modelled cost of InvisiMem, in which all memory is trusted
        Invisimem = "invisimem",
        /// No protection: only the caches are modelled
        None = "none",
        /// An empty callback for each access: the least that any plugin costs
        Empty = "empty",
        /// Plain QEMU
        Off = "off",
    }
    /// When protection starts.
    Start {
        /// After the boot, and before the command
        Boot = "boot",
        /// At the first 'toleoctl mark begin'. Until then the guest is unwatched, and quick
        Mark = "mark",
    }
    /// What the guest's clocks and timers follow.
    Clock {
        /// The host's time, which says nothing about what memory costs
        Host = "host",
        /// The modelled time of its instructions and of their waits for memory
        Model = "model",
    }
    /// What a load of a freed frame does.
    Freed {
        /// It trips the kill switch
        Trip = "trip",
        /// It reads zeros, and is listed in the stats
        Report = "report",
    }
    /// How the host's files get into the guest.
    FileServer {
        /// By virtiofsd, which is the faster
        Virtiofs = "virtiofs",
        /// By QEMU's own 9p server
        NineP = "9p",
    }
    /// The driver that the guest loads for the Toleo.
    Driver {
        /// Ours
        Toleo = "toleo",
        /// The kernel's driver for any CXL memory
        CxlPci = "cxl_pci",
        /// No driver, so nothing is ever downgraded
        None = "none",
    }
    /// What the guest makes of its pool.
    PoolUse {
        /// Online as NUMA node 1
        Ram = "ram",
        /// A device-DAX file to map
        Dax = "dax",
    }
    /// One of the two kernels.
    Kernel {
        /// Debian's source with our configuration: slow to build, quick to boot
        Small = "small",
        /// Debian's own build, with only the driver compiled
        Debian = "debian",
    }
}

impl Mode {
    /// Whether it names a scheme that only the cost model has.
    pub(crate) fn is_only_modelled(self) -> bool {
        !self.encrypts() && !matches!(self, Self::None | Self::Empty | Self::Off)
    }

    /// Whether there is a DRAM image.
    pub fn encrypts(self) -> bool {
        matches!(self, Self::Toleo | Self::Ci)
    }
}
