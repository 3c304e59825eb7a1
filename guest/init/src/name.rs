//! The guest's name, and how it finds others.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::directories;
use crate::network::{GATEWAY, NAME_SERVER, OWN_ADDRESS};

const NAME: &str = "toleo";
const HOSTS: &str = "/etc/hosts";
const RESOLVER: &str = "/etc/resolv.conf";

/// Sets it and makes it resolve. Call it before a share is mounted, or it could write to the host.
pub fn set(has_network: bool) -> io::Result<()> {
    rustix::system::sethostname(NAME.as_bytes())?;
    let mut hosts = with_own_name(&read(HOSTS));
    if has_network {
        hosts.splice(..0, format!("{GATEWAY} host\n").into_bytes());
        let resolver = read(RESOLVER);
        replace(RESOLVER, with_our_server(&String::from_utf8_lossy(&resolver)).as_bytes())?;
    }
    replace(HOSTS, &hosts)
}

/// A pipe or a device in its place might never end.
fn read(path: &str) -> Vec<u8> {
    if Path::new(path).is_file() { fs::read(path).unwrap_or_default() } else { Vec::new() }
}

fn replace(path: &str, content: &[u8]) -> io::Result<()> {
    // A link could lead nowhere, or to where a share will be.
    directories::ensure("/etc")?;
    fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).ok();
    fs::write(path, content)?;
    fs::set_permissions(path, Permissions::from_mode(0o644))
}

/// QEMU asks the host's servers, which may lie on the host's loopback. The other settings stay.
fn with_our_server(resolver: &str) -> String {
    let others = resolver.lines().filter(|line| !line.starts_with("nameserver"));
    others.fold(format!("nameserver {NAME_SERVER}\n"), |text, line| text + line + "\n")
}

/// Our lines come first, so they win over the host's, however those end.
fn with_own_name(hosts: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(hosts);
    let entries = text.lines().filter_map(|line| line.split('#').next());
    let has_localhost = entries.flat_map(str::split_whitespace).any(|name| name == "localhost");
    let localhost = if has_localhost { "" } else { "127.0.0.1 localhost\n::1 localhost\n" };
    [format!("{localhost}{OWN_ADDRESS} {NAME}\n").as_bytes(), hosts].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_server_is_qemus_and_the_search_list_the_hosts() {
        let ours = with_our_server("nameserver 127.0.0.53\r\nsearch example");
        assert_eq!(ours, "nameserver 10.0.2.3\nsearch example\n");
    }

    #[test]
    fn both_names_are_there_whatever_the_host_has() {
        let both = "127.0.0.1 localhost\n::1 localhost\n127.0.1.1 toleo\n";
        assert_eq!(with_own_name(b""), both.as_bytes());
        assert_eq!(with_own_name(b"# localhost"), format!("{both}# localhost").as_bytes());
        assert_eq!(with_own_name(b"::1\tlocalhost"), b"127.0.1.1 toleo\n::1\tlocalhost");
    }
}
