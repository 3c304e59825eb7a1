//! A whole zstd file over `ruzstd`, which decodes one frame and leaves its checksum to the caller.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// The bytes that are decoded at a time.
const STRIDE: usize = 256 << 10;

pub(crate) struct ZstdReader<R> {
    source: R,
    /// `None` between frames.
    frame: Option<FrameDecoder>,
    max_window: u64,
}

fn damaged(why: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

/// The decoder's own messages list its internals.
fn explain(error: FrameDecoderError) -> io::Error {
    damaged(match error {
        FrameDecoderError::DictNotProvided { .. } => "the zstd data need a dictionary",
        _ => "the zstd data are damaged or cut short",
    })
}

impl<R: BufRead> ZstdReader<R> {
    pub(crate) const fn new(source: R, max_window: u64) -> Self {
        Self { source, frame: None, max_window }
    }

    /// The next frame that has data. `None` at the end of the file.
    fn next_frame(&mut self) -> io::Result<Option<FrameDecoder>> {
        while !self.source.fill_buf()?.is_empty() {
            let mut frame = FrameDecoder::new();
            match frame.init(&mut self.source) {
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => {
                    let mut skipped = self.source.by_ref().take(length.into());
                    if io::copy(&mut skipped, &mut io::sink())? < length.into() {
                        return Err(damaged("the zstd data are cut short"));
                    }
                }
                result => return result.map(|()| Some(frame)).map_err(explain),
            }
        }
        Ok(None)
    }

    /// Decodes until there is more than the window, which the decoder keeps, or the frame ends.
    fn decode(&mut self, frame: &mut FrameDecoder) -> io::Result<()> {
        let mut kept = 0;
        while frame.can_collect() == 0 && !frame.is_finished() {
            if kept > self.max_window {
                return Err(damaged("the zstd window is over the limit of 2 GiB"));
            }
            let stride = BlockDecodingStrategy::UptoBytes(STRIDE);
            frame.decode_blocks(&mut self.source, stride).map_err(explain)?;
            kept += STRIDE as u64;
        }
        Ok(())
    }
}

impl<R: BufRead> Read for ZstdReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let frame = self.frame.take().map_or_else(|| self.next_frame(), |it| Ok(Some(it)));
            let Some(mut frame) = frame? else { return Ok(0) };
            self.decode(&mut frame)?;
            if frame.can_collect() > 0 {
                return self.frame.insert(frame).read(buffer);
            }
            let stored = frame.get_checksum_from_data();
            if stored.is_some() && stored != frame.get_calculated_checksum() {
                return Err(damaged("the zstd checksum is wrong"));
            }
        }
    }
}
