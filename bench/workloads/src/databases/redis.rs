//! Redis, with no persistence, and its protocol RESP.

use super::protocol::Protocol;
use crate::programs::child::SOCKET;

pub struct Redis;

fn bulk_string(buffer: &mut Vec<u8>, bytes: &[u8]) {
    for part in [b"$", bytes.len().to_string().as_bytes(), b"\r\n", bytes, b"\r\n"] {
        buffer.extend_from_slice(part);
    }
}

impl Protocol for Redis {
    const PROGRAM: &str = "redis-server";
    const ARGUMENTS: &[&str] =
        &["--port", "0", "--unixsocket", SOCKET, "--save", "", "--loglevel", "warning"];
    const PING: (&[u8], &[u8]) = (b"PING\r\n", b"+PONG\r\n");
    const STORED: &[u8] = b"+OK\r\n";
    const COUNT: &[u8] = b"DBSIZE\r\n";

    fn set(request: &mut Vec<u8>, key: &str, value: &[u8]) {
        request.extend_from_slice(b"*3\r\n$3\r\nSET\r\n");
        bulk_string(request, key.as_bytes());
        bulk_string(request, value);
    }

    fn get(request: &mut Vec<u8>, key: &str) {
        request.extend_from_slice(b"*2\r\n$3\r\nGET\r\n");
        bulk_string(request, key.as_bytes());
    }

    fn got(reply: &mut Vec<u8>, _key: &str, value: Option<&[u8]>) {
        match value {
            Some(value) => bulk_string(reply, value),
            None => reply.extend_from_slice(b"$-1\r\n"),
        }
    }

    fn parse_count(reply: &str) -> Option<usize> {
        reply.strip_prefix(':')?.trim_end().parse().ok()
    }
}
