//! The options of `toleo run`, as a rack takes them and hands them to each of its guests.
//!
//! They are read from `run`'s own definition, so a rack takes a new one unless it is named here.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use toleo_launcher::Forward;

use crate::options::RunArgs;
use crate::options::values::directory;

/// The rack has the device, and no guest has the terminal.
const LEFT_OUT: [&str; 4] = ["device", "trust", "tty", "gdb"];
/// These are the device's.
const NOT_HANDED_ON: [&str; 3] = ["dynamic", "reset_log2", "command"];
/// Each guest needs a file of its own, so these name a directory. Each has its files' ending.
const OUTPUTS: [(&str, &str, &str); 5] = [
    ("stats", "json", "figures"),
    ("console", "console", "console"),
    ("record", "trace", "trace"),
    ("dram", "dram", "untrusted DRAM"),
    ("dump", "core", "core, at a kill switch, a panic or a timeout,"),
];

/// The options that were given, each with its value if it has one.
pub struct EachGuest {
    given: Vec<(Arg, Option<OsString>)>,
    pub matches: ArgMatches,
}

fn of_run() -> Vec<Arg> {
    let run = RunArgs::augment_args(Command::new("run"));
    run.get_arguments().filter(|it| !LEFT_OUT.contains(&it.get_id().as_str())).cloned().collect()
}

fn for_a_rack(option: Arg) -> Arg {
    let id = option.get_id().as_str();
    if let Some((_, ending, what)) = OUTPUTS.iter().find(|it| it.0 == id) {
        let help = format!("Write each guest's {what} to DIR/host-N.{ending}");
        return option.value_name("DIR").value_parser(directory).help(help);
    }
    match id {
        "command" => option.required(true).help("The program that every guest runs, after `--`"),
        "name" => option.help("Let `toleo exec` and `toleo fault` find guest N as NAME-N"),
        "label" => option.help("Guest N's name in the stats and in reports is TEXT-N"),
        "forward" => option.help("Add a network, and put this TCP port of guest N's on the host's loopback, as port HOST + N"),
        "balance" => Arg::new("balance")
            .long("balance")
            .action(ArgAction::SetTrue)
            .requires("shared_pool")
            .help("Move the shared pool's blocks to the hosts that are short of memory")
            .help_heading("Pool"),
        "pool" => option.conflicts_with("shared_pool"),
        _ => option,
    }
}

impl Args for EachGuest {
    fn augment_args(rack: Command) -> Command {
        rack.args(of_run().into_iter().map(for_a_rack))
    }

    fn augment_args_for_update(rack: Command) -> Command {
        Self::augment_args(rack)
    }
}

impl FromArgMatches for EachGuest {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for option in of_run() {
            let id = option.get_id().as_str();
            if matches.value_source(id) != Some(ValueSource::CommandLine)
                || NOT_HANDED_ON.contains(&id)
            {
                continue;
            }
            for mut values in matches.get_raw_occurrences(id).into_iter().flatten() {
                let value = values.next().filter(|_| option.get_action().takes_values());
                given.push((option.clone(), value.map(OsStr::to_owned)));
            }
        }
        Ok(Self { given, matches: matches.clone() })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

/// An option's value for one of the guests.
fn own_value(id: &str, value: &OsStr, host: u8) -> OsString {
    if let Some((_, ending, _)) = OUTPUTS.iter().find(|it| it.0 == id) {
        return Path::new(value).join(format!("host-{host}.{ending}")).into();
    }
    match (id, value.to_string_lossy().parse::<Forward>()) {
        ("name" | "label", _) => [value, format!("-{host}").as_ref()].into_iter().collect(),
        ("forward", Ok(port)) => {
            format!("{}:{}", u32::from(port.host) + u32::from(host), port.guest).into()
        }
        _ => value.to_owned(),
    }
}

impl EachGuest {
    /// The words that follow `toleo run` and the device's options.
    pub fn words(&self, host: u8) -> Vec<OsString> {
        let word = |(option, value): &(Arg, Option<OsString>)| {
            let mut word = OsString::from(format!("--{}", option.get_long().unwrap_or_default()));
            if let Some(value) = value {
                word.push("=");
                word.push(own_value(option.get_id().as_str(), value, host));
            }
            word
        };
        let command = self.matches.get_raw("command").into_iter().flatten().map(OsStr::to_owned);
        self.given.iter().map(word).chain(["--".into()]).chain(command).collect()
    }
}
