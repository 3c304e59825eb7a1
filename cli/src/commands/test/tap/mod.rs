//! Reads a test's output as TAP 13, TAP 14 or KTAP, and finds what it must fail for.
//!
//! A line belongs to the document that has its margin. A result closes the documents that are
//! nested deeper, and takes over their faults unless it is expected to fail.

mod document;
mod line;
#[cfg(test)]
mod tests;

use self::document::Document;
pub use self::document::Faults;
use self::line::{Kind, Line, Point, Version, unescape, without_colours};

const MAX_DEPTH: usize = 64;
/// How kselftest's runner starts a program's output, whose lines it then puts behind `# `.
const KSELFTEST: &str = "selftests: ";

/// Output that is no TAP has no faults, unless a line of it reads as a failure or a skip.
pub fn check(output: &str) -> Faults {
    let output = without_colours(output);
    let mut lines = output.split(['\n', '\r']).map(Line::new);
    let mut reader = Reader::default();
    // The margin of a result that only comments and blank lines have followed.
    let mut result: Option<&str> = None;
    while let Some(line) = lines.next() {
        if result.is_some_and(|margin| opens_yaml(&line, margin)) {
            if let Some(rest) = after_yaml(line.margin, lines.clone()) {
                (lines, result) = (rest, None);
                continue;
            }
        }
        let kind = line.kind();
        if reader.is_comment(&line, &kind) {
            reader.comment(&line);
            continue;
        }
        result = match kind {
            Kind::Point(_) => Some(line.margin),
            Kind::Blank => result,
            _ => None,
        };
        if let Kind::BailOut(why) = kind {
            let failure = format!("it bailed out: {}", unescape(why));
            let failure = Some(failure.trim_end_matches([':', ' ']).to_owned());
            return Faults { failure, ..Faults::default() };
        }
        reader.read(&line, kind);
        if reader.open.len() > MAX_DEPTH {
            let malformed = Some(format!("its results are nested over {MAX_DEPTH} deep"));
            return Faults { malformed, ..Faults::default() };
        }
    }
    reader.close(0)
}

fn opens_yaml(line: &Line<'_>, result: &str) -> bool {
    let indent = line.margin.strip_prefix(result);
    line.body == "---" && indent.is_some_and(|it| !it.is_empty() && !it.contains('#'))
}

/// The lines after a YAML block. One that never ends is no block, and so hides no failure.
fn after_yaml<'a, L: Iterator<Item = Line<'a>>>(margin: &str, mut lines: L) -> Option<L> {
    let is_end = |line: &Line<'_>| line.margin == margin && line.body == "...";
    let is_outside = |line: &Line<'_>| !line.body.is_empty() && !line.margin.starts_with(margin);
    lines.find(|line| is_end(line) || is_outside(line)).filter(is_end).map(|_| lines)
}

#[derive(Default)]
struct Reader<'a> {
    /// From the outermost in.
    open: Vec<Document<'a>>,
}

impl<'a> Reader<'a> {
    /// What stands behind `#` is a comment, unless a document has begun there or begins with it.
    fn is_comment(&self, line: &Line<'_>, kind: &Kind<'_>) -> bool {
        let Some(last) = line.margin.rfind('#') else { return false };
        let (hashes, space) = line.margin.split_at(last + 1);
        let is_in_document = self.open.iter().any(|it| it.margin.starts_with(hashes));
        let begins_one = match kind {
            Kind::Version(_) => true,
            Kind::Plan(_) => self.open.iter().any(Document::is_tap) && !self.is_tap_14(),
            _ => false,
        };
        space.is_empty() || !(is_in_document || begins_one)
    }

    fn is_tap_14(&self) -> bool {
        self.open.iter().rev().find_map(|it| it.version) == Some(Version::Tap14)
    }

    fn comment(&mut self, line: &Line<'a>) {
        let Some(margin) = line.margin.strip_suffix("# ") else { return };
        let name = line.body.strip_prefix("Subtest");
        let name = name.and_then(|it| it.strip_prefix(':').or(it.is_empty().then_some("")));
        if line.body.starts_with(KSELFTEST) {
            self.enter(line.margin);
        } else if let Some(name) = name.filter(|_| self.is_tap_14()) {
            if let Some(parent) = self.open.last_mut().filter(|it| it.margin == margin) {
                parent.awaited.get_or_insert(name.trim_start());
            }
        }
    }

    fn read(&mut self, line: &Line<'a>, kind: Kind<'_>) {
        let Line { margin, body } = *line;
        match kind {
            Kind::Version(version) => {
                let (current, next) = (self.enter(margin), Document::new(margin, Some(version)));
                // KTAP only recommends that a subtest be indented.
                if current.has_plan() && !current.is_complete() {
                    self.open.push(next);
                } else {
                    self.replace(next);
                }
            }
            Kind::Plan(count) => {
                if self.enter(margin).has_plan() {
                    self.replace(Document::new(margin, None));
                }
                self.enter(margin).add_plan(count, &unescape(body));
            }
            Kind::Point(point) => self.point(line, &point),
            Kind::Pragma(Some(is_strict)) => self.enter(margin).is_strict = is_strict,
            Kind::Unknown => {
                let around = self.open.iter_mut().rfind(|it| margin.starts_with(it.margin));
                if let Some(document) = around.filter(|it| it.is_strict) {
                    document.refuse(format!("it asked for strict TAP, and printed: {body}"));
                }
            }
            Kind::Pragma(None) | Kind::BailOut(_) | Kind::Blank => {}
        }
    }

    fn point(&mut self, line: &Line<'a>, point: &Point<'_>) {
        let margin = line.margin;
        let mut inner = self.close_within(margin);
        while matches!(&self.open[..], [.., it, sub] if it.margin == margin && sub.is_complete()) {
            inner.add(self.close(self.open.len() - 1));
        }
        // Programs that print no version may follow each other, each with its plan last.
        if self.enter(margin).is_complete() && point.number == Some(1) {
            self.replace(Document::new(margin, None));
            self.enter(margin).needs_plan = true;
        }
        self.enter(margin).add_point(point, line.body, inner);
    }

    /// Ends the documents that a line with this margin is not part of.
    fn close_within(&mut self, margin: &str) -> Faults {
        self.close(self.open.iter().take_while(|it| margin.starts_with(it.margin)).count())
    }

    /// The document with this margin, which begins here if there is none.
    fn enter(&mut self, margin: &'a str) -> &mut Document<'a> {
        let unclaimed = self.close_within(margin);
        if self.open.last().is_none_or(|it| it.margin != margin) {
            let mut document = Document::new(margin, None);
            let is_announced = self.open.last().is_some_and(|it| it.awaited.is_some());
            document.needs_plan = is_announced && !margin.contains('#');
            self.open.push(document);
        }
        let innermost = self.open.len() - 1;
        self.open[innermost].faults.add(unclaimed);
        &mut self.open[innermost]
    }

    /// Ends the innermost document. Its faults wait for the same parent as the next one's.
    fn replace(&mut self, mut next: Document<'a>) {
        next.faults = self.close(self.open.len() - 1);
        self.open.push(next);
    }

    /// Ends all but so many of the outer documents.
    fn close(&mut self, kept: usize) -> Faults {
        let mut faults = Faults::default();
        self.open.drain(kept..).for_each(|document| faults.add(document.finish()));
        faults
    }
}
