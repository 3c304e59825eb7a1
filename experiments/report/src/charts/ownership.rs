//! Who owns how much of a shared pool: one area for each host, stacked over time.

use plotters::prelude::{Color, Polygon};

use super::canvas::{AMBER, Axis, BLUE, GREEN, MARGIN, PURPLE, TOP, WIDTH, frame, part, plot};
use crate::Error;
use crate::run::Run;
use crate::unit::{Scale, Unit};

const HEIGHT: i32 = 280;
const LONGEST_NAME: usize = 28;

/// When a run began, in seconds since 1970, if it shared a pool.
fn start(run: &Run) -> Option<f64> {
    run.stats.shared_pool.and(run.stats.seconds.began_at).filter(|it| it.is_finite())
}

/// What a run owned at a time. Once it has ended, its blocks are back in the pool.
fn owned(run: &Run, time: f64) -> f64 {
    let (samples, start) = (&run.stats.timeline, start(run).unwrap_or(0.0));
    let past = samples.partition_point(|it| start + it.seconds <= time);
    past.checked_sub(1)
        .filter(|_| past < samples.len())
        .map_or(0.0, |it| samples[it].owned_bytes as f64)
}

/// Draws the first run that shared a pool, and up to three that ran beside it.
pub fn draw(title: &str, runs: &[Run]) -> Result<Option<String>, Error> {
    let span = |run: &Run| Some((start(run)?, start(run)? + run.stats.timeline.last()?.seconds));
    let Some((from, to)) = runs.iter().find_map(span) else { return Ok(None) };
    // A rack's hosts boot together, but one may have ended before another's command began.
    let is_beside = |run: &&Run| {
        span(run).is_some_and(|it| {
            it.0 - run.stats.seconds.total <= to && from <= it.1 + run.stats.seconds.total
        })
    };
    let hosts = Vec::from_iter(runs.iter().filter(is_beside).zip([BLUE, AMBER, GREEN, PURPLE]));
    let moments = hosts.iter().flat_map(|(run, _)| {
        run.stats.timeline.iter().filter_map(|it| Some(start(run)? + it.seconds))
    });
    let mut times = Vec::from_iter(moments);
    times.sort_by(f64::total_cmp);
    let (Some(&first), Some(&last)) = (times.first(), times.last()) else { return Ok(None) };

    let name = |run: &Run| String::from_iter(run.file_name().chars().take(LONGEST_NAME));
    let names = Vec::from_iter(hosts.iter().map(|(run, _)| name(run)));
    let legend = Vec::from_iter(names.iter().zip(&hosts).map(|(name, host)| (&**name, host.1)));
    let size =
        hosts.iter().filter_map(|it| it.0.stats.shared_pool).map(|it| it.size).max().unwrap_or(0)
            as f64;
    let scale = Scale::of_bytes(size);
    let svg = frame(title, &legend, HEIGHT, |area| {
        let area = part(area, (MARGIN, TOP), (WIDTH - 3 * MARGIN, HEIGHT));
        let x = Axis { end: last - first, ticks: 6, show: &|it| Unit::Seconds.show(it) };
        let y = Axis { end: size / scale.step, ticks: 5, show: &|it| scale.show(it * scale.step) };
        let mut plot = plot(&area, &x, Some(&y))?;
        // Each layer reaches the axis, so the lower ones are drawn over the higher.
        for (layer, (_, colour)) in hosts.iter().enumerate().rev() {
            let height =
                |time| hosts[..=layer].iter().map(|it| owned(it.0, time)).sum::<f64>() / scale.step;
            let steps = times
                .windows(2)
                .flat_map(|it| [it[0], it[1]].map(|time| (time - first, height(it[0]))));
            let mut outline = Vec::from_iter(steps.chain([(last - first, 0.0), (0.0, 0.0)]));
            outline.dedup_by_key(|point| plot.backend_coord(point));
            plot.draw_series([Polygon::new(outline, colour.filled())])?;
        }
        Ok(())
    })?;
    Ok(Some(svg))
}
