use std::io;
use std::io::Read;
use std::path::Path;
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use toleo_text::*;

constants! {
    MAX_TOML_SIZE: u64;
}

structs! {
    CommandLine { 0: Vec<String> }
}

enums! {
    Error { Unreadable { path: PathBuf, cause: io::Error }, TooLarge { 0: PathBuf }, Invalid {
        path: PathBuf, line: usize, message: String } }
}

traits! {
    CommandLine: DeserializeOwned;
    Error: std::error::Error;
}

functions! {
    utf8_reader(source: impl Read) -> io::Result<impl Read>;
    read_toml(path: impl AsRef<Path>) -> Result<u64, Error>;
}
