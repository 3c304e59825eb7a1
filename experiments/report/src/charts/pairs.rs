//! Ours against the paper's: two bars for each figure, on a scale of their own.

use super::canvas::{
    BLUE, BOLD, GREY, MARGIN, SMALL, TEXT, TOP, WIDTH, count, extent, fill, frame,
};
use crate::Error;
use crate::comparison::Comparison;

const COLUMNS: i32 = 3;
const CELL: (i32, i32) = ((WIDTH - 2 * MARGIN) / COLUMNS, 68);
const LONGEST: i32 = CELL.0 - 100;

/// `None` if we have none of the figures.
pub fn draw(title: &str, comparison: &Comparison) -> Result<Option<String>, Error> {
    let rows: Vec<_> = comparison.rows.iter().filter_map(|row| Some((row, row.ours?))).collect();
    if rows.is_empty() {
        return Ok(None);
    }
    let height = (count(rows.len()) + COLUMNS - 1) / COLUMNS * CELL.1;
    let svg = frame(title, &[("ours", BLUE), ("the paper's", GREY)], height, |area| {
        for (index, (row, ours)) in (0..).zip(rows) {
            let (x, y) = (MARGIN + index % COLUMNS * CELL.0, TOP + index / COLUMNS * CELL.1);
            BOLD.write(area, &format!("{} ({})", row.figure, row.basis), (x, y + 12))?;
            let end = extent(ours.max(row.paper.upper()));
            for (y, value, text, colour, pen) in [
                (y + 24, ours, row.unit.show(ours), BLUE, TEXT),
                (y + 41, row.paper.upper(), row.paper.show(row.unit), GREY, SMALL),
            ] {
                let length = ((value / end).clamp(0.0, 1.0) * f64::from(LONGEST)).ceil() as i32;
                fill(area, (x, y), (length, 14), colour)?;
                pen.write(area, &text, (x + length + 6, y + 7))?;
            }
        }
        Ok(())
    })?;
    Ok(Some(svg))
}
