//! The driver's life and its interfaces. They need `--llc 256K --reset-log2 never`.

use std::ffi::CStr;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Command, Output};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use libc::{EBUSY, EFAULT, EINVAL, ENODEV, ENOTTY};
use serde_json::Value;
use toleo_abi::{Format, HOST_PAGES, Pfn, uapi};
use toleoctl::{Device, sysfs};

use crate::frames::watched_anonymous;
use crate::host::{STRAYS, counter, set};
use crate::region::Region;
use crate::scenario::Scenario;
use crate::sys::{Mapping, failing_ioctl, ioctl_32};

pub const SCENARIOS: &[Scenario] = &[
    ("freed_while_unloaded", freed_while_unloaded),
    ("free_hook_switch", free_hook_switch),
    ("reload_under_load", reload_under_load),
    ("open_across_unbind", open_across_unbind),
    ("bad_writes", bad_writes),
    ("ioctls", ioctls),
    ("ioctls_32", ioctls_32),
    ("unprivileged", unprivileged),
    ("toleoctl", toleoctl),
];

const DRIVER: &str = "/sys/bus/pci/drivers/toleo";
const NOBODY: u32 = 65_534;

fn rmmod() -> rustix::io::Result<()> {
    rustix::system::delete_module(c"toleo", libc::O_NONBLOCK)
}

fn insmod_with(parameters: &CStr) {
    let module = File::open("/run/toleo/toleo.ko").unwrap();
    rustix::system::finit_module(module, parameters, 0).unwrap();
}

fn insmod() {
    insmod_with(c"");
}

pub fn reload_with(parameters: &CStr) {
    rmmod().unwrap();
    insmod_with(parameters);
}

fn pci_address() -> String {
    let device = fs::canonicalize(format!("{}/device", sysfs::DIRECTORY)).unwrap();
    device.file_name().unwrap().to_str().unwrap().to_owned()
}

/// While `pause` holds, a region is freed. Its frames come back by REKEY, not by RESET.
fn missed_free(pause: impl FnOnce(), resume: impl FnOnce()) {
    let ((freed, watch), (live, _)) = (watched_anonymous(), watched_anonymous());
    let rekeys = counter("rekeys");
    pause();
    drop(freed);
    assert_eq!(watch.rises().iter().sum::<u64>(), 0);
    resume();
    watch.expect_downgraded();
    assert!(counter("rekeys") - rekeys >= watch.frames.len() as u64);
    live.check();

    let (freed, watch) = watched_anonymous();
    drop(freed);
    watch.expect_downgraded();
}

fn freed_while_unloaded(_: &[usize]) {
    missed_free(|| rmmod().unwrap(), insmod);
}

fn free_hook_switch(_: &[usize]) {
    missed_free(
        || sysfs::write("free_hook", "0").unwrap(),
        || sysfs::write("free_hook", "1\n").unwrap(),
    );
}

/// Best with two CPUs and a small device, so that frees and reclaim are under way all the time.
fn reload_under_load(_: &[usize]) {
    let (address, done) = (pci_address(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                Region::uneven(Mapping::anonymous(600, 0)).check();
                // It races with unbind, so it may fail. It must not crash.
                sysfs::read_all().ok();
            }
        });
        for _ in 0..10 {
            rmmod().unwrap();
            assert!(!fs::exists("/dev/toleo").unwrap());
            insmod();
            set(&format!("{DRIVER}/unbind"), &address);
            set(&format!("{DRIVER}/bind"), &address);
            assert_eq!(sysfs::read("free_hook").unwrap(), "1");
        }
        done.store(true, Relaxed);
    });
}

fn open_across_unbind(_: &[usize]) {
    let (address, device) = (pci_address(), Device::open().unwrap());
    device.claim().unwrap();
    assert_eq!(rmmod(), Err(rustix::io::Errno::AGAIN));
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| while device.wait_for_pressure(None).is_ok() {});
        set(&format!("{DRIVER}/unbind"), &address);
        waiter.join().unwrap();
    });
    let errors = [
        device.pressure().err(),
        device.upgraded().err(),
        device.rekey(Pfn(1), 1).err(),
        device.claim().err(),
    ];
    assert_eq!(errors.map(|error| error?.raw_os_error()), [Some(ENODEV); 4]);
    set(&format!("{DRIVER}/bind"), &address);
    Device::open().unwrap().claim().unwrap();
}

fn settings() -> [String; 4] {
    ["watermark_low", "watermark_high", "policy", "free_hook"]
        .map(|name| sysfs::read(name).unwrap())
}

fn bad_writes(_: &[usize]) {
    let before = settings();
    let refuse = |name: &str, value: &[u8]| {
        let error = fs::write(format!("{}/{name}", sysfs::DIRECTORY), value).expect_err(name);
        assert_eq!(
            (error.raw_os_error(), &settings()),
            (Some(EINVAL), &before),
            "{name} took {value:?}"
        );
    };
    for name in ["watermark_low", "watermark_high", "policy", "free_hook"] {
        for value in [
            &b"\n"[..],
            b"-1",
            b"101",
            b"316",
            b"1 1",
            b"lr",
            b"\xff\xfe",
            b"1\x001",
            &[b'9'; 4000],
        ] {
            refuse(name, value);
        }
    }
    refuse("watermark_low", b"80");
    refuse("watermark_high", b"60");
    assert!(sysfs::write("capacity", "1").is_err());
}

fn ioctls(_: &[usize]) {
    let (device, (region, watch)) = (Device::open().unwrap(), watched_anonymous());
    let pfn = watch.frames[0];
    assert_eq!(device.format(pfn).unwrap(), Format::Uneven);
    device.rekey(pfn, 1).unwrap();
    assert_eq!(
        (device.format(pfn).unwrap(), watch.only(|index, _| index == 0).rises()),
        (Format::Flat, vec![1])
    );
    device.rekey(Pfn(0), uapi::MAX_REKEY).unwrap();
    watch.expect_downgraded();
    region.check();
    assert!(!device.wait_for_pressure(Some(Duration::ZERO)).unwrap());

    let (file, _upgraded) = (File::open("/dev/toleo").unwrap(), watched_anonymous());
    device.claim().unwrap();
    for (command, words, errno) in [
        (uapi::CLAIM, [0, 0, 0], EBUSY),
        (uapi::CLAIM + 9, [0, 0, 0], ENOTTY),
        (uapi::LIST, [0, 8, u64::MAX], EFAULT),
        (uapi::FORMAT, [HOST_PAGES, 0, 0], EINVAL),
        (uapi::REKEY, [u64::MAX, 2, 0], EINVAL),
        (uapi::REKEY, [0, uapi::MAX_REKEY + 1, 0], EINVAL),
    ] {
        assert_eq!(failing_ioctl(&file, command, words), Some(errno), "{command:#x} {words:?}");
    }
}

fn ioctls_32(_: &[usize]) {
    let (file, (region, watch)) = (File::open("/dev/toleo").unwrap(), watched_anonymous());
    let (low, pfn) = (Mapping::anonymous(1, libc::MAP_32BIT), watch.frames[0]);
    let word = |index: usize| low.words()[index].load(Relaxed);
    let call = |command, words: &[u64]| {
        low.words().iter().zip(words).for_each(|(word, &value)| word.store(value, Relaxed));
        ioctl_32(&file, command, &low)
    };
    assert_eq!(call(uapi::CLAIM, &[]), 0);
    assert_eq!(sysfs::read("user_policy").unwrap(), "active");
    assert_eq!((call(uapi::PRESSURE, &[]), word(1)), (0, counter("dynamic_limit")));
    assert_eq!(call(uapi::FORMAT, &[pfn.0]), Format::Uneven as i32);
    let buffer = low.addresses().start as u64 + 64;
    assert_eq!((call(uapi::LIST, &[pfn.0, buffer, 1]), word(8)), (1, pfn.address() + 1));
    assert_eq!(call(uapi::REKEY, &[pfn.0, 1]), 0);
    assert_eq!(call(uapi::FORMAT, &[pfn.0]), Format::Flat as i32);
    assert_eq!(call(uapi::CLAIM + 9, &[]), -ENOTTY);
    region.check();
}

fn unprivileged(_: &[usize]) {
    let as_nobody = |script: &str| {
        Command::new("/bin/sh")
            .args(["-c", script])
            .current_dir("/")
            .uid(NOBODY)
            .gid(NOBODY)
            .output()
            .unwrap()
    };
    let before = settings();
    assert!(as_nobody("/run/toleo/bin/toleoctl status").status.success());
    // The capability is checked too, so a careless mode gives nothing away.
    Command::new("chmod").args(["666", "/dev/toleo"]).status().unwrap();
    for script in [
        "echo 70 >/sys/class/misc/toleo/watermark_low",
        "echo 70 >/sys/class/misc/toleo/watermark_high",
        "echo 0 >/sys/class/misc/toleo/free_hook",
        "/run/toleo/bin/toleoctl policy oldest",
        "/run/toleo/bin/toleoctl reclaim",
        "/run/toleo/bin/toleoctl pages $$",
        "exec 3</dev/toleo",
    ] {
        let output = as_nobody(script);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && (said.contains("denied") || said.contains("not permitted")),
            "{script}: {said}"
        );
    }
    assert_eq!(settings(), before);
}

fn toleoctl(_: &[usize]) {
    let run = |words: &str| -> Output {
        Command::new("toleoctl").args(words.split(' ')).output().unwrap()
    };
    let text = |words: &str| String::from_utf8(run(words).stdout).unwrap();
    let json =
        |words: &str| -> Value { serde_json::from_str(&text(&format!("{words} --json"))).unwrap() };
    let (region, watch) = watched_anonymous();
    let (pages, ours) = (watch.frames.len() as u64, format!("pages {}", std::process::id()));

    assert_eq!(json("status")["capacity"], counter("capacity"));
    assert!(text("status").contains("firmware_version    toleo "));
    assert!(json("watch --count 1")["pages_uneven"].as_u64().unwrap() >= pages);
    assert_eq!(text("watch --count 3 --interval 0.01").lines().count(), 4);
    let counts = json(&ours);
    assert!(counts["uneven"].as_u64().unwrap() >= pages);
    for format in ["flat", "uneven", "full"] {
        assert_eq!(counts["tiers"]["local"][format], counts[format]);
        assert_eq!(counts["tiers"]["pool"][format], 0);
    }
    assert!(text(&ours).contains("\ntiers.pool          flat 0, full 0, uneven 0\n"));
    assert_eq!(json("reclaim --bytes 1")["pages"], 1);
    assert!(json("reclaim")["pages"].as_u64().unwrap() >= pages);
    assert!(json(&ours)["uneven"].as_u64().unwrap() < STRAYS as u64);
    region.check();

    assert_eq!(json("policy oldest")["policy"], "oldest");
    assert!(String::from_utf8_lossy(&run("policy best").stderr).contains("choose one of "));
    assert_eq!(json("policy")["policy"], "oldest");
    assert_eq!(run("pages 99999").status.code(), Some(1));
}
