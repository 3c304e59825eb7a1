//! A command, as a TOML file gives it.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, SeqAccess, Visitor};

/// A program and its arguments. A string stands for `sh -c STRING`.
pub struct CommandLine(pub Vec<String>);

impl<'de> Deserialize<'de> for CommandLine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(CommandVisitor)
    }
}

struct CommandVisitor;

impl<'de> Visitor<'de> for CommandVisitor {
    type Value = CommandLine;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string for the shell, or a list of strings")
    }

    fn visit_str<E: Error>(self, line: &str) -> Result<CommandLine, E> {
        if line.trim().is_empty() {
            return Err(E::custom("expected a command, and the string is empty"));
        }
        Ok(CommandLine(["sh", "-c", line].map(str::to_owned).into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut words: A) -> Result<CommandLine, A::Error> {
        let words = std::iter::from_fn(|| words.next_element().transpose());
        match words.collect::<Result<Vec<String>, _>>()? {
            words if words.is_empty() => Err(Error::custom("expected a program in the list")),
            words => Ok(CommandLine(words)),
        }
    }
}
