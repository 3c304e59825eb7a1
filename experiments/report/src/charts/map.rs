//! Physical memory by format: a strip for each run, with address 0 at the left.

use plotters::prelude::{Color, Polygon};
use toleo_abi::PAGE_SIZE;

use super::canvas::{
    AXIS, Area, Axis, FAINT, FORMAT_KEYS, MARGIN, TOP, WIDTH, count, fill, frame, part, plot,
    run_label, text_width,
};
use crate::Error;
use crate::run::Run;
use crate::stats::{FORMATS, MemoryMap};
use crate::unit::Scale;

const MAX_LABEL: i32 = 290;
/// More cells than this are merged, so that each column is at least a pixel wide.
const MAX_COLUMNS: usize = 512;
const GAP: i32 = 5;

/// `None` if no run has a map.
pub fn draw(title: &str, runs: &[Run]) -> Result<Option<String>, Error> {
    let maps =
        runs.iter().filter_map(|run| Some((run_label(run, MAX_LABEL), run.stats.map.as_ref()?)));
    let maps: Vec<_> = maps.filter(|(_, map)| bytes(map) > 0.0).collect();
    let height = match maps.len() {
        0 => return Ok(None),
        1 => 140,
        2..=12 => 52,
        _ => 26,
    };
    let left = 2 * MARGIN + maps.iter().map(|(label, _)| text_width(&label.0)).max().unwrap_or(0);
    let width = WIDTH - 3 * MARGIN / 2 - left;
    // Neighbours of one size share an axis.
    let groups: Vec<_> = maps.chunk_by(|a, b| bytes(a.1) == bytes(b.1)).collect();
    let total = count(maps.len()) * (height + GAP) + count(groups.len()) * AXIS;
    let legend = [&FORMAT_KEYS[..], &[("untouched", FAINT)]].concat();
    let svg = frame(title, &legend, total, |area| {
        let mut y = TOP;
        for group in groups {
            let (size, rows) = (bytes(group[0].1), count(group.len()) * (height + GAP));
            let (region, scale) =
                (part(area, (left, y), (width, rows + AXIS)), Scale::of_bytes(size));
            let show = |value| scale.show(value * scale.step);
            plot(&region, &Axis { end: size / scale.step, ticks: 11, show: &show }, None)?;
            for ((label, pen), map) in group {
                pen.write(area, label, (MARGIN, y + height / 2))?;
                draw_strip(&part(area, (left, y), (width, height)), (width, height), map)?;
                y += height + GAP;
            }
            y += AXIS;
        }
        Ok(())
    })?;
    Ok(Some(svg))
}

fn bytes(map: &MemoryMap) -> f64 {
    map.cell_count() as f64 * map.frames_per_cell.unwrap_or(0) as f64 * PAGE_SIZE as f64
}

/// Each column is filled by its formats' shares. A format that is there at all gets a pixel.
fn draw_strip(area: &Area, (width, height): (i32, i32), map: &MemoryMap) -> Result<(), Error> {
    let (cells, frames) = (map.cell_count(), map.frames_per_cell.unwrap_or(0) as f64);
    let merged = cells.div_ceil(MAX_COLUMNS);
    let x_of = |cell: usize| (cell as f64 / cells as f64 * f64::from(width)).round() as i32;
    let mut outlines = FORMATS.map(|_| vec![(0, height)]);
    for first in (0..cells).step_by(merged) {
        let (end, mut level) = (cells.min(first + merged), 0);
        // The rarest format lies lowest, so that rounding never pushes it out of the strip.
        for (format, outline) in FORMATS.into_iter().zip(&mut outlines).rev() {
            let found = map.cells(format).iter().take(end).skip(first).map(|&found| found as f64);
            let share = (found.sum::<f64>() / (frames * (end - first) as f64)).min(1.0);
            level = height.min(level + (share * f64::from(height)).ceil() as i32);
            if outline.last().is_some_and(|&(_, y)| y != height - level) {
                let (_, before) = outline[outline.len() - 1];
                outline.extend([(x_of(first), before), (x_of(first), height - level)]);
            }
        }
    }
    fill(area, (0, 0), (width, height), FAINT)?;
    for (mut outline, (_, colour)) in outlines.into_iter().zip(FORMAT_KEYS) {
        outline.extend([(width, outline[outline.len() - 1].1), (width, height)]);
        area.draw(&Polygon::new(outline, colour.filled()))?;
    }
    Ok(())
}
