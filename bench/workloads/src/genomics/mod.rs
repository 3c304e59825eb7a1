//! Kernels of GenomicsBench.

mod aligners;
mod bsw;
mod chain;
mod dbg;
mod dna;
mod fm_index;
mod fmi;
mod pileup;

pub use aligners::{Aligner, Bwa, Minimap2};
pub use bsw::Bsw;
pub use chain::Chain;
pub use dbg::Dbg;
pub use fmi::Fmi;
pub use pileup::Pileup;

/// A check that would cost as much as the work is made on one item in this many.
const SAMPLE_STRIDE: usize = 64;
