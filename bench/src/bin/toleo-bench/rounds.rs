//! Measures several things in turns, until their ratios are known well enough.

use std::sync::OnceLock;

use serde_json::Value;

use crate::interval::Interval;
use crate::spread::Spread;

/// The fewest rounds of a timing. Fewer could agree by chance.
pub const ROUNDS: usize = 4;
/// The most, unless `--rounds` has set it.
const MOST_BY_DEFAULT: usize = 24;
pub static MOST: OnceLock<usize> = OnceLock::new();

/// Whether another round should follow these, whose ratios have these intervals.
fn goes_on(rounds: usize, least: usize, mut ratios: impl Iterator<Item = Interval>) -> bool {
    let most = MOST.get().copied().unwrap_or(MOST_BY_DEFAULT);
    rounds < least.min(most) || rounds < most && !ratios.all(Interval::is_narrow)
}

/// Seconds of one run.
#[derive(Clone, Copy, Default)]
pub struct Time {
    /// What is compared.
    pub wall: f64,
    /// The host's CPU time, over all processes, for the whole run with its boot.
    pub cpu: f64,
}

/// One case, as each side took it in each round. The first side is the base.
pub struct Row(Vec<Vec<Time>>);

impl Row {
    pub fn rounds(&self) -> usize {
        self.0.len()
    }

    pub fn ratio(&self, side: usize, base: usize) -> Interval {
        Interval::of(self.0.iter().map(|round| round[side].wall / round[base].wall))
    }

    pub fn cpu_ratio(&self, side: usize, base: usize) -> Interval {
        Interval::of(self.0.iter().map(|round| round[side].cpu / round[base].cpu))
    }

    pub fn time(&self, side: usize) -> Time {
        let mean = |part: fn(Time) -> f64| Interval::of(self.0.iter().map(|it| part(it[side])));
        Time { wall: mean(|it| it.wall).value(), cpu: mean(|it| it.cpu).value() }
    }
}

/// Times each case on each side. Every round visits all cases and starts with another side, so
/// neither a busy minute nor a place in the order favours any.
pub fn table(cases: usize, sides: usize, time: impl Fn(usize, usize) -> Time) -> Vec<Row> {
    let mut rows = Vec::from_iter((0..cases).map(|_| Row(Vec::new())));
    let is_open = |row: &Row| goes_on(row.rounds(), ROUNDS, (1..sides).map(|it| row.ratio(it, 0)));
    while rows.iter().any(is_open) {
        for (case, row) in rows.iter_mut().enumerate().filter(|(_, row)| is_open(row)) {
            let mut round = vec![Time::default(); sides];
            for side in (0..sides).map(|turn| (turn + row.rounds()) % sides) {
                round[side] = time(case, side);
            }
            row.0.push(round);
        }
    }
    rows
}

/// Prints and returns a ratio. Each round measures its numerator and its denominator. With a
/// `least` of one it is a count, and is taken once.
pub fn ratio(name: &str, least: usize, mut round: impl FnMut() -> [f64; 2]) -> (String, Value) {
    let ratios = |rounds: &[[f64; 2]]| Vec::from_iter(rounds.iter().map(|it| it[0] / it[1]));
    let mut rounds = vec![round()];
    while least > 1 && goes_on(rounds.len(), least, [Interval::of(ratios(&rounds))].into_iter()) {
        rounds.push(round());
    }
    let [ours, base] = [0, 1].map(|side| Spread::of(rounds.iter().map(|pair| pair[side])));
    let interval = Interval::of(ratios(&rounds));
    println!("{name:<38}{interval:<14}{:.2} against {:.2}", ours.median(), base.median());
    let spreads = [("ratio", Spread::of(ratios(&rounds))), ("ours", ours), ("base", base)];
    let mut figures = Value::from_iter(spreads);
    figures["interval"] = interval.into();
    (name.to_owned(), figures)
}

#[test]
fn a_steady_case_stops_early_and_a_noisy_one_at_the_limit() {
    let order = std::cell::RefCell::new(Vec::new());
    let rows = table(2, 2, |case, side| {
        order.borrow_mut().push((case, side));
        let noise = if case == 1 { order.borrow().len() % 3 } else { 0 };
        Time { wall: (1 + side * (1 + noise)) as f64, cpu: 1.0 }
    });
    assert_eq!([rows[0].rounds(), rows[1].rounds()], [ROUNDS, MOST_BY_DEFAULT]);
    assert!(rows[0].ratio(1, 0).is_narrow() && !rows[1].ratio(1, 0).is_narrow());
    assert_eq!(order.borrow()[..6], [(0, 0), (0, 1), (1, 0), (1, 1), (0, 1), (0, 0)]);
}
