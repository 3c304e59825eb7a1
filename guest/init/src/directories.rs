//! Makes directories in a root that may have anything in their place.

use std::path::Path;
use std::{fs, io};

/// As many as the kernel follows.
const MAX_LINKS: usize = 40;

/// Makes `path` lead to a directory. A link that leads nowhere gets its target, and a file or a
/// circle of links gives way. That changes only the overlay.
pub fn ensure(path: impl AsRef<Path>) -> io::Result<()> {
    make(path.as_ref(), &mut { MAX_LINKS })
}

fn make(path: &Path, links_left: &mut usize) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    make(parent, links_left)?;
    if let (Ok(target), 1..) = (fs::read_link(path), *links_left) {
        *links_left -= 1;
        make(&parent.join(target), links_left).ok();
    }
    if path.is_dir() {
        return Ok(());
    }
    fs::remove_file(path).ok();
    fs::create_dir(path)
}
