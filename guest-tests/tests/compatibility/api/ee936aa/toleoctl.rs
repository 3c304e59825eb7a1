use std::io;

use toleoctl::*;

structs! {
    doe::Mailbox {}
    pool::Pool {}
}

traits! {
    doe::Mailbox: toleo_spdm::Transport;
}

functions! {
    doe::Mailbox::open() -> anyhow::Result<doe::Mailbox>;
    pool::Pool::read() -> io::Result<pool::Pool>;
    pool::Pool::contains(this: &pool::Pool, pfn: toleo_abi::Pfn) -> bool;
}
