//! A module for each subcommand. Its `run` returns the exit code, and only `main` calls it.

pub mod cache;
pub mod convert;
pub mod device;
pub mod doctor;
pub mod eval;
pub mod exec;
pub mod fault;
pub mod kconfig;
pub mod manual;
pub mod rack;
pub mod replay;
pub mod report;
pub mod run;
pub mod schema;
pub mod sources;
pub mod sweep;
pub mod test;
pub mod top;
