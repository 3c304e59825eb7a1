//! The options of `toleo run`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ValueEnum, value_parser};
use serde::Serialize;
use toleo_engine::{Attack, Geometry, Injection, MemoryMap, Tier};
use toleo_model::Parameters;

use super::values::{directory, llc, marker, memory, seconds};
use super::{Kernel, KernelArgs, PoolArgs, StoreArgs};
use crate::model;
use crate::size::Size;
use crate::usage::Usage;

const LLC_PER_CPU: u64 = 2 << 20;
/// The kernel takes 2047 bytes, and the rest are ours.
const MAX_APPEND: usize = 1800;
const MAX_SHARES: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Encryption, MACs and freshness
    Toleo,
    /// The paper's baseline: encryption and MACs, no freshness
    Ci,
    /// As none, with the modelled cost of a counter tree
    Merkle,
    /// As none, with the modelled cost of InvisiMem
    Invisimem,
    /// The cache model only
    None,
    /// An empty callback for each access: the least that any plugin costs
    Empty,
    /// Plain QEMU
    Off,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Driver {
    /// Ours
    Toleo,
    /// The kernel's driver for any CXL memory
    CxlPci,
    /// No driver, so nothing is ever downgraded
    None,
}

#[derive(clap::Args)]
pub struct RunArgs {
    /// What protects memory
    #[arg(long, default_value = "toleo")]
    pub mode: Mode,
    /// Guest RAM, from 128M to 128G
    #[arg(long, value_name = "SIZE", default_value = "512M", value_parser = memory)]
    pub memory: Size,
    /// Guest CPUs, up to 64
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=64))]
    pub cpus: u8,
    /// All on-chip data cache, from 16K to 1G [default: 2M for each CPU]
    #[arg(long, value_name = "SIZE", value_parser = llc)]
    llc: Option<Size>,
    /// The driver to load [default: toleo in the mode toleo, else none]
    #[arg(long)]
    driver: Option<Driver>,
    /// Keep the untrusted DRAM in this file
    #[arg(long, value_name = "FILE")]
    pub dram: Option<PathBuf>,
    /// At the end, decrypt all of DRAM and compare it with guest RAM
    #[arg(long)]
    pub verify: bool,
    /// Attack this run's own DRAM or link, once, at a moment that --seed decides
    #[arg(long, value_name = "KIND", value_parser = attack())]
    pub inject: Option<Attack>,
    /// Aim the attack at the line whose plaintext starts with this
    #[arg(long, value_name = "TEXT", requires = "inject", value_parser = marker)]
    inject_at: Option<String>,
    /// Aim the attack at a line of this tier. A swap takes its second line from the other
    #[arg(long, value_name = "TIER", requires_all = ["inject", "pool"], value_parser = tier())]
    pub inject_tier: Option<Tier>,
    /// Let the guest write to this directory
    #[arg(long, value_name = "DIR", value_parser = directory)]
    pub share: Vec<PathBuf>,
    /// Give the command a terminal
    #[arg(long, short)]
    pub tty: bool,
    /// Stop with 124 this long after the boot began
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Let the guest reboot this many times. Each boot has new keys, and runs the command again
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub reboots: u32,
    /// Write the run's figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// The run's name in the stats and in reports
    #[arg(long, value_name = "TEXT")]
    pub label: Option<String>,
    /// Model what each scheme would cost, with the paper's parameters or this TOML file's
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    model: Option<Option<PathBuf>>,
    /// Write a trace for `toleo replay`, compressed if the name ends in .gz
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Print no summary
    #[arg(long, short)]
    pub quiet: bool,

    #[command(flatten)]
    pub pool: PoolArgs,

    #[command(flatten)]
    pub store: StoreArgs,
    /// Use the device that `toleo device` serves here
    #[arg(long, value_name = "SOCKET", conflicts_with_all = ["dynamic", "reset_log2"])]
    pub device: Option<PathBuf>,
    /// The public key that this device must prove to hold [default: SOCKET.pub]
    #[arg(long, value_name = "FILE", requires = "device")]
    pub trust: Option<PathBuf>,

    /// Use this QEMU instead of the toolbox's
    #[arg(long, value_name = "PROGRAM", env = "TOLEO_QEMU", help_heading = "QEMU")]
    pub qemu: Option<PathBuf>,
    /// Add a word to QEMU's command line
    #[arg(long, value_name = "WORD", allow_hyphen_values = true, help_heading = "QEMU")]
    pub qemu_arg: Vec<String>,
    /// Give the guest an IOMMU, which VFIO needs
    #[arg(long, help_heading = "QEMU")]
    pub iommu: bool,
    /// MiB for translated code. QEMU keeps its records of dead code until this is full
    #[arg(long, value_name = "MIB", default_value_t = 128, value_parser = value_parser!(u16).range(16..=1024), help_heading = "QEMU")]
    pub code_cache: u16,

    #[command(flatten)]
    kernel: KernelArgs,
    /// Add to the kernel's command line
    #[arg(long, value_name = "TEXT", help_heading = "Kernel")]
    pub append: Vec<String>,
    /// Write the kernel's console to this file
    #[arg(long, value_name = "FILE", help_heading = "Kernel")]
    pub console: Option<PathBuf>,
    /// Wait for gdb on this loopback port before the command starts; 0 for any free port
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "1234", help_heading = "Kernel")]
    pub gdb: Option<u16>,

    /// The program and its arguments, after `--`
    #[arg(last = true, help_heading = "Arguments")]
    pub command: Vec<OsString>,
}

impl Mode {
    /// Whether there is a DRAM image.
    pub fn encrypts(self) -> bool {
        matches!(self, Self::Toleo | Self::Ci)
    }
}

fn attack() -> impl TypedValueParser<Value = Attack> {
    let find = |name: String| {
        Attack::NAMES
            .into_iter()
            .find(|known| known.0 == name)
            .map(|known| known.1)
            .ok_or("no such attack")
    };
    PossibleValuesParser::new(Attack::NAMES.map(|(name, _)| name)).try_map(find)
}

fn tier() -> impl TypedValueParser<Value = Tier> {
    PossibleValuesParser::new(["local", "pool"])
        .map(|name| if name == "pool" { Tier::Pool } else { Tier::Local })
}

impl RunArgs {
    /// Checks the options that depend on each other.
    pub fn check(&self) -> Result<(), Usage> {
        self.store.config(1)?;
        self.model()?;
        self.kernel.check()?;
        self.pool.check(self.memory.0)?;
        let asks_for_kvm = |word: &String| {
            word.split([',', '=', ':']).any(|part| part == "kvm" || part.ends_with("-enable-kvm"))
        };
        let moves_ram = |word: &String| word.replace('_', "-").contains("max-ram-below-4g");
        let adds_to_cxl = |word: &String| {
            let mut parts = word.split([',', '=', '"']);
            parts
                .any(|part| ["cxl-type3", "pxb-cxl"].contains(&part) || part.starts_with("cxl-fmw"))
        };
        let needs_dram = self.dram.is_some() || self.verify || self.inject.is_some();
        let attacks_more_than_a_line = self.inject.is_some_and(|attack| !attack.is_on_a_line());
        let needs_accesses = self.model.is_some() || self.record.is_some();
        let refusals = [
            (
                needs_dram && !self.mode.encrypts(),
                "only the modes toleo and ci have a DRAM image: leave out --dram, --verify and --inject",
            ),
            (
                attacks_more_than_a_line && (self.mode == Mode::Ci || self.inject_at.is_some()),
                "with '--mode ci' or --inject-at, --inject takes data, mac, swap or replay",
            ),
            (
                needs_accesses && matches!(self.mode, Mode::Off | Mode::Empty),
                "the modes off and empty see no access: leave out --model and --record",
            ),
            (
                self.qemu_arg.iter().any(asks_for_kvm),
                "the engine is a TCG plugin and sees no access under KVM: leave KVM out of --qemu-arg",
            ),
            (
                self.qemu_arg.iter().any(moves_ram),
                "the engine must know where RAM lies: leave max-ram-below-4g out of --qemu-arg",
            ),
            (
                self.pool.pool.is_some() && self.qemu_arg.iter().any(adds_to_cxl),
                "other CXL memory could take the pool's addresses: leave it out of --qemu-arg, or leave out --pool",
            ),
            (
                self.append.join(" ").len() > MAX_APPEND,
                &format!("--append takes at most {MAX_APPEND} bytes"),
            ),
            (
                self.needs_small_kernel() && self.kernel.kernel == Some(Kernel::Debian),
                "--gdb and --iommu need '--kernel small'",
            ),
            (
                self.share.len() > MAX_SHARES,
                &format!("--share can be given at most {MAX_SHARES} times: share a common parent"),
            ),
        ];
        let refusal = refusals.into_iter().find(|&(applies, _)| applies);
        refusal.map_or(Ok(()), |(_, why)| Err(Usage(why.to_owned())))
    }

    /// Debian's has no symbols for gdb, and has VFIO only as modules.
    fn needs_small_kernel(&self) -> bool {
        self.gdb.is_some() || self.iommu
    }

    pub fn kernel(&self) -> KernelArgs {
        if self.needs_small_kernel() { self.kernel.or(Kernel::Small) } else { self.kernel.clone() }
    }

    /// The cost model's parameters, if it is to run.
    pub fn model(&self) -> Result<Option<Parameters>, Usage> {
        let is_wanted = self.model.is_some() || matches!(self.mode, Mode::Merkle | Mode::Invisimem);
        is_wanted
            .then(|| model::parameters(self.model.as_ref().and_then(Option::as_deref)))
            .transpose()
    }

    pub fn driver(&self) -> Driver {
        self.driver.unwrap_or(if self.mode == Mode::Toleo { Driver::Toleo } else { Driver::None })
    }

    /// Without protection there is a device only if something asks for it.
    pub fn has_device(&self) -> bool {
        self.mode == Mode::Toleo || self.driver() != Driver::None || self.device.is_some()
    }

    pub fn injection(&self) -> Option<Injection> {
        let marker = self.inject_at.clone().map(String::into_bytes);
        self.inject.map(|attack| Injection { attack, seed: self.store.seed.unwrap_or(0), marker })
    }

    pub fn map(&self) -> MemoryMap {
        MemoryMap::new(self.memory.0).with_pool(self.pool.bytes())
    }

    pub fn geometry(&self) -> Geometry {
        let llc = self.llc.map_or(LLC_PER_CPU * u64::from(self.cpus), |size| size.0);
        Geometry { memory: self.memory.0, cpus: self.cpus.into(), llc }
    }
}
