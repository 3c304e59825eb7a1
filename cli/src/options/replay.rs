//! The options of `toleo replay`.

use std::path::{Path, PathBuf};

use toleo_files::Files;
use toleo_launcher::Usage;
use toleo_launcher::host::Size;

use super::{PresetArg, StoreArgs, values};

#[derive(clap::Args)]
#[command(override_usage = "toleo replay [OPTIONS] <TRACE>")]
pub struct ReplayArgs {
    /// A trace of `toleo run --record`, DRAMsim3, Ramulator 1 or 2, DRAMSys or Valgrind's Lackey:
    /// plain, gzip, xz or zstd; - for standard input
    #[arg(required_unless_present = "model")]
    trace: Option<PathBuf>,
    /// The trace has every access, not only the misses: send it through an LLC of this size, from 16K to 1G
    #[arg(long, value_name = "SIZE", value_parser = values::llc)]
    pub llc: Option<Size>,
    /// Change the cost model's parameters as this TOML file says
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    model: Option<Option<PathBuf>>,
    #[command(flatten)]
    pub preset: PresetArg,
    /// Also estimate Toleo's overhead under each --preset, and with other version caches and links
    #[arg(long)]
    pub study: bool,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// The replay's name in the stats and in reports
    #[arg(long, value_name = "TEXT")]
    pub label: Option<String>,
    /// Print no summary
    #[arg(long, short)]
    pub quiet: bool,
    #[command(flatten)]
    pub store: StoreArgs,
}

impl ReplayArgs {
    /// All that a replay with these options reads and writes.
    pub fn all_files(&self) -> Result<Files, Usage> {
        let ((trace, model), mut files) = (self.files()?, Files::default());
        files.reads("the trace", [crate::trace::file(trace)]);
        files.reads("--model", model);
        files.writes("--stats", &self.stats);
        Ok(files)
    }

    /// The trace and the model's file. A bare `--model` takes the trace for its own if that is next.
    pub fn files(&self) -> Result<(&Path, Option<&Path>), Usage> {
        let is_toml =
            |path: &Path| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"));
        match (self.trace.as_deref(), self.model.as_ref().and_then(Option::as_deref)) {
            (Some(trace), model) => Ok((trace, model)),
            (None, Some(trace)) if !is_toml(trace) => Ok((trace, None)),
            _ => Err(Usage("name a trace: toleo replay TRACE [--model [FILE]]".to_owned())),
        }
    }
}
