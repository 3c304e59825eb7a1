//! Where the command's other parts are: the plugin, the guest's programs, and the scripts that build
//! the [images](Images).
//!
//! `make` and the Debian package put them beside the command. After `cargo install` they are built
//! in the cache on first use, from the sources that the command carries.

#[cfg(feature = "carry-sources")]
mod carried;
mod images;

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use anyhow::{Context, Result, ensure};

pub use self::images::Images;

/// The link to `images/`, which tells an installation from any other directory.
const SCRIPTS: &str = "toleo-scripts";

/// The directory that holds the parts, or will.
pub struct Installation {
    directory: PathBuf,
    /// The unpacked sources, if the parts are built from those.
    pub sources: Option<PathBuf>,
}

/// The command's own path, as it was when first asked for. Once a build has replaced the file, the
/// kernel's answer ends in "(deleted)".
pub fn this_program() -> Result<&'static Path> {
    static PATH: LazyLock<Option<PathBuf>> = LazyLock::new(|| env::current_exe().ok());
    PATH.as_deref().context("cannot find the command's own file: mount /proc")
}

/// The cache, by the same rule as in `images/stages/stage.sh`.
pub fn cache_directory() -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let caches = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let cache = variable("TOLEO_CACHE").or(caches.map(|caches| caches.join("toleo")));
    let cache = cache.context("HOME is not set: set TOLEO_CACHE to a directory of yours")?;
    Ok(cache.canonicalize().or_else(|_| std::path::absolute(cache))?)
}

impl Installation {
    /// Finds it, and builds nothing.
    pub fn locate() -> Result<Self> {
        let program = this_program()?;
        let directory = program.parent().context("the program is in no directory")?.to_owned();
        let is_whole = directory.join(SCRIPTS).exists();
        #[cfg(feature = "carry-sources")]
        if !is_whole {
            let sources = carried::directory()?;
            return Ok(Self { directory: sources.join("target/release"), sources: Some(sources) });
        }
        ensure!(
            is_whole,
            "{} is not where 'make' left it: link to it instead, or use 'cargo install' or 'make deb'",
            program.display()
        );
        Ok(Self { directory, sources: None })
    }

    /// Finds it, and builds the parts if this is their first use.
    pub fn ready() -> Result<Self> {
        let this = Self::locate()?;
        if !this.is_built() {
            crate::note("toleo: first use: building the engine and the guest's programs\n");
            this.build(["programs"])?;
        }
        Ok(this)
    }

    pub fn is_built(&self) -> bool {
        self.sources.as_ref().is_none_or(|sources| sources.join(".done").exists())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.join(name)
    }

    /// A file of the sources, by its path in a checkout.
    pub fn source(&self, name: &str) -> Result<PathBuf> {
        let Some(sources) = &self.sources else {
            return Ok(self.path(SCRIPTS).canonicalize()?.with_file_name(name));
        };
        #[cfg(feature = "carry-sources")]
        carried::unpack(sources)?;
        Ok(sources.join(name))
    }

    /// Runs `images/build.sh`, and returns the path that it prints.
    pub fn build(&self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<PathBuf> {
        let mut command = Command::new(self.source("images/build.sh")?);
        command.stdin(Stdio::null());
        command.arg("--programs").arg(self.path("toleo-programs")).args(words);
        let output = command.stderr(Stdio::inherit()).output().context("cannot run build.sh")?;
        ensure!(output.status.success(), "the build failed: 'toleo doctor' checks this host");
        Ok(Path::new(OsStr::from_bytes(output.stdout.trim_ascii_end())).to_owned())
    }
}
