//! `toleo rack`: a device in this process, and a `toleo run` for each guest.

mod each;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Context, Result};
use clap::{FromArgMatches, value_parser};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use toleo_abi::MAX_HOSTS;
use toleo_files::Files;
use toleo_launcher::host::{
    Inherited, Owned, key_path, publish, socket, spawn, stop_with_children,
};
use toleo_launcher::{EXIT_FAILURE, Usage};
use toleo_link::fds::shared_memory;
use toleo_link::{Identity, PublicKey};

use self::each::EachGuest;
use crate::options::{Checked, Checker, SharedPoolArg, StoreArgs};
use crate::program::this_program;

/// A longer line of output is cut into several.
const LONGEST_LINE: u64 = 64 << 10;

#[derive(clap::Args)]
pub struct RackArgs {
    /// Guests, up to 4
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u8).range(1..=4))]
    hosts: u8,
    /// Put the device's socket here, for `toleo top`
    #[arg(long)]
    socket: Option<PathBuf>,
    #[command(flatten)]
    each: EachGuest,
    #[command(flatten)]
    shared: SharedPoolArg,
}

impl RackArgs {
    /// Refuses what any guest would refuse, and what they cannot do together, before one starts.
    fn check(&self) -> Result<()> {
        let (mut files, mut checker) = (Files::default(), Checker::new());
        files.writes("--socket", &self.socket);
        files.writes("the key beside --socket", self.socket.as_deref().map(key_path));
        for host in 0..self.hosts {
            let start = ["run", "--device=/dev/null"].map(Into::into);
            let (checked, own) = checker.parse(start.into_iter().chain(self.each.words(host)))?;
            let Checked::Run(guest) = checked else { continue };
            guest.sharing(self.shared.bytes())?;
            if self.hosts > 1 && guest.disk.iter().any(|disk| !disk.read_only) {
                return Err(Usage("several guests can only read one --disk: add ,ro".into()).into());
            }
            files.include(own, &format!("guest {host}"));
        }
        Ok(files.check()?)
    }
}

/// Returns the exit code.
pub fn run(args: &RackArgs) -> Result<u8> {
    let config = StoreArgs::from_arg_matches(&args.each.matches)?.config(MAX_HOSTS)?;
    args.check()?;
    let (device, identity) = (args.shared.device(config)?, Identity::generate()?);
    let (key, mut signals) = (identity.public(), Signals::new([SIGINT, SIGTERM, SIGHUP])?);
    let (listener, located, _published) = match &args.socket {
        Some(path) => {
            let (listener, published) = publish(path, key)?;
            (listener, socket::locate(path)?, Some(published))
        }
        None => socket::bind_unlinked().map(|(listener, located)| (listener, located, None))?,
    };
    thread::spawn(move || toleo_server::serve(&listener, device, identity));

    stop_with_children()?;
    let mut guests = (0..args.hosts)
        .map(|host| start_guest(args, host, &located, key))
        .collect::<Result<Vec<_>>>()?;
    let handles =
        guests.iter().map(|guest| pidfd_open(Pid::from_child(&guest.0), PidfdFlags::empty()));
    let handles = handles.collect::<Result<Vec<_>, _>>()?;
    // Each guest ends itself, so that it still writes its figures.
    thread::spawn(move || {
        for signal in signals.forever().filter_map(Signal::from_named_raw) {
            handles.iter().for_each(|guest| _ = pidfd_send_signal(guest, signal));
        }
    });
    thread::scope(|scope| {
        for (host, Owned(guest)) in guests.iter_mut().enumerate() {
            let (stdout, stderr) = (guest.stdout.take(), guest.stderr.take());
            scope.spawn(move || label_lines(host, stdout?, io::stdout()));
            scope.spawn(move || label_lines(host, stderr?, io::stderr()));
        }
    });

    let statuses = guests.iter_mut().map(|guest| guest.0.wait()).collect::<io::Result<Vec<_>>>()?;
    let failed = statuses.iter().find(|status| !status.success());
    let code = failed
        .map_or(Some(0), |status| status.code().or(status.signal().map(|signal| 128 + signal)));
    Ok(code.and_then(|code| code.try_into().ok()).unwrap_or(EXIT_FAILURE))
}

fn start_guest(args: &RackArgs, host: u8, socket: &OwnedFd, key: PublicKey) -> Result<Owned> {
    let key = key.to_string();
    let mut key_file = shared_memory("toleo-key", key.len() as u64)?;
    key_file.write_all(key.as_bytes())?;

    let (mut command, mut fds) = (Command::new(this_program()?), Inherited::default());
    command.args([
        "run",
        "--device",
        &fds.path(socket.try_clone()?),
        "--trust",
        &fds.path(key_file),
    ]);
    command.args(args.each.words(host)).env("TOLEO_HOST", host.to_string());
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    spawn(command, fds).context("cannot start a guest")
}

/// Copies whole lines, so that two guests' output never mixes within one.
fn label_lines(host: usize, source: impl Read, mut target: impl Write) -> Option<()> {
    let mut source = BufReader::new(source);
    loop {
        let mut line = format!("[{host}] ").into_bytes();
        source
            .by_ref()
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut line)
            .ok()
            .filter(|&length| length > 0)?;
        if !line.ends_with(b"\n") {
            line.push(b'\n');
        }
        target.write_all(&line).ok()?;
    }
}
