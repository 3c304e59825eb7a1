//! Finds the programs that would lose their privileges on the way into the guest.
//!
//! The server of the host's files does not pass on a file's capabilities. And in a root that an
//! ordinary user unpacked, the programs that should become root would become that user.

use std::collections::{BTreeSet, VecDeque};
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use toleo_wire::Privileged;

use crate::guest::Guest;

/// How many entries of another root are looked at, and of each directory of the host's.
const IN_A_ROOT: usize = 200_000;
const IN_A_DIRECTORY: usize = 10_000;
/// The size of the latest form of a file's capabilities.
const CAPABILITIES_SIZE: usize = 24;

pub fn find(guest: &Guest) -> Vec<Privileged> {
    let Some(root) = &guest.root else {
        let inspect = |path: PathBuf| inspect(&path, Path::new("/"), None);
        return likely_programs(guest).into_iter().filter_map(inspect).collect();
    };
    // The top may have been made by someone other than who unpacked the rest.
    let owner = ["usr", "bin", ""].iter().find_map(|it| root.join(it).symlink_metadata().ok());
    let owner = owner.map(|found| found.uid()).filter(|&uid| uid != 0);
    files_below(root).iter().filter_map(|path| inspect(path, root, owner)).collect()
}

/// `owner` stands in for root.
fn inspect(path: &Path, root: &Path, owner: Option<u32>) -> Option<Privileged> {
    let mut value = [0; CAPABILITIES_SIZE];
    let length = rustix::fs::lgetxattr(path, "security.capability", &mut value).unwrap_or(0);
    let becomes_root = owner.is_some_and(|owner| {
        path.symlink_metadata().is_ok_and(|it| it.uid() == owner && it.mode() & libc::S_ISUID != 0)
    });
    (length > 0 || becomes_root).then_some(())?;
    let path = Path::new("/").join(path.strip_prefix(root).ok()?).into_os_string().into_vec();
    Some(Privileged { path, becomes_root, capabilities: value[..length].to_vec() })
}

/// The host has too many files to look at all. These are the ones on the path or in the current
/// directory, and those that the command names, even inside a script.
fn likely_programs(guest: &Guest) -> Vec<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let usual = [".", "/usr/bin", "/bin", "/usr/sbin", "/sbin"].map(PathBuf::from);
    let directories = env::split_paths(&path).chain(usual).flat_map(fs::canonicalize);
    let entries = BTreeSet::from_iter(directories).into_iter().flat_map(fs::read_dir);
    let entries = entries.flat_map(|entries| entries.flatten().take(IN_A_DIRECTORY));
    let listed = entries.filter_map(|entry| match entry.file_type().ok()? {
        kind if kind.is_symlink() => entry.path().canonicalize().ok(),
        kind => kind.is_file().then(|| entry.path()),
    });
    let words = guest.command.iter().flat_map(|argument| {
        let parts = argument.as_bytes().split(|byte| b" \t\n;&|()'\"`".contains(byte));
        parts.chain([argument.as_bytes()]).filter(|word| word.contains(&b'/')).take(IN_A_DIRECTORY)
    });
    let named = words.map(OsStr::from_bytes).flat_map(fs::canonicalize);
    BTreeSet::from_iter(listed.chain(named)).into_iter().collect()
}

/// Those nearest to the top come first. It stays on one file system, and follows no link.
fn files_below(root: &Path) -> Vec<PathBuf> {
    let device = |path: &Path| path.symlink_metadata().ok().map(|found| found.dev());
    let (mut directories, mut files) = (VecDeque::from([root.to_owned()]), Vec::new());
    let (ours, mut left) = (device(root), IN_A_ROOT);
    while let Some(directory) = directories.pop_front().filter(|_| left > 0) {
        for entry in fs::read_dir(directory).into_iter().flatten().flatten().take(left) {
            left -= 1;
            match (entry.file_type(), entry.path()) {
                (Ok(kind), path) if kind.is_file() => files.push(path),
                (Ok(kind), path) if kind.is_dir() && device(&path) == ours => {
                    directories.push_back(path)
                }
                _ => {}
            }
        }
    }
    files
}
