//! Physical memory by format: a strip for each tier of each run, with its start at the left.

use std::ops::Range;

use plotters::prelude::{Color, Polygon, RGBColor};
use toleo_abi::PAGE_SIZE;
use toleo_stats::PageMap;

use super::canvas::{
    AXIS, Area, Axis, BOLD, FAINT, FORMAT_KEYS, GREY, MARGIN, TEXT, TOP, WIDTH, count, fill, frame,
    part, plot,
};
use super::label::Label;
use crate::Error;
use crate::run::Run;
use crate::sizes::FORMATS;
use crate::unit::Scale;

const MAX_LABEL: i32 = 290;
/// More cells than this in a row are merged, so that each column is at least a pixel wide.
const MAX_COLUMNS: usize = 512;
const GAP: i32 = 5;
/// Between two tiers, with room for the numbers on their axes.
const TIER_GAP: i32 = 48;
const HEADING: i32 = 22;
const FREED: (&str, RGBColor) = ("freed", GREY);

struct Row<'a> {
    label: Label,
    map: &'a PageMap,
    cell_bytes: u64,
    /// The cells of local RAM, and of the pool if there is one.
    tiers: Vec<Range<usize>>,
}

impl<'a> Row<'a> {
    fn of(run: &'a Run) -> Option<Self> {
        let map = run.stats.map.as_ref().filter(|map| cell_count(map) > 0)?;
        let cell_bytes =
            Some(map.frames_per_cell).filter(|&it| it > 0)?.saturating_mul(PAGE_SIZE as u64);
        let all = 0..cell_count(map);
        let tiers = split(run, map, cell_bytes).map_or_else(|| vec![all], Vec::from);
        Some(Self { label: Label::of_run(run, TEXT, MAX_LABEL), map, cell_bytes, tiers })
    }

    fn sizes(&self) -> impl Iterator<Item = f64> {
        self.tiers.iter().map(|cells| cells.len() as f64 * self.cell_bytes as f64)
    }
}

fn cell_count(map: &PageMap) -> usize {
    FORMATS.into_iter().map(|format| map.cells(format).len()).max().unwrap_or(0)
}

/// The cells of each tier, without those between them. `None` if the map has no pool.
fn split(run: &Run, map: &PageMap, cell_bytes: u64) -> Option<[Range<usize>; 2]> {
    let address = run.has_pool().then(|| run.tiers().pool.address)?;
    let start =
        Some((address / cell_bytes) as usize).filter(|&it| it > 0 && it < cell_count(map))?;
    // RAM that lies around the hole for devices reaches further than its size.
    let last_touched = |format| map.cells(format).iter().take(start).rposition(|&pages| pages > 0);
    let touched = FORMATS.into_iter().filter_map(last_touched).max().unwrap_or(0) + 1;
    let size = run.tiers().local.bytes.div_ceil(cell_bytes);
    Some([0..(size as usize).clamp(touched, start), start..cell_count(map)])
}

/// `None` if no run has a map.
pub fn draw(title: &str, runs: &[Run]) -> Result<Option<String>, Error> {
    let rows: Vec<_> = runs.iter().filter_map(Row::of).collect();
    let height = match rows.len() {
        0 => return Ok(None),
        1 => 140,
        2..=12 => 52,
        _ => 26,
    };
    let height = rows.iter().map(|row| row.label.height()).fold(height, i32::max);
    let left = 2 * MARGIN + rows.iter().map(|row| row.label.width()).max().unwrap_or(0);
    // Neighbours of one size share their axes.
    let groups: Vec<_> = rows.chunk_by(|a, b| a.sizes().eq(b.sizes())).collect();
    let heading = |group: &[Row]| if group[0].tiers.len() > 1 { HEADING } else { 0 };
    let around: i32 = groups.iter().map(|group| heading(group) + AXIS).sum();
    let mut legend = Vec::from(FORMAT_KEYS);
    legend.extend(rows.iter().any(|row| row.map.free.is_some()).then_some(FREED));
    legend.push(("untouched", FAINT));
    let svg = frame(title, &legend, count(rows.len()) * (height + GAP) + around, |area| {
        let mut y = TOP;
        for group in groups {
            y += heading(group);
            draw_group(area, (left, y), height, group)?;
            y += count(group.len()) * (height + GAP) + AXIS;
        }
        Ok(())
    })?;
    Ok(Some(svg))
}

fn draw_group(
    area: &Area,
    (left, top): (i32, i32),
    height: i32,
    rows: &[Row],
) -> Result<(), Error> {
    let tiers = rows[0].tiers.len();
    let width = (WIDTH - 3 * MARGIN / 2 - left + TIER_GAP) / count(tiers) - TIER_GAP;
    let y_of = |row| top + count(row) * (height + GAP);
    for (index, Row { label, .. }) in rows.iter().enumerate() {
        label.write(area, (MARGIN, y_of(index) + height / 2))?;
    }
    for (tier, size) in rows[0].sizes().enumerate() {
        let (x, scale) = (left + count(tier) * (width + TIER_GAP), Scale::of_bytes(size));
        if tiers > 1 {
            BOLD.write(area, ["Local RAM", "Pool"][tier], (x, top - HEADING / 2))?;
        }
        let region = part(area, (x, top), (width, y_of(rows.len()) - top + AXIS));
        let show = |value| scale.show(value * scale.step);
        plot(&region, &Axis { end: size / scale.step, ticks: 12 / tiers - 1, show: &show }, None)?;
        for (index, row) in rows.iter().enumerate() {
            let strip = part(area, (x, y_of(index)), (width, height));
            draw_strip(&strip, (width, height), row, row.tiers[tier].clone())?;
        }
    }
    Ok(())
}

/// The pages of these cells that are freed, flat and in use, uneven, and full.
fn layers(map: &PageMap, cells: Range<usize>) -> [f64; 4] {
    let sum = |counts: &[u64]| -> f64 {
        counts.iter().take(cells.end).skip(cells.start).map(|&pages| pages as f64).sum()
    };
    let [flat, uneven, full] = FORMATS.map(|format| sum(map.cells(format)));
    let freed = sum(map.free.as_deref().unwrap_or_default()).min(flat);
    [freed, flat - freed, uneven, full]
}

/// Each column is filled by its layers' shares. A layer that is there at all gets a pixel.
fn draw_strip(
    area: &Area,
    (width, height): (i32, i32),
    row: &Row,
    cells: Range<usize>,
) -> Result<(), Error> {
    let frames = (row.cell_bytes / PAGE_SIZE as u64) as f64;
    let merged = cells.len().div_ceil(MAX_COLUMNS / row.tiers.len());
    let x_of = |cell: usize| {
        ((cell - cells.start) as f64 / cells.len() as f64 * f64::from(width)).round() as i32
    };
    let mut outlines = [(); 4].map(|()| vec![(0, height)]);
    for first in cells.clone().step_by(merged) {
        let (end, mut level) = (cells.end.min(first + merged), 0);
        // The rarest format lies lowest, so that rounding never pushes it out of the strip.
        for (pages, outline) in layers(row.map, first..end).into_iter().zip(&mut outlines).rev() {
            let share = (pages / (frames * (end - first) as f64)).min(1.0);
            level = height.min(level + (share * f64::from(height)).ceil() as i32);
            if outline.last().is_some_and(|&(_, y)| y != height - level) {
                let (_, before) = outline[outline.len() - 1];
                outline.extend([(x_of(first), before), (x_of(first), height - level)]);
            }
        }
    }
    fill(area, (0, 0), (width, height), FAINT)?;
    let layers = outlines.into_iter().zip([FREED].into_iter().chain(FORMAT_KEYS));
    for (mut outline, (_, colour)) in layers.skip(row.map.free.is_none().into()) {
        outline.extend([(width, outline[outline.len() - 1].1), (width, height)]);
        area.draw(&Polygon::new(outline, colour.filled()))?;
    }
    Ok(())
}
