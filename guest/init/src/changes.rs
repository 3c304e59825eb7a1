//! Finds what the command changed under the overlay, by reading the layer that took the changes.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, Stat, fgetxattr, openat, statat};
use toleo_wire::Discarded;

/// How many paths the host is told.
const NAMED: usize = 20;

/// An overlay's two layers, which no path leads to once it is the root.
pub struct Layers {
    /// Where the overlay is, relative to the root.
    pub place: PathBuf,
    pub host: File,
    pub upper: File,
}

pub struct Changes {
    overlays: Vec<Layers>,
    /// Init's own, each with the time of its last change.
    own: HashMap<PathBuf, Option<(i64, u64)>>,
}

/// Visits each changed path as the guest names it, with its overlay and its path in that.
fn walk_all(overlays: &[Layers], mut visit: impl FnMut(PathBuf, &Layers, &Path)) {
    for layers in overlays {
        let whole = |path: &Path| Path::new("/").join(&layers.place).join(path);
        layers.walk(|path| visit(whole(path).components().collect(), layers, path));
    }
}

impl Changes {
    /// What has been changed so far is not the command's doing.
    pub fn from_now(overlays: Vec<Layers>) -> Self {
        let mut own = HashMap::new();
        walk_all(&overlays, |path, layers, inner| _ = own.insert(path, layers.changed_at(inner)));
        Self { overlays, own }
    }

    /// Those in `directory` come first.
    pub fn list(&self, directory: &Path) -> Discarded {
        let (mut count, mut first) = (0, BTreeSet::new());
        walk_all(&self.overlays, |path, layers, inner| {
            if self.own.get(&path).is_some_and(|&then| then == layers.changed_at(inner)) {
                return;
            }
            count += 1;
            first.insert((!path.starts_with(directory), path));
            if first.len() > NAMED {
                first.pop_last();
            }
        });
        let first = first.into_iter().map(|(_, path)| path.into_os_string().into_vec());
        Discarded { count, first: first.collect() }
    }
}

impl Layers {
    /// Visits each path that is not as the host has it. A new directory is implied by its content.
    fn walk(&self, mut visit: impl FnMut(&Path)) {
        let mut directories = vec![(PathBuf::from("."), true)];
        while let Some((path, parent_is_hosts)) = directories.pop() {
            let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            let Ok(directory) = openat(&self.upper, &path, flags, Mode::empty()) else {
                // Its path is too long, so it stands for all that is in it.
                visit(&path);
                continue;
            };
            let has = |name| fgetxattr(&directory, name, &mut [0_u8; 0]).is_ok();
            let (moved, opaque) = (has("trusted.overlay.redirect"), has("trusted.overlay.opaque"));
            let hosts = parent_is_hosts.then(|| stat(&self.host, &path)).flatten();
            let is_hosts = hosts.is_some() && !moved && !opaque;
            let differs = |hosts| stat(&self.upper, &path).map(access) != Some(access(hosts));

            let mut is_empty = true;
            for entry in Dir::new(directory).into_iter().flatten().map_while(Result::ok) {
                let name = OsStr::from_bytes(entry.file_name().to_bytes());
                if name == "." || name == ".." {
                    continue;
                }
                is_empty = false;
                let path = path.join(name);
                if entry.file_type() == FileType::Directory {
                    directories.push((path, is_hosts));
                } else if !is_hosts || !self.is_mere_copy(&path) {
                    visit(&path);
                }
            }
            if moved || hosts.map_or(is_empty, |hosts| opaque || differs(hosts)) {
                visit(&path);
            }
        }
    }

    /// Opening a file for writing copies it up, even if nothing is written.
    fn is_mere_copy(&self, path: &Path) -> bool {
        let state = |it: Stat| (access(it), it.st_size, it.st_mtime, it.st_mtime_nsec);
        // Asking the host is slow, and needless if the last change was a write.
        stat(&self.upper, path)
            .filter(|it| (it.st_mtime, it.st_mtime_nsec) != (it.st_ctime, it.st_ctime_nsec))
            .is_some_and(|ours| stat(&self.host, path).map(state) == Some(state(ours)))
    }

    fn changed_at(&self, path: &Path) -> Option<(i64, u64)> {
        stat(&self.upper, path).map(|it| (it.st_ctime, it.st_ctime_nsec))
    }
}

fn stat(layer: &File, path: &Path) -> Option<Stat> {
    statat(layer, path, AtFlags::SYMLINK_NOFOLLOW).ok()
}

fn access(it: Stat) -> (u32, u32, u32) {
    (it.st_mode, it.st_uid, it.st_gid)
}
