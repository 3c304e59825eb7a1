//! The table that QEMU prints for `info usernet`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};

/// The id of our network among QEMU's.
pub const NETWORK: &str = "net";

/// What QEMU's user-mode network has on the host.
#[derive(Default)]
pub struct Sockets {
    /// Each port on which QEMU listens, and the guest's port that it leads to.
    pub listeners: Vec<(u16, u16)>,
    /// Bytes that QEMU has acknowledged to the guest, and not yet written to a socket.
    pub unsent: u64,
    /// The descriptor of each connection, and whether both ends have closed it while it still holds
    /// such bytes. QEMU then forgets it after ten seconds, whatever it holds.
    connections: BTreeMap<String, bool>,
}

impl Sockets {
    pub fn parse(table: &str) -> Result<Self> {
        let unknown = || format!("QEMU lists its connections in an unknown form: {table}");
        let mut lines = table.lines();
        ensure!(lines.any(|line| line.ends_with(&format!("({NETWORK}):"))), unknown());
        let mut sockets = Self::default();
        for line in lines.take_while(|line| line.starts_with(' ')) {
            match Vec::from_iter(line.split_whitespace())[..] {
                ["TCP[HOST_FORWARD]", _, _, host, _, guest, ..] => {
                    sockets.listeners.push((host.parse()?, guest.parse()?))
                }
                [kind, descriptor, .., unsent, _] if kind.starts_with("TCP[") => {
                    let unsent = unsent.parse::<u64>().with_context(unknown)?;
                    sockets.unsent += unsent;
                    let is_expiring = kind == "TCP[TIME_WAIT]" && unsent > 0;
                    sockets.connections.insert(descriptor.to_owned(), is_expiring);
                }
                _ => {}
            }
        }
        Ok(sockets)
    }

    /// Whether QEMU has forgotten a connection with its data since `earlier`, a moment ago.
    pub fn has_dropped_data(&self, earlier: &Self) -> bool {
        let mut expiring = earlier.connections.iter().filter(|&(_, &is_expiring)| is_expiring);
        expiring.any(|(descriptor, _)| !self.connections.contains_key(descriptor))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_tcp_from_the_guest_on_our_network_counts() {
        let table = "Hub -1 (net):\r
  Protocol[State]    FD  Source Address  Port   Dest. Address  Port RecvQ SendQ\r
  TCP[CLOSE_WAIT]    31       10.0.2.15 40100        10.0.2.2  9000 131072     7\r
  TCP[ESTABLISHED]   32       127.0.0.1 42833       10.0.2.15    80     5     9\r
  TCP[HOST_FORWARD]  11       127.0.0.1 42833       10.0.2.15    80     0     0\r
  UDP[236 sec]       33       10.0.2.15 50000        10.0.2.3    53    60     0\r
Hub -1 (other):\r
  TCP[HOST_FORWARD]  12       127.0.0.1  2222       10.0.2.15    80     0     0\r\n";
        let Sockets { listeners, unsent, .. } = Sockets::parse(table).unwrap();
        assert_eq!((listeners, unsent), (vec![(42833, 80)], 131_077));
        assert!(Sockets::parse("unknown command: 'info usernet'").is_err());
    }
}
