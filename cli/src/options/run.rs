//! The options of `toleo run`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use toleo_files::Files;
use toleo_launcher::host::Size;
use toleo_launcher::{
    Attack, Choice, Clock, Driver, Freed, Guest, Mode, Start, Tier, Usage, limits,
};

use super::machine::MachineArgs;
use super::values::{choice, directory, llc, marker, memory, seconds};
use super::{KernelArgs, PoolArgs, PresetArg, StoreArgs};

static MEMORY: LazyLock<String> = LazyLock::new(|| format!("{}M", defaults().memory >> 20));

#[derive(clap::Args)]
pub struct RunArgs {
    /// What protects memory
    #[arg(long, default_value = defaults().mode.name(), value_parser = choice::<Mode>())]
    mode: Mode,
    /// When protection starts
    #[arg(long, value_name = "WHEN", default_value = defaults().start.name(), value_parser = choice::<Start>())]
    start: Start,
    /// What the guest's clocks and timers follow. 'model' implies --model
    #[arg(long, default_value = defaults().clock.name(), value_parser = choice::<Clock>())]
    clock: Clock,
    /// Guest RAM, from 128M to 128G
    #[arg(long, value_name = "SIZE", default_value = MEMORY.as_str(), value_parser = memory)]
    memory: Size,
    /// Guest CPUs, up to 64
    #[arg(long, value_name = "N", default_value_t = defaults().cpus, value_parser = value_parser!(u8).range(limits::CPUS))]
    cpus: u8,
    /// All on-chip data cache, from 16K to 1G [default: 2M for each CPU]
    #[arg(long, value_name = "SIZE", value_parser = llc)]
    llc: Option<Size>,
    /// The driver to load [default: toleo in the mode toleo, else none]
    #[arg(long, value_parser = choice::<Driver>())]
    driver: Option<Driver>,
    /// Keep the untrusted DRAM in this file
    #[arg(long, value_name = "FILE")]
    dram: Option<PathBuf>,
    /// At the end, decrypt all of DRAM and compare it with guest RAM
    #[arg(long)]
    verify: bool,
    /// What a load of a freed frame does
    #[arg(long, value_name = "WHAT", default_value = defaults().freed.name(), value_parser = choice::<Freed>())]
    freed: Freed,
    /// At a kill switch, a panic or a timeout, write the guest's memory to this file, for drgn
    #[arg(long, value_name = "FILE")]
    dump: Option<PathBuf>,
    /// Attack this run's own DRAM or link, once, at a moment that --seed decides
    #[arg(long, value_name = "KIND", value_parser = attack())]
    inject: Option<Attack>,
    /// Aim the attack at the line whose plaintext starts with this
    #[arg(long, value_name = "TEXT", requires = "inject", value_parser = marker)]
    inject_at: Option<String>,
    /// Aim the attack at a line of this tier. '--inject swap' exchanges it with a line of the other tier
    #[arg(long, value_name = "TIER", requires_all = ["inject", "pool"], value_parser = tier())]
    inject_tier: Option<Tier>,
    /// Let the guest write to this directory
    #[arg(long, value_name = "DIR", value_parser = directory)]
    share: Vec<PathBuf>,
    /// Give the command a terminal
    #[arg(long, short)]
    tty: bool,
    /// Stop with 124 this long after the boot began
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Let the guest reboot this many times. Each boot has new keys, and runs the command again
    #[arg(long, value_name = "N", default_value_t = defaults().reboots)]
    reboots: u32,
    /// Write the run's figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// The run's name in the stats and in reports
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// Model what each scheme would cost, with the paper's parameters or this TOML file's
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    model: Option<Option<PathBuf>>,
    #[command(flatten)]
    preset: PresetArg,
    /// Also estimate Toleo's overhead under each --preset, and with other version caches and links
    #[arg(long)]
    study: bool,
    /// Write a trace for `toleo replay`, compressed if the name ends in .gz
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Also record the instructions' timing and the dependences between loads
    #[arg(long, requires = "record")]
    record_cores: bool,
    /// Print no summary
    #[arg(long, short)]
    pub quiet: bool,

    #[command(flatten)]
    pool: PoolArgs,

    #[command(flatten)]
    machine: MachineArgs,

    #[command(flatten)]
    store: StoreArgs,
    /// Use the device that `toleo device` serves here
    #[arg(long, value_name = "SOCKET", conflicts_with_all = ["dynamic", "reset_log2"])]
    device: Option<PathBuf>,
    /// Take blocks of that device's shared pool when memory is short, and give them back when it is not
    #[arg(long, requires = "device", conflicts_with = "pool")]
    balance: bool,
    /// The key that this device must prove to hold, or a root certificate in PEM or DER [default: SOCKET.pub]
    #[arg(long, value_name = "FILE", requires = "device")]
    trust: Option<PathBuf>,

    /// Use this QEMU instead of the one that comes with Toleo
    #[arg(long, value_name = "PROGRAM", env = "TOLEO_QEMU", help_heading = "QEMU")]
    qemu: Option<PathBuf>,
    /// Add a word to QEMU's command line
    #[arg(long, value_name = "WORD", allow_hyphen_values = true, help_heading = "QEMU")]
    qemu_arg: Vec<String>,
    /// Give the guest an IOMMU, which VFIO needs
    #[arg(long, help_heading = "QEMU")]
    iommu: bool,
    /// The size of QEMU's cache of translated code. A larger one takes more of the host's memory
    #[arg(long, value_name = "MIB", default_value_t = defaults().code_cache, value_parser = value_parser!(u16).range(limits::CODE_CACHE), help_heading = "QEMU")]
    code_cache: u16,

    #[command(flatten)]
    kernel: KernelArgs,
    /// Add to the kernel's command line
    #[arg(long, value_name = "TEXT", help_heading = "Kernel")]
    append: Vec<String>,
    /// Write the kernel's console to this file
    #[arg(long, value_name = "FILE", help_heading = "Kernel")]
    console: Option<PathBuf>,
    /// Wait for gdb on this loopback port before the command starts; 0 for any free port
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "1234", help_heading = "Kernel")]
    gdb: Option<u16>,

    /// The program and its arguments, after `--`
    #[arg(last = true, help_heading = "Arguments")]
    command: Vec<OsString>,
}

/// The library is where each default is written.
fn defaults() -> Guest {
    Guest::new([""; 0])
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
    /// The guest that these options describe, if it can work.
    pub fn guest(&self) -> Result<Guest, Usage> {
        let (store, mut guest) = (self.store.config(1)?, Guest::new(&self.command));
        (guest.dynamic, guest.reset_log2) = (store.dynamic_size, store.reset_log2);
        guest.seed = store.seed;
        (guest.memory, guest.llc) = (self.memory.0, self.llc.map(|size| size.0));
        (guest.pool, guest.pool_as) = (self.pool.bytes(), self.pool.usage());
        let file = self.model.as_ref().and_then(Option::as_deref);
        let is_modelled = self.model.is_some() || self.preset.preset.is_some();
        guest.model = is_modelled.then(|| self.preset.parameters(file)).transpose()?;
        guest.study = self.study;
        guest.kernel = self.kernel.choice();
        (guest.mode, guest.start) = (self.mode, self.start);
        (guest.clock, guest.record_cores) = (self.clock, self.record_cores);
        guest.cpus = self.cpus;
        guest.driver = self.driver;
        guest.verify = self.verify;
        (guest.freed, guest.dump) = (self.freed, self.dump.clone());
        guest.inject = self.inject;
        guest.inject_tier = self.inject_tier;
        guest.tty = self.tty;
        guest.timeout = self.timeout;
        guest.reboots = self.reboots;
        guest.iommu = self.iommu;
        guest.code_cache = self.code_cache;
        guest.gdb = self.gdb;
        guest.dram = self.dram.clone();
        guest.inject_at = self.inject_at.clone();
        guest.share = self.share.clone();
        guest.label = self.label.clone();
        guest.record = self.record.clone();
        guest.device = self.device.clone();
        guest.balance = self.balance;
        guest.trust = self.trust.clone();
        guest.qemu = self.qemu.clone();
        guest.qemu_arg = self.qemu_arg.clone();
        guest.append = self.append.clone();
        guest.console = self.console.clone();
        self.machine.apply(&mut guest);
        guest.check()?;
        self.files(&guest).check()?;
        Ok(guest)
    }

    /// All that a run of `guest` with these options reads and writes.
    pub fn files(&self, guest: &Guest) -> Files {
        let mut files = guest.files();
        files.reads("--model", self.model.iter().flatten());
        files.writes("--stats", &self.stats);
        files
    }
}
