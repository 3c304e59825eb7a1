//! `--gdb`: QEMU's stub, and how to attach to it.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;

use anyhow::Result;

use super::qemu::Qemu;
use crate::host::{Inherited, Usage};
use crate::installation::Images;

pub struct Gdb {
    address: SocketAddr,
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
        let address = listener.local_addr()?;
        qemu.gdb(fds.pass(listener));
        Ok(Self { address, vmlinux: images.vmlinux(), driver: images.driver() })
    }

    /// The shell command that attaches gdb.
    pub fn command(&self, driver_sections: &[(String, u64)]) -> Result<String> {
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
