//! Where the command's other parts are: the plugin, the guest's programs, and the scripts that build
//! the images.
//!
//! `make`, the Debian package and the archive put them beside the command. After `cargo install`
//! they are built in the cache on first use, from the sources that the command carries.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::host::note;

/// The link to `images/`, which tells an installation from any other directory.
const SCRIPTS: &str = "toleo-scripts";

/// The directory that holds the parts, or will.
pub struct Installation {
    /// The command.
    pub program: PathBuf,
    directory: PathBuf,
    /// The unpacked sources, if the parts are built from those.
    pub sources: Option<PathBuf>,
}

/// The cache, by the same rule as in `images/stages/stage.sh`.
pub fn cache_directory() -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let caches = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let cache = variable("TOLEO_CACHE").or(caches.map(|caches| caches.join("toleo")));
    let cache = cache.context("HOME is not set: set TOLEO_CACHE to a directory of yours")?;
    Ok(cache.canonicalize().or_else(|_| std::path::absolute(cache))?)
}

/// Asks a command where the sources that it carries go.
fn carried_by(program: &Path, words: &[&str]) -> Result<PathBuf> {
    let output = Command::new(program).arg("sources").args(words).stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {}", program.display()))?;
    let why = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", why.trim().trim_start_matches("toleo: "));
    Ok(OsStr::from_bytes(&output.stdout).into())
}

impl Installation {
    /// That of the command that `TOLEO` names, or else of `toleo` on the path.
    pub fn find() -> Result<Self> {
        let named = env::var_os("TOLEO").filter(|it| !it.is_empty()).map(PathBuf::from);
        let path = env::var_os("PATH").unwrap_or_default();
        let mut on_path = env::split_paths(&path).map(|directory| directory.join("toleo"));
        let program = named.or_else(|| on_path.find(|program| program.is_file()));
        Self::of(&program.context("toleo is not on the path: install it, or name it in TOLEO")?)
    }

    /// That of this command. Nothing is built.
    pub fn of(program: &Path) -> Result<Self> {
        let program = (program.canonicalize())
            .with_context(|| format!("cannot find the command {}", program.display()))?;
        if program.with_file_name(SCRIPTS).exists() {
            return Ok(Self { directory: program.with_file_name(""), program, sources: None });
        }
        let sources = carried_by(&program, &[])?;
        Ok(Self { program, directory: sources.join("target/release"), sources: Some(sources) })
    }

    /// Builds the parts if this is their first use.
    pub fn ready(&self) -> Result<&Self> {
        if !self.is_built() {
            note("toleo: first use: building the engine and the guest's programs\n");
            self.build(["programs"])?;
        }
        Ok(self)
    }

    /// Whether the parts are there.
    pub fn is_built(&self) -> bool {
        self.sources.as_ref().is_none_or(|sources| sources.join(".done").exists())
    }

    /// Where a part is, or will be.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.join(name)
    }

    /// A file of the sources, by its path in a checkout.
    pub fn source(&self, name: &str) -> Result<PathBuf> {
        let Some(sources) = &self.sources else {
            return Ok(self.path(SCRIPTS).canonicalize()?.with_file_name(name));
        };
        if !sources.join("Cargo.toml").exists() {
            carried_by(&self.program, &["--unpack"])?;
        }
        Ok(sources.join(name))
    }

    /// Runs `images/build.sh`, and returns the path that it prints.
    pub fn build(&self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<PathBuf> {
        let mut command = Command::new(self.source("images/build.sh")?);
        command.stdin(Stdio::null());
        command.arg("--programs").arg(self.path("toleo-programs")).args(words);
        let output = command.stderr(Stdio::inherit()).output();
        let output = output.context("this needs a build, which takes a Debian host with bash")?;
        ensure!(output.status.success(), "the build failed: 'toleo doctor' checks this host");
        Ok(Path::new(OsStr::from_bytes(output.stdout.trim_ascii_end())).to_owned())
    }
}
