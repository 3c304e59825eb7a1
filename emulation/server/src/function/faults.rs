//! What each fault does to the function.

use std::os::unix::fs::FileExt;

use toleo_abi::event::Log;
use toleo_abi::{FLAT_ENTRY_SIZE, HOST_PAGES, Pfn, doorbell};
use toleo_link::faults::{DeviceFault, Severity, Verdict};

use super::Function;
use super::events::Record;
use super::memory_device::{Mishap, STALL};

impl Function {
    /// Makes something go wrong. It has happened when this returns.
    #[doc(hidden)]
    pub fn raise(&mut self, fault: DeviceFault) -> Verdict {
        Ok(match fault {
            DeviceFault::Back => self.come_back()?,
            _ if self.is_gone() => return Err("the device is gone: raise 'back' first".into()),
            DeviceFault::Gone => self.go()?,
            DeviceFault::Error(severity) => self.record_error(severity),
            DeviceFault::Events { logs, count } => self.log_events(logs, count),
            DeviceFault::VersionError(frame) => self.lose_entry(frame.map(Pfn))?,
            DeviceFault::Health => self.age(),
            DeviceFault::MailboxTimeout => {
                self.memory_device.next = Some(Mishap::Stall);
                format!("the next mailbox command will hang for {} s, and fail", STALL.as_secs())
            }
            DeviceFault::MailboxError => {
                self.memory_device.next = Some(Mishap::Failure);
                "the next mailbox command will fail".into()
            }
            DeviceFault::LostInterrupt => {
                self.host.lose_next_interrupt();
                "the next pressure interrupt will not be sent".into()
            }
        })
    }

    fn go(&mut self) -> Verdict {
        let mut content = vec![0; doorbell::BAR_SIZE];
        let shared = &self.shared_bar;
        shared.read_exact_at(&mut content, 0).map_err(|error| error.to_string())?;
        shared.write_all_at(&vec![0xff; content.len()], 0).map_err(|error| error.to_string())?;
        self.hidden_bar = Some(content);
        self.host.set_gone(true);
        self.host.move_doorbell(None);
        Ok("the function reads as all ones, and ignores writes".into())
    }

    fn come_back(&mut self) -> Verdict {
        let content =
            self.hidden_bar.as_ref().ok_or("the device is not gone: raise 'gone' first")?;
        self.shared_bar.write_all_at(content, 0).map_err(|error| error.to_string())?;
        self.hidden_bar = None;
        self.host.move_doorbell(self.config.doorbell());
        self.host.set_gone(false);
        Ok("the function answers again, with its registers as they were".into())
    }

    fn record_error(&mut self, severity: Severity) -> String {
        self.config.record_error(severity);
        format!("the RAS registers show {}", self.component.record_error(severity))
    }

    /// False if the log is full.
    fn log(&mut self, log: Log, record: Record) -> bool {
        let is_kept = self.commands.log(log, record);
        self.memory_device.show_events(&self.commands);
        is_kept
    }

    /// The guest cannot get at a log in between, so more than it holds make it overflow.
    fn log_events(&mut self, logs: u8, count: u16) -> String {
        let logs = Log::ALL.into_iter().filter(|&log| logs >> log as u8 & 1 == 1);
        let told = logs.map(|log| {
            let kept = (0..count).filter(|_| self.log(log, Record::corrected_error())).count();
            match usize::from(count) - kept {
                0 => format!("{kept} in the {} log", log.name()),
                dropped => format!("{kept} in the {} log, which dropped {dropped}", log.name()),
            }
        });
        format!("new records: {}", Vec::from_iter(told).join(", "))
    }

    fn age(&mut self) -> String {
        let health = self.commands.lasting.health.worse();
        self.commands.lasting.health = health;
        self.log(Log::Warning, Record::health_change(health));
        health.to_string()
    }

    fn lose_entry(&mut self, frame: Option<Pfn>) -> Verdict {
        let pfn = self.host.lose_entry(frame)?;
        let entry = self.host.index() as u64 * HOST_PAGES + pfn.0;
        self.log(Log::Failure, Record::lost_entry(entry * FLAT_ENTRY_SIZE as u64, pfn));
        Ok(format!("the versions of frame {:#x} are lost", pfn.0))
    }
}
