//! Traces of the traffic below the last-level cache: ours, DRAMsim3's and Ramulator's two.

mod lines;
mod reader;
mod syntax;
mod writer;

pub use lines::MAX_LINE;
pub use reader::{Error, Reader};
pub use syntax::TraceFormat;
pub use writer::Writer;
