//! What one line of TAP or KTAP says, whatever stands around it.

/// The protocol that a version line names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    Tap13,
    Tap14,
    Ktap,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Directive {
    Skip,
    /// TODO or XFAIL.
    MayFail,
    /// TIMEOUT or ERROR.
    Failed,
}

/// A line that starts with `ok` or `not ok`.
pub struct Point<'a> {
    pub is_ok: bool,
    pub number: Option<u64>,
    /// The description and the directive.
    pub text: &'a str,
    pub directive: Option<Directive>,
}

pub enum Kind<'a> {
    Version(Version),
    Plan(u64),
    Point(Point<'a>),
    /// With its reason.
    BailOut(&'a str),
    /// Whether it turns `strict` on or off. Other keys mean nothing to us.
    Pragma(Option<bool>),
    Blank,
    Unknown,
}

pub struct Line<'a> {
    /// The spaces and `#` that it starts with, which nest it or make it a comment.
    pub margin: &'a str,
    pub body: &'a str,
}

impl<'a> Line<'a> {
    pub fn new(line: &'a str) -> Self {
        let line = without_stamp(line.trim_start_matches('\u{feff}'));
        let body = line.trim_start_matches([' ', '\t', '#']);
        Self { margin: &line[..line.len() - body.len()], body: body.trim_end() }
    }

    pub fn kind(&self) -> Kind<'a> {
        let body = self.body;
        let known = version(body)
            .map(Kind::Version)
            .or_else(|| plan(body).map(Kind::Plan))
            .or_else(|| point(body).map(Kind::Point))
            .or_else(|| after_word(body, "Bail out!").map(|why| Kind::BailOut(why.trim_start())))
            .or_else(|| pragma(body));
        known.unwrap_or(if body.is_empty() { Kind::Blank } else { Kind::Unknown })
    }
}

impl Point<'_> {
    /// Whether its description is this name.
    pub fn is_named(&self, name: &str) -> bool {
        let text = self.text.strip_prefix('-').filter(|rest| ends_word(rest)).unwrap_or(self.text);
        let rest = unescape(text.trim_start()).strip_prefix(&unescape(name)).map(str::to_owned);
        rest.is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with('#'))
    }
}

pub fn unescape(text: &str) -> String {
    text.split(r"\\").map(|part| part.replace(r"\#", "#")).collect::<Vec<_>>().join(r"\")
}

/// Drops a terminal's control sequences, such as colours.
pub fn without_colours(text: &str) -> String {
    let mut parts = text.split("\x1b[");
    let first = parts.next().into_iter();
    let rest = parts.map(|part| {
        let part = part.trim_start_matches(|c| matches!(c, '0'..='?'));
        part.strip_prefix(|c: char| c.is_ascii_alphabetic()).unwrap_or(part)
    });
    first.chain(rest).collect()
}

/// KUnit reports through the kernel's log, which starts a line with `[   1.234567]`, and in some
/// kernels with `[   T12]` after that.
fn without_stamp(line: &str) -> &str {
    fn bracket(text: &str) -> Option<(&str, &str)> {
        text.strip_prefix('[')?.trim_start().split_once(']')
    }
    let is_time = |text: &str| {
        text.split_once('.').is_some_and(|(whole, part)| number(whole).and(number(part)).is_some())
    };
    let Some((_, rest)) = bracket(line).filter(|(time, _)| is_time(time)) else { return line };
    let rest = bracket(rest).map_or(rest, |(_caller, rest)| rest);
    rest.strip_prefix(' ').unwrap_or(rest)
}

/// One too large to hold is outside every plan that can be carried out.
fn number(text: &str) -> Option<u64> {
    let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| text.parse().unwrap_or(u64::MAX))
}

/// The number that stands before a space, a `#` or the end, and what follows it.
fn leading_number(text: &str) -> Option<(u64, &str)> {
    let (word, rest) = text.split_at(text.find([' ', '\t', '#']).unwrap_or(text.len()));
    Some((number(word)?, rest.trim_start()))
}

/// What follows a word in any letter case.
fn after_word<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(word.len())?;
    start.eq_ignore_ascii_case(word).then_some(rest)
}

fn ends_word(rest: &str) -> bool {
    rest.chars().next().is_none_or(char::is_whitespace)
}

fn version(body: &str) -> Option<Version> {
    let (name, version) = body.split_once(" version ")?;
    match (name, number(version)?) {
        ("KTAP", _) => Some(Version::Ktap),
        ("TAP", ..=13) => Some(Version::Tap13),
        ("TAP", _) => Some(Version::Tap14),
        _ => None,
    }
}

fn plan(body: &str) -> Option<u64> {
    let (count, rest) = leading_number(body.strip_prefix("1..")?)?;
    (rest.is_empty() || rest.starts_with('#')).then_some(count)
}

fn pragma(body: &str) -> Option<Kind<'_>> {
    let setting = body.strip_prefix("pragma ")?;
    let key = setting.strip_prefix(['+', '-'])?;
    let is_key =
        !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    is_key.then(|| Kind::Pragma((key == "strict").then(|| setting.starts_with('+'))))
}

fn point(body: &str) -> Option<Point<'_>> {
    let negated = body.strip_prefix("not ");
    let rest = negated.unwrap_or(body).strip_prefix("ok")?;
    if rest.starts_with(|c: char| c.is_alphanumeric() || c == '_') {
        return None;
    }
    let rest = rest.trim_start();
    let (number, text) = leading_number(rest).map_or((None, rest), |(it, text)| (Some(it), text));
    Some(Point { is_ok: negated.is_none(), number, text, directive: directive(text) })
}

/// Only the first `#` that stands free can start one. Of the looser forms that TAP 14 permits, a
/// `#` on the description's last word is taken for a skip, and never to excuse a failure.
fn directive(text: &str) -> Option<Directive> {
    let (mut characters, mut is_free) = (text.char_indices().peekable(), true);
    while let Some((index, character)) = characters.next() {
        if character == '\\' {
            is_free = matches!(characters.next_if(|it| "\\#".contains(it.1)), Some((_, '\\')));
            continue;
        }
        if character == '#' {
            let rest = &text[index + 1..];
            match (keyword(rest.trim_start()), is_free, ends_word(rest)) {
                (found, true, true) | (found @ Some(_), true, false) => return found,
                (found @ Some(Directive::Skip), false, true) => return found,
                _ => {}
            }
        }
        is_free = character.is_whitespace();
    }
    None
}

/// XPASS is none: like any other word, it leaves the verdict to `ok` or `not ok`.
fn keyword(text: &str) -> Option<Directive> {
    let starts_with = |word| after_word(text, word).is_some();
    let is = |word| after_word(text, word).is_some_and(|it| ends_word(it) || it.starts_with(':'));
    if starts_with("SKIP") {
        Some(Directive::Skip)
    } else if starts_with("TODO") || is("XFAIL") {
        Some(Directive::MayFail)
    } else {
        (is("TIMEOUT") || is("ERROR")).then_some(Directive::Failed)
    }
}
