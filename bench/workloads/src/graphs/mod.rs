//! Kernels of the GAP benchmark suite.

mod bfs;
mod kronecker;
mod pr;
mod road;
mod sssp;

pub use bfs::Bfs;
pub use pr::PageRank;
pub use sssp::Sssp;

/// A graph's size, and how much work is done on it.
#[derive(Clone, Copy)]
pub struct Size {
    /// The graph has 2^`scale` vertices.
    scale: u32,
    /// Searches, or iterations of PageRank.
    rounds: usize,
}

#[cfg(test)]
const TINY: Size = Size { scale: 10, rounds: 4 };
