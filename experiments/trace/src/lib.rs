//! Memory traces: ours, and those of DRAMsim3, Ramulator 1 and 2, and DRAMSys.

mod format;
mod lines;
mod ours;
mod reader;
mod syntax;
mod words;
mod writer;

pub use format::TraceFormat;
pub use lines::MAX_LINE;
pub use ours::Memory;
pub use reader::{Batch, Error, Reader};
pub use writer::Writer;
