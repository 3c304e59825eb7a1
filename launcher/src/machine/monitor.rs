//! QEMU's monitor, over QMP.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde_json::{Value, json};
use toleo_stats::Unprotected;

use super::qemu::OUR_MEMORY;

#[derive(Deserialize)]
struct Backend {
    id: String,
    size: u64,
}

pub struct Monitor {
    socket: BufReader<UnixStream>,
    is_greeted: bool,
}

impl Monitor {
    pub fn new(socket: UnixStream) -> Result<Self> {
        socket.set_read_timeout(Some(Duration::from_secs(10)))?;
        Ok(Self { socket: BufReader::new(socket), is_greeted: false })
    }

    fn execute(&mut self, command: &str) -> Result<Value> {
        if !std::mem::replace(&mut self.is_greeted, true) {
            self.execute("qmp_capabilities")?;
        }
        writeln!(self.socket.get_ref(), "{}", json!({"execute": command}))?;
        // The greeting and events come in between.
        for line in (&mut self.socket).lines() {
            let mut message: Value = serde_json::from_str(&line?)?;
            if let Some(error) = message.get("error") {
                bail!("{error}");
            }
            if let Some(result) = message.get_mut("return") {
                return Ok(result.take());
            }
        }
        bail!("its monitor has closed")
    }

    /// Stops the CPUs.
    pub fn stop(&mut self) -> Result<()> {
        self.execute("stop").map(drop).context("QEMU did not stop for gdb")
    }

    /// Every memory backend but ours: a DIMM's, virtio-mem's or another CXL device's, for example.
    pub fn unprotected(&mut self) -> Result<Vec<Unprotected>> {
        let backends = self.execute("query-memdev").context("QEMU did not list its memory")?;
        let mut backends: Vec<Backend> = serde_json::from_value(backends)?;
        backends.retain(|backend| !OUR_MEMORY.contains(&&*backend.id));
        Ok(backends.into_iter().map(|it| Unprotected { name: it.id, bytes: it.size }).collect())
    }
}
