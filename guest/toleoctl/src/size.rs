//! Sizes as people type them.

use anyhow::{Context, Result};

/// Bytes, or a whole number of K, M, G or T, which are powers of 1024. `iB` or `B` may follow.
pub fn parse(text: &str) -> Result<u64> {
    let text = text.trim().to_ascii_uppercase();
    let (number, unit) =
        text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().trim_end_matches('B').trim_end_matches('I');
    let power = ["", "K", "M", "G", "T"].iter().position(|&it| it == unit);
    let bytes = number
        .parse::<u64>()
        .ok()
        .zip(power)
        .and_then(|(it, power)| it.checked_mul(1 << (10 * power)));
    bytes.context("give a whole number of bytes, or of K, M, G or T, such as 64K")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_size_takes_a_unit_in_either_case() {
        let parse = |text| super::parse(text).ok();
        assert_eq!(
            ["7", "64k", " 2 MiB\n", "1GB"].map(parse),
            [7, 64 << 10, 2 << 20, 1 << 30].map(Some)
        );
        assert_eq!(["", "K", "-1", "1.5G", "1X", "99999999999T"].map(parse), [None; 6]);
    }
}
