use std::fmt::Debug;
use std::fmt::Display;
use std::io;
use std::path::Path;
use std::path::PathBuf;

use toleo_report::*;

constants! {
    MAX_FILE_SIZE: u64;
    MAX_RUNS: usize;
}

structs! {
    Comparison { rows: Vec<Row> }
    Row { figure: &'static str, basis: Basis, ours: Option<f64>, paper: Claim, unit: Unit,
        workloads: usize }
    Outputs { html: Option<PathBuf>, csv: Option<PathBuf>, svg: Option<PathBuf> }
    Run {}
}

enums! {
    Error { Refused { path: PathBuf, why: String }, Write { path: PathBuf, cause: io::Error }, Chart
        { 0: String } }
    Basis { Counted, Modelled }
    Claim { About { 0: f64 }, Between { 0: f64, 1: f64 }, Below { 0: f64 } }
    Unit { Count, Plain, Bytes, Percent, Ratio, Times, Gigabytes, Seconds, Nanoseconds }
}

traits! {
    Comparison: Clone, Debug, PartialEq, Display;
    Row: Clone, Debug, PartialEq;
    Error: std::error::Error;
    Basis: Copy, Debug, Eq, Display;
    Outputs: Clone, Debug, Default;
    Claim: Copy, Debug, PartialEq;
    Run: Debug;
    Unit: Copy, Debug, Eq;
}

functions! {
    comparison(runs: &[Run]) -> Comparison;
    Error::is_usage(this: &Error) -> bool;
    load(inputs: &[impl AsRef<Path>]) -> Result<Vec<Run>, Error>;
    write(runs: &[Run], outputs: &Outputs) -> Result<(), Error>;
    Claim::upper(this: Claim) -> f64;
    Claim::show(this: Claim, unit: Unit) -> String;
    Run::name(this: &Run) -> &str;
    Run::path(this: &Run) -> &Path;
    Run::passed(this: &Run) -> bool;
    Run::is_variant(this: &Run) -> bool;
    Unit::show(this: Unit, value: f64) -> String;
    Unit::show_or_dash(this: Unit, value: Option<f64>) -> String;
}
