//! Finds a program, in the toolbox or on `PATH`.

use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

const LIBRARIES: &str = "usr/lib/x86_64-linux-gnu";
const LOADER: &str = "usr/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2";
/// Linux's own limit.
const MAX_LINKS: usize = 40;

/// Follows a file's symbolic links, with `root` as the root of the absolute ones.
fn resolve(root: &Path, file: &str) -> Option<PathBuf> {
    let mut path = root.join(file);
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return path.is_file().then_some(path) };
        path = match target.strip_prefix("/") {
            Ok(inside) => root.join(inside),
            Err(_) => path.parent()?.join(target),
        };
    }
    None
}

/// The words that start the program `name`, which is also its Debian package's name.
pub fn command_line(name: &str, toolbox: Option<&Path>) -> Result<Vec<OsString>> {
    let Some(toolbox) = toolbox else {
        let directories = env::var_os("PATH").unwrap_or_default();
        let mut candidates = env::split_paths(&directories).map(|directory| directory.join(name));
        let program = candidates.find(|path| path.is_file()).with_context(|| {
            format!("{name} is not on PATH: pass --toolbox DIR, or install the package {name}")
        })?;
        return Ok(vec![path::absolute(program)?.into()]);
    };
    let root = path::absolute(toolbox)?;
    let find = |file: &str| {
        resolve(&root, file).with_context(|| {
            let root = root.display();
            format!("the toolbox {root} has no {file}: run `make`, and pass the one that it builds")
        })
    };
    Ok(vec![
        find(LOADER)?.into(),
        "--library-path".into(),
        root.join(LIBRARIES).into(),
        // redis-server is a link to redis-check-rdb, which does what its name says.
        "--argv0".into(),
        name.into(),
        find(&format!("usr/bin/{name}"))?.into(),
    ])
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn links_are_followed_inside_the_toolbox() {
        let root = tempfile::tempdir().unwrap();
        let bin = root.path().join("usr/bin");
        fs::create_dir_all(&bin).unwrap();
        fs::write(bin.join("real"), "").unwrap();
        symlink("real", bin.join("relative")).unwrap();
        symlink("/usr/bin/relative", bin.join("absolute")).unwrap();
        symlink("loop", bin.join("loop")).unwrap();
        assert_eq!(resolve(root.path(), "usr/bin/absolute"), Some(bin.join("real")));
        assert_eq!(resolve(root.path(), "usr/bin/loop"), None);
    }

    #[test]
    fn a_missing_program_comes_with_its_remedy() {
        let empty = tempfile::tempdir().unwrap();
        let error = |toolbox| command_line("no-such-database", toolbox).unwrap_err().to_string();
        assert!(error(None).contains("--toolbox"));
        assert!(error(Some(empty.path())).contains("run `make`"));
    }
}
