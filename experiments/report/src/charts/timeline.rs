//! Device use over time: a small plot for each run.

use plotters::prelude::{Color, Polygon};

use super::canvas::{
    Area, Axis, FORMAT_KEYS, MARGIN, Pen, TOP, WIDTH, count, frame, part, plot, run_label,
};
use crate::Error;
use crate::run::Run;
use crate::stats::{FORMATS, Sample};
use crate::unit::{Scale, Unit};

const HEADING: i32 = 26;
/// Room for the last number on the axis.
const GAP: i32 = 22;

/// `None` if no run has used the device.
pub fn draw(title: &str, runs: &[Run]) -> Result<Option<String>, Error> {
    let timelines = runs.iter().filter_map(|run| Some((run, run.stats.timeline.as_deref()?)));
    let timelines: Vec<_> = timelines
        .filter(|(_, samples)| samples.iter().any(|sample| sample.pages.touched() > 0.0))
        .collect();
    let (columns, height) = match timelines.len() {
        0 => return Ok(None),
        1 => (1, 280),
        2 | 4 => (2, 220),
        3..=9 => (3, 180),
        _ => (4, 150),
    };
    let (width, rows) = ((WIDTH - MARGIN) / columns, (count(timelines.len()) - 1) / columns + 1);
    let svg = frame(title, &FORMAT_KEYS, rows * height, |area| {
        (0..).zip(timelines).try_for_each(|(index, (run, samples))| {
            let (x, y) = (MARGIN + index % columns * width, TOP + index / columns * height);
            let (label, pen) = run_label(run, width - GAP);
            Pen { bold: true, ..pen }.write(area, &label, (x, y + HEADING / 2))?;
            draw_one(&part(area, (x, y + HEADING), (width - GAP, height - HEADING)), samples)
        })
    })?;
    Ok(Some(svg))
}

fn draw_one(area: &Area, samples: &[Sample]) -> Result<(), Error> {
    // A trace may have no clock, and then fills stand for time.
    let has_clock = samples.iter().any(|sample| sample.seconds > Some(0.0));
    let time = |sample: &Sample| {
        let fills = sample.fills.map(|fills| fills as f64);
        if has_clock { sample.seconds } else { fills }.unwrap_or(0.0).max(0.0)
    };
    let show_time = |value| match has_clock {
        true => Unit::Seconds.show(value),
        false => format!("{} fills", Unit::Count.show(value)),
    };
    let most = samples.iter().map(|sample| sample.pages.device_bytes()).fold(0.0, f64::max);
    let scale = Scale::of_bytes(most);
    let (step, ticks) = (scale.step, if area.dim_in_pixel().0 > 400 { 8 } else { 4 });
    let x = Axis { end: samples.iter().map(time).fold(0.0, f64::max), ticks, show: &show_time };
    let show_bytes = |value| scale.show(value * step);
    let mut plot =
        plot(area, &x, Some(&Axis { end: 1.05 * most / step, ticks: 5, show: &show_bytes }))?;

    // Each layer reaches the axis, so the lower ones are drawn over the higher.
    for layer in (0..FORMATS.len()).rev() {
        let height = |sample: &Sample| -> f64 {
            FORMATS[..=layer].iter().map(|&format| sample.pages.entry_bytes(format) / step).sum()
        };
        let mut outline: Vec<_> = samples.iter().map(|at| (time(at), height(at))).collect();
        if let [(_, only)] = outline[..] {
            outline = vec![(0.0, only), (plot.x_range().end, only)];
        }
        outline.extend([(outline[outline.len() - 1].0, 0.0), (outline[0].0, 0.0)]);
        outline.dedup_by_key(|point| plot.backend_coord(point));
        plot.draw_series([Polygon::new(outline, FORMAT_KEYS[layer].1.filled())])?;
    }
    Ok(())
}
