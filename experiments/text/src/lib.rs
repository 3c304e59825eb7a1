//! Reads text files as people and their editors save them.

mod encoding;
mod toml_file;

pub use encoding::utf8_reader;
pub use toml_file::{Error, MAX_TOML_SIZE, read_toml};
