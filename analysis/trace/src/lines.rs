//! The lines of a file, plain or compressed and in any encoding, in constant memory.

use std::io::{self, Read};

use toleo_text::utf8_reader;

use crate::compression::unpack;

/// The most bytes in a line.
pub const MAX_LINE: usize = 4096;
const BUFFER: usize = 64 << 10;

pub(crate) struct Lines {
    source: Box<dyn Read + Send>,
    buffer: Box<[u8]>,
    /// The part of the buffer that has not been handed out.
    start: usize,
    end: usize,
    after_return: bool,
    /// The number of the line that was handed out last, or that is at fault.
    pub(crate) number: u64,
}

impl Lines {
    pub(crate) fn new(source: impl Read + Send + 'static) -> io::Result<Self> {
        Ok(Self {
            source: Box::new(utf8_reader(unpack(source)?)?),
            buffer: vec![0; BUFFER].into(),
            start: 0,
            end: 0,
            after_return: false,
            number: 0,
        })
    }

    /// The next line, which LF, CRLF or CR ends. One that is too long is cut after
    /// [`MAX_LINE`] bytes or more, and must end the reading.
    #[inline]
    pub(crate) fn next(&mut self) -> io::Result<Option<&[u8]>> {
        loop {
            let (start, rest) = (self.start, &self.buffer[self.start..self.end]);
            let length = match memchr::memchr2(b'\n', b'\r', rest) {
                Some(length) => {
                    let ends_crlf = length == 0 && self.after_return && rest[0] == b'\n';
                    (self.start, self.after_return) = (start + length + 1, rest[length] == b'\r');
                    if ends_crlf {
                        continue;
                    }
                    length
                }
                None if rest.len() <= MAX_LINE && self.refill()? => continue,
                None if self.start == self.end => return Ok(None),
                None => {
                    self.number += 1;
                    return Ok(Some(
                        &self.buffer[std::mem::replace(&mut self.start, self.end)..self.end],
                    ));
                }
            };
            self.number += 1;
            return Ok(Some(&self.buffer[start..start + length]));
        }
    }

    /// False at the end of the file.
    fn refill(&mut self) -> io::Result<bool> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        loop {
            match self.source.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => {
                    return result.inspect(|length| self.end += length).map(|length| length > 0);
                }
            }
        }
    }
}
