//! Raises the faults that are asked for, in their order.

use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use toleo_stats::RaisedFault;
use toleo_wire::ToGuest;
use toleo_wire::fault::{Fault, Verdict};

use super::events::Asker;
use super::{GRACE, Session};
use crate::guest::PoolUse;
use crate::machine::aer_status;
use crate::outcome::Outcome;

/// The most faults in one boot, since the stats list each.
const MAX_FAULTS: usize = 10_000;
/// The most that wait for their turn.
const MAX_WAITING: usize = 256;

/// The guest itself would go on, and read zeros there.
const POOL_IS_LOST: &str = "lost the pool: the kernel resets its device after an uncorrectable \
    error, and the RAM in it is then gone. With '--pool-as dax' the guest goes on";

impl Session<'_> {
    pub(super) fn ask_for_fault(&mut self, fault: Fault, asker: Asker) {
        if matches!(asker, Asker::Guest(_)) && !self.guest.allow_faults {
            return self.answer(asker, Err("this guest has no --allow-faults".into()));
        }
        if self.faults.waiting.len() == MAX_WAITING {
            return self.answer(asker, Err(format!("{MAX_WAITING} faults wait already")));
        }
        self.faults.waiting.push_back((fault, asker));
        self.raise_waiting_faults();
    }

    /// None is raised before the command starts.
    pub(super) fn raise_waiting_faults(&mut self) {
        while self.command_began.is_some() && self.faults.with_init.is_none() {
            let Some((fault, asker)) = self.faults.waiting.pop_front() else { return };
            match (self.raise(&fault), aer_status(&fault)) {
                (Ok(_), Some(status)) => {
                    self.tell(ToGuest::InjectAer(status));
                    self.faults.with_init = Some(asker);
                }
                (raised, _) => self.answer(asker, raised.map_err(|error| format!("{error:#}"))),
            }
        }
    }

    fn raise(&mut self, fault: &Fault) -> Result<String> {
        fault.check().map_err(|why| anyhow!(why))?;
        ensure!(self.exit_code.is_none() && self.outcome.is_none(), "the run is over");
        ensure!(self.faults.raised.len() < MAX_FAULTS, "a boot takes at most {MAX_FAULTS} faults");
        let seconds = self.command_began.map_or(0.0, |began| began.elapsed().as_secs_f64());
        let effect = self.machine.raise(fault, self.guest.map().pool())?;
        let kind = fault.kind.name().to_owned();
        self.faults.raised.push(RaisedFault { kind, seconds, boot: 0, effect: effect.clone() });
        if fault.uncorrectable && self.guest.pool_as == PoolUse::Ram {
            // The kernel gets a moment to say what it does.
            self.kill_at.get_or_insert(Instant::now() + GRACE);
            self.outcome = Some(Outcome::DeviceLost(POOL_IS_LOST.to_owned()));
        }
        Ok(effect)
    }

    /// Init has told the kernel of an AER error, or could not. The registers show it either way.
    pub(super) fn on_injected(&mut self, result: Result<(), String>) {
        let (Some(asker), Some(last)) =
            (self.faults.with_init.take(), self.faults.raised.last_mut())
        else {
            return;
        };
        last.effect += &match &result {
            Ok(()) => ", and the kernel was told through its aer_inject".to_owned(),
            Err(why) => format!(", but the kernel could not be told: {why}"),
        };
        let effect = last.effect.clone();
        self.answer(asker, if result.is_ok() { Ok(effect) } else { Err(effect) });
        self.raise_waiting_faults();
    }

    fn answer(&self, asker: Asker, verdict: Verdict) {
        match asker {
            Asker::Guest(number) => self.tell(ToGuest::Verdict(number, verdict)),
            // A verdict fits the socket's buffer, and a client that has gone needs none.
            Asker::Host(client) => drop(toleo_wire::send(&client, &verdict)),
        }
    }
}
