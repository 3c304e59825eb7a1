//! What udev and systemd would do for `/dev`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::fs::{CWD, FileType, Mode, makedev, mknodat};

/// Every user may open these.
const PUBLIC: [&str; 2] = ["/dev/fuse", "/dev/net/tun"];

/// Makes the files that load their module when they are opened. Each line of `list` has a module,
/// a name and a number, as in `loop loop-control c10:237`.
pub fn add(list: &str) {
    list.lines().for_each(|line| _ = add_one(line));
    PUBLIC.iter().for_each(|path| _ = fs::set_permissions(path, Permissions::from_mode(0o666)));
}

fn add_one(line: &str) -> Option<()> {
    let [_, name, number] = Vec::from_iter(line.split_whitespace())[..] else { return None };
    let (kind, number) = match number.split_at_checked(1)? {
        ("c", number) => (FileType::CharacterDevice, number),
        ("b", number) => (FileType::BlockDevice, number),
        _ => return None,
    };
    let (major, minor) = number.split_once(':')?;
    let (path, device) =
        (Path::new("/dev").join(name), makedev(major.parse().ok()?, minor.parse().ok()?));
    fs::create_dir_all(path.parent()?).ok()?;
    mknodat(CWD, path, kind, Mode::RUSR | Mode::WUSR, device).ok()
}
