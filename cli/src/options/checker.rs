//! Reads the words that another `toleo` is to get, and refuses what it would refuse.

use std::ffi::OsString;

use clap::{CommandFactory, FromArgMatches};
use toleo_files::Files;
use toleo_launcher::{Guest, Usage};

use super::{ReplayArgs, RunArgs};

#[derive(clap::Parser)]
#[command(name = "toleo", no_binary_name = true)]
enum Case {
    Run(Box<RunArgs>),
    Replay(ReplayArgs),
}

/// What the words ask for.
pub enum Checked {
    Run(Box<Guest>),
    Replay,
}

pub struct Checker(clap::Command);

impl Checker {
    pub fn new() -> Self {
        Self(Case::command())
    }

    /// A subcommand's long options, without their dashes.
    pub fn options_of(&self, subcommand: &str) -> Vec<String> {
        let found = self.0.find_subcommand(subcommand).into_iter();
        let arguments = found.flat_map(clap::Command::get_arguments);
        arguments.filter_map(|argument| argument.get_long().map(str::to_owned)).collect()
    }

    /// `words` start with the subcommand. Also returns the files that they name.
    pub fn parse(
        &mut self,
        words: impl IntoIterator<Item = OsString>,
    ) -> Result<(Checked, Files), Usage> {
        let matches = self.0.try_get_matches_from_mut(words);
        let parsed = matches.and_then(|matches| Case::from_arg_matches(&matches));
        let case = parsed.map_err(|error| {
            // The advice after clap's first paragraph is about the command line.
            let text = error.to_string();
            let cause = text.trim_start_matches("error: ").split("\n\n").next();
            Usage(cause.unwrap_or_default().to_owned())
        })?;
        Ok(match case {
            Case::Run(run) => {
                let guest = run.guest()?;
                let files = run.files(&guest);
                (Checked::Run(Box::new(guest)), files)
            }
            Case::Replay(replay) => (Checked::Replay, replay.all_files()?),
        })
    }
}
