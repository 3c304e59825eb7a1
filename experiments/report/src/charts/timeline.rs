//! Stacked areas over time: a small plot for each run.

use plotters::prelude::{Color, Polygon, RGBColor};
use toleo_stats::Sample;

use super::canvas::{
    Area, Axis, BOLD, FORMAT_KEYS, MARGIN, TIER_KEYS, TOP, WIDTH, count, frame, part, plot,
};
use super::label::Label;
use crate::Error;
use crate::run::Run;
use crate::sizes::{FORMATS, Pages};
use crate::unit::{Scale, Unit};

const HEADING: i32 = 26;
/// Room for the last number on the axis.
const GAP: i32 = 22;

/// What a timeline stacks.
pub struct Layers {
    /// The lowest first.
    keys: &'static [(&'static str, RGBColor)],
    thickness: fn(&Sample, usize) -> f64,
    scale: fn(f64) -> Scale,
    applies_to: fn(&Run) -> bool,
}

pub const DEVICE_USE: Layers = Layers {
    keys: &FORMAT_KEYS,
    thickness: |sample, layer| Pages(sample.pages).entry_bytes(FORMATS[layer]),
    scale: Scale::of_bytes,
    applies_to: |_| true,
};

pub const PAGES_IN_USE: Layers = Layers {
    keys: &TIER_KEYS,
    thickness: |sample, layer| [sample.local, sample.pool][layer].pages_in_use as f64,
    scale: Scale::of_count,
    applies_to: Run::has_pool,
};

impl Layers {
    /// The height of the lowest so many.
    fn height(&self, sample: &Sample, layers: usize) -> f64 {
        (0..layers).map(|layer| (self.thickness)(sample, layer)).sum()
    }

    fn most(&self, samples: &[Sample]) -> f64 {
        samples.iter().map(|sample| self.height(sample, self.keys.len())).fold(0.0, f64::max)
    }
}

/// `None` if no run has anything to stack.
pub fn draw(title: &str, layers: &Layers, runs: &[Run]) -> Result<Option<String>, Error> {
    let timelines = runs.iter().map(|run| (run, &run.stats.timeline[..]));
    let timelines: Vec<_> = timelines
        .filter(|(run, samples)| (layers.applies_to)(run) && layers.most(samples) > 0.0)
        .collect();
    let (columns, height) = match timelines.len() {
        0 => return Ok(None),
        1 => (1, 280),
        2 | 4 => (2, 220),
        3..=9 => (3, 180),
        _ => (4, 150),
    };
    let (width, rows) = ((WIDTH - MARGIN) / columns, (count(timelines.len()) - 1) / columns + 1);
    let label = |run| Label::of_run(run, BOLD, width - GAP);
    let heading = timelines.iter().map(|(run, _)| label(run).height() + 6).fold(HEADING, i32::max);
    let height = height - HEADING + heading;
    let svg = frame(title, layers.keys, rows * height, |area| {
        (0..).zip(timelines).try_for_each(|(index, (run, samples))| {
            let (x, y) = (MARGIN + index % columns * width, TOP + index / columns * height);
            label(run).write(area, (x, y + heading / 2))?;
            let area = part(area, (x, y + heading), (width - GAP, height - heading));
            draw_one(&area, layers, samples)
        })
    })?;
    Ok(Some(svg))
}

fn draw_one(area: &Area, layers: &Layers, samples: &[Sample]) -> Result<(), Error> {
    // A trace may have no clock, and then fills stand for time.
    let has_clock = samples.iter().any(|sample| sample.seconds > 0.0);
    let time =
        |sample: &Sample| if has_clock { sample.seconds } else { sample.fills as f64 }.max(0.0);
    let show_time = |value| match has_clock {
        true => Unit::Seconds.show(value),
        false => format!("{} fills", Unit::Count.show(value)),
    };
    let most = layers.most(samples);
    let scale = (layers.scale)(most);
    let (step, ticks) = (scale.step, if area.dim_in_pixel().0 > 400 { 6 } else { 3 });
    let x = Axis { end: samples.iter().map(time).fold(0.0, f64::max), ticks, show: &show_time };
    let show_height = |value| scale.show(value * step);
    let mut plot =
        plot(area, &x, Some(&Axis { end: 1.05 * most / step, ticks: 5, show: &show_height }))?;

    // Each layer reaches the axis, so the lower ones are drawn over the higher.
    for (layer, (_, colour)) in layers.keys.iter().enumerate().rev() {
        let height = |sample| layers.height(sample, layer + 1) / step;
        let mut outline: Vec<_> = samples.iter().map(|at| (time(at), height(at))).collect();
        if let [(_, only)] = outline[..] {
            outline = vec![(0.0, only), (plot.x_range().end, only)];
        }
        outline.extend([(outline[outline.len() - 1].0, 0.0), (outline[0].0, 0.0)]);
        outline.dedup_by_key(|point| plot.backend_coord(point));
        plot.draw_series([Polygon::new(outline, colour.filled())])?;
    }
    Ok(())
}
