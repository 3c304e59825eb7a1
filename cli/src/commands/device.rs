//! `toleo device`: a device on its own, or as the child of a run.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use toleo_abi::MAX_HOSTS;
use toleo_launcher::host::{Size, publish};
use toleo_link::Identity;
use toleo_server::Device;

use crate::options::StoreArgs;
use crate::output::note;

#[derive(clap::Args)]
pub struct DeviceArgs {
    /// Where to listen. The device's public key is written beside it, to SOCKET.pub
    #[arg(long, required_unless_present = "embedded")]
    socket: Option<PathBuf>,
    /// Serve one host on the listener that is standard input, and print the public key
    #[arg(long, hide = true, conflicts_with = "socket")]
    embedded: bool,
    #[command(flatten)]
    store: StoreArgs,
}

/// Runs a device until a signal ends it.
pub fn run(args: &DeviceArgs) -> Result<u8> {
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
