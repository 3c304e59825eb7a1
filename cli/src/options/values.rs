//! Checks of single values.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use toleo_launcher::host::Size;
use toleo_launcher::{Choice, Disk, DiskFormat, limits};

pub fn choice<T: Choice + Send + Sync>() -> impl TypedValueParser<Value = T> {
    let values = T::ALL.iter().map(|&(_, name, help)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(values).try_map(|name| {
        T::ALL.iter().find(|known| known.1 == name).map(|known| known.0).ok_or("no such value")
    })
}

fn size(text: &str, check: fn(u64) -> Result<(), String>) -> Result<Size, String> {
    text.parse().and_then(|size: Size| check(size.0).map(|()| size))
}

pub fn memory(text: &str) -> Result<Size, String> {
    size(text, limits::memory)
}

pub fn pool(text: &str) -> Result<Size, String> {
    size(text, limits::pool)
}

pub fn llc(text: &str) -> Result<Size, String> {
    size(text, limits::llc)
}

pub fn swap(text: &str) -> Result<Size, String> {
    size(text, limits::swap)
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().unwrap_or(f64::NAN);
    limits::seconds(seconds).map(|()| Duration::from_secs_f64(seconds))
}

pub fn directory(text: &str) -> Result<PathBuf, String> {
    match std::fs::canonicalize(text).map_err(|error| error.to_string())? {
        path if path.parent().is_none() => Err("name a directory below /".to_owned()),
        path if path.is_dir() => Ok(path),
        _ => Err("it is not a directory".to_owned()),
    }
}

pub fn root(text: &str) -> Result<PathBuf, String> {
    match std::fs::canonicalize(text).map_err(|error| error.to_string())? {
        path if path.is_dir() => Ok(path),
        _ => Err("it is not a directory: unpack an image first".to_owned()),
    }
}

/// The words after the path may come in any order.
pub fn disk(mut text: &str) -> Result<(Disk, Option<DiskFormat>), String> {
    let (mut read_only, mut format) = (false, None);
    while let Some((rest, word)) = text.rsplit_once(',') {
        match word {
            "ro" if !read_only => read_only = true,
            "raw" if format.is_none() => format = Some(DiskFormat::Raw),
            "qcow2" if format.is_none() => format = Some(DiskFormat::Qcow2),
            _ => break,
        }
        text = rest;
    }
    let disk = Disk { path: text.into(), read_only };
    let hint =
        if text.contains(',') { ". After the path may come ,ro and ,raw or ,qcow2" } else { "" };
    disk.path.metadata().map(|_| (disk, format)).map_err(|error| format!("{error}{hint}"))
}

const IMAGE: &str = "arch/x86/boot/bzImage";

pub fn kernel_build(text: &str) -> Result<PathBuf, String> {
    match directory(text)? {
        build if build.join(".config").is_file() && build.join(IMAGE).is_file() => Ok(build),
        _ => Err(format!(
            "it has no .config and {IMAGE}: build it, or give its source to --kernel-tree"
        )),
    }
}

pub fn kernel_tree(text: &str) -> Result<PathBuf, String> {
    match directory(text)? {
        tree if tree.join(IMAGE).exists() => Err("it is built already: boot it with --kernel-build".to_owned()),
        tree if !tree.join("Kconfig").is_file() || !["arch", "rust"].iter().any(|it| tree.join(it).is_dir()) => {
            Err("name the top of a Linux source tree".to_owned())
        }
        tree if tree.join(".config").exists() => {
            Err("the tree has been configured in place, and kbuild builds elsewhere only from a clean one: \
                 build it and use --kernel-build, or save its .config and run 'make mrproper'".to_owned())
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
    if ["bpf", "debug"].contains(&text) {
        return Ok(text.into());
    }
    match std::fs::metadata(text).map_err(|error| error.to_string())? {
        file if file.is_file() && file.len() <= 1 << 20 => Ok(text.into()),
        _ => Err("name a file of CONFIG_ lines, of at most 1 MiB".to_owned()),
    }
}

pub fn marker(text: &str) -> Result<String, String> {
    limits::marker(text).map(|()| text.to_owned())
}
