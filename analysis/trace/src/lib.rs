//! Memory traces: ours, and those of DRAMsim3, Ramulator 1 and 2, DRAMSys and Valgrind's Lackey.

mod compression;
mod export;
mod format;
mod lackey;
mod lines;
mod ours;
mod reader;
mod shown;
mod syntax;
mod words;
mod writer;
mod zstd;

pub use export::{Exported, Exporter, Target};
pub use format::TraceFormat;
pub use lines::MAX_LINE;
pub use ours::Memory;
pub use reader::{Batch, Error, Reader};
pub use writer::Writer;
