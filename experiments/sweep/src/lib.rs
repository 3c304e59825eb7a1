//! Runs a list of cases, on this machine or on Slurm, and does only what is missing.
//!
//! [`read_grid`] makes [`Case`]s from a file, and [`Sweep::run`] runs them.

mod case;
mod error;
mod folder;
mod grid;
mod local;
mod progress;
mod slurm;
mod sweep;

pub use case::{Case, MAX_CASES, MAX_LABEL};
pub use error::Error;
pub use grid::read_grid;
pub use progress::{Failure, Summary};
pub use sweep::{Place, Sweep};
