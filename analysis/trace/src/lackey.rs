//! The log of Valgrind's Lackey, with `--trace-mem=yes`.

use toleo_journal::Step;

use crate::words::{hex, is_one_of, lines_of, number};

/// Valgrind's own lines start with its process's number, or the time, between pairs of one sign.
fn is_remark(word: &[u8]) -> bool {
    matches!(word, [sign @ (b'=' | b'-' | b'*'), again, b'0'..=b'9', ..] if sign == again)
}

/// Appends a line's steps. An instruction is counted, and its fetch is no access.
#[inline]
pub(crate) fn parse(words: &[&[u8]], steps: &mut Vec<Step>) -> Option<()> {
    let (kind, operand) = match *words {
        [first, ..] if is_remark(first) => return Some(()),
        [&[kind], operand] => (kind.to_ascii_uppercase(), operand),
        // From `--trace-superblocks=yes`.
        [kind, address] if is_one_of(kind, &["SB"]) => return hex(address).map(drop),
        _ => return None,
    };
    let comma = operand.iter().position(|&byte| byte == b',')?;
    let (address, bytes) = (hex(&operand[..comma])?, number(&operand[comma + 1..], 10)?);
    match (kind, steps.last_mut()) {
        (b'I', Some(Step::Instructions(count))) => *count += 1,
        (b'I', _) => steps.push(Step::Instructions(1)),
        (b'L', _) => steps.extend(lines_of(address, bytes)?.map(Step::Fill)),
        (b'S', _) => steps.extend(lines_of(address, bytes)?.map(Step::WriteBack)),
        (b'M', _) => {
            let both = |line| [Step::Fill(line), Step::WriteBack(line)];
            steps.extend(lines_of(address, bytes)?.flat_map(both));
        }
        _ => return None,
    }
    Some(())
}
