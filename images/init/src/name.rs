//! The guest's name.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;

use crate::loopback::OWN_ADDRESS;

const NAME: &str = "toleo";
const HOSTS: &str = "/etc/hosts";

/// Sets it and makes it resolve. Call it before a share is mounted, or it could write to the host.
pub fn set() -> io::Result<()> {
    rustix::system::sethostname(NAME.as_bytes())?;
    let hosts = with_own_name(&fs::read(HOSTS).unwrap_or_default());
    // A link could lead nowhere, or to where a share will be.
    fs::remove_file(HOSTS).or_else(|_| fs::create_dir_all("/etc"))?;
    fs::write(HOSTS, hosts)?;
    fs::set_permissions(HOSTS, Permissions::from_mode(0o644))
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
    fn both_names_are_there_whatever_the_host_has() {
        let both = "127.0.0.1 localhost\n::1 localhost\n127.0.1.1 toleo\n";
        assert_eq!(with_own_name(b""), both.as_bytes());
        assert_eq!(with_own_name(b"# localhost"), format!("{both}# localhost").as_bytes());
        assert_eq!(with_own_name(b"::1\tlocalhost"), b"127.0.1.1 toleo\n::1\tlocalhost");
    }
}
