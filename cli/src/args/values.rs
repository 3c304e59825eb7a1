//! Checks of single values.

use std::path::PathBuf;
use std::time::Duration;

use toleo_abi::LINE_SIZE;
use toleo_engine::LLC_SET_SIZE;

use crate::size::Size;

pub fn memory(text: &str) -> Result<Size, String> {
    let size: Size = text.parse()?;
    let fits = ((128 << 20)..=(128 << 30)).contains(&size.0) && size.0 % (1 << 20) == 0;
    fits.then_some(size).ok_or_else(|| "give a whole number of MiB from 128M to 128G".to_owned())
}

pub fn llc(text: &str) -> Result<Size, String> {
    let size: Size = text.parse()?;
    let fits = ((16 << 10)..=(1 << 30)).contains(&size.0) && size.0 % LLC_SET_SIZE == 0;
    fits.then_some(size).ok_or_else(|| "give a whole number of KiB from 16K to 1G".to_owned())
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| *seconds > 0.0 && *seconds <= 1e9);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| "give a number of seconds above 0".to_owned())
}

pub fn directory(text: &str) -> Result<PathBuf, String> {
    match std::fs::canonicalize(text).map_err(|error| error.to_string())? {
        path if path.parent().is_none() => Err("name a directory below /".to_owned()),
        path if path.is_dir() => Ok(path),
        _ => Err("it is not a directory".to_owned()),
    }
}

pub fn kernel_tree(text: &str) -> Result<PathBuf, String> {
    match directory(text)? {
        tree if !tree.join("Kconfig").is_file() || !tree.join("rust/kernel").is_dir() => {
            Err("name the top of a Linux source tree that has rust/".to_owned())
        }
        tree if tree.join(".config").exists() => {
            Err("the tree has been configured in place, and kbuild builds elsewhere only from a clean one: \
                 save its .config and run 'make mrproper', or use a 'git worktree'".to_owned())
        }
        tree => Ok(tree),
    }
}

pub fn driver_tree(text: &str) -> Result<PathBuf, String> {
    let tree = directory(text)?;
    let has_rules = ["Kbuild", "Makefile"].iter().any(|name| tree.join(name).is_file());
    has_rules
        .then_some(tree)
        .ok_or_else(|| "name a module's source, with its Kbuild file".to_owned())
}

pub fn fragment(text: &str) -> Result<PathBuf, String> {
    match std::fs::metadata(text).map_err(|error| error.to_string())? {
        file if file.is_file() && file.len() <= 1 << 20 => Ok(text.into()),
        _ => Err("name a file of CONFIG_ lines, of at most 1 MiB".to_owned()),
    }
}

pub fn marker(text: &str) -> Result<String, String> {
    (1..=LINE_SIZE)
        .contains(&text.len())
        .then(|| text.to_owned())
        .ok_or_else(|| format!("give 1 to {LINE_SIZE} bytes"))
}
