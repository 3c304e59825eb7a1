use std::ffi::OsStr;
use std::ffi::OsString;
use std::fmt::Debug;
use std::fmt::Display;
use std::io;
use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixListener;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::path::PathBuf;
use std::process::Child;
use std::process::Command;
use std::str::FromStr;
use std::time::Duration;

use toleo_launcher::*;

constants! {
    limits::CPUS: RangeInclusive<i64>;
    limits::CODE_CACHE: RangeInclusive<i64>;
    EXIT_FAILURE: u8;
    Mode::ALL: &[(Mode, &str, &str)];
}

aliases! {
    Usage = host::Usage;
    Parameters = toleo_model::Parameters;
    Preset = toleo_model::Preset;
    stats::Document = toleo_stats::Document;
    Attack = toleo_stats::Attack;
    Stats = toleo_stats::Stats;
    Tier = toleo_stats::Tier;
}

structs! {
    host::Published {}
    host::Size { 0: u64 }
    host::Inherited {}
    host::Owned { 0: Child }
    host::Usage { 0: String }
    Ending { outcome: Outcome, stats: toleo_stats::Stats }
    Output { outcome: Outcome, stats: toleo_stats::Stats, stdout: Vec<u8>, stderr: Vec<u8> }
    Disk { path: PathBuf, read_only: bool }
    Forward { host: u16, guest: u16 }
    Guest { command: Vec<OsString>, toleo: Option<PathBuf>, mode: Mode, start: Start, memory: u64,
        pool: u64, pool_as: PoolUse, cpus: u8, llc: Option<u64>, driver: Option<Driver>,
        kernel: KernelChoice, append: Vec<String>, dynamic: u64, reset_log2: Option<u32>,
        seed: Option<u64>, device: Option<PathBuf>, trust: Option<PathBuf>, dram: Option<PathBuf>,
        verify: bool, inject: Option<toleo_stats::Attack>, inject_at: Option<String>,
        inject_tier: Option<toleo_stats::Tier>, share: Vec<PathBuf>, root: Option<PathBuf>,
        swap: u64, disk: Vec<Disk>, net: bool, forward: Vec<Forward>, name: Option<String>,
        tty: bool, timeout: Option<Duration>, reboots: u32, label: Option<String>,
        model: Option<toleo_model::Parameters>, study: bool, record: Option<PathBuf>,
        console: Option<PathBuf>, gdb: Option<u16>, qemu: Option<PathBuf>, qemu_arg: Vec<String>,
        iommu: bool, code_cache: u16 }
    KernelChoice { kernel: Option<Kernel>, kernel_tree: Option<PathBuf>,
        kernel_build: Option<PathBuf>, kconfig: Vec<PathBuf>, driver_tree: Option<PathBuf>,
        checked_images: Option<PathBuf> }
    Images { directory: PathBuf, plugin: PathBuf, program: PathBuf }
    Installation { program: PathBuf, sources: Option<PathBuf> }
}

enums! {
    Driver { Toleo, CxlPci, None }
    Kernel { Small, Debian }
    Mode { Toleo, Ci, Merkle, Invisimem, None, Empty, Off }
    PoolUse { Ram, Dax }
    Start { Boot, Mark }
    Outcome { Exited { 0: u8 }, Violation { 0: String }, Panic { 0: String }, DeviceLost { 0: String
        }, DeviceFull { 0: String }, Timeout, Interrupted { 0: u8 }, Failed { 0: String }, Rebooted
        }
}

traits! {
    host::Size: Copy, Debug, Eq, FromStr, Display;
    host::Inherited: Default;
    host::Usage: std::error::Error;
    Ending: Debug;
    Output: Debug;
    Disk: Clone, Debug, Eq;
    Driver: Copy, Debug, Eq, Choice;
    Forward: Copy, Debug, Eq, FromStr;
    Guest: Clone, Debug;
    Kernel: Copy, Debug, Eq, Choice;
    KernelChoice: Clone, Debug, Default;
    Mode: Copy, Debug, Eq, Choice;
    PoolUse: Copy, Debug, Eq, Choice;
    Start: Copy, Debug, Eq, Choice;
    Outcome: Clone, Debug, Eq, From<toleo_stats::Stop>;
}

functions! {
    host::socket::locate(path: &Path) -> io::Result<OwnedFd>;
    host::socket::connect(located: &OwnedFd) -> io::Result<UnixStream>;
    host::socket::reach_device(path: &Path) -> anyhow::Result<(OwnedFd, UnixStream)>;
    host::socket::bind(path: &Path) -> io::Result<UnixListener>;
    host::socket::bind_unlinked() -> anyhow::Result<(UnixListener, OwnedFd)>;
    host::check_writable(option: &str, path: Option<&Path>) -> Result<(), host::Usage>;
    host::note(text: &str);
    host::publish(path: &Path, key: toleo_spdm::PublicKey) -> anyhow::Result<(UnixListener,
        host::Published)>;
    host::publish_after(path: &Path, key: toleo_spdm::PublicKey, step: impl FnOnce()
        -> anyhow::Result<()>) -> anyhow::Result<(UnixListener, host::Published)>;
    host::read_credentials(path: &Path) -> anyhow::Result<Vec<u8>>;
    host::Inherited::pass(this: &mut host::Inherited, fd: impl Into<OwnedFd>) -> i32;
    host::Inherited::path(this: &mut host::Inherited, fd: impl Into<OwnedFd>) -> String;
    host::spawn(command: Command, inherited: host::Inherited) -> io::Result<host::Owned>;
    host::tie(command: &mut Command, inherited: host::Inherited);
    exec(name: &str, command: &[OsString], tty: bool) -> anyhow::Result<u8>;
    Guest::check(this: &Guest) -> Result<(), host::Usage>;
    Guest::new(command: impl IntoIterator<Item = impl Into<OsString>>) -> Guest;
    Guest::kernel(this: &Guest) -> KernelChoice;
    Guest::output(this: &Guest, input: &[u8]) -> anyhow::Result<Output>;
    Guest::run(this: &Guest) -> anyhow::Result<Ending>;
    KernelChoice::check(this: &KernelChoice) -> Result<(), host::Usage>;
    KernelChoice::is_custom(this: &KernelChoice) -> bool;
    KernelChoice::wanted(this: &KernelChoice) -> Option<Kernel>;
    KernelChoice::or(this: &KernelChoice, kernel: Kernel) -> KernelChoice;
    KernelChoice::words(this: &KernelChoice) -> Vec<OsString>;
    Mode::encrypts(this: Mode) -> bool;
    Choice::name(this: impl Choice) -> &'static str;
    limits::memory(bytes: u64) -> Result<(), String>;
    limits::llc(bytes: u64) -> Result<(), String>;
    limits::pool(bytes: u64) -> Result<(), String>;
    limits::pool_on(pool: u64, memory: u64) -> Result<(), host::Usage>;
    limits::swap(bytes: u64) -> Result<(), String>;
    limits::name(name: &str) -> Result<(), String>;
    limits::reset_log2(log2: u32) -> Result<(), String>;
    limits::seconds(seconds: f64) -> Result<(), String>;
    limits::marker(text: &str) -> Result<(), String>;
    Images::ready(installation: &Installation, choice: &KernelChoice) -> anyhow::Result<Images>;
    Images::ready_for_pool(installation: &Installation, choice: &KernelChoice)
        -> anyhow::Result<Images>;
    Images::built(installation: &Installation) -> impl Iterator<Item = (Kernel, PathBuf)>;
    Images::toolbox(this: &Images) -> PathBuf;
    Images::kernel(this: &Images) -> PathBuf;
    Images::initramfs(this: &Images) -> PathBuf;
    Images::why_no_driver(this: &Images) -> Option<String>;
    Images::modules(this: &Images) -> PathBuf;
    Images::vmlinux(this: &Images) -> PathBuf;
    Images::driver(this: &Images) -> PathBuf;
    Installation::find() -> anyhow::Result<Installation>;
    Installation::of(program: &Path) -> anyhow::Result<Installation>;
    Installation::ready(this: &Installation) -> anyhow::Result<&Installation>;
    Installation::is_built(this: &Installation) -> bool;
    Installation::path(this: &Installation, name: &str) -> PathBuf;
    Installation::source(this: &Installation, name: &str) -> anyhow::Result<PathBuf>;
    Installation::build(this: &Installation, words: impl IntoIterator<Item = impl AsRef<OsStr>>)
        -> anyhow::Result<PathBuf>;
    cache_directory() -> anyhow::Result<PathBuf>;
    Outcome::name_and_code(this: &Outcome) -> (&'static str, u8);
    Outcome::stamp(this: &Outcome, stats: toleo_stats::Stats) -> toleo_stats::Stats;
    Outcome::message(this: &Outcome) -> Option<String>;
}
