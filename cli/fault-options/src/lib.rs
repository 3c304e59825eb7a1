//! A fault on the command line, as `toleo fault` and `toleoctl fault` both take it.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use toleo_wire::fault::{Fault, Kind, LOGS};

/// The kind of a fault, and its options.
#[derive(Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub struct FaultOptions {
    /// What goes wrong
    #[arg(value_parser = kind(), ignore_case = true)]
    kind: Kind,
    /// For event and pool-event: use only this log
    #[arg(long, value_parser = LOGS)]
    log: Option<String>,
    /// For event and pool-event: add this many records to a log, up to 1000. Toleo's logs hold 32
    #[arg(long, value_name = "N")]
    count: Option<u16>,
    /// For version-error and pool-poison: the number of the page frame, in decimal or after 0x. By
    /// default it is the page that was written last, or the first of the pool
    #[arg(long, value_name = "PFN", value_parser = frame)]
    frame: Option<u64>,
    /// For pool-aer: make the error one that cannot be corrected
    #[arg(long)]
    uncorrectable: bool,
}

impl From<FaultOptions> for Fault {
    fn from(FaultOptions { kind, log, count, frame, uncorrectable }: FaultOptions) -> Self {
        let mut fault = Self::new(kind);
        (fault.log, fault.count, fault.frame) = (log, count, frame);
        fault.uncorrectable = uncorrectable;
        fault
    }
}

fn kind() -> impl TypedValueParser<Value = Kind> {
    let value = |kind: &Kind| PossibleValue::new(kind.name()).help(kind.description());
    PossibleValuesParser::new(Kind::ALL.iter().map(value)).try_map(|name| {
        let found = Kind::ALL.iter().find(|kind| kind.name().eq_ignore_ascii_case(&name));
        found.copied().ok_or("no such fault")
    })
}

fn frame(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_lowercase();
    let (digits, radix) = text.strip_prefix("0x").map_or((&*text, 10), |digits| (digits, 16));
    u64::from_str_radix(digits, radix).or(Err("give a frame's number, such as 4660 or 0x1234"))
}
