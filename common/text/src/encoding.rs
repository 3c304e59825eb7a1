//! UTF-8 and UTF-16, with or without a byte-order mark.

use std::io::{self, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Streams UTF-8 or UTF-16 as UTF-8 with no byte-order mark.
///
/// UTF-8 goes straight into the caller's buffer, unchecked. UTF-16 with no mark is known by the
/// zero byte of its first character, so that must be ASCII. Line ends stay as they are.
///
/// # Errors
///
/// If the first two bytes cannot be read.
pub fn utf8_reader(mut source: impl Read) -> io::Result<impl Read> {
    let mut start = Vec::new();
    source.by_ref().take(2).read_to_end(&mut start)?;
    let unmarked = match start[..] {
        [1..=0x7f, 0] => Some(UTF_16LE),
        [0, 1..=0x7f] => Some(UTF_16BE),
        _ => None,
    };
    Ok(DecodeReaderBytesBuilder::new()
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Cursor::new(start).chain(source)))
}
