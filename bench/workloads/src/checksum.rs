//! Hashes for checksums and fingerprints. They resist accidents only.

/// Spreads every bit of `value` over the whole word.
pub fn mix(value: u64) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let value = value.wrapping_add(1).wrapping_mul(GOLDEN_RATIO);
    let value = (value ^ (value >> 32)).wrapping_mul(GOLDEN_RATIO);
    value ^ (value >> 29)
}

/// Depends on every value and on their order.
pub fn checksum(values: impl IntoIterator<Item = impl Into<u64>>) -> u64 {
    values.into_iter().fold(0, |sum, value| mix(sum ^ value.into()))
}
