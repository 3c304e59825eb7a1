//! The modelled machine, with no I/O. It has two clients: the guest's clock, which feeds a
//! [`Timeline`] while the guest runs, and the cost model, which gives a [`Machine`] a sample.
//!
//! An instruction goes through three parts. A [`Pipeline`] times it as if memory had no latency, and
//! tells which misses wait for which. A [`Classifier`] finds what the caches of metadata make of each
//! miss. The [`Machine`] then times the misses on the buses, under one [`Scheme`].
//!
//! This crate joins the parts of one installation. Programs use it through `toleo-model`, and only
//! the paths of that crate are promised to stay.

mod access;
mod front;
mod machine;
mod parameters;
mod pipeline;
mod pool;
mod schemes;
mod timeline;

pub use access::{Access, Fill, Gap, Kind, Pace};
pub use front::{Classifier, FrontEnd, Usage, Versions};
pub use machine::{Machine, Measures, Origin, Scale};
pub use parameters::Parameters;
pub use pipeline::{Code, Ending, Operation, Pipeline, Register};
pub use pool::{Placement, PoolStart};
pub use schemes::{SCHEMES, Scheme, scheme_named};
pub use timeline::{Formats, Timeline};
