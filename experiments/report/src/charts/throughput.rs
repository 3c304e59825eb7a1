//! Each workload's own throughput: a group for each of its variants, with a bar for each mode.

use plotters::prelude::RGBColor;

use super::canvas::{
    Area, BAND, BOLD, INK, MARGIN, MODE_KEYS, SMALL, TEXT, TOP, WIDTH, count, extent, fill, frame,
};
use super::label::Label;
use crate::Error;
use crate::measure::Measure;
use crate::unit::significant;
use crate::variants::{Variant, without};

const WHOLE: Measure = Measure::Metric("ops_per_second");
const SETTLED: Measure = Measure::Metric("settled_ops_per_second");

const GAP: i32 = 24;
const LABEL: i32 = 150;
const NUMBER: i32 = 68;
/// From one bar to the next.
const PITCH: i32 = 15;
/// Above and below a group.
const PADDING: i32 = 4;

struct Bar {
    colour: RGBColor,
    whole: f64,
    settled: Option<f64>,
}

/// Variants that differ only in their mode.
struct Group {
    name: String,
    /// By the place of their mode in the legend.
    bars: [Option<Bar>; MODE_KEYS.len()],
}

struct Panel<'a> {
    workload: &'a str,
    groups: Vec<Group>,
}

impl Group {
    fn label(&self) -> Label {
        Label::new(&self.name, TEXT, LABEL)
    }

    fn height(&self) -> i32 {
        self.label().height().max(PITCH * count(self.bars.iter().flatten().count())) + 2 * PADDING
    }
}

fn panels<'a>(variants: &'a [Variant]) -> Vec<Panel<'a>> {
    let mut panels: Vec<Panel> = Vec::new();
    for variant in variants {
        let mode = MODE_KEYS.iter().position(|key| key.0 == variant.mode);
        let Some((mode, whole)) = mode.zip(variant.spread(WHOLE)) else { continue };
        let workload = variant.workload();
        let place = panels.iter().position(|it| it.workload == workload).unwrap_or_else(|| {
            panels.push(Panel { workload, groups: Vec::new() });
            panels.len() - 1
        });
        let (groups, name) = (&mut panels[place].groups, without(&variant.name, "mode", |_| true));
        let name = name.split_once('/').map_or("", |parts| parts.1).to_owned();
        let has_room = |group: &Group| group.name == name && group.bars[mode].is_none();
        let place = groups.iter().position(has_room).unwrap_or_else(|| {
            groups.push(Group { name, bars: Default::default() });
            groups.len() - 1
        });
        let settled = variant.spread(SETTLED).map(|it| it.mean);
        groups[place].bars[mode] =
            Some(Bar { colour: MODE_KEYS[mode].1, whole: whole.mean, settled });
    }
    panels
}

/// `None` unless some workload has a throughput under several modes, and varies something else too.
/// With less to show, the chart of all variants on one scale says more.
pub fn draw(title: &str, variants: &[Variant]) -> Result<Option<String>, Error> {
    let panels = panels(variants);
    let mut groups = panels.iter().filter(|it| it.groups.len() > 1).flat_map(|it| &it.groups);
    if !groups.any(|group| group.bars.iter().flatten().count() > 1) {
        return Ok(None);
    }
    let across = panels.len().min(2);
    let width = (WIDTH - 2 * MARGIN + GAP) / count(across) - GAP;
    let heading = |panel: &Panel| Label::new(panel.workload, BOLD, width);
    let height = |panels: &[Panel]| {
        let of_panel = |it: &Panel| {
            heading(it).height() + it.groups.iter().map(Group::height).sum::<i32>() + GAP / 2
        };
        panels.iter().map(of_panel).max().unwrap_or(0)
    };
    let svg = frame(title, &MODE_KEYS, panels.chunks(across).map(height).sum(), |area| {
        let mut y = TOP;
        for row in panels.chunks(across) {
            for (column, panel) in (0..).zip(row) {
                let (x, heading) = (MARGIN + column * (width + GAP), heading(panel));
                heading.write(area, (x, y + heading.height() / 2))?;
                draw_groups(area, (x, y + heading.height()), width, &panel.groups)?;
            }
            y += height(row);
        }
        Ok(())
    })?;
    Ok(Some(svg))
}

fn draw_groups(
    area: &Area,
    (x, mut top): (i32, i32),
    width: i32,
    groups: &[Group],
) -> Result<(), Error> {
    let bars = groups.iter().flat_map(|group| group.bars.iter().flatten());
    let end = extent(bars.map(|bar| bar.whole.max(bar.settled.unwrap_or(0.0))).fold(0.0, f64::max));
    let zero = x + groups.iter().map(|group| group.label().width()).max().unwrap_or(0) + NUMBER;
    let length = |value: f64| {
        ((value / end).clamp(0.0, 1.0) * f64::from(x + width - zero - 4)).round() as i32
    };
    for (index, group) in groups.iter().enumerate() {
        if index % 2 == 0 {
            fill(area, (x - PADDING, top), (width + PADDING, group.height()), BAND)?;
        }
        group.label().write(area, (x, top + group.height() / 2))?;
        for (row, bar) in (0..).zip(group.bars.iter().flatten()) {
            let y = top + PADDING + row * PITCH;
            SMALL.right().write(area, &significant(bar.whole), (zero - 6, y + PITCH / 2))?;
            fill(area, (zero, y + 1), (length(bar.whole), PITCH - 2), bar.colour)?;
            if let Some(settled) = bar.settled {
                fill(area, (zero + length(settled) - 1, y + 1), (2, PITCH - 2), INK)?;
            }
        }
        top += group.height();
    }
    Ok(())
}
