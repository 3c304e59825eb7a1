//! QEMU's command line.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use toleo_engine::{LOW_RAM_LIMIT, MemoryMap};
use toleo_wire::{EXEC_PORTS, POOL_SERIAL};

use super::usernet::NETWORK;
use super::{clock, firmware};
use crate::guest::{Driver, FileServer, Forward, Guest};
use crate::installation::Images;

/// With fast strings the kernel clears a page with one TCG store for each byte. The engine
/// cannot follow a nested guest's addresses, so there is no SVM.
const CPU: &str = "max,-erms,-fsrm,-fsrs,-fsrc,-fzrm,-la57,-svm";
/// A panic reboots, which ends QEMU. The TSC is the host's, so its checks only cost time.
const KERNEL_OPTIONS: &str =
    "console=ttyS0 loglevel=5 panic=-1 oops=panic tsc=reliable no_timer_check";

/// Debian's kernel would watch all memory with DAMON, which clears the accessed bits that
/// experiments read, and lets no other user of DAMON start.
const NO_DAMON: &str = "damon_stat.enabled=0";

/// The ids of the memory backends that the engine watches.
pub const OUR_MEMORY: [&str; 2] = ["ram", "toleo-pool"];

/// The id of the pool's CXL device.
pub const POOL_DEVICE: &str = "toleo-pool-device";

/// `echo mem >/sys/power/state` should choose the one kind of sleep that a guest comes back from.
const SLEEP: &str = "mem_sleep_default=s2idle";

/// What a QEMU must be, for the messages about one that is not.
pub const NEEDED: &str = "Toleo needs QEMU 11.1, or a later one that takes plugin API 7, with vfio-user: name one with --qemu or TOLEO_QEMU, or neither for the toolbox's";

fn toolbox_qemu(images: &Images) -> Command {
    let mut command = images.toolbox_command("usr/bin/qemu-system-x86_64");
    command.env("QEMU_MODULE_DIR", "usr/lib/x86_64-linux-gnu/qemu");
    command.args(["-L", "usr/share/qemu", "-L", "usr/share/seabios"]);
    command
}

fn users_qemu(program: &Path, needs_device: bool) -> Result<Command> {
    let devices = Command::new(program).args(["-device", "help"]).stdin(Stdio::null()).output();
    let devices = devices.with_context(|| format!("--qemu: cannot run {}", program.display()))?;
    let said = String::from_utf8_lossy(&devices.stderr);
    ensure!(
        devices.status.success() || said.is_empty(),
        "--qemu: {} does not run: {}",
        program.display(),
        said.trim()
    );
    let has_vfio_user = String::from_utf8_lossy(&devices.stdout).contains("vfio-user-pci");
    ensure!(has_vfio_user || !needs_device, "{} has no vfio-user. {NEEDED}", program.display());
    Ok(Command::new(program))
}

/// QEMU's command line as it is put together.
pub struct Qemu {
    pub command: Command,
    /// How many devices [`Self::lasting_device`] has added.
    lasting_devices: u8,
}

impl Qemu {
    pub fn new(images: &Images, guest: &Guest, ram: &str) -> Result<Self> {
        let mut command = match &guest.qemu {
            Some(program) => users_qemu(program, guest.has_device())?,
            None => toolbox_qemu(images),
        };
        command.args(["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none"]);
        // A panic's reboot must leave time to read the registers.
        command.args(guest.dump.as_ref().map(|_| "-no-shutdown"));
        command.args(["-accel", &format!("tcg,thread=multi,tb-size={}", guest.code_cache)]);
        // Under a hypervisor the kernel assumes that it cannot flush caches, and commits no region.
        let has_pool = guest.pool > 0;
        let cpu = format!("{CPU}{}", if has_pool { ",-hypervisor" } else { "" });
        command.args(["-cpu", &cpu, "-smp", &guest.cpus.to_string()]);
        command.args(clock::qemu_options(guest));
        command.arg("-kernel").arg(images.kernel()).arg("-initrd").arg(images.initramfs());

        let (mut qemu, size) = (Self { command, lasting_devices: 0 }, guest.memory);
        qemu.option(
            "-M",
            format!("q35,sata=off,smbus=off,i8042=off,max-ram-below-4g={LOW_RAM_LIMIT}"),
        );
        qemu.option("-M", "memory-backend=ram");
        qemu.option("-m", format!("{size}B"));
        qemu.option(
            "-object",
            format!("memory-backend-file,id=ram,size={size},share=on,mem-path={ram}"),
        );
        if guest.iommu {
            qemu.option("-device", "intel-iommu,intremap=on,caching-mode=on");
        }
        if has_pool || guest.has_device() {
            // The pool fills the window, so as a whole it can lie at no other address.
            let window = if has_pool { guest.pool } else { 4 << 30 };
            qemu.option("-M", format!("cxl=on,cxl-fmw.0.targets.0=cxl,cxl-fmw.0.size={window}"));
            qemu.option("-device", "pxb-cxl,id=cxl,bus=pcie.0,bus_nr=12");
        }
        Ok(qemu)
    }

    pub fn kernel_options(&mut self, guest: &Guest, files: FileServer) {
        let iommu = if guest.iommu { " intel_iommu=on" } else { "" };
        // The driver needs new pages cleared, and our own kernels do that by default. So does
        // virtiofs: QEMU does not see its writes, and would go on running a page's old code.
        let is_unknown = guest.kernel.kernel_build.is_some() && guest.driver() == Driver::Toleo;
        let must_clear = is_unknown || files == FileServer::Virtiofs;
        let clearing = if must_clear { " init_on_alloc=1" } else { "" };
        let bouncing = firmware::kernel_options(guest);
        self.option(
            "-append",
            format!(
                "{KERNEL_OPTIONS} {NO_DAMON} {SLEEP}{iommu}{clearing}{bouncing}{} {}",
                clock::kernel_options(guest),
                guest.append.join(" ")
            ),
        );
    }

    fn option(&mut self, name: &str, value: impl Into<OsString>) {
        self.command.arg(name).arg(value.into());
    }

    fn socket(&mut self, id: &str, fd: i32) {
        self.option("-chardev", format!("socket,id={id},fd={fd}"));
    }

    /// A virtio device that keeps its state while the guest sleeps. Linux resets any other, and
    /// neither a file system nor a serial port gets over that. QEMU offers this only under a root port, each
    /// of which takes eight functions.
    ///
    /// Every PCI device names its bus, because the CXL bridge would otherwise be the default.
    fn lasting_device(&mut self, device: &str) {
        let (port, function) = (self.lasting_devices / 8, self.lasting_devices % 8);
        self.lasting_devices += 1;
        let bus = format!("toleo-virtio-{port}");
        if function == 0 {
            let slot = format!("chassis=200,slot={port},hotplug=off,io-reserve=0");
            self.option("-device", format!("pcie-root-port,id={bus},bus=pcie.0,{slot}"));
        }
        let place = format!("bus={bus},addr=0.{function},multifunction=on");
        self.option("-device", format!("{device},{place},x-pcie-pm-no-soft-reset=on"));
    }

    pub fn export_by_virtiofs(&mut self, tag: &str, socket: i32) {
        let id = format!("toleo-files-{tag}");
        self.socket(&id, socket);
        self.lasting_device(&format!("vhost-user-fs-pci,chardev={id},tag={tag}"));
    }

    pub fn export_by_9p(&mut self, tag: &str, path: &Path, is_writable: bool) {
        let read_only = if is_writable { "off" } else { "on" };
        let mut option = format!(
            "local,id={tag},readonly={read_only},security_model=none,multidevs=remap,path="
        )
        .into_bytes();
        for &byte in path.as_os_str().as_bytes() {
            option.extend(std::iter::repeat_n(byte, if byte == b',' { 2 } else { 1 }));
        }
        self.option("-fsdev", OsString::from_vec(option));
        self.lasting_device(&format!("virtio-9p-pci,fsdev={tag},mount_tag={tag}"));
    }

    pub fn console(&mut self, fd: i32) {
        self.socket("console", fd);
        self.option("-serial", "chardev:console");
    }

    /// The device of every [`Self::port`]. It must follow the exports: Linux hibernates devices from
    /// the last to the first and gives up at virtiofs, and only this one's reset tells the launcher.
    pub fn port_device(&mut self, guest: &Guest) {
        let ports = 2 + if guest.name.is_some() { EXEC_PORTS } else { 0 };
        self.lasting_device(&format!("virtio-serial-pci,max_ports={ports}"));
    }

    pub fn port(&mut self, name: &str, fd: i32) {
        self.socket(name, fd);
        self.option("-device", format!("virtserialport,id={name},chardev={name},name={name}"));
    }

    /// By default a full host would stop the machine for good, and not be an error.
    ///
    /// QEMU is killed when the run ends, so it must not cache the tables of an image that has them.
    pub fn disk(&mut self, id: &str, mut node: Value, has_tables: bool) {
        node["node-name"] = id.into();
        self.option("-blockdev", node.to_string());
        let cache = if has_tables { ",write-cache=off,config-wce=off" } else { "" };
        self.option(
            "-device",
            format!("virtio-blk-pci,bus=pcie.0,drive={id},serial={id},werror=report{cache}"),
        );
    }

    /// Each of the guest's ports gets any free one. The user's own ports are not QEMU's.
    pub fn network(&mut self, forwards: &[Forward]) {
        let rule = |forward: &Forward| format!(",hostfwd=tcp:127.0.0.1:0-:{}", forward.guest);
        let rules = String::from_iter(forwards.iter().map(rule));
        self.option("-netdev", format!("user,id={NETWORK},ipv6=off{rules}"));
        self.option("-device", format!("virtio-net-pci,bus=pcie.0,netdev={NETWORK},romfile="));
    }

    /// Its slot cannot be powered off, because QEMU aborts when a vfio-user function is unplugged.
    fn root_port(&mut self, id: &str, port: u8) {
        let slot = port + 2;
        self.option(
            "-device",
            format!("cxl-rp,id={id},bus=cxl,port={port},chassis=0,slot={slot},hotplug=off"),
        );
    }

    /// The Toleo, under a root port of the CXL host bridge.
    ///
    /// By default QEMU lets the guest go on if an access has no answer in five seconds, and a RESET
    /// could then act late. An engine that is linked to the device notices its silence instead.
    pub fn device(&mut self, socket: &str, is_linked: bool) {
        self.root_port("rp", 0);
        let mut device = json!({"driver": "vfio-user-pci", "bus": "rp", "socket": {"type": "unix", "path": socket}});
        if is_linked {
            device["x-msg-timeout"] = i32::MAX.into();
        }
        self.option("-device", device.to_string());
    }

    /// QEMU's own CXL memory, under another root port. It follows local RAM in the file `ram`.
    pub fn pool(&mut self, map: MemoryMap, ram: &str) {
        let (id, size, offset) = (OUR_MEMORY[1], map.pool_size(), map.size());
        self.option(
            "-object",
            format!(
                "memory-backend-file,id={id},size={size},offset={offset},share=on,mem-path={ram}"
            ),
        );
        self.root_port("pool-port", 1);
        self.option(
            "-device",
            format!(
                "cxl-type3,id={POOL_DEVICE},bus=pool-port,volatile-memdev={id},sn={POOL_SERIAL}"
            ),
        );
    }

    pub fn acpi_table(&mut self, table: String) {
        self.option("-acpitable", table);
    }

    pub fn plugin(&mut self, library: &str, control: i32) {
        self.option("-plugin", format!("{library},control={control}"));
    }

    pub fn gdb(&mut self, listener: i32) {
        self.option(
            "-chardev",
            format!("socket,id=gdb,fd={listener},server=on,wait=off,nodelay=on"),
        );
        self.option("-gdb", "chardev:gdb");
    }

    pub fn monitor(&mut self, id: &str, fd: i32) {
        self.socket(id, fd);
        self.option("-qmp", format!("chardev:{id}"));
    }
}
