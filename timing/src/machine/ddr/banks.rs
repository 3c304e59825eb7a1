//! A channel's banks: their rows, their queues, and when each may take which command.

use toleo_abi::set_bits;

use super::timings::{BURST, HANDOVER, OTHER_GROUP, Timings};

pub(super) const GROUPS: usize = 4;
pub(super) const BANKS_IN_RANK: usize = 16;
const QUEUE: usize = 8;
/// After so many hits on a row, an older request for another row may close it.
const HIT_LIMIT: u32 = 4;

/// A line to read or to write.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(super) line: u64,
    /// From the lowest bits: its group, its bank in that, and its rank.
    pub(super) bank: u8,
    pub(super) row: u16,
    pub(super) is_write: bool,
    pub(super) tag: u32,
}

#[derive(Clone, Copy)]
enum Command {
    Activate,
    Precharge,
    /// Of the request at this place in the bank's queue.
    Access(u8),
    /// Of the bank's whole rank.
    Refresh,
}

/// The command that comes next, unless a new request has an earlier one.
#[derive(Clone, Copy)]
struct Choice {
    at: u64,
    /// Of those for one clock, the least goes: refresh, and then the banks in turn.
    turn: u8,
    bank: u8,
    command: Command,
}

const NO_CHOICE: Choice = Choice { at: u64::MAX, turn: 0, bank: 0, command: Command::Refresh };

#[derive(Clone, Default)]
struct Bank {
    queue: Vec<Request>,
    row: Option<u16>,
    hits: u32,
    /// The places of the first read and the first write that hit the open row.
    first_hits: [Option<u8>; 2],
    activate_at: u64,
    precharge_at: u64,
    access_at: u64,
}

#[derive(Clone, Copy, Default)]
struct Group {
    activate_at: u64,
    /// For a read, and for a write.
    access_at: [u64; 2],
}

pub(super) struct Banks {
    timings: Timings,
    banks: Vec<Bank>,
    groups: Vec<Group>,
    /// For each rank, when each of its last four activations leaves the window.
    activations: Vec<[u64; 4]>,
    /// A bit for each bank that has a request.
    busy: u64,
    /// The rank that waits for its refresh.
    refreshing: Option<usize>,
    last_served: usize,
    /// The first clock that has had no command.
    free_at: u64,
    choice: Choice,
}

fn delay(limit: &mut u64, until: u64) {
    *limit = until.max(*limit);
}

impl Bank {
    fn find_hits(&mut self) {
        let hit = |is_write| {
            self.queue.iter().position(|it| Some(it.row) == self.row && it.is_write == is_write)
        };
        self.first_hits = [false, true].map(|is_write| hit(is_write).map(|place| place as u8));
    }
}

impl Banks {
    pub(super) fn new(timings: Timings, ranks: usize) -> Self {
        Self {
            timings,
            banks: vec![Bank::default(); ranks * BANKS_IN_RANK],
            groups: vec![Group::default(); ranks * GROUPS],
            activations: vec![[0; 4]; ranks],
            busy: 0,
            refreshing: None,
            last_served: 0,
            free_at: 0,
            choice: NO_CHOICE,
        }
    }

    pub(super) const fn next_command(&self) -> u64 {
        self.choice.at
    }

    pub(super) const fn is_empty(&self) -> bool {
        self.busy == 0
    }

    pub(super) const fn is_refreshing(&self) -> bool {
        self.refreshing.is_some()
    }

    pub(super) fn queue(&self, bank: u8) -> &[Request] {
        &self.banks[usize::from(bank)].queue
    }

    pub(super) fn has_room(&self, bank: u8) -> bool {
        self.queue(bank).len() < QUEUE
    }

    /// Its first command can come in the next clock.
    pub(super) fn add(&mut self, request: Request, now: u64) {
        let index = usize::from(request.bank);
        delay(&mut self.free_at, now + 1);
        self.banks[index].queue.push(request);
        self.banks[index].find_hits();
        self.busy |= 1 << index;
        if self.choice.bank == request.bank {
            self.choose();
        } else if self.refreshing != Some(index / BANKS_IN_RANK) {
            self.consider(index);
        }
    }

    pub(super) fn begin_refresh(&mut self, rank: usize, now: u64) {
        self.refreshing = Some(rank);
        delay(&mut self.free_at, now);
        self.choose();
    }

    const fn group(bank: usize) -> usize {
        bank / BANKS_IN_RANK * GROUPS + bank % GROUPS
    }

    #[inline]
    fn offer(&mut self, at: u64, turn: usize, bank: usize, command: Command) {
        let (at, turn) = (at.max(self.free_at), turn as u8);
        if (at, turn) < (self.choice.at, self.choice.turn) {
            self.choice = Choice { at, turn, bank: bank as u8, command };
        }
    }

    /// Offers a bank's commands, the oldest request's first.
    #[inline]
    fn consider(&mut self, index: usize) {
        let Bank { row, hits, first_hits, activate_at, precharge_at, access_at, .. } =
            self.banks[index];
        let (group, turn) =
            (self.groups[Self::group(index)], 1 + (index + 63 - self.last_served) % 64);
        if row.is_none() {
            return self.offer(activate_at.max(group.activate_at), turn, index, Command::Activate);
        }
        if first_hits == [None; 2] || hits >= HIT_LIMIT && !first_hits.contains(&Some(0)) {
            self.offer(precharge_at, turn, index, Command::Precharge);
        }
        let older = usize::from(first_hits[1] < first_hits[0]);
        for kind in [older, 1 - older] {
            if let Some(place) = first_hits[kind] {
                self.offer(
                    access_at.max(group.access_at[kind]),
                    turn,
                    index,
                    Command::Access(place),
                );
            }
        }
    }

    /// First ready: the command that can come soonest.
    fn choose(&mut self) {
        let mut candidates = self.busy;
        self.choice = NO_CHOICE;
        if let Some(first) = self.refreshing.map(|rank| rank * BANKS_IN_RANK) {
            candidates &= !(((1 << BANKS_IN_RANK) - 1) << first);
            let rank = (first..).zip(&self.banks[first..][..BANKS_IN_RANK]);
            let open =
                rank.clone().filter(|it| it.1.row.is_some()).min_by_key(|it| it.1.precharge_at);
            match open {
                Some((index, bank)) => self.offer(bank.precharge_at, 0, index, Command::Precharge),
                None => self.offer(
                    rank.map(|it| it.1.activate_at).fold(0, u64::max),
                    0,
                    first,
                    Command::Refresh,
                ),
            }
        }
        set_bits(candidates).for_each(|index| self.consider(index));
    }

    /// Issues the next command. Returns the request that it serves, and when a read's data is in.
    pub(super) fn issue(&mut self) -> Option<(Request, u64)> {
        let Choice { at: now, turn, bank, command } = self.choice;
        let (index, Timings { step, refresh, .. }) = (usize::from(bank), self.timings);
        let (bank, mut served) = (&mut self.banks[index], None);
        match command {
            Command::Activate => self.activate(index, now),
            Command::Precharge => {
                bank.row = None;
                delay(&mut bank.activate_at, now + step);
            }
            Command::Access(place) => {
                let request = bank.queue.remove(place.into());
                self.access(index, request.is_write, now);
                served = Some((request, now + step + BURST));
            }
            Command::Refresh => {
                self.banks[index..][..BANKS_IN_RANK]
                    .iter_mut()
                    .for_each(|it| it.activate_at = now + refresh);
                self.refreshing = None;
            }
        }
        self.banks[index].find_hits();
        self.last_served = if turn == 0 { self.last_served } else { index };
        self.free_at = now + 1;
        self.choose();
        served
    }

    fn activate(&mut self, index: usize, now: u64) {
        let (bank, rank) = (&mut self.banks[index], index / BANKS_IN_RANK);
        (bank.row, bank.hits) = (Some(bank.queue[0].row), 0);
        (bank.access_at, bank.precharge_at) =
            (now + self.timings.step, now + self.timings.row_open);
        let [_, second, third, fourth] = self.activations[rank];
        self.activations[rank] = [second, third, fourth, now + self.timings.four_activations];
        for group in &mut self.groups[rank * GROUPS..][..GROUPS] {
            delay(&mut group.activate_at, second.max(now + OTHER_GROUP));
        }
        delay(&mut self.groups[Self::group(index)].activate_at, now + self.timings.same_group);
    }

    fn access(&mut self, index: usize, is_write: bool, now: u64) {
        let Timings {
            step, write_latency, write_to_read, write_recovery, read_to_precharge, ..
        } = self.timings;
        let (bank, written, own) =
            (&mut self.banks[index], write_latency + BURST, Self::group(index));
        bank.hits += 1;
        delay(
            &mut bank.precharge_at,
            now + if is_write { written + write_recovery } else { read_to_precharge },
        );
        if bank.queue.is_empty() {
            self.busy &= !(1 << index);
        }
        for (other, group) in self.groups.iter_mut().enumerate() {
            let (is_own, is_in_rank) = (other == own, other / GROUPS == own / GROUPS);
            let same_kind = if is_own { self.timings.same_group } else { OTHER_GROUP };
            let [read, write] = match (is_write, is_in_rank) {
                (true, true) => [written + write_to_read[usize::from(is_own)], same_kind],
                (true, false) => [(written + HANDOVER).saturating_sub(step), BURST],
                (false, _) => [
                    same_kind + if is_in_rank { 0 } else { HANDOVER },
                    step + BURST + HANDOVER - write_latency,
                ],
            };
            delay(&mut group.access_at[0], now + read);
            delay(&mut group.access_at[1], now + write);
        }
    }
}
