use std::io;
use std::io::Read;
use std::io::Write;

use serde::Serialize;
use toleo_framing::*;

functions! {
    send(stream: impl Write, message: &impl Serialize) -> io::Result<()>;
    receive(stream: impl Read) -> io::Result<u64>;
}
