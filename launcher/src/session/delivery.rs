//! The wait for TCP data that the command sent before it ended.
//!
//! A host's kernel goes on sending it. Here it lies in the guest's kernel, then in QEMU, and then
//! with `--forward` in this process, and each of those must last until it has passed the data on.

use std::time::{Duration, Instant};

use crate::machine::Sockets;

/// How long the other end may take nothing.
const PATIENCE: Duration = Duration::from_secs(30);
/// Between two looks.
pub const PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Delivery {
    wait: Option<Wait>,
    /// As QEMU last listed them.
    sockets: Sockets,
}

struct Wait {
    count: u64,
    moved_at: Instant,
    looked_at: Instant,
}

fn lost(cause: &str) -> String {
    format!(
        "the command ended, but TCP data that it had sent is lost, because {cause}: have the other end read it sooner"
    )
}

impl Delivery {
    /// Starts a wait, or goes on with one. `count` is any number that changes as data moves.
    pub fn note(&mut self, count: u64) {
        let now = Instant::now();
        let unmoved = self.wait.take().filter(|wait| wait.count == count);
        let moved_at = unmoved.map_or(now, |wait| wait.moved_at);
        self.wait = Some(Wait { count, moved_at, looked_at: now });
    }

    /// Waits if QEMU holds data, and otherwise no longer. An error says that it has lost some.
    pub fn note_sockets(&mut self, sockets: Sockets) -> Result<(), String> {
        let earlier = std::mem::replace(&mut self.sockets, sockets);
        match self.sockets.unsent {
            0 => self.wait = None,
            bytes => self.note(bytes),
        }
        if self.sockets.has_dropped_data(&earlier) {
            return Err(lost(
                "QEMU keeps a connection for only 10 s after both ends have closed it",
            ));
        }
        Ok(())
    }

    /// `None` if nothing is waited for.
    pub fn next_look(&self) -> Option<Instant> {
        self.wait.as_ref().map(|wait| wait.looked_at + PAUSE)
    }

    /// An error says why the wait is over.
    pub fn look(&mut self, timeout_at: Option<Instant>) -> Result<(), String> {
        let Some(wait) = &mut self.wait else { return Ok(()) };
        wait.looked_at = Instant::now();
        if timeout_at.is_some_and(|at| at <= wait.looked_at) {
            Err(lost("--timeout ran out first"))
        } else if wait.looked_at - wait.moved_at >= PATIENCE {
            Err(lost(&format!("the other end took none for {} s", PATIENCE.as_secs())))
        } else {
            Ok(())
        }
    }

    /// Time in which the run was stopped does not count.
    pub fn postpone(&mut self, by: Duration) {
        self.wait.iter_mut().for_each(|wait| wait.moved_at += by);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_closed_connection_may_go_only_once_it_is_empty() {
        let follow = |rows: &[&str]| {
            let mut delivery = Delivery::default();
            let table = |row| Sockets::parse(&format!("Hub -1 (net):\n{row}")).unwrap();
            rows.iter().try_for_each(|row| delivery.note_sockets(table(row)))
        };
        let [holding, empty] =
            ["9 0", "0 0"].map(|queues| format!(" TCP[TIME_WAIT] 31 * 1 * 2 {queues}"));
        assert_eq!(follow(&[&holding, &empty, ""]), Ok(()));
        assert!(follow(&[&holding, ""]).unwrap_err().contains("only 10 s"));
    }

    #[test]
    fn it_waits_for_as_long_as_data_moves() {
        let after_a_long_wait = |count| {
            let (moved_at, looked_at) = (Instant::now() - PATIENCE, Instant::now());
            let wait = Some(Wait { count: 7, moved_at, looked_at });
            let mut delivery = Delivery { wait, ..Delivery::default() };
            delivery.note(count);
            delivery.look(None)
        };
        assert_eq!(after_a_long_wait(6), Ok(()));
        assert!(after_a_long_wait(7).unwrap_err().contains("took none for 30 s"));
    }
}
