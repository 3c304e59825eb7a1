//! `toleo device`.

use std::fs;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use rustix::fs::Mode;
use rustix::process::umask;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use toleo_abi::MAX_HOSTS;
use toleo_link::{Identity, PublicKey};
use toleo_server::Device;

use crate::args::DeviceArgs;
use crate::outcome::Usage;
use crate::size::Size;
use crate::{note, socket};

/// Runs a device until a signal ends it.
pub fn serve(args: &DeviceArgs) -> Result<u8> {
    let config = args.store.config(if args.embedded { 1 } else { MAX_HOSTS })?;
    let (device, identity) = (Device::new(config)?, Identity::generate()?);
    let Some(path) = &args.socket else {
        let listener = UnixListener::from(io::stdin().as_fd().try_clone_to_owned()?);
        println!("{}", identity.public());
        return Err(toleo_server::serve(&listener, device, identity).into());
    };

    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let (listener, _published) = publish(path, identity.public())?;
    log::set_logger(&Log).map_err(|error| anyhow!("{error}"))?;
    log::set_max_level(log::LevelFilter::Info);
    log::info!("serving {} with a dynamic area of {}", path.display(), Size(config.dynamic_size));

    let stop_waiting = signals.handle();
    let server = std::thread::spawn(move || {
        let error = toleo_server::serve(&listener, device, identity);
        stop_waiting.close();
        error
    });
    match signals.forever().next() {
        Some(_) => Ok(0),
        None => Err(server.join().map_or(anyhow!("the listener failed"), anyhow::Error::from)),
    }
}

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

struct Log;

impl log::Log for Log {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        note(&format!("toleo device: {}\n", record.args()));
    }

    fn flush(&self) {}
}
