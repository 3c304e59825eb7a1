//! The words of a line, and the numbers in them.

use toleo_abi::LineAddr;

/// The most bytes in one access.
const MAX_ACCESS: u64 = 1 << 16;

/// A line's words without its comment. More than five are an error in every format.
#[derive(Default)]
pub(crate) struct Words<'a> {
    words: [&'a [u8]; 6],
    count: usize,
}

impl<'a> Words<'a> {
    #[inline]
    pub(crate) fn new(line: &'a [u8]) -> Self {
        let (mut found, mut at) = (Self::default(), 0);
        let is_space = |byte: u8| byte == b' ' || byte == b'\t';
        while found.count < found.words.len() {
            at += line[at..].iter().take_while(|&&byte| is_space(byte)).count();
            let length =
                line[at..].iter().take_while(|&&byte| !is_space(byte) && byte != b'#').count();
            let word = &line[at..at + length];
            if word.is_empty() || word.starts_with(b"//") {
                break;
            }
            found.words[found.count] = word;
            (found.count, at) = (found.count + 1, at + length);
        }
        found
    }

    #[inline]
    pub(crate) fn all(&self) -> &[&'a [u8]] {
        &self.words[..self.count]
    }
}

#[inline]
pub(crate) fn number(digits: &[u8], radix: u32) -> Option<u64> {
    digits.first()?;
    digits.iter().try_fold(0_u64, |value, &digit| {
        value.checked_mul(radix.into())?.checked_add(char::from(digit).to_digit(radix)?.into())
    })
}

#[inline]
pub(crate) fn without_0x(word: &[u8]) -> Option<&[u8]> {
    word.strip_prefix(b"0x").or_else(|| word.strip_prefix(b"0X"))
}

#[inline]
pub(crate) fn hex(word: &[u8]) -> Option<u64> {
    number(without_0x(word).unwrap_or(word), 16)
}

/// Ramulator reads a decimal number, or a hexadecimal one after `0x`.
#[inline]
pub(crate) fn decimal(word: &[u8]) -> Option<u64> {
    without_0x(word).map_or_else(|| number(word, 10), |digits| number(digits, 16))
}

/// Whether a word is one of these, in any letter case.
#[inline]
pub(crate) fn is_one_of(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}

/// The lines that an access overlaps. `None` if its size is out of range.
#[inline]
pub(crate) fn lines_of(first: u64, bytes: u64) -> Option<impl Iterator<Item = LineAddr>> {
    let last = first.checked_add(bytes.checked_sub(1).filter(|&more| more < MAX_ACCESS)?)?;
    Some((LineAddr::containing(first).0..=LineAddr::containing(last).0).map(LineAddr))
}
