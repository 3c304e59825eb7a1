//! QEMU's monitor, over QMP.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde_json::{Value, json};
use toleo_stats::Unprotected;
use toleo_wire::PORT_NAME;

use super::qemu::OUR_MEMORY;
use super::usernet::Sockets;

const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Deserialize)]
struct Backend {
    id: String,
    size: u64,
}

/// The host could not read or write a disk's file.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct DiskError {
    pub node_name: String,
    pub operation: String,
    pub reason: String,
}

/// What QEMU says unasked.
pub enum News {
    DiskError(DiskError),
    /// The guest has entered S3.
    Suspended,
    /// It has entered S4.
    Hibernated,
    /// It has rebooted or powered off.
    ShutDown,
    /// Init's port is now open in the guest, or not.
    Port {
        is_open: bool,
    },
}

impl News {
    fn read(event: &str, data: &Value) -> Option<Self> {
        match event {
            "BLOCK_IO_ERROR" => DiskError::deserialize(data).ok().map(Self::DiskError),
            "SUSPEND" => Some(Self::Suspended),
            "SUSPEND_DISK" => Some(Self::Hibernated),
            "SHUTDOWN" if data["guest"] == true => Some(Self::ShutDown),
            "VSERPORT_CHANGE" if data["id"] == PORT_NAME => {
                Some(Self::Port { is_open: data["open"] == true })
            }
            _ => None,
        }
    }
}

/// Gives commands. They are answered only while its [`Reader`] runs.
pub struct Monitor {
    socket: UnixStream,
    answers: Receiver<Value>,
    /// Of the last command. The reader's own has 0.
    id: u64,
}

/// Reads what QEMU says.
pub struct Reader {
    socket: UnixStream,
    answers: Sender<Value>,
}

impl Reader {
    /// Returns when QEMU has ended.
    pub fn run(self, tell: impl Fn(News)) {
        let lines = BufReader::new(&self.socket).lines().map_while(Result::ok);
        for message in lines.filter_map(|line| serde_json::from_str::<Value>(&line).ok()) {
            if message.get("QMP").is_some() {
                // No event comes before this.
                let command = json!({"execute": "qmp_capabilities", "id": 0});
                (&self.socket).write_all(command.to_string().as_bytes()).ok();
            } else if let Some(event) = message["event"].as_str() {
                News::read(event, &message["data"]).into_iter().for_each(&tell);
            } else if message.get("id").is_some() {
                self.answers.send(message).ok();
            }
        }
    }
}

impl Monitor {
    pub fn new(socket: UnixStream) -> Result<(Self, Reader)> {
        let (sender, answers) = mpsc::channel();
        let reader = Reader { socket: socket.try_clone()?, answers: sender };
        Ok((Self { socket, answers, id: 0 }, reader))
    }

    /// Passes over the answers that came too late for their commands.
    fn answer(&self) -> Result<Value> {
        loop {
            let mut message = match self.answers.recv_timeout(PATIENCE) {
                Ok(message) if message["id"] != self.id => continue,
                Ok(message) => message,
                Err(RecvTimeoutError::Timeout) => bail!("its monitor does not answer"),
                Err(RecvTimeoutError::Disconnected) => bail!("its monitor has closed"),
            };
            if let Some(error) = message.get("error") {
                bail!("{}", error["desc"].as_str().unwrap_or("it gave no reason"));
            }
            return Ok(message["return"].take());
        }
    }

    pub(super) fn execute(&mut self, command: &str, arguments: Value) -> Result<Value> {
        if self.id == 0 {
            self.answer()?;
        }
        self.id += 1;
        let command = json!({"execute": command, "arguments": arguments, "id": self.id});
        self.socket.write_all(command.to_string().as_bytes())?;
        self.answer()
    }

    /// Runs a command of the monitor that is meant for people, and returns what it prints.
    pub(super) fn human(&mut self, line: &str) -> Result<String> {
        let text = self.execute("human-monitor-command", json!({"command-line": line}))?;
        Ok(text.as_str().unwrap_or_default().to_owned())
    }

    /// The same, for one that ends with a number in hex.
    pub(super) fn number(&mut self, line: &str) -> Result<u32> {
        let text = self.human(line)?;
        let (_, digits) = text.trim().rsplit_once("0x").context("QEMU gave no number")?;
        Ok(u32::from_str_radix(digits, 16)?)
    }

    /// Whether the CPUs run. When this returns, the reader has had all earlier events.
    pub fn is_running(&mut self) -> Result<bool> {
        let status = self.execute("query-status", json!({})).context("QEMU gave no status")?;
        Ok(status["running"] == true)
    }

    /// Stops the CPUs and the guest's clocks.
    pub fn stop(&mut self) -> Result<()> {
        self.execute("stop", json!({})).map(drop).context("QEMU did not stop the guest")
    }

    /// Has QEMU end with status 0. It may do so before it answers.
    pub fn quit(&mut self) {
        self.execute("quit", json!({})).ok();
    }

    pub fn resume(&mut self) -> Result<()> {
        self.execute("cont", json!({})).map(drop).context("QEMU did not let the guest go on")
    }

    /// The sockets of the user-mode network. QMP itself has no command for them.
    pub fn sockets(&mut self) -> Result<Sockets> {
        Sockets::parse(&self.human("info usernet").context("QEMU did not list its connections")?)
    }

    /// Every memory backend but ours: a DIMM's, virtio-mem's or another CXL device's, for example.
    pub fn unprotected(&mut self) -> Result<Vec<Unprotected>> {
        let backends = self.execute("query-memdev", json!({}));
        let backends = backends.context("QEMU did not list its memory")?;
        let mut backends: Vec<Backend> = serde_json::from_value(backends)?;
        backends.retain(|backend| !OUR_MEMORY.contains(&&*backend.id));
        Ok(backends.into_iter().map(|it| Unprotected { name: it.id, bytes: it.size }).collect())
    }
}
