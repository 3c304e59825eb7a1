//! From the command's end, or QEMU's, to the run's.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};
use std::{io, thread};

use signal_hook::consts::{SIGBUS, SIGTSTP, SIGWINCH};
use toleo_engine::control::Order;
use toleo_stats::Violation;

use super::{Event, Session, delivery};
use crate::machine::{NEEDED, Sockets};
use crate::outcome::Outcome;

/// How long QEMU's end may show after its sockets have closed.
const QEMUS_LAST_MOMENT: Duration = Duration::from_secs(1);

impl Session<'_> {
    pub(super) fn note_the_commands_end(&mut self) {
        self.command_took = self.command_took.or(self.command_began.map(|began| began.elapsed()));
    }

    /// Ends a run whose command has exited, unless QEMU still holds what that sent.
    pub(super) fn finish_if_delivered(&mut self) -> io::Result<()> {
        let Some(code) = self.exit_code else { return Ok(()) };
        let monitor = &mut self.machine.monitor;
        // Either answer comes after the news of any write to a disk that has failed.
        let sockets = if self.guest.has_network() {
            monitor.sockets()
        } else if self.machine.drives.is_empty() {
            Ok(Sockets::default())
        } else {
            monitor.is_running().map(|_| Sockets::default())
        };
        let sockets = sockets.unwrap_or_else(|error| {
            self.failure.get_or_insert(format!("{error:#}"));
            Sockets::default()
        });
        if let Err(why) = self.delivery.note_sockets(sockets) {
            return self.end(Outcome::Failed(why));
        }
        if self.delivery.next_look().is_some() {
            return Ok(());
        }
        self.look_for_unprotected_memory();
        if self.order(&Order::Finish { verify: self.guest.verify }) {
            return Ok(());
        }
        self.end(Outcome::Exited(code))
    }

    /// Waits until the clients of `--forward` have what QEMU left for them, or says why they do not.
    pub(super) fn deliver_to_clients(&mut self, queue: &Receiver<Event>) -> Option<Outcome> {
        self.machine.forwarded.close();
        while let Some(count) = self.machine.forwarded.progress() {
            // A thread with nothing left to carry ends within this time.
            thread::sleep(delivery::PAUSE);
            match queue.try_recv() {
                Ok(Event::Signal(SIGTSTP)) => self.pause(),
                Ok(Event::Signal(signal)) if signal != SIGWINCH => {
                    return signal.try_into().ok().map(Outcome::Interrupted);
                }
                _ => {}
            }
            self.delivery.note(count);
            if let Err(why) = self.delivery.look(self.timeout_at()) {
                return self.machine.forwarded.progress().map(|_| Outcome::Failed(why));
            }
        }
        None
    }

    /// Before the command and after it, because the user's own monitor can add some in between.
    pub(super) fn look_for_unprotected_memory(&mut self) {
        // Only the user's own words, QEMU or debugger can add any.
        if self.guest.gdb.is_none() && self.guest.qemu_arg.is_empty() && self.guest.qemu.is_none() {
            return;
        }
        match self.machine.monitor.unprotected() {
            Ok(mut found) => {
                found.retain(|memory| !self.unprotected.contains(memory));
                self.unprotected.extend(found);
            }
            // If the engine has just ended QEMU, its reason is the better one.
            Err(error) => _ = self.failure.get_or_insert(format!("{error:#}")),
        }
    }

    /// The guest would wait for its files for ever. But virtiofsd also ends because QEMU has.
    pub(super) fn on_files_ended(&mut self, directory: &Path, said: &str) -> io::Result<()> {
        let start = Instant::now();
        while self.kill_at.is_none() && self.machine.qemu.0.try_wait()?.is_none() {
            if said.contains("Client disconnected") {
                break;
            }
            if start.elapsed() > QEMUS_LAST_MOMENT {
                let (directory, said) = (directory.display(), said.trim());
                let error = if said.contains("ERROR") { said } else { "" };
                let why = format!(
                    "virtiofsd, which served {directory} to the guest, has ended: if nobody killed it, give '--files 9p'\n{error}"
                );
                return self.end(Outcome::Failed(why.trim_end().to_owned()));
            }
            thread::sleep(delivery::PAUSE);
        }
        Ok(())
    }

    /// Why QEMU ended, when nobody has said.
    pub(super) fn explain(&mut self, console: &str, stderr: &str) -> io::Result<Outcome> {
        let status = self.machine.qemu.0.wait()?;
        Ok(match &self.guest.dram {
            _ if self.panicking => Outcome::Panic(console.to_owned()),
            Some(dram) if status.signal() == Some(SIGBUS) => {
                self.figures.report.engine.violations = 1;
                let cause = "dram-file".to_owned();
                self.findings.violation = Some(Violation { cause, ..Violation::default() });
                Outcome::Violation(format!(
                    "kill switch: the DRAM file {} was cut short",
                    dram.display()
                ))
            }
            _ if status.success() && console.contains("reboot: Power down") => {
                Outcome::Failed("the guest powered off before the command ended".to_owned())
            }
            _ if status.success() && stderr.contains("terminating on signal") => {
                Outcome::Failed(format!("QEMU was told to end\n{stderr}"))
            }
            _ if status.success() => Outcome::Rebooted,
            _ if stderr.contains("plugin") => {
                Outcome::Failed(format!("QEMU cannot load the engine. {}\n{stderr}", NEEDED))
            }
            _ => Outcome::Failed(format!("QEMU ended ({status})\n{stderr}").trim_end().to_owned()),
        })
    }
}
