//! A `toleo device` that a test starts.

use std::fs;
use std::io::Read;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;
use toleo_guest_tests::processes::wait_until;
use toleo_guest_tests::{Guest, scenario_program, toleo};

pub fn command(name: &str, socket: &Path, options: &str) -> Command {
    let mut command = Command::new(toleo());
    command.arg(name).arg("--socket").arg(socket).args(options.split_whitespace());
    command
}

pub fn top(socket: &Path, options: &str) -> Output {
    command("top", socket, &format!("--count 1 --interval 0.05 {options}")).output().unwrap()
}

pub struct Device {
    pub process: Child,
    pub socket: PathBuf,
    _directory: TempDir,
}

impl Device {
    pub fn start(options: &str) -> Self {
        // Longer than a socket's address can be, and over the remains of a dead device.
        let directory = TempDir::with_prefix("d, ".repeat(50)).unwrap();
        let (stale, socket) = (TempDir::new().unwrap(), directory.path().join("socket"));
        drop(UnixListener::bind(stale.path().join("s")).unwrap());
        fs::rename(stale.path().join("s"), &socket).unwrap();
        let process = command("device", &socket, options).stderr(Stdio::null()).spawn().unwrap();
        wait_until("the device", || top(&socket, "").status.success());
        Self { process, socket, _directory: directory }
    }

    pub fn hosts(&self) -> Vec<Value> {
        serde_json::from_slice::<Value>(&top(&self.socket, "--json").stdout).unwrap()["hosts"]
            .as_array()
            .unwrap()
            .clone()
    }

    pub fn guest(&self) -> Guest {
        Guest::new("--memory 128M --llc 256K").option("--device", &self.socket)
    }

    /// A guest that has booted, and runs `script` when its input ends.
    pub fn waiting_guest(&self, script: &str) -> (Guest, Child) {
        let mut guest = self.guest();
        let mut child = guest.spawn([
            "sh",
            "-c",
            &format!("echo; read -r go_on; {script}"),
            scenario_program().to_str().unwrap(),
        ]);
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        (guest, child)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}
