//! `toleo doctor`: checks the host, and says how to mend each fault.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use rustix::fs::{Access, access, statvfs};
use toleo_launcher::host::{Size, socket};
use toleo_launcher::{Images, Installation, cache_directory};

use crate::output::print;
use crate::program::{installation, this_program};

const EXIT_FAULT: u8 = 1;
/// The default guest with its DRAM, at their most.
const GUEST_MEMORY: u64 = 1280 << 20;
const BUILD_SPACE: u64 = 5 << 30;

/// A name, what a failure counts as, and the check, which says what it found.
type Check<'a> = (&'a str, &'a str, &'a dyn Fn() -> Result<String>);

/// Returns the exit code.
pub fn run() -> Result<u8> {
    let installation = installation()?;
    let can_boot = installation.is_built() && Images::built(&installation).next().is_some();
    // With images at hand, what only a build needs is no fault.
    let for_builds = if can_boot { "warning" } else { "fault" };
    let boot = || match can_boot {
        true => boot(),
        false => Ok("none yet: the first 'toleo run' builds its images".to_owned()),
    };
    let checks: [Check<'_>; 5] = [
        ("memory", "fault", &memory),
        ("TMPDIR", "fault", &temporary_directory),
        ("cache", for_builds, &|| cache(can_boot)),
        ("building", for_builds, &|| building(&installation)),
        ("guest", "fault", &boot),
    ];
    let mut code = 0;
    for (name, severity, check) in checks {
        let (state, text) = match check() {
            Ok(text) => ("ok", text),
            Err(error) => (severity, format!("{error:#}")),
        };
        code = if state == "fault" { EXIT_FAULT } else { code };
        let text = text.trim().replace('\n', &format!("\n{:18}", ""));
        print(&format!("{state:8}{name:10}{text}\n"))?;
    }
    Ok(code)
}

fn memory() -> Result<String> {
    let text = fs::read_to_string("/proc/meminfo").context("mount /proc")?;
    let line = text.lines().find_map(|line| line.strip_prefix("MemAvailable:"));
    let free: Size = line.and_then(|line| line.parse().ok()).context("/proc/meminfo is odd")?;
    ensure!(
        free.0 >= GUEST_MEMORY,
        "{free} is free, and a guest may take {}: free some, or give a smaller --memory",
        Size(GUEST_MEMORY)
    );
    Ok(format!("{free} free"))
}

fn temporary_directory() -> Result<String> {
    socket::bind_unlinked()?;
    Ok(format!("{} takes a socket", std::env::temp_dir().display()))
}

fn cache(is_filled: bool) -> Result<String> {
    let cache = cache_directory()?;
    let nearest = cache.ancestors().find(|path| path.exists()).context("/ is missing")?;
    let (shown, remedy) = (cache.display(), "set TOLEO_CACHE to another directory");
    let is_writable = nearest.is_dir() && access(nearest, Access::WRITE_OK).is_ok();
    ensure!(is_writable, "{shown} cannot be written: {remedy}");
    let free = statvfs(nearest).map(|disk| Size(disk.f_bavail * disk.f_frsize))?;
    ensure!(
        free.0 >= if is_filled { BUILD_SPACE / 5 } else { BUILD_SPACE },
        "{shown} has {free} free, and a whole build takes {}: run 'toleo cache clean', or {remedy}",
        Size(BUILD_SPACE)
    );
    Ok(format!("{shown}, with {free} free"))
}

fn building(installation: &Installation) -> Result<String> {
    let mut script = Command::new(installation.source("images/host-setup.sh")?);
    script.arg("--check").args(installation.is_built().then_some("--images"));
    ensure!(Path::new("/bin/bash").exists(), "a build takes a Debian host with bash");
    said_by(script).map(|_| "this host has what a build needs".to_owned())
}

fn boot() -> Result<String> {
    let mut toleo = Command::new(this_program()?);
    toleo.args(["run", "--quiet", "--timeout=120", "--", "uname", "-r"]);
    Ok(format!("Linux {} boots under protection", said_by(toleo)?.trim()))
}

/// A program's output, or its complaint as an error.
fn said_by(mut command: Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
