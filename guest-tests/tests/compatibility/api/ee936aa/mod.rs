//! The public paths that release ee936aa added, listed from what `rustdoc` saw in its crates.

mod abi;
mod bench;
mod caches;
mod engine;
mod framing;
mod guest_tests;
mod harness;
mod launcher;
mod link;
mod model;
mod report;
mod server;
mod spdm;
mod stats;
mod text;
mod toleoctl;
mod trace;
mod trip;
mod wire;
