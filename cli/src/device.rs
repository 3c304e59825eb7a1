//! `toleo device`, and how a run gets hold of one.

use std::fs;
use std::io::{self, BufRead, BufReader, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, bail};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use toleo_abi::MAX_HOSTS;
use toleo_link::{Identity, PublicKey};
use toleo_server::Device;

use crate::args::DeviceArgs;
use crate::outcome::Usage;
use crate::size::Size;
use crate::spawn::{Inherited, Owned, spawn};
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
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o177));
    let listener = listen(path, identity.public())?;
    log::set_logger(&Log).map_err(|error| anyhow!("{error}"))?;
    log::set_max_level(log::LevelFilter::Info);
    log::info!("serving {} with a dynamic area of {}", path.display(), Size(config.dynamic_size));

    let stop_waiting = signals.handle();
    let server = std::thread::spawn(move || {
        let error = toleo_server::serve(&listener, device, identity);
        stop_waiting.close();
        error
    });
    let signal = signals.forever().next();
    fs::remove_file(path).and_then(|()| fs::remove_file(key_path(path))).ok();
    match signal {
        Some(_) => Ok(0),
        None => Err(server.join().map_or(anyhow!("the listener failed"), anyhow::Error::from)),
    }
}

fn key_path(socket: &Path) -> PathBuf {
    let mut path = socket.as_os_str().to_owned();
    path.push(".pub");
    path.into()
}

fn read_key(path: &Path) -> Result<PublicKey> {
    let mut text = String::new();
    fs::File::open(path)?.take(256).read_to_string(&mut text)?;
    Ok(text.parse()?)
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

/// A device that a guest can connect to.
pub struct Attached {
    pub socket: OwnedFd,
    pub key: PublicKey,
    _process: Option<Owned>,
}

impl Attached {
    /// Finds a device that is already running.
    pub fn external(path: &Path) -> Result<Self> {
        let socket =
            socket::locate(path).and_then(|located| socket::connect(&located).map(|_| located));
        let socket = socket.with_context(|| {
            format!(
                "no device answers at {0} (start one with 'toleo device --socket {0}')",
                path.display()
            )
        })?;
        let key_path = key_path(path);
        let key = read_key(&key_path)
            .with_context(|| format!("cannot read the device's key {}", key_path.display()))?;
        Ok(Self { socket, key, _process: None })
    }

    /// Starts a device of this run's own.
    pub fn embedded(config: toleo_trip::Config) -> Result<Self> {
        let (listener, socket) =
            socket::bind_unlinked().context("cannot make the device's socket (check TMPDIR)")?;
        let mut command = Command::new(std::env::current_exe()?);
        command.args([
            "device",
            "--embedded",
            "--dynamic",
            &config.dynamic_size.to_string(),
            "--reset-log2",
        ]);
        command.arg(config.reset_log2.map_or("never".to_owned(), |log2| log2.to_string()));
        command.args(config.seed.map(|seed| format!("--seed={seed}")));
        command.stdin(OwnedFd::from(listener)).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = spawn(command, Inherited::default())?;

        let mut line = String::new();
        BufReader::new(process.0.stdout.take().context("no pipe")?).read_line(&mut line)?;
        let Ok(key) = line.parse() else {
            let why = io::read_to_string(process.0.stderr.take().context("no pipe")?)?;
            bail!("the device did not start: {}", why.trim().trim_start_matches("toleo: "));
        };
        Ok(Self { socket, key, _process: Some(process) })
    }
}
