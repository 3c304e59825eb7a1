use std::fmt::Debug;
use std::io;
use std::io::Read;

use toleo_trace::*;

constants! {
    MAX_LINE: usize;
}

structs! {
    Reader {}
    Writer<Vec<u8>> {}
}

enums! {
    Error { BadLine { number: u64, expected: String, found: String }, Unreadable { number: u64,
        cause: io::Error } }
    TraceFormat { Toleo { cpus: usize }, Dramsim3, RamulatorMemory, RamulatorCpu }
}

traits! {
    Error: std::error::Error;
    TraceFormat: Copy, Debug, Eq;
}

const_functions! {
    Reader::format(this: &Reader) -> Option<TraceFormat>;
    TraceFormat::name(this: TraceFormat) -> &'static str;
}

functions! {
    Reader::new(source: impl Read + Send + 'static) -> Result<Reader, Error>;
    Reader::into_batches(this: Reader) -> impl Iterator<Item = Result<Vec<toleo_engine::Step>,
        Error>>;
    Writer::new(sink: Vec<u8>, gzip: bool, cpus: usize) -> io::Result<Writer<Vec<u8>>>;
    Writer::write(this: &mut Writer<Vec<u8>>, step: toleo_engine::Step) -> io::Result<()>;
    Writer::finish(this: Writer<Vec<u8>>) -> io::Result<()>;
}
