//! A number of the user's own, on its way from a program in the guest to the run's stats.
//!
//! The program connects to init's socket and sends a [`Metric`]. Init passes it on to the host, and
//! then answers with a `Result<(), String>`, whose error says why the metric was refused.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// The path of init's socket. Every user of the guest may connect to it.
pub const SOCKET: &str = "/run/toleo/metrics";
/// The most names that one boot may give values to.
pub const MAX_NAMES: usize = 256;
/// The most bytes in a name.
pub const MAX_NAME_BYTES: usize = 100;

/// A name and its latest value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Metric {
    /// What the user calls the number.
    pub name: String,
    /// The number.
    pub value: f64,
}

impl Metric {
    /// Checks that the name fits on a line of a table, and that JSON can hold the value.
    ///
    /// # Errors
    ///
    /// A sentence for the user, with the cause and the remedy.
    pub fn check(&self) -> Result<(), String> {
        let Self { name, value } = self;
        let breaks_a_line = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
        Err(if name.is_empty() {
            "the metric's name is empty: give one such as ops_per_second".to_owned()
        } else if name.len() > MAX_NAME_BYTES {
            format!("the metric's name has {} bytes: shorten it to {MAX_NAME_BYTES}", name.len())
        } else if name.contains(breaks_a_line) {
            format!("the metric's name {name:?} has a control character: remove it")
        } else if name.trim() != name {
            format!("the metric's name {name:?} starts or ends with a space: remove it")
        } else if !value.is_finite() {
            format!("the value of the metric {name:?} is {value}: give a finite number")
        } else {
            return Ok(());
        })
    }
}

/// The names that have a value so far. Init and the host each keep one, so neither trusts its peer.
#[derive(Debug, Default)]
pub struct Names(BTreeSet<String>);

impl Names {
    /// Checks a metric, and remembers its name.
    ///
    /// # Errors
    ///
    /// As for [`Metric::check`], or if the name is new and there are [`MAX_NAMES`] already.
    pub fn admit(&mut self, metric: &Metric) -> Result<(), String> {
        metric.check()?;
        if self.0.len() == MAX_NAMES && !self.0.contains(&metric.name) {
            return Err(format!(
                "there is no room for the metric {:?}, because a run keeps at most {MAX_NAMES} names: use fewer",
                metric.name
            ));
        }
        self.0.insert(metric.name.clone());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn metric(name: &str, value: f64) -> Metric {
        Metric { name: name.to_owned(), value }
    }

    #[test]
    fn a_name_is_one_short_line_and_a_value_is_finite() {
        for name in ["a", "GET ops/s", "p99.9 (µs)", "=<b>", &"é".repeat(MAX_NAME_BYTES / 2)] {
            assert_eq!(metric(name, -1e300).check(), Ok(()));
        }
        for (name, value, cause) in [
            ("", 1.0, "is empty"),
            (&"a".repeat(MAX_NAME_BYTES + 1), 1.0, "has 101 bytes"),
            ("a\nb", 1.0, "control character"),
            ("\u{1b}[2J", 1.0, "control character"),
            (" ", 1.0, "with a space"),
            ("a", f64::NAN, "is NaN"),
            ("a", f64::NEG_INFINITY, "is -inf"),
        ] {
            let error = metric(name, value).check().unwrap_err();
            assert!(error.contains(cause) && !error.contains(char::is_control), "{error}");
        }
    }

    #[test]
    fn at_the_limit_only_a_new_name_is_refused() {
        let mut names = Names::default();
        assert!(names.admit(&metric("takes no place", f64::NAN)).is_err());
        (0..MAX_NAMES).for_each(|index| names.admit(&metric(&index.to_string(), 0.0)).unwrap());
        assert!(names.admit(&metric("new", 0.0)).unwrap_err().contains("at most 256 names"));
        assert_eq!(names.admit(&metric("0", 1.0)), Ok(()));
    }
}
