//! A figure from repeated measurements, and how well it is known.

use std::fmt;

use serde_json::{Value, json};

/// Rounds go on until the interval reaches no further than this share to either side.
const NARROW: f64 = 0.05;
/// Student's t for 95%, for two rounds and up. It falls to 2 at about sixty.
const STUDENT: [f64; 12] = [12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.2, 2.18];

/// A geometric mean, with its 95% confidence interval. Both are kept as logarithms.
#[derive(Clone, Copy)]
pub struct Interval {
    mean: f64,
    /// Of the mean. `None` after a single round.
    error: Option<f64>,
    freedom: usize,
}

impl Interval {
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Self {
        let logs = Vec::from_iter(figures.into_iter().map(f64::ln));
        let (count, freedom) = (logs.len() as f64, logs.len() - 1);
        let mean = logs.iter().sum::<f64>() / count;
        let squares = logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>();
        let error = (freedom > 0).then(|| (squares / freedom as f64 / count).sqrt());
        Self { mean, error, freedom }
    }

    /// The geometric mean of figures that were measured apart.
    pub fn mean_of(parts: &[Self]) -> Self {
        let count = parts.len() as f64;
        let squares = parts.iter().map(|it| Some(it.error?.powi(2))).sum::<Option<f64>>();
        // By Welch and Satterthwaite.
        let weight = |it: &Self| it.error.map_or(0.0, |error| error.powi(4) / it.freedom as f64);
        let freedom = squares.unwrap_or(0.0).powi(2) / parts.iter().map(weight).sum::<f64>();
        Self {
            mean: parts.iter().map(|it| it.mean).sum::<f64>() / count,
            error: squares.map(|squares| squares.sqrt() / count),
            freedom: usize::try_from(freedom as i64).unwrap_or(0).max(1),
        }
    }

    pub fn value(self) -> f64 {
        self.mean.exp()
    }

    /// How far the interval reaches above the value, as a share of it.
    fn reach(self) -> Option<f64> {
        let student = STUDENT.get(self.freedom.checked_sub(1)?).copied();
        Some((self.error? * student.unwrap_or(1.96 + 2.6 / self.freedom as f64)).exp_m1())
    }

    pub fn is_narrow(self) -> bool {
        self.reach().is_some_and(|reach| reach <= NARROW)
    }
}

/// Its last digit is the first that is in doubt. A `?` marks one that the host was too busy for.
impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.value();
        let Some(reach) = self.reach() else { return f.pad(&format!("{value:.2}")) };
        let digits = [1.0, 0.1, 0.01].iter().filter(|&&unit| value * reach < unit).count();
        let doubt = if self.is_narrow() { "" } else { "?" };
        f.pad(&format!("{value:.digits$} ±{:.0}%{doubt}", (reach * 100.0).ceil()))
    }
}

impl From<Interval> for Value {
    fn from(interval: Interval) -> Self {
        let (value, factor) = (interval.value(), interval.reach().map(|reach| 1.0 + reach));
        let (low, high) = factor.map(|factor| (value / factor, value * factor)).unzip();
        json!({"mean": value, "low": low, "high": high, "too_busy": low.is_some() && !interval.is_narrow()})
    }
}

#[test]
fn an_interval_narrows_with_its_rounds_and_shows_only_digits_that_it_supports() {
    let rounds = |count| Interval::of([2.5, 3.0].into_iter().cycle().take(count));
    assert_eq!(rounds(1).to_string(), "2.50");
    assert_eq!(rounds(4).to_string(), "2.7 ±19%?");
    assert_eq!(rounds(100).to_string(), "2.74 ±2%");
    assert_eq!(Interval::mean_of(&[rounds(4); 8]).to_string(), "2.7 ±4%");
}
