use std::fmt::Debug;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::OnceLock;

use toleo_trace::*;

structs! {
    Memory { local_bytes: u64, pool: Range<u64> }
    Batch { steps: Vec<toleo_stats::Step>, written: Vec<toleo_stats::Step>, clocks: Vec<u64> }
}

enums! {
    TraceFormat { RamulatorUnfiltered, RamulatorLoadStore, RamulatorReadWrite, Dramsys }
}

traits! {
    Memory: Clone, Debug, Eq;
    Batch: Default;
}

const_functions! {
    Reader::memory(this: &Reader) -> Option<&Memory>;
}

functions! {
    Reader::doubtful_read(this: &Reader) -> Arc<OnceLock<String>>;
    Reader::batches(this: Reader) -> impl Iterator<Item = Result<Batch, Error>>;
    Writer::with_memory(sink: Vec<u8>, gzip: bool, cpus: usize, memory: Option<Memory>)
        -> io::Result<Writer<Vec<u8>>>;
}
