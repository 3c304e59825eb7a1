use std::fmt::Debug;
use std::io;
use std::io::Read;
use std::io::Write;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_wire::*;

constants! {
    PORT_NAME: &str;
    ROOT_TAG: &str;
    CHUNK_SIZE: usize;
}

structs! {
    WindowSize { rows: u16, columns: u16 }
    Job { command: Vec<Vec<u8>>, environment: Vec<(Vec<u8>, Vec<u8>)>, directory: Vec<u8>,
        shares: Vec<Vec<u8>>, driver: Option<String>, terminal: Option<WindowSize> }
}

enums! {
    Stream { Stdout, Stderr }
    ToGuest { Job { 0: Job }, Go, Input { 0: Vec<u8> }, Resize { 0: WindowSize }, Close { 0: Stream
        } }
    ToHost { Booted { kernel: String }, Ready { driver_sections: Vec<(String, u64)> }, InputTaken,
        Output { 0: Stream, 1: Vec<u8> }, Exited { 0: u8 }, Failed { 0: String } }
}

traits! {
    WindowSize: Copy, Debug, Eq, Serialize, DeserializeOwned;
    Job: Debug, Serialize, DeserializeOwned;
    Stream: Copy, Debug, Eq, Serialize, DeserializeOwned;
    ToGuest: Debug, Serialize, DeserializeOwned;
    ToHost: Debug, Serialize, DeserializeOwned;
}

functions! {
    receive(stream: impl Read) -> io::Result<u64>;
    send(stream: impl Write, message: &impl Serialize) -> io::Result<()>;
    share_tag(index: usize) -> String;
}
