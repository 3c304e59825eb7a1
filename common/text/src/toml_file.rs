//! TOML files that people write.

use std::fs::File;
use std::io::{self, Read};
use std::mem;
use std::path::{Path, PathBuf};

use serde::de::{DeserializeOwned, IgnoredAny};
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use crate::utf8_reader;

/// The most bytes that a TOML file may have, counted in UTF-8.
pub const MAX_TOML_SIZE: u64 = 1 << 20;

/// Why a TOML file was refused.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It cannot be opened or read.
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// It is over [`MAX_TOML_SIZE`].
    #[error("{} is over the limit of 1 MiB for a TOML file: check the name, or split it", .0.display())]
    TooLarge(PathBuf),
    /// It says something that was not expected.
    #[error("{}:{line}: {message}", path.display())]
    Invalid {
        /// The file.
        path: PathBuf,
        /// The line, from 1.
        line: usize,
        /// What is wrong, and what was expected.
        message: String,
    },
}

/// A byte's offset, and what is wrong there.
struct Fault(usize, String);

impl From<toml::de::Error> for Fault {
    fn from(error: toml::de::Error) -> Self {
        Self(error.span().map_or(0, |span| span.start), error.message().to_owned())
    }
}

/// Reads a TOML file of at most [`MAX_TOML_SIZE`], in UTF-8 or UTF-16 and with any line ends.
///
/// Every key reaches `T` in lower case, so a format keeps its users' own names in values.
///
/// # Errors
///
/// If the file is unreadable, too large, no TOML, or no `T`.
pub fn read_toml<T: DeserializeOwned>(path: impl AsRef<Path>) -> Result<T, Error> {
    read_toml_twice::<T, IgnoredAny>(path).map(|both| both.0)
}

/// The same as two types, from one reading of the file, which may be a pipe.
///
/// # Errors
///
/// As for [`read_toml`].
pub fn read_toml_twice<T: DeserializeOwned, U: DeserializeOwned>(
    path: impl AsRef<Path>,
) -> Result<(T, U), Error> {
    let (path, mut bytes) = (path.as_ref(), Vec::new());
    File::open(path)
        .and_then(utf8_reader)
        .and_then(|reader| reader.take(MAX_TOML_SIZE + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::Unreadable { path: path.to_owned(), cause })?;
    if bytes.len() as u64 > MAX_TOML_SIZE {
        return Err(Error::TooLarge(path.to_owned()));
    }
    let bytes = with_line_feeds(&bytes);
    let both = parse(&bytes).and_then(|first| Ok((first, parse(&bytes)?)));
    both.map_err(|Fault(offset, message)| Error::Invalid {
        path: path.to_owned(),
        line: 1 + bytes.iter().take(offset).filter(|&&byte| byte == b'\n').count(),
        message,
    })
}

/// Turns CR LF and CR into LF, also within strings of several lines.
fn with_line_feeds(bytes: &[u8]) -> Vec<u8> {
    let ends_line = |index: usize| bytes.get(index + 1) != Some(&b'\n');
    let convert = |(index, &byte)| match byte {
        b'\r' => ends_line(index).then_some(b'\n'),
        _ => Some(byte),
    };
    bytes.iter().enumerate().filter_map(convert).collect()
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Fault> {
    let text = std::str::from_utf8(bytes).map_err(|error| {
        Fault(error.valid_up_to(), "expected UTF-8 or UTF-16: save the file as UTF-8".to_owned())
    })?;
    let mut table = DeTable::parse(text)?;
    fold_keys(table.get_mut())?;
    Ok(T::deserialize(Deserializer::from(table))?)
}

/// The parser limits nesting, and with it this recursion.
fn fold_keys(table: &mut DeTable<'_>) -> Result<(), Fault> {
    for (key, mut value) in mem::take(table) {
        fold_keys_within(value.get_mut())?;
        let (span, name) = (key.span(), key.get_ref().to_ascii_lowercase());
        if let Some((other, _)) = table.get_key_value(name.as_str()) {
            let message = format!("expected `{name}` once: letter case does not tell keys apart");
            return Err(Fault(span.start.max(other.span().start), message));
        }
        table.insert(Spanned::new(span, name.into()), value);
    }
    Ok(())
}

fn fold_keys_within(value: &mut DeValue<'_>) -> Result<(), Fault> {
    match value {
        DeValue::Table(table) => fold_keys(table),
        DeValue::Array(items) => {
            items.iter_mut().try_for_each(|item| fold_keys_within(item.get_mut()))
        }
        _ => Ok(()),
    }
}
