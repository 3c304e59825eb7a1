//! `toleo device`: a device on its own, or as the child of a run.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use toleo_abi::MAX_HOSTS;
use toleo_launcher::host::{Size, Usage, key_path, publish_after};

use crate::options::{IdentityArgs, SharedPoolArg, StoreArgs};
use crate::output::note;

#[derive(clap::Args)]
pub struct DeviceArgs {
    /// Where to listen. The hash of the device's key is written beside it, to SOCKET.pub
    #[arg(long, required_unless_present = "embedded")]
    socket: Option<PathBuf>,
    /// Serve one host on the listener that is standard input, and print the public key
    #[arg(long, hide = true, conflicts_with = "socket")]
    embedded: bool,
    /// Also answer SPDM on this port of 127.0.0.1, in spdm-emu's protocol over PCI_DOE. 0 takes any
    #[arg(long, value_name = "PORT", conflicts_with = "embedded")]
    spdm_port: Option<u16>,
    #[command(flatten)]
    identity: IdentityArgs,
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    shared: SharedPoolArg,
}

/// Runs a device until a signal ends it.
pub fn run(args: &DeviceArgs) -> Result<u8> {
    let config = args.store.config(if args.embedded { 1 } else { MAX_HOSTS })?;
    let (device, identity) = (args.shared.device(config)?, args.identity.identity()?);
    let Some(path) = &args.socket else {
        let listener = UnixListener::from(io::stdin().as_fd().try_clone_to_owned()?);
        println!("{}", identity.public());
        return Err(toleo_server::serve(&listener, device, identity.into()).into());
    };

    let mut files = args.identity.files();
    files.writes("--socket", [path]);
    files.writes("the key beside --socket", [key_path(path)]);
    files.check()?;
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let spdm = args.spdm_port.map(listen_on_loopback).transpose()?;
    let (listener, _published) =
        publish_after(path, identity.public(), || args.identity.save_root(&identity))?;
    log::set_logger(&Log).map_err(|error| anyhow!("{error}"))?;
    log::set_max_level(log::LevelFilter::Info);
    log::info!("serving {} with a dynamic area of {}", path.display(), Size(config.dynamic_size));
    if let Some(listener) = spdm {
        log::info!("answering SPDM on {}", listener.local_addr()?);
        let identity = toleo_server::measured(&identity, &device)?;
        std::thread::spawn(move || {
            log::error!(
                "no longer answering SPDM: {}",
                toleo_server::serve_spdm(&listener, identity)
            );
        });
    }

    let stop_waiting = signals.handle();
    let server = std::thread::spawn(move || {
        let error = toleo_server::serve(&listener, device, identity.into());
        stop_waiting.close();
        error
    });
    match signals.forever().next() {
        Some(_) => Ok(0),
        None => Err(server.join().map_or(anyhow!("the listener failed"), anyhow::Error::from)),
    }
}

fn listen_on_loopback(port: u16) -> Result<TcpListener, Usage> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| {
        Usage(format!("cannot listen on port {port} ({error}): choose another --spdm-port"))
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
