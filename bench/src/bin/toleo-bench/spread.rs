//! The range of repeated measurements.

use std::fmt;

use serde_json::{Value, json};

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
