//! What all charts share: the frame, colours, text and axes.

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Error;

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Plot<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

pub const WIDTH: i32 = 1100;
pub const MARGIN: i32 = 16;
/// The title and the legend are above this.
pub const TOP: i32 = 64;
/// The height of an axis with its numbers.
pub const AXIS: i32 = 24;

pub const INK: RGBColor = RGBColor(0x1f, 0x29, 0x37);
pub const MUTED: RGBColor = RGBColor(0x66, 0x70, 0x7f);
pub const FAINT: RGBColor = RGBColor(0xe3, 0xe7, 0xec);
pub const BAND: RGBColor = RGBColor(0xf3, 0xf5, 0xf8);
pub const GREY: RGBColor = RGBColor(0xa9, 0xb4, 0xc2);
pub const BLUE: RGBColor = RGBColor(0x3b, 0x82, 0xc4);
pub const AMBER: RGBColor = RGBColor(0xf0, 0xa8, 0x30);
pub const RED: RGBColor = RGBColor(0xb9, 0x2b, 0x3a);
pub const GREEN: RGBColor = RGBColor(0x1b, 0x9e, 0x77);
pub const PURPLE: RGBColor = RGBColor(0x7e, 0x57, 0xb0);

/// Flat, uneven and full.
pub const FORMAT_KEYS: [(&str, RGBColor); 3] = [("flat", BLUE), ("uneven", AMBER), ("full", RED)];
/// Local RAM and the pool.
pub const TIER_KEYS: [(&str, RGBColor); 2] = [("local", GREEN), ("pool", PURPLE)];

/// The colour of a run's bar, by its mode.
pub const MODE_KEYS: [(&str, RGBColor); 3] = [("none", GREY), ("ci", AMBER), ("toleo", BLUE)];

/// plotters divides a font's size by this.
const FONT_SCALE: f64 = 1.24;
const FONT: &str = "Helvetica, Arial, sans-serif";

/// A way to write text, centred on its height.
#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: RGBColor,
    pub size: f64,
    pub bold: bool,
    pub anchor: HPos,
}

pub const TEXT: Pen = Pen { colour: INK, size: 12.0, bold: false, anchor: HPos::Left };
pub const SMALL: Pen = Pen { colour: MUTED, size: 11.0, ..TEXT };
pub const BOLD: Pen = Pen { bold: true, ..TEXT };

impl Pen {
    pub fn right(self) -> Self {
        Self { anchor: HPos::Right, ..self }
    }

    pub fn write(self, area: &Area, text: &str, at: (i32, i32)) -> Result<(), Error> {
        Ok(area.draw_text(text, &self.style().pos(Pos::new(self.anchor, VPos::Center)), at)?)
    }

    /// The most pixels that the text takes.
    pub fn width(self, text: &str) -> i32 {
        let hundredths: f64 = text.chars().map(|it| f64::from(character_width(it))).sum();
        (hundredths * self.size * if self.bold { 1.17 } else { 1.0 } / 100.0).ceil() as i32
    }

    fn style(self) -> TextStyle<'static> {
        let weight = if self.bold { FontStyle::Bold } else { FontStyle::Normal };
        FontDesc::new(FONT.into(), self.size * FONT_SCALE, weight).color(&self.colour)
    }
}

/// The most that a character takes, in hundredths of the font's size.
///
/// Only the viewer knows the font. These bound DejaVu Sans, which is the widest of the usual ones
/// and stands in for Helvetica on many a Linux.
fn character_width(character: char) -> u32 {
    match character {
        ' ' | '.' | ',' | '/' | ':' | ';' | '\'' | 'i' | 'j' | 'l' | 'I' => 34,
        '-' | '(' | ')' | '[' | ']' | 'f' | 'r' | 't' => 42,
        'c' | 's' | 'z' | '_' => 55,
        'W' | 'm' | '@' | '%' => 100,
        'M' | 'w' | '=' | '+' | '#' | '<' | '>' | '~' | '^' | '&' => 87,
        'A'..='Z' => 79,
        ..='~' => 64,
        _ => 110,
    }
}

/// Draws a chart with a title and a legend. Its body has `height`, from [`TOP`] down.
pub fn frame(
    title: &str,
    legend: &[(&str, RGBColor)],
    height: i32,
    body: impl FnOnce(&Area) -> Result<(), Error>,
) -> Result<String, Error> {
    let (mut svg, size) = (String::new(), (pixels(WIDTH), pixels(TOP + height + MARGIN / 2)));
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    area.fill(&WHITE)?;
    Pen { size: 15.0, ..BOLD }.write(&area, title, (MARGIN, 22))?;
    let mut x = MARGIN;
    for (name, colour) in legend {
        fill(&area, (x, 41), (11, 11), *colour)?;
        TEXT.write(&area, name, (x + 16, 47))?;
        x += 30 + TEXT.width(name);
    }
    body(&area)?;
    area.present()?;
    drop(area);
    Ok(svg)
}

pub fn fill(area: &Area, at: (i32, i32), size: (i32, i32), colour: RGBColor) -> Result<(), Error> {
    Ok(area.draw(&Rectangle::new([at, (at.0 + size.0, at.1 + size.1)], colour.filled()))?)
}

pub fn part<'a>(area: &Area<'a>, at: (i32, i32), size: (i32, i32)) -> Area<'a> {
    area.clone().shrink(at, (pixels(size.0), pixels(size.1)))
}

/// An axis from zero.
pub struct Axis<'a> {
    pub end: f64,
    /// The most numbers on it.
    pub ticks: usize,
    pub show: &'a dyn Fn(f64) -> String,
}

/// Draws axes and a grid. With no `y`, the plot has no such axis and runs from 0 to 1.
pub fn plot<'a, 'b>(area: &'a Area<'b>, x: &Axis, y: Option<&Axis>) -> Result<Plot<'a, 'b>, Error> {
    let mut plot = ChartBuilder::on(area)
        .x_label_area_size(AXIS)
        .y_label_area_size(if y.is_some() { 62 } else { 0 })
        .build_cartesian_2d(0.0..extent(x.end), 0.0..y.map_or(1.0, |y| extent(y.end)))?;
    let show_x = |value: &f64| (x.show)(*value);
    let show_y = |value: &f64| y.map(|y| (y.show)(*value)).unwrap_or_default();
    plot.configure_mesh()
        .x_labels(x.ticks)
        .y_labels(y.map_or(0, |y| y.ticks))
        .x_label_formatter(&show_x)
        .y_label_formatter(&show_y)
        .max_light_lines(0)
        .set_all_tick_mark_size(3)
        .bold_line_style(FAINT)
        .axis_style(GREY)
        .label_style(SMALL.style())
        .draw()?;
    Ok(plot)
}

/// An end for an axis that plotters can divide into ticks.
pub fn extent(end: f64) -> f64 {
    if end > 1e-6 { end.min(1e30) } else { 1.0 }
}

fn pixels(length: i32) -> u32 {
    length.try_into().unwrap_or(0)
}

/// A number of rows or columns, for sums of pixels.
pub fn count(items: usize) -> i32 {
    items.try_into().expect("a chart has few rows")
}
