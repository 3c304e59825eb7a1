//! Reads text files as people and their editors save them.

mod command_line;
mod encoding;
mod toml_file;

pub use command_line::CommandLine;
pub use encoding::utf8_reader;
pub use toml_file::{Error, MAX_TOML_SIZE, read_toml, read_toml_twice};
