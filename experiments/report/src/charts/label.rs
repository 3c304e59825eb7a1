//! A name in a chart, broken into lines that fit their room.

use super::canvas::{Area, INK, MUTED, Pen, RED, count};
use crate::Error;
use crate::run::Run;

const MAX_LINES: usize = 3;
const LINE: i32 = 15;
const FAILED: &str = " (failed)";

pub struct Label {
    lines: Vec<String>,
    pub pen: Pen,
}

/// How many of these characters fit, and at least one.
fn fitting(characters: impl Iterator<Item = char>, pen: Pen, width: i32) -> String {
    let mut line = String::new();
    for character in characters {
        line.push(character);
        if pen.width(&line) > width && line.len() > character.len_utf8() {
            line.pop();
            break;
        }
    }
    line
}

impl Label {
    /// Lines end after a space, a comma or a slash where they can. What three lines cannot hold is
    /// cut from the middle, since variants differ at their ends.
    pub fn new(mut text: &str, pen: Pen, width: i32) -> Self {
        let mut lines = Vec::new();
        while pen.width(text) > width && lines.len() < MAX_LINES - 1 {
            let most = fitting(text.chars(), pen, width);
            let after_word = most.rfind([' ', ',', '/']).map(|at| at + 1);
            let end = after_word.filter(|&end| 3 * end > most.len()).unwrap_or(most.len());
            lines.push(text[..end].trim_end().to_owned());
            text = &text[end..];
        }
        lines.push(if pen.width(text) > width {
            let end = fitting(text.chars().rev(), pen, width - pen.width("…"));
            ['…'].into_iter().chain(end.chars().rev()).collect()
        } else {
            text.to_owned()
        });
        Self { lines, pen }
    }

    /// The name of something that failed, which says so whatever is cut from it.
    pub fn failed(name: &str, pen: Pen, width: i32) -> Self {
        Self::new(&format!("{name}{FAILED}"), Pen { colour: RED, ..pen }, width)
    }

    pub fn of_run(run: &Run, pen: Pen, width: i32) -> Self {
        if !run.passed() {
            return Self::failed(run.name(), pen, width);
        }
        let colour = if run.is_variant() { MUTED } else { INK };
        Self::new(run.name(), Pen { colour, ..pen }, width)
    }

    pub fn width(&self) -> i32 {
        self.lines.iter().map(|line| self.pen.width(line)).max().unwrap_or(0)
    }

    pub fn height(&self) -> i32 {
        LINE * count(self.lines.len()) + 3
    }

    /// `y` is the middle of all its lines.
    pub fn write(&self, area: &Area, (x, y): (i32, i32)) -> Result<(), Error> {
        let top = y - LINE * (count(self.lines.len()) - 1) / 2;
        let mut lines = (0..).zip(&self.lines);
        lines.try_for_each(|(index, line)| self.pen.write(area, line, (x, top + LINE * index)))
    }
}
