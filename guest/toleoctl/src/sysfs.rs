//! The driver's files in sysfs.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::Path;

/// Where the files are, while the driver is bound.
pub const DIRECTORY: &str = "/sys/class/misc/toleo";

/// One file's line.
pub fn read(name: &str) -> io::Result<String> {
    Ok(fs::read_to_string(Path::new(DIRECTORY).join(name))?.trim().to_owned())
}

/// One file's number.
pub fn number(name: &str) -> io::Result<u64> {
    read(name)?.parse().map_err(io::Error::other)
}

/// Writes one file.
pub fn write(name: &str, value: &str) -> io::Result<()> {
    fs::write(Path::new(DIRECTORY).join(name), value)
}

/// Every file of the driver's own, by name.
pub fn read_all() -> io::Result<BTreeMap<String, String>> {
    let mut values = BTreeMap::new();
    for entry in fs::read_dir(DIRECTORY)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if entry.file_type()?.is_file() && name != "dev" && name != "uevent" {
            let value = read(&name)?;
            values.insert(name, value);
        }
    }
    Ok(values)
}
