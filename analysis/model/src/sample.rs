//! The accesses that are simulated: windows of a run, spread evenly over it, in bounded memory.

use toleo_timing::{Access, Gap, Kind, Pace};

/// Accesses in a window, not counting those of metadata.
const WINDOW: u64 = 128;
/// Requests that keep their own times can queue up for longer, so their windows are longer, and
/// there are more of them in all.
const TIMED_WINDOW: u64 = 2048;
const TIMED_FACTOR: u64 = 4;
/// More fills than this with no count of instructions between them share the next count evenly.
const COARSE: u64 = 64;

/// A fixed shuffle of numbers, where a choice must follow no pattern of the workload's. Every bit of
/// the number changes each bit of the result half of the time.
pub(crate) const fn mix(number: u64) -> u64 {
    let mixed = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    (mixed ^ mixed >> 31) >> 16
}

/// Whether the window with this number is the one that its stretch of `2^level` keeps. A coin of its
/// own chooses between each two halves, so every window has the same chance whatever the run's periods.
fn is_kept(number: u64, level: u32) -> bool {
    (1..=level)
        .all(|level| number >> (level - 1) & 1 == mix(number >> level << 6 | u64::from(level)) & 1)
}

/// Accesses that one CPU has made in a row.
struct Window {
    number: u64,
    /// The place of its first access among all of the run's.
    first: u64,
    accesses: Vec<Access>,
}

/// One CPU's window.
#[derive(Clone, Copy, Default)]
struct Lane {
    /// How many more accesses it takes.
    room: u64,
    /// Its place, if it is kept.
    window: Option<usize>,
    /// Instructions or clocks since the CPU's last access, and cycles.
    gap: (f64, f64),
}

/// The run is cut into stretches of `2^level` windows, and one of each is kept. When there are too
/// many, the stretches double.
#[derive(Default)]
pub(crate) struct Sample {
    /// While this is set, it takes nothing.
    pub(crate) is_paused: bool,
    limit: u64,
    pace: Pace,
    windows: Vec<Window>,
    level: u32,
    begun: u64,
    lanes: Vec<Lane>,
    cpu: usize,
    /// All accesses, and those that are fills or write-backs.
    seen: u64,
    data_seen: u64,
    cycles: u64,
    /// The fills since the last count of instructions, and the place of the access after that count.
    uncounted: (u64, u64),
}

impl Sample {
    /// It keeps about half of `limit` accesses at least, and all of a shorter run.
    pub(crate) fn new(limit: u64, cpus: usize) -> Self {
        Self { limit, lanes: vec![Lane::default(); cpus.max(1)], ..Self::default() }
    }

    pub(crate) fn clear(&mut self) {
        *self = Self { cpu: self.cpu, ..Self::new(self.limit, self.lanes.len()) };
    }

    pub(crate) const fn pace(&self) -> Pace {
        self.pace
    }

    /// What the run's instructions take when no miss holds them up, or zero if it does not tell.
    pub(crate) const fn cycles(&self) -> u64 {
        self.cycles
    }

    pub(crate) fn windows(&self) -> impl Iterator<Item = &[Access]> {
        self.windows.iter().map(|window| &window.accesses[..])
    }

    /// The fills and write-backs that are kept, and all of the run's.
    pub(crate) fn size(&self) -> (u64, u64) {
        (self.windows().flatten().filter(|it| it.kind.is_of_data()).count() as u64, self.data_seen)
    }

    /// What follows is this CPU's.
    pub(crate) fn turn_to(&mut self, cpu: usize) {
        self.cpu = cpu;
    }

    /// The next access comes this many clocks after the last.
    pub(crate) fn wait(&mut self, clocks: u64) {
        self.pace = Pace::Clocks;
        self.lanes[self.cpu].gap.0 += clocks as f64;
    }

    /// The instructions have taken so many cycles more.
    #[inline]
    pub(crate) fn add_cycles(&mut self, cycles: u64) {
        if !self.is_paused {
            self.cycles = self.cycles.saturating_add(cycles);
            self.lanes[self.cpu].gap.1 += cycles as f64;
        }
    }

    /// So many instructions have run.
    #[inline]
    pub(crate) fn count(&mut self, instructions: u64) {
        if self.is_paused {
            return;
        }
        let (fills, since) = std::mem::replace(&mut self.uncounted, (0, self.seen));
        self.pace = if instructions > 0 { Pace::Instructions } else { self.pace };
        if fills <= COARSE || self.cycles > 0 {
            self.lanes[self.cpu].gap.0 += instructions as f64;
            return;
        }
        let reaches = |window: &&mut Window| window.first + window.accesses.len() as u64 > since;
        for window in self.windows.iter_mut().rev().take_while(reaches) {
            let later =
                window.accesses.iter_mut().skip(since.saturating_sub(window.first) as usize);
            later
                .filter(|it| matches!(it.kind, Kind::Fill(_)))
                .for_each(|it| it.gap.count += instructions as f32 / fills as f32);
        }
    }

    /// [`Self::add`], for a classifier to call.
    #[inline]
    pub(crate) fn taker(&mut self) -> impl FnMut(u64, Kind) {
        |line, kind| self.add(line, kind)
    }

    #[inline]
    pub(crate) fn add(&mut self, line: u64, kind: Kind) {
        if self.is_paused {
            return;
        }
        // Downgrades and waits count toward a window too, or a run of nothing else would fill memory.
        if !matches!(kind, Kind::Mac { .. } | Kind::Node { .. }) {
            if self.lanes[self.cpu].room == 0 {
                self.begin_window();
            }
            self.lanes[self.cpu].room -= 1;
        }
        let lane = &mut self.lanes[self.cpu];
        let (count, cycles) = std::mem::take(&mut lane.gap);
        if let Some(window) = lane.window {
            let gap = Gap { count: count as f32, cycles: cycles as f32 };
            self.windows[window].accesses.push(Access { line, gap, kind });
        }
        self.seen += 1;
        self.data_seen += u64::from(kind.is_of_data());
        self.uncounted.0 += u64::from(matches!(kind, Kind::Fill(_)));
    }

    fn begin_window(&mut self) {
        let (length, factor) =
            if self.pace == Pace::Clocks { (TIMED_WINDOW, TIMED_FACTOR) } else { (WINDOW, 1) };
        if self.begun >> self.level >= (self.limit * factor / length).next_multiple_of(2) {
            self.double_stretches();
        }
        let lane = &mut self.lanes[self.cpu];
        (lane.room, lane.window) =
            (length, is_kept(self.begun, self.level).then_some(self.windows.len()));
        if lane.window.is_some() {
            self.windows.push(Window {
                number: self.begun,
                first: self.seen,
                accesses: Vec::new(),
            });
        }
        self.begun += 1;
    }

    fn double_stretches(&mut self) {
        let open =
            Vec::from_iter(self.lanes.iter().map(|it| Some(self.windows[it.window?].number)));
        self.level += 1;
        self.windows.retain(|window| is_kept(window.number, self.level));
        for (lane, number) in self.lanes.iter_mut().zip(open) {
            let place = |number| self.windows.binary_search_by_key(&number, |it| it.number).ok();
            lane.window = number.and_then(place);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_stretch_keeps_one_window_and_no_period_is_favoured() {
        for level in 1..8 {
            let kept = Vec::from_iter((0..1024 << level).filter(|&it| is_kept(it, level)));
            assert!(kept.iter().map(|it| it >> level).eq(0..1024));
            for period in 2..=300 {
                let share = (period / 2) as f64 / period as f64;
                let found = kept.iter().filter(|&&it| it % period < period / 2).count() as f64;
                assert!(
                    (found - share * 1024.0).abs() < 64.0,
                    "{found} of period {period} at {level}"
                );
            }
        }
    }
}
