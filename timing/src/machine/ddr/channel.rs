//! A channel's controller: the read and write queues before its banks, and the refresh timer.

use std::collections::VecDeque;

use super::banks::{BANKS_IN_RANK, Banks, Request};
use super::timings::Timings;
use crate::parameters::Ddr;

const QUEUE: usize = 32;
/// Idle banks are given the writes when there are more than this.
const IDLE_DRAIN: usize = 8;
/// Of 8 KiB.
const LINES_IN_ROW: u64 = 128;
const NEVER: u64 = u64::MAX;

/// What has become of the request with this tag, and at which clock.
pub(crate) enum Notice {
    /// It has found a place in its queue.
    Admitted(u32, u64),
    /// A read's data is in.
    Done(u32, u64),
}

/// How addresses are dealt out to channels, and within one to its banks.
#[derive(Clone, Copy)]
pub(crate) struct Mapping {
    banks: u64,
    /// Lines that a channel has in a row.
    turn: u64,
}

impl Mapping {
    pub(crate) fn new(ddr: &Ddr) -> Self {
        let banks = (ddr.ranks * BANKS_IN_RANK) as u64;
        let turn = ddr.interleave_bytes / toleo_abi::LINE_SIZE as u64;
        Self { banks, turn: if turn == 0 { banks * LINES_IN_ROW } else { turn } }
    }

    /// A line's channel, and its number among that channel's lines.
    #[inline]
    pub(crate) fn channel(self, line: u64, channels: usize) -> (usize, u64) {
        let (turns, channels) = (line / self.turn, channels as u64);
        ((turns % channels) as usize, turns / channels * self.turn + line % self.turn)
    }

    /// From the lowest bits, that number has its column, group, bank, rank and row.
    #[inline]
    pub(crate) fn request(self, line: u64, is_write: bool, tag: u32) -> Request {
        let (bank, row) = (line / LINES_IN_ROW % self.banks, line / LINES_IN_ROW / self.banks);
        Request { line, bank: bank as u8, row: row as u16, is_write, tag }
    }
}

pub(crate) struct Channel {
    banks: Banks,
    /// Each is for the reads, and for the writes.
    queues: [Vec<Request>; 2],
    at_the_door: [VecDeque<Request>; 2],
    /// Reads of a line that an earlier one will bring.
    followers: Vec<Request>,
    writes_to_drain: usize,
    /// When a request may next go on to its bank. One does in a clock.
    move_at: u64,
    unused_from: u64,
    ranks: usize,
    /// The ranks are refreshed in turn, this many clocks apart.
    refresh_step: u64,
    refreshes: u64,
}

impl Channel {
    pub(crate) fn new(timings: Timings, ranks: usize) -> Self {
        Self {
            banks: Banks::new(timings, ranks),
            queues: Default::default(),
            at_the_door: Default::default(),
            followers: Vec::new(),
            writes_to_drain: 0,
            move_at: NEVER,
            unused_from: 0,
            ranks,
            refresh_step: timings.refresh_interval / ranks as u64,
            refreshes: 0,
        }
    }

    fn refresh_at(&self) -> u64 {
        if self.banks.is_refreshing() { NEVER } else { (self.refreshes + 1) * self.refresh_step }
    }

    fn next_anything(&self) -> u64 {
        self.move_at.min(self.banks.next_command()).min(self.refresh_at())
    }

    /// The clock of the next [`Self::step`]. An idle channel catches up with its refreshes later.
    #[inline]
    pub(crate) fn next(&self) -> Option<u64> {
        (self.move_at != NEVER || !self.banks.is_empty()).then(|| self.next_anything())
    }

    /// True if the request is admitted at once.
    pub(crate) fn submit(&mut self, request: Request, now: u64, notices: &mut Vec<Notice>) -> bool {
        if self.next().is_none() {
            // Only each rank's last refresh leaves a trace.
            let due = (now / self.refresh_step).saturating_sub(self.ranks as u64 + 1);
            self.refreshes = self.refreshes.max(due);
        }
        while self.next_anything() < now {
            self.step(notices);
        }
        let kind = usize::from(request.is_write);
        let has_room = self.queues[kind].len() < QUEUE;
        if has_room {
            self.admit(request, now, notices);
        } else {
            self.at_the_door[kind].push_back(request);
        }
        has_room
    }

    fn admit(&mut self, request: Request, now: u64, notices: &mut Vec<Notice>) {
        let is_pending = |is_write| {
            let is_it = |other: &Request| other.line == request.line && other.is_write == is_write;
            self.queues[usize::from(is_write)].iter().any(is_it)
                || self.banks.queue(request.bank).iter().any(is_it)
        };
        if is_pending(true) {
            notices.extend((!request.is_write).then_some(Notice::Done(request.tag, now + 1)));
        } else if !request.is_write && is_pending(false) {
            self.followers.push(request);
        } else {
            self.queues[usize::from(request.is_write)].push(request);
            self.move_at = self.move_at.min(now.max(self.unused_from));
        }
    }

    /// Does the one thing that comes next.
    pub(crate) fn step(&mut self, notices: &mut Vec<Notice>) {
        let now = self.next_anything();
        if now == self.refresh_at() {
            self.banks.begin_refresh(self.refreshes as usize % self.ranks, now);
            self.refreshes += 1;
        } else if now < self.banks.next_command() {
            self.move_one(now, notices);
        } else if let Some((served, done)) = self.banks.issue() {
            self.move_at = self.move_at.min(now.max(self.unused_from));
            if !served.is_write {
                notices.push(Notice::Done(served.tag, done));
                let same = self.followers.iter().filter(|it| it.line == served.line);
                notices.extend(same.map(|it| Notice::Done(it.tag, done)));
                self.followers.retain(|it| it.line != served.line);
            }
        }
    }

    /// Reads go first, until the write queue is full or the banks are idle. Then it is drained.
    fn move_one(&mut self, now: u64, notices: &mut Vec<Notice>) {
        let writes = self.queues[1].len();
        if self.writes_to_drain == 0
            && (writes == QUEUE || writes > IDLE_DRAIN && self.banks.is_empty())
        {
            self.writes_to_drain = writes;
        }
        let kind = usize::from(self.writes_to_drain > 0);
        self.move_at = NEVER;
        let Some(place) = self.queues[kind].iter().position(|it| self.banks.has_room(it.bank))
        else {
            return;
        };
        self.banks.add(self.queues[kind].remove(place), now);
        self.writes_to_drain -= kind;
        self.unused_from = now + 1;
        if !self.queues[0].is_empty() || self.writes_to_drain > 0 || self.queues[1].len() == QUEUE {
            self.move_at = now + 1;
        }
        while self.queues[kind].len() < QUEUE {
            let Some(request) = self.at_the_door[kind].pop_front() else { break };
            notices.push(Notice::Admitted(request.tag, now + 1));
            self.admit(request, now + 1, notices);
        }
    }
}
