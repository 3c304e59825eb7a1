//! How a run gets hold of a device.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use toleo_link::{Trust, image};

use crate::host::{Inherited, Owned, key_path, read_trust, socket, spawn};

/// A device that a guest can connect to.
pub struct Attached {
    pub socket: OwnedFd,
    pub trust: Trust,
    /// `None` if someone else started it.
    pub process: Option<Owned>,
}

impl Attached {
    /// Finds a device that is already running.
    pub fn external(path: &Path, trust: Option<&Path>) -> Result<Self> {
        let (socket, _) = socket::reach_device(path)?;
        let file = trust.map_or_else(|| key_path(path), Path::to_owned);
        let trust = read_trust(&file).with_context(|| {
            format!(
                "cannot read 64 hex digits of a key, or a root certificate, from {}",
                file.display()
            )
        })?;
        Ok(Self { socket, trust, process: None })
    }

    /// The untrusted DRAM of its shared pool.
    pub fn pool_image(&self) -> Result<File> {
        image::fetch(&socket::connect(&self.socket)?).context("the device gave no shared pool")
    }

    /// Starts a device of this run's own.
    pub fn embedded(program: &Path, config: toleo_trip::Config) -> Result<Self> {
        let (listener, socket) = socket::bind_unlinked()?;
        let mut command = Command::new(program);
        command.args([
            "device",
            "--embedded",
            "--dynamic",
            &config.dynamic_size.to_string(),
            "--reset-log2",
        ]);
        command.arg(config.reset_log2.map_or("never".to_owned(), |log2| log2.to_string()));
        command.args(config.seed.map(|seed| format!("--seed={seed}")));
        command.stdin(OwnedFd::from(listener)).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = spawn(command, Inherited::default())?;

        let mut line = String::new();
        BufReader::new(process.0.stdout.take().context("no pipe")?).read_line(&mut line)?;
        let Ok(key) = line.parse() else {
            let why = io::read_to_string(process.0.stderr.take().context("no pipe")?)?;
            bail!("the device did not start: {}", why.trim().trim_start_matches("toleo: "));
        };
        Ok(Self { socket, trust: Trust::Key(key), process: Some(process) })
    }
}
