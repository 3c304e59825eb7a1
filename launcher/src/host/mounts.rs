//! The file systems that are mounted below a directory of the host's.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

/// Each costs the guest's boot a mount.
const MOST: usize = 16;
/// A file system of another type may be a remote one that does not answer.
const LOCAL: [&str; 11] =
    ["btrfs", "ext2", "ext3", "ext4", "f2fs", "overlay", "squashfs", "tmpfs", "vfat", "xfs", "zfs"];
/// The guest has its own of these.
const HIDDEN: [&str; 3] = ["dev", "proc", "sys"];

/// Where another file system starts below `root`, relative to that. Each comes after those that it
/// lies in.
pub fn below(root: &Path) -> Vec<PathBuf> {
    let table = fs::read("/proc/self/mountinfo").unwrap_or_default();
    choose(&table, root, &env::current_dir().unwrap_or_default())
}

/// If there are too many, those that lead to `current` come first, and then the highest.
fn choose(table: &[u8], root: &Path, current: &Path) -> Vec<PathBuf> {
    // A later mount hides an earlier one at the same place.
    let mounts = BTreeMap::from_iter(table.split(|&byte| byte == b'\n').filter_map(parse));
    let is_wanted = |(path, (device, kind)): &(&PathBuf, &Source<'_>)| {
        let outer = path.ancestors().skip(1).find_map(|it| mounts.get(it));
        let is_local = LOCAL.iter().any(|it| it.as_bytes() == *kind);
        outer.is_none_or(|it| it.0 != *device) && (is_local || current.starts_with(path))
    };
    let is_shown = |path: &&Path| {
        path.iter().next().is_some_and(|top| HIDDEN.iter().all(|&hidden| top != hidden))
    };
    let paths = mounts.iter().filter(is_wanted).filter_map(|it| it.0.strip_prefix(root).ok());
    let mut paths = Vec::from_iter(paths.filter(is_shown).map(Path::to_owned));
    paths.sort_by_key(|path| (!current.starts_with(root.join(path)), path.iter().count()));
    paths.truncate(MOST);
    paths
}

/// A file system's device and type.
type Source<'a> = (&'a [u8], &'a [u8]);

/// A mount's place, and what is mounted there.
fn parse(line: &[u8]) -> Option<(PathBuf, Source<'_>)> {
    let mut fields = line.split(|&byte| byte == b' ');
    let (device, place) = (fields.nth(2)?, fields.nth(1)?);
    let kind = fields.skip_while(|&field| field != b"-").nth(1)?;
    // The kernel writes a blank or a backslash as a backslash and three octal digits.
    let mut parts = place.split(|&byte| byte == b'\\');
    let mut path = parts.next()?.to_vec();
    for part in parts {
        let (digits, rest) = part.split_at_checked(3)?;
        path.push(u8::from_str_radix(std::str::from_utf8(digits).ok()?, 8).ok()?);
        path.extend(rest);
    }
    Some((OsString::from_vec(path).into(), (device, kind)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: &str = r"1 0 8:1 / / rw shared:1 - ext4 /dev/a rw
2 1 0:5 / /dev/shm rw - tmpfs none rw
3 1 8:2 / /mnt/a\040b\134 rw - xfs /dev/b rw
4 1 8:1 /x /bound rw - ext4 /dev/a rw
5 1 0:6 / /home rw - autofs auto rw
6 5 0:7 / /home rw - nfs4 server:/ rw
7 1 0:8 / /tmp rw - tmpfs none rw
8 1 0:9 / /net rw - nfs4 other:/ rw
";

    #[test]
    fn only_another_file_system_counts_and_a_remote_one_only_if_the_command_starts_in_it() {
        let chosen = |root, current| choose(TABLE.as_bytes(), Path::new(root), Path::new(current));
        assert_eq!(chosen("/", "/home/me"), ["home", "tmp", r"mnt/a b\"].map(Path::new));
        assert_eq!(chosen("/mnt", "/"), [Path::new(r"a b\")]);
        assert!(chosen("/tmp", "/").is_empty());
    }
}
