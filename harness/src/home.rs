//! A user's directory, with `toleo` on the path.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use tempfile::TempDir;

use crate::{checkers, toleo};

/// An empty directory with an awkward name.
pub struct Home(TempDir);

impl Home {
    /// A new one.
    pub fn create() -> Self {
        Self(TempDir::with_prefix("a b,c é").expect("a temporary directory can be made"))
    }

    /// Its path.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Writes a file, and the directories that lead to it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        path.parent().into_iter().try_for_each(fs::create_dir_all).expect("the home is ours");
        fs::write(path, content).expect("the home is ours");
    }

    /// Reads a file.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// A program that starts here, with no input.
    pub fn command(&self, program: &str) -> Command {
        let (ours, rest) = (toleo().with_file_name(""), env::var_os("PATH").unwrap_or_default());
        let path = env::join_paths([ours].into_iter().chain(env::split_paths(&rest)));
        let mut command = Command::new(program);
        command.current_dir(self.path()).stdin(Stdio::null()).envs(checkers());
        command.env("PATH", path.expect("the checkout's path has no colon"));
        command
    }

    /// Runs a script that stops at its first failure. Returns the exit code, and stdout followed
    /// by stderr, without a build's progress.
    pub fn shell(&self, script: &str) -> (i32, String) {
        let output = self.command("bash").args(["-eo", "pipefail", "-c", script]).output();
        let output = output.expect("bash starts");
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let lines = text.split_inclusive('\n').filter(|line| !line.starts_with("images: "));
        (output.status.code().expect("no signal ends it"), lines.collect())
    }

    /// Runs `toleo` with these words of the shell's.
    pub fn toleo(&self, words: &str) -> (i32, String) {
        self.shell(&format!("toleo {words}"))
    }
}
