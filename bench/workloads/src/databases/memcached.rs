//! memcached, with one worker and room for every key, and its text protocol.

use super::protocol::Protocol;
use crate::programs::child::SOCKET;

pub struct Memcached;

/// Appends the words, the value's length, and on the next line the value.
fn data_block(buffer: &mut Vec<u8>, words: [&str; 3], value: &[u8]) {
    words.iter().for_each(|word| buffer.extend_from_slice(word.as_bytes()));
    for part in [value.len().to_string().as_bytes(), b"\r\n", value, b"\r\n"] {
        buffer.extend_from_slice(part);
    }
}

impl Protocol for Memcached {
    const PROGRAM: &str = "memcached";
    // Root must name a user to run as, and for anyone else `-u` does nothing.
    // `-R` lets the worker serve a whole batch before it looks for other clients.
    const ARGUMENTS: &[&str] = &["-s", SOCKET, "-u", "root", "-t", "1", "-m", "256", "-R", "128"];
    const PING: (&[u8], &[u8]) = (b"mn\r\n", b"MN\r\n");
    const STORED: &[u8] = b"STORED\r\n";
    const COUNT: &[u8] = b"stats\r\n";

    fn set(request: &mut Vec<u8>, key: &str, value: &[u8]) {
        data_block(request, ["set ", key, " 0 0 "], value);
    }

    fn get(request: &mut Vec<u8>, key: &str) {
        request.extend_from_slice(format!("get {key}\r\n").as_bytes());
    }

    fn got(reply: &mut Vec<u8>, key: &str, value: Option<&[u8]>) {
        if let Some(value) = value {
            data_block(reply, ["VALUE ", key, " 0 "], value);
        }
        reply.extend_from_slice(b"END\r\n");
    }

    fn parse_count(reply: &str) -> Option<usize> {
        reply.lines().find_map(|line| line.strip_prefix("STAT curr_items ")?.parse().ok())
    }
}
