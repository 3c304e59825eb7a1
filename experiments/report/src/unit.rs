//! Numbers as people read them.

/// What a figure is measured in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Events or pages.
    Count,
    /// A number with no unit.
    Plain,
    /// Bytes.
    Bytes,
    /// Hundredths.
    Percent,
    /// So many to one.
    Ratio,
    /// A multiple of the baseline.
    Times,
    /// Binary gigabytes, as in the paper.
    Gigabytes,
    /// Seconds.
    Seconds,
    /// Nanoseconds.
    Nanoseconds,
}

impl Unit {
    /// The value with its unit, to about three digits.
    pub fn show(self, value: f64) -> String {
        let suffix = match self {
            Self::Count => return Scale::of_count(value).show(value),
            Self::Bytes => return Scale::of_bytes(value).show(value),
            Self::Plain => "",
            Self::Percent => "%",
            Self::Ratio => ":1",
            Self::Times => "x",
            Self::Gigabytes => " GB",
            Self::Seconds if value > 0.0 && value < 1e-4 => return digits(value * 1e6) + " µs",
            Self::Seconds if value > 0.0 && value < 0.1 => return digits(value * 1e3) + " ms",
            Self::Seconds => " s",
            Self::Nanoseconds => " ns",
        };
        // A few pages among millions must not read as none, nor the rest as all.
        match value {
            _ if self != Self::Percent => digits(value) + suffix,
            _ if value > 0.0 && value < 0.001 => "<0.001%".to_owned(),
            _ if (99.95..100.0).contains(&value) => ">99.9%".to_owned(),
            _ => digits(value) + suffix,
        }
    }

    /// What stands in a table for a figure that the stats may lack.
    pub fn show_or_dash(self, value: Option<f64>) -> String {
        value.map_or_else(|| "-".to_owned(), |value| self.show(value))
    }
}

/// A multiple of a unit, such as MiB.
#[derive(Clone, Copy)]
pub struct Scale {
    pub step: f64,
    suffix: &'static str,
}

impl Scale {
    /// The largest that `value` has one of.
    fn new(value: f64, base: f64, suffixes: [&'static str; 5]) -> Self {
        let scales =
            (0..).zip(suffixes).map(|(power, suffix)| Self { step: base.powi(power), suffix });
        scales
            .take_while(|scale| value >= scale.step)
            .last()
            .unwrap_or(Self { step: 1.0, suffix: suffixes[0] })
    }

    pub fn of_count(value: f64) -> Self {
        Self::new(value, 1000.0, ["", "k", "M", "G", "T"])
    }

    pub fn of_bytes(value: f64) -> Self {
        Self::new(value, 1024.0, [" B", " KiB", " MiB", " GiB", " TiB"])
    }

    pub fn show(self, value: f64) -> String {
        digits(value / self.step) + self.suffix
    }
}

/// A number of any size to four digits, for figures whose small differences matter.
pub fn significant(value: f64) -> String {
    let scale = Scale::of_count(value.abs());
    let scaled = value / scale.step;
    if value != 0.0 && !(1e-4..1e3).contains(&scaled.abs()) {
        return format!("{value:.3e}");
    }
    let decimals = (0..8).take_while(|&it| scaled.abs() < 10_f64.powi(3 - it)).count();
    format!("{scaled:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
        + scale.suffix
}

fn digits(value: f64) -> String {
    let decimals = match value.abs() {
        1e9.. => return format!("{value:.1e}"),
        100.0.. => return format!("{value:.0}"),
        10.0.. => 1,
        1.0.. => 2,
        0.0005.. => 3,
        _ => return "0".to_owned(),
    };
    format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[cfg(test)]
mod tests {
    use super::Unit::*;

    #[test]
    fn numbers_keep_three_digits_and_never_hide_a_remainder() {
        for (unit, value, text) in [
            (Percent, 100.0, "100%"),
            (Percent, 99.99, ">99.9%"),
            (Percent, 10.0, "10%"),
            (Percent, 0.32, "0.32%"),
            (Percent, 0.0002, "<0.001%"),
            (Percent, -0.0001, "0%"),
            (Percent, -1.5, "-1.5%"),
            (Ratio, 341.33, "341:1"),
            (Bytes, 1536.0, "1.5 KiB"),
            (Count, 999.0, "999"),
            (Count, 12_345_678.0, "12.3M"),
            (Seconds, 1e300, "1.0e300 s"),
            (Seconds, 0.000_25, "0.25 ms"),
            (Seconds, 0.000_012_34, "12.3 µs"),
        ] {
            assert_eq!(unit.show(value), text);
        }
    }

    #[test]
    fn a_number_of_any_size_keeps_four_digits() {
        let values = [0.0, 100.0, -1234.5678, 0.001_234_56, 1.234_56e-7, 2e6, 1e300];
        let texts = ["0", "100", "-1.235k", "0.001235", "1.235e-7", "2M", "1.000e300"];
        assert_eq!(values.map(super::significant), texts);
    }
}
