//! A guest's settings, and what follows from them.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use toleo_control::{Attack, Injection};
use toleo_engine::control::CoreSetup;
use toleo_engine::{Geometry, MemoryMap};
use toleo_model::Parameters;
use toleo_stats::Tier;
use toleo_trip::Config;

use super::{
    Choice, Clock, Disk, Driver, FileServer, Forward, Freed, Kernel, KernelChoice, Mode, PoolUse,
    Start,
};
use crate::disk::DiskFormat;

const LLC_PER_CPU: u64 = 2 << 20;

/// A guest and its command. Each field is the option of `toleo run` with the same name, and has the
/// same default and limits. Sizes are in bytes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Guest {
    /// The program and its arguments. With none, it is the user's shell.
    pub command: Vec<OsString>,
    /// The installed command whose parts are used. By default it is the one that the variable
    /// `TOLEO` names, or else `toleo` on the path.
    pub toleo: Option<PathBuf>,
    /// What protects memory.
    pub mode: Mode,
    /// When that starts.
    pub start: Start,
    /// What its time follows.
    pub clock: Clock,
    /// Local RAM.
    pub memory: u64,
    /// CXL memory, or zero.
    pub pool: u64,
    /// What the guest makes of that.
    pub pool_as: PoolUse,
    /// Whether it takes blocks of its device's shared pool, and gives them back, as it needs them.
    pub balance: bool,
    /// Whether `pool` is that one.
    pub(crate) is_pool_shared: bool,
    /// The guest's CPUs.
    pub cpus: u8,
    /// All on-chip data cache, or else 2 MiB for each CPU.
    pub llc: Option<u64>,
    /// The driver to load, or else ours in [`Mode::Toleo`] and none in the others.
    pub driver: Option<Driver>,
    /// The kernel.
    pub kernel: KernelChoice,
    /// Words for its command line.
    pub append: Vec<String>,
    /// The device's area for uneven and full entries.
    pub dynamic: u64,
    /// A leading increment resets its page once in two to the power of this, or never.
    pub reset_log2: Option<u32>,
    /// Seeds when stealth resets and the attack happen.
    pub seed: Option<u64>,
    /// The socket of a running device, to use instead of one of the guest's own.
    pub device: Option<PathBuf>,
    /// The file with that device's public key, unless it is the one beside the socket.
    pub trust: Option<PathBuf>,
    /// A file to keep the untrusted DRAM in.
    pub dram: Option<PathBuf>,
    /// Whether to decrypt all of DRAM at the end, and compare it with guest RAM.
    pub verify: bool,
    /// What a load of a freed frame does.
    pub freed: Freed,
    /// A file for an ELF core, at a kill switch, a panic or a timeout.
    pub dump: Option<PathBuf>,
    /// An attack on the guest's own DRAM or link.
    pub inject: Option<Attack>,
    /// How the plaintext of its line starts.
    pub inject_at: Option<String>,
    /// The tier of its line.
    pub inject_tier: Option<Tier>,
    /// Directories that the guest may write to, as absolute paths with no links.
    pub share: Vec<PathBuf>,
    /// A directory to be the guest's root instead of the host's, as an absolute path.
    pub root: Option<PathBuf>,
    /// How the root and the shares get in, or else by virtiofs where that can be.
    pub files: Option<FileServer>,
    /// Swap on a file that is thrown away, or zero.
    pub swap: u64,
    /// Disks, from `/dev/vda` on.
    pub disk: Vec<Disk>,
    /// The formats of disks, by their paths. One that has none here is raw, and is refused if it
    /// looks like anything else.
    pub disk_format: BTreeMap<PathBuf, DiskFormat>,
    /// Whether the guest has a network.
    pub net: bool,
    /// Its ports on the host. With any, it has a network.
    pub forward: Vec<Forward>,
    /// The name by which [`exec`](crate::exec()) and [`fault`](crate::fault()) find it.
    pub name: Option<String>,
    /// Whether root in the guest may ask for faults.
    pub allow_faults: bool,
    /// Whether the command gets a terminal.
    pub tty: bool,
    /// How long after the boot began the run is stopped.
    pub timeout: Option<Duration>,
    /// How many times the guest may reboot.
    pub reboots: u32,
    /// The run's name in the stats.
    pub label: Option<String>,
    /// Parameters to model each scheme's cost with.
    pub model: Option<Parameters>,
    /// Whether the model also tries both presets, and other caches and links.
    pub study: bool,
    /// A file for a trace.
    pub record: Option<PathBuf>,
    /// Whether that trace tells of the cores too, as it always does under [`Clock::Model`].
    pub record_cores: bool,
    /// A file for the kernel's console.
    pub console: Option<PathBuf>,
    /// A loopback port on which to wait for gdb.
    pub gdb: Option<u16>,
    /// A QEMU to use instead of the toolbox's.
    pub qemu: Option<PathBuf>,
    /// Words for its command line.
    pub qemu_arg: Vec<String>,
    /// Whether the guest has an IOMMU.
    pub iommu: bool,
    /// MiB for translated code.
    pub code_cache: u16,
}

impl Guest {
    /// The default guest, for this command.
    pub fn new(command: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let store = Config::default();
        Self {
            command: command.into_iter().map(Into::into).collect(),
            toleo: None,
            mode: Mode::Toleo,
            start: Start::Boot,
            clock: Clock::Host,
            memory: 512 << 20,
            pool: 0,
            pool_as: PoolUse::Ram,
            balance: false,
            is_pool_shared: false,
            cpus: 1,
            llc: None,
            driver: None,
            kernel: KernelChoice::default(),
            append: Vec::new(),
            dynamic: store.dynamic_size,
            reset_log2: store.reset_log2,
            seed: None,
            device: None,
            trust: None,
            dram: None,
            verify: false,
            freed: Freed::Trip,
            dump: None,
            inject: None,
            inject_at: None,
            inject_tier: None,
            share: Vec::new(),
            root: None,
            files: None,
            swap: 0,
            disk: Vec::new(),
            disk_format: BTreeMap::new(),
            net: false,
            forward: Vec::new(),
            name: None,
            allow_faults: false,
            tty: false,
            timeout: None,
            reboots: 0,
            label: None,
            model: None,
            study: false,
            record: None,
            record_cores: false,
            console: None,
            gdb: None,
            qemu: None,
            qemu_arg: Vec::new(),
            iommu: false,
            code_cache: 128,
        }
    }

    /// Debian's has no symbols for gdb, and has VFIO only as modules.
    pub(crate) fn needs_small_kernel(&self) -> bool {
        self.gdb.is_some() || self.iommu
    }

    /// The kernel, once the other settings have had their say.
    pub fn kernel(&self) -> KernelChoice {
        let wants_small = self.needs_small_kernel() || self.dump.is_some();
        if wants_small { self.kernel.or(Kernel::Small) } else { self.kernel.clone() }
    }

    /// The cost model's parameters, if it is to run.
    pub(crate) fn model(&self) -> Option<Parameters> {
        let is_needed = self.study || self.mode.is_only_modelled();
        if self.clock == Clock::Host {
            return self.model.or(is_needed.then(Parameters::default));
        }
        // Only its own CPUs load the buses, and only its own pool is one.
        let mut parameters = self.model.unwrap_or_default();
        parameters.processor.cores = self.cpus.into();
        parameters.cxl_memory.share.get_or_insert(0.0);
        Some(parameters)
    }

    /// How the plugin follows the cores, if it does. A run that records no cores does not, so that
    /// its trace gives the same model.
    pub(crate) fn cores(&self) -> Option<CoreSetup> {
        let clock = (self.clock == Clock::Model).then(|| self.mode.name().to_owned());
        let is_wanted = self.record_cores || self.model().is_some() && self.record.is_none();
        (is_wanted || clock.is_some())
            .then(|| CoreSetup { parameters: self.model().unwrap_or_default(), clock })
    }

    pub(crate) fn driver(&self) -> Driver {
        self.driver.unwrap_or(if self.mode == Mode::Toleo { Driver::Toleo } else { Driver::None })
    }

    /// Without protection there is a device only if something asks for it.
    pub(crate) fn has_device(&self) -> bool {
        self.mode == Mode::Toleo || self.driver() != Driver::None || self.device.is_some()
    }

    /// Why virtiofs would give a wrong result.
    pub(crate) fn why_not_virtiofs(&self) -> Option<&'static str> {
        if self.clock == Clock::Model {
            return Some(
                "the model's clock cannot see when the guest waits for virtiofs: leave out '--files virtiofs'",
            );
        }
        let is_off = |word: &str| word.starts_with("init_on_alloc") && word != "init_on_alloc=1";
        self.append.join(" ").replace('-', "_").split_whitespace().any(is_off).then_some(
            "with virtiofs the kernel must clear each new page: leave init_on_alloc out of --append, or give '--files 9p'",
        )
    }

    /// The user's own QEMU may lack virtiofs, and their words may add memory that it cannot reach.
    pub(crate) fn suits_virtiofs(&self) -> bool {
        self.why_not_virtiofs().is_none() && self.qemu.is_none() && self.qemu_arg.is_empty()
    }

    pub(crate) fn has_network(&self) -> bool {
        self.net || !self.forward.is_empty()
    }

    /// The store of a device of its own.
    pub(crate) fn store(&self) -> Config {
        Config {
            dynamic_size: self.dynamic,
            reset_log2: self.reset_log2,
            seed: self.seed,
            hosts: 1,
        }
    }

    pub(crate) fn injection(&self) -> Option<Injection> {
        let marker = self.inject_at.clone().map(String::into_bytes);
        self.inject.map(|attack| Injection { attack, seed: self.seed.unwrap_or(0), marker })
    }

    pub(crate) fn map(&self) -> MemoryMap {
        MemoryMap::new(self.memory).with_pool(self.pool)
    }

    pub(crate) fn geometry(&self) -> Geometry {
        let llc = self.llc.unwrap_or(LLC_PER_CPU * u64::from(self.cpus));
        Geometry { memory: self.memory, cpus: self.cpus.into(), llc }
    }
}
