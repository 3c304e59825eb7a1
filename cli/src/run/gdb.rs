//! `--gdb`: stops the guest once the driver is loaded, and says how to attach.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

use super::qemu::Qemu;
use crate::installation::Images;
use crate::spawn::Inherited;
use crate::usage::Usage;

pub struct Gdb {
    address: SocketAddr,
    monitor: UnixStream,
    vmlinux: PathBuf,
    driver: PathBuf,
}

impl Gdb {
    pub fn listen(
        port: u16,
        images: &Images,
        qemu: &mut Qemu,
        fds: &mut Inherited,
    ) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| {
            Usage(format!("--gdb: cannot listen on port {port} ({error}): give another, or 0"))
        })?;
        let (monitor, theirs) = UnixStream::pair()?;
        monitor.set_read_timeout(Some(Duration::from_secs(10)))?;
        let address = listener.local_addr()?;
        qemu.gdb(fds.pass(listener), fds.pass(theirs));
        Ok(Self { address, monitor, vmlinux: images.vmlinux(), driver: images.driver() })
    }

    /// Stops the CPUs, and returns the shell command that attaches gdb.
    pub fn hold(&self, driver_sections: &[(String, u64)]) -> Result<String> {
        (&self.monitor).write_all(br#"{"execute":"qmp_capabilities"}{"execute":"stop"}"#)?;
        let lines = BufReader::new(&self.monitor).lines().map_while(Result::ok);
        lines
            .filter(|line| line.contains(r#""return""#))
            .nth(1)
            .context("QEMU did not stop for gdb")?;

        let mut words = vec!["gdb".to_owned(), self.vmlinux.display().to_string()];
        if !driver_sections.is_empty() {
            let path = self.driver.display().to_string().replace('\\', r"\\").replace('"', "\\\"");
            let sections: Vec<_> = driver_sections
                .iter()
                .map(|(name, address)| format!("-s {name} {address:#x}"))
                .collect();
            words.extend([
                "-ex".to_owned(),
                format!("add-symbol-file \"{path}\" {}", sections.join(" ")),
            ]);
        }
        words.extend(["-ex".to_owned(), format!("target remote {}", self.address)]);
        Ok(shlex::try_join(words.iter().map(String::as_str))?)
    }
}
