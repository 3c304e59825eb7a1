//! A device's socket, and the file beside it that has its public key.

use std::fs;
use std::io::Read;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use rustix::fs::Mode;
use rustix::process::umask;
use toleo_spdm::{MAX_FILE, PublicKey, Trust};

use super::{Usage, socket};

/// The file beside a device's socket that has its public key.
pub fn key_path(socket: &Path) -> PathBuf {
    let mut path = socket.as_os_str().to_owned();
    path.push(".pub");
    path.into()
}

/// The content of a file of keys or certificates.
pub fn read_credentials(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    fs::File::open(path)?.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_FILE, "it is larger than the limit of 1 MiB");
    Ok(bytes)
}

pub fn read_trust(path: &Path) -> Result<Trust> {
    Ok(Trust::parse(&read_credentials(path)?)?)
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
    publish_after(path, key, || Ok(()))
}

/// The same, with a step for when the path is known to be free and the socket is not yet there.
pub fn publish_after(
    path: &Path,
    key: PublicKey,
    step: impl FnOnce() -> Result<()>,
) -> Result<(UnixListener, Published)> {
    make_way(path)?;
    step()?;
    let mask = umask(Mode::from_raw_mode(0o177));
    let listener = listen(path, key);
    umask(mask);
    Ok((listener?, Published(path.to_owned())))
}

fn refuse(path: &Path, why: &str) -> Usage {
    Usage(format!("{} {why}: choose another --socket", path.display()))
}

/// Replaces the socket and the key of a device that has died, and nothing else.
fn make_way(path: &Path) -> Result<()> {
    let key_path = key_path(path);
    if key_path.exists() && !matches!(read_trust(&key_path), Ok(Trust::Key(_))) {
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
    Ok(())
}

/// The key comes first, so whoever waits for the socket finds both.
fn listen(path: &Path, key: PublicKey) -> Result<UnixListener> {
    let key_path = key_path(path);
    let listener = fs::write(&key_path, format!("{key}\n")).and_then(|()| socket::bind(path));
    listener.map_err(|error| {
        fs::remove_file(&key_path).ok();
        refuse(path, &format!("cannot be made ({error})")).into()
    })
}
