//! Sizes as people write them. All are binary.

use std::fmt;
use std::str::FromStr;

const UNITS: [(&str, u32); 4] = [("T", 40), ("G", 30), ("M", 20), ("K", 10)];

/// A number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub u64);

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let upper = text.trim().to_ascii_uppercase();
        let (digits, unit) =
            upper.split_at(upper.find(|c: char| !c.is_ascii_digit()).unwrap_or(upper.len()));
        let shift = match unit.trim_start() {
            "" | "B" => Some(0),
            unit => UNITS
                .iter()
                .find(|(name, _)| matches!(unit.strip_prefix(name), Some("" | "B" | "IB")))
                .map(|u| u.1),
        };
        let bytes = digits
            .parse::<u64>()
            .ok()
            .zip(shift)
            .and_then(|(number, shift)| number.checked_mul(1 << shift));
        bytes
            .map(Self)
            .ok_or_else(|| "write a whole number with K, M, G or T, such as 512M".to_owned())
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|(_, shift)| self.0 >> shift > 0) {
            Some((name, shift)) => {
                write!(f, "{:.1} {name}iB", self.0 as f64 / (1_u64 << shift) as f64)
            }
            None => write!(f, "{} B", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_write_them() {
        for text in ["512M", "512m", "512MB", "512MiB", " 512 mib ", "524288K", "536870912"] {
            assert_eq!(text.parse(), Ok(Size(512 << 20)), "{text}");
        }
        for text in ["", "M", "1.5G", "-1", "12X", "1MM", "99999999999T", "１M"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
        assert_eq!(Size(1536).to_string(), "1.5 KiB");
    }
}
