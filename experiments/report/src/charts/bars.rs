//! Stacked bars: a row for each run, in panels that share one scale.

use plotters::element::DashedPathElement;
use plotters::style::RGBColor;

use super::canvas::{
    AXIS, Area, Axis, BAND, BOLD, INK, MARGIN, Pen, SMALL, TEXT, TOP, WIDTH, count, fill, frame,
    part, plot,
};
use super::label::Label;
use crate::Error;
use crate::figure::Figure;
use crate::run::{Run, Workloads};
use crate::unit::Unit;

const MAX_LABEL: i32 = 290;
const HEADING: i32 = 22;
const GAP: i32 = 12;
/// From the numbers to their bar.
const INSET: i32 = 6;

pub struct Panel {
    pub heading: &'static str,
    /// One figure for each colour of the legend.
    pub stack: Vec<Figure>,
    /// Where the paper's mean is.
    pub paper: Option<f64>,
}

pub struct Bars {
    pub legend: Vec<(&'static str, RGBColor)>,
    pub panels: Vec<Panel>,
    /// The end of the axis, if it is not the longest bar.
    pub end: Option<f64>,
    /// Whether a bar has each of its parts as a number, or their sum.
    pub show_parts: bool,
}

/// A bar's parts, if the run has any of them.
type Stack = Option<Vec<f64>>;

struct Row {
    label: Label,
    /// One for each panel.
    stacks: Vec<Stack>,
}

impl Bars {
    /// `None` if no run has any of the figures.
    pub fn draw(
        mut self,
        title: &str,
        runs: &[Run],
        workloads: &Workloads,
    ) -> Result<Option<String>, Error> {
        let has = |figure: &Figure| runs.iter().any(|run| figure.of(run).is_some());
        self.panels.retain(|panel| panel.stack.iter().any(has));
        let Some(unit) = self.panels.first().map(|panel| panel.stack[0].unit()) else {
            return Ok(None);
        };
        let rows = self.rows(runs, workloads);
        let stacks = || rows.iter().flat_map(|row| row.stacks.iter().flatten());
        let marks = self.panels.iter().filter_map(|panel| panel.paper);
        let longest = stacks().map(|stack| stack.iter().sum()).chain(marks).fold(0.0, f64::max);

        let widest = rows.iter().map(|row| row.label.width()).max().unwrap_or(0);
        let tallest = rows.iter().map(|row| row.label.height()).max().unwrap_or(0);
        let left = MARGIN + widest + GAP;
        let texts = stacks().flat_map(|stack| self.numbers(stack, unit));
        let layout = Layout {
            pitch: tallest.max(if rows.len() > 16 { 18 } else { 26 }),
            width: (WIDTH - 2 * MARGIN - left + GAP) / count(self.panels.len()) - GAP,
            column: texts.map(|text| TEXT.width(&text)).max().unwrap_or(0).clamp(44, 76) + 4,
            end: self.end.unwrap_or(longest),
            unit,
        };
        let height = layout.row_top(rows.len()) - TOP + AXIS;
        let svg = frame(title, &self.legend, height, |area| {
            for (index, Row { label, .. }) in rows.iter().enumerate() {
                let y = layout.row_top(index);
                if index % 2 == 1 {
                    fill(area, (MARGIN / 2, y), (WIDTH - MARGIN, layout.pitch), BAND)?;
                }
                label.write(area, (MARGIN, y + layout.pitch / 2))?;
            }
            (0..self.panels.len()).try_for_each(|index| {
                self.draw_panel(
                    area,
                    &layout,
                    index,
                    left + count(index) * (layout.width + GAP),
                    &rows,
                )
            })
        })?;
        Ok(Some(svg))
    }

    /// The runs that have something to show and, for several workloads, their mean.
    fn rows(&self, runs: &[Run], workloads: &Workloads) -> Vec<Row> {
        let row = |label, value: &dyn Fn(Figure) -> Option<f64>| {
            let stack = |panel: &Panel| {
                let parts: Vec<_> = panel.stack.iter().map(|&figure| value(figure)).collect();
                let known = parts.iter().any(Option::is_some);
                known.then(|| parts.into_iter().map(|part| part.unwrap_or(0.0)).collect())
            };
            let stacks: Vec<Stack> = self.panels.iter().map(stack).collect();
            stacks.iter().any(Option::is_some).then_some(Row { label, stacks })
        };
        let of_run = |run| row(Label::of_run(run, TEXT, MAX_LABEL), &|figure| figure.of(run));
        let mut rows: Vec<_> = runs.iter().filter_map(of_run).collect();
        if rows.len() > 1 && workloads.count() > 1 {
            let mean = |figure: Figure| figure.mean(workloads).map(|(mean, _)| mean);
            rows.extend(row(Label::new("Mean", BOLD, MAX_LABEL), &mean));
        }
        rows
    }

    fn numbers(&self, stack: &[f64], unit: Unit) -> Vec<String> {
        if self.show_parts {
            stack.iter().map(|&part| unit.show(part)).collect()
        } else {
            vec![unit.show(stack.iter().sum())]
        }
    }

    fn draw_panel(
        &self,
        area: &Area,
        layout: &Layout,
        index: usize,
        left: i32,
        rows: &[Row],
    ) -> Result<(), Error> {
        let (panel, &Layout { pitch, column, end, unit, .. }) = (&self.panels[index], layout);
        let top = layout.row_top(0);
        let columns = if self.show_parts { count(panel.stack.len()) } else { 1 };
        let (width, bottom) = (layout.width - columns * column, layout.row_top(rows.len()));
        // The numbers stand before the bars, where they cannot be taken for the next panel's.
        let (numbers, left) = (left - INSET, left + columns * column);
        let region = part(area, (left, top), (width, bottom - top + AXIS));
        let ticks =
            usize::try_from(width / if width < 150 { 36 } else { 56 }).unwrap_or(0).clamp(2, 8);
        let show = |value| if width < 150 { Unit::Plain } else { unit }.show(value);
        let plot = plot(&region, &Axis { end, ticks, show: &show }, None)?;
        let x_of =
            |value: f64| plot.backend_coord(&(value.min(plot.x_range().end).max(0.0), 0.0)).0;
        let heading_left = if self.show_parts { left } else { numbers + INSET };
        if !panel.heading.is_empty() {
            BOLD.write(area, panel.heading, (heading_left, top - HEADING / 2))?;
        }
        for (place, (name, _)) in (1..).zip(&self.legend).filter(|_| self.show_parts) {
            SMALL.right().write(area, name, (numbers + place * column, top - HEADING / 2))?;
        }
        for (number, row) in rows.iter().enumerate() {
            let Some(stack) = &row.stacks[index] else { continue };
            let (y, inset, mut sum) = (layout.row_top(number), pitch / 6, 0.0);
            for (position, &value) in stack.iter().enumerate().filter(|(_, value)| **value > 0.0) {
                // However small a part is, it gets a pixel.
                let length = (x_of(sum + value) - x_of(sum)).max(1);
                let colour = self.legend[position].1;
                fill(area, (x_of(sum), y + inset), (length, pitch - 2 * inset), colour)?;
                sum += value;
            }
            let pen = if row.label.pen.bold { Pen { size: SMALL.size, ..BOLD } } else { SMALL };
            for (place, text) in (1..).zip(self.numbers(stack, unit)) {
                pen.right().write(area, &text, (numbers + place * column, y + pitch / 2))?;
            }
        }
        if let Some(paper) = panel.paper {
            let line = [(x_of(paper), top - 4), (x_of(paper), bottom)];
            area.draw(&DashedPathElement::new(line, 4, 3, INK))?;
            let text = format!("paper {}", unit.show(paper));
            let heading_end = heading_left + BOLD.width(panel.heading) + 6;
            let x = x_of(paper).max(heading_end + SMALL.width(&text));
            SMALL.right().write(area, &text, (x, top - HEADING / 2))?;
        }
        Ok(())
    }
}

/// Lengths in pixels, and the scale.
struct Layout {
    /// From one row to the next.
    pitch: i32,
    /// Of a panel with its numbers.
    width: i32,
    /// Of a column of numbers.
    column: i32,
    end: f64,
    unit: Unit,
}

impl Layout {
    fn row_top(&self, row: usize) -> i32 {
        TOP + HEADING + count(row) * self.pitch
    }
}
