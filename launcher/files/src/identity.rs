//! Tells whether two paths lead to one file, even if that file has not been made yet.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{self, Path};

/// Linux follows this many symbolic links in one path.
const MAX_LINKS: usize = 40;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Identity {
    /// A file by its device and inode, with no names. A file that is still to be made has those of
    /// the nearest directory that exists, and the names that lead down from there.
    File(u64, u64, Vec<OsString>),
    /// A block device by its number, because several files in `/dev` can stand for it.
    BlockDevice(u64),
}

impl Identity {
    /// `None` for what keeps no content that could be overwritten, such as a pipe or `/dev/null`.
    pub fn of(path: &Path) -> Option<Self> {
        match fs::metadata(path) {
            Ok(found) => Self::of_existing(&found),
            Err(_) => Self::of_missing(path),
        }
    }

    fn of_existing(found: &Metadata) -> Option<Self> {
        if found.file_type().is_block_device() {
            return Some(Self::BlockDevice(found.rdev()));
        }
        found.is_file().then(|| Self::File(found.dev(), found.ino(), Vec::new()))
    }

    /// Writing to a link that leads nowhere makes the file that the link names.
    fn of_missing(path: &Path) -> Option<Self> {
        let (mut path, mut names, mut links) = (path::absolute(path).ok()?, Vec::new(), 0);
        while links <= MAX_LINKS {
            if let Ok(found) = fs::metadata(&path) {
                return Some(Self::File(found.dev(), found.ino(), names));
            }
            let (target, name) = (fs::read_link(&path), path.file_name()?.to_owned());
            path.pop();
            match target {
                Ok(target) => (path, links) = (path.join(target), links + 1),
                Err(_) => names.insert(0, name),
            }
        }
        None
    }

    /// A copy of this process's standard output or standard error, if one of them is this file.
    pub fn own_stream(&self) -> Option<File> {
        let copies = [io::stdout().as_fd(), io::stderr().as_fd()].map(|it| it.try_clone_to_owned());
        copies.into_iter().flatten().map(File::from).find(|stream| {
            stream.metadata().is_ok_and(|found| Self::of_existing(&found).as_ref() == Some(self))
        })
    }
}
