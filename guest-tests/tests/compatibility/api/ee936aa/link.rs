use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use toleo_link::*;

constants! {
    KEY_LIFE: u64;
}

aliases! {
    PublicKey = toleo_spdm::PublicKey;
    Trust = toleo_spdm::Trust;
}

structs! {
    status::HostStatus { pool: Option<toleo_stats::Counters> }
}

enums! {
    Request { Pool { 0: toleo_abi::Pfn }, PoolCounters }
}

traits! {
    Error: From<rustix::io::Errno>, From<toleo_spdm::Error>;
    Identity: From<toleo_spdm::Identity>;
}

const_functions! {
    HostEnd::attestation(this: &HostEnd) -> &toleo_stats::Attestation;
    Identity::spdm(this: &Identity) -> &toleo_spdm::Identity;
}

functions! {
    Exchange::key_refreshes(this: &dyn Exchange) -> u64;
    HostEnd::attest(socket: UnixStream, trust: &toleo_spdm::Trust) -> Result<(HostEnd, OwnedFd),
        Error>;
}
