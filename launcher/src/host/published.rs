//! A device's socket, and the file beside it that has its public key.

use std::fs;
use std::io::Read;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use rustix::fs::Mode;
use rustix::process::umask;
use toleo_link::PublicKey;

use super::{Usage, socket};

pub fn key_path(socket: &Path) -> PathBuf {
    let mut path = socket.as_os_str().to_owned();
    path.push(".pub");
    path.into()
}

/// A key is all ASCII, so dropping the other bytes undoes a BOM and UTF-16.
pub fn read_key(path: &Path) -> Result<PublicKey> {
    let mut bytes = Vec::new();
    fs::File::open(path)?.take(1024).read_to_end(&mut bytes)?;
    bytes.retain(u8::is_ascii_graphic);
    Ok(String::from_utf8(bytes)?.parse()?)
}

/// A device's socket and key file. Dropping it removes both.
pub struct Published(PathBuf);

impl Drop for Published {
    fn drop(&mut self) {
        fs::remove_file(&self.0).and_then(|()| fs::remove_file(key_path(&self.0))).ok();
    }
}

/// Makes the socket and the key file, private to their owner.
pub fn publish(path: &Path, key: PublicKey) -> Result<(UnixListener, Published)> {
    let mask = umask(Mode::from_raw_mode(0o177));
    let listener = listen(path, key);
    umask(mask);
    Ok((listener?, Published(path.to_owned())))
}

/// Replaces the socket and the key of a device that has died, and nothing else.
fn listen(path: &Path, key: PublicKey) -> Result<UnixListener> {
    let refuse = |path: &Path, why: &str| {
        Usage(format!("{} {why}: choose another --socket", path.display()))
    };
    let key_path = key_path(path);
    if key_path.exists() && read_key(&key_path).is_err() {
        bail!(refuse(&key_path, "exists and is no device's key"));
    }
    match fs::symlink_metadata(path) {
        Ok(found) if !found.file_type().is_socket() => {
            bail!(refuse(path, "exists and is no socket"))
        }
        Ok(_) if socket::connect(&socket::locate(path)?).is_ok() => {
            bail!(refuse(path, "is in use"))
        }
        Ok(_) => fs::remove_file(path)?,
        Err(_) => {}
    }
    // The key comes first, so whoever waits for the socket finds both.
    let listener = fs::write(&key_path, format!("{key}\n")).and_then(|()| socket::bind(path));
    listener.map_err(|error| {
        fs::remove_file(&key_path).ok();
        refuse(path, &format!("cannot be made ({error})")).into()
    })
}
