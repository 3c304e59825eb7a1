//! Undoes a file's compression, which its first bytes tell.

use std::io::{self, BufReader, Cursor, Read};

use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;

use crate::zstd::ZstdReader;

const BUFFER: usize = 64 << 10;
/// The most of its output that a decoder may have to keep. Neither `xz` nor `zstd` asks for more.
const MAX_WINDOW: u64 = 2 << 30;

/// What a file holds. One that is not compressed passes as it is.
pub(crate) fn unpack(mut source: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let mut magic = Vec::new();
    source.by_ref().take(6).read_to_end(&mut magic)?;
    let whole = BufReader::with_capacity(BUFFER, Cursor::new(magic.clone()).chain(source));
    let refuse = |name: &str, tool: &str| {
        let why = format!("only gzip, xz and zstd are read, and this is {name}");
        let remedy = format!("give '{tool} FILE |' as standard input, whose name is -");
        Err(io::Error::new(io::ErrorKind::Unsupported, format!("{why}: {remedy}")))
    };
    Ok(match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(whole)),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            Box::new(XzReader::new_mem_limit(whole, true, (MAX_WINDOW >> 10) as u32))
        }
        // The second is a frame to be skipped, with which `pzstd` starts.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Box::new(ZstdReader::new(whole, MAX_WINDOW))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => return refuse("bzip2", "bzcat"),
        [0x04, 0x22, 0x4d, 0x18, ..] => return refuse("LZ4", "lz4cat"),
        [0x5d, 0, 0, ..] => return refuse("LZMA", "lzcat"),
        [b'P', b'K', 3, 4, ..] => return refuse("zip", "unzip -p"),
        _ => Box::new(whole),
    })
}
