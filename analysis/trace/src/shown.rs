//! What a message may show of a trace.

/// The most characters.
const SHOWN: usize = 60;

/// The start of some bytes. `None` if they are no text. Every format is ASCII, so much else is a
/// sign of binary data that was taken for UTF-16.
pub(crate) fn shown(bytes: &[u8]) -> Option<String> {
    let text: String = String::from_utf8_lossy(bytes).chars().take(SHOWN).collect();
    let is_odd = |it: char| it == char::REPLACEMENT_CHARACTER || it.is_control() && it != '\t';
    let others = text.chars().filter(|it| !it.is_ascii()).count();
    (!text.contains(is_odd) && others * 3 <= text.chars().count()).then_some(text)
}
