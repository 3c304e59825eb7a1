//! Repeated measurements.

use std::fmt;

use serde_json::{Value, json};

pub const ROUNDS: usize = 3;

/// The median of some figures, with the least and the most.
#[derive(Clone, Copy)]
pub struct Spread([f64; 3]);

impl Spread {
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Self {
        let mut figures = Vec::from_iter(figures);
        figures.sort_by(f64::total_cmp);
        Self([figures[figures.len() / 2], figures[0], figures[figures.len() - 1]])
    }

    pub const fn median(self) -> f64 {
        self.0[0]
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([median, least, most], digits) = (self.0, f.precision().unwrap_or(2));
        write!(f, "{:<22}", format!("{median:.digits$} ({least:.digits$}-{most:.digits$})"))
    }
}

impl From<Spread> for Value {
    fn from(Spread([median, least, most]): Spread) -> Self {
        json!({"median": median, "least": least, "most": most})
    }
}

/// Prints and returns a ratio. Each round measures its numerator and its denominator.
pub fn ratio(name: &str, rounds: usize, mut round: impl FnMut() -> [f64; 2]) -> (String, Value) {
    let rounds: Vec<_> = (0..rounds).map(|_| round()).collect();
    let [ours, base] = [0, 1].map(|side| Spread::of(rounds.iter().map(|pair| pair[side])));
    let ratio = Spread::of(rounds.iter().map(|[ours, base]| ours / base));
    println!("{name:<34}{ratio}{:.2} against {:.2}", ours.median(), base.median());
    let figures = [("ratio", ratio), ("ours", ours), ("base", base)];
    (name.to_owned(), figures.into_iter().collect())
}
