//! Work on the files of the current directory, which is the host's.

use std::fs::{self, File};
use std::path::Path;

use rustix::fs::{CWD, FallocateFlags, FlockOperation, RenameFlags, XattrFlags};
use rustix::io::Errno;
use toleoctl::mark;

use crate::scenario::Scenario;

pub const SCENARIOS: &[Scenario] =
    &[("read_tree", read_tree), ("write_tree", write_tree), ("share_calls", share_calls)];

fn bytes_below(directory: &Path) -> usize {
    let bytes = |entry: fs::DirEntry| match entry.file_type().unwrap().is_dir() {
        true => bytes_below(&entry.path()),
        false => fs::read(entry.path()).unwrap().len(),
    };
    fs::read_dir(directory).unwrap().flatten().map(bytes).sum()
}

/// Reads every file, as the region of interest.
fn read_tree(_: &[usize]) {
    mark::begin();
    assert!(bytes_below(Path::new(".")) > 0);
    mark::end();
}

/// Writes 500 small files in ten directories, as the region of interest.
fn write_tree(_: &[usize]) {
    mark::begin();
    for directory in (0..10).map(|it| it.to_string()) {
        fs::create_dir(&directory).unwrap();
        (0..50).for_each(|it| fs::write(format!("{directory}/{it}"), [it; 2000]).unwrap());
    }
    mark::end();
    assert_eq!(fs::read("9/49").unwrap(), [49; 2000]);
}

/// The calls that a share has by virtiofs. It leaves the file `kept`.
fn share_calls(_: &[usize]) {
    let (file, _) = (File::create("new").unwrap(), File::create("old").unwrap());
    rustix::fs::fallocate(&file, FallocateFlags::empty(), 0, 1 << 20).unwrap();
    rustix::fs::fsetxattr(&file, "user.from", b"guest", XattrFlags::empty()).unwrap();
    // The two kinds of lock know nothing of each other.
    let (exclusive, again) = (FlockOperation::NonBlockingLockExclusive, File::open("new").unwrap());
    rustix::fs::flock(&file, exclusive).unwrap();
    rustix::fs::fcntl_lock(&file, exclusive).unwrap();
    assert_eq!(rustix::fs::flock(&again, exclusive), Err(Errno::WOULDBLOCK));
    let rename = |to| rustix::fs::renameat_with(CWD, "new", CWD, to, RenameFlags::NOREPLACE);
    assert_eq!([rename("old"), rename("kept")], [Err(Errno::EXIST), Ok(())]);
}
