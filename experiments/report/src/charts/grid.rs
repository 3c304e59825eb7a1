//! What Toleo adds on each machine of a study: a row for each run, and a cell for each machine.

use plotters::prelude::RGBColor;
use plotters::style::text_anchor::HPos;
use toleo_stats::{Point, Study};

use super::canvas::{BOLD, INK, MARGIN, Pen, SMALL, TEXT, TOP, fill, frame};
use super::label::Label;
use crate::Error;
use crate::answer::{GOAL, study};
use crate::run::Run;

const LABEL: i32 = 120;
const CELL: (i32, i32) = (34, 20);
const GAP: i32 = 12;
const HEADING: i32 = 40;
/// No more of a curve's points are drawn.
const POINTS: usize = 8;
/// Each colour, up to what is added.
const BANDS: [(f64, &str, RGBColor); 4] = [
    (GOAL, "2% or less", RGBColor(0x8f, 0xd6, 0xb8)),
    (0.1, "up to 10%", RGBColor(0xfb, 0xee, 0xc0)),
    (0.5, "up to 50%", RGBColor(0xf6, 0xc1, 0x77)),
    (f64::INFINITY, "more", RGBColor(0xe8, 0x8b, 0x8b)),
];
const CENTRED: Pen = Pen { anchor: HPos::Center, size: 10.0, ..SMALL };

/// Each panel's heading, and its cells with theirs.
fn panels(study: &Study) -> [(&'static str, Vec<(String, f64)>); 4] {
    let named = [("paper", study.paper), ("artif.", study.artifact), ("huge", study.huge_pages)];
    let cell = |&Point { setting, added, .. }: &Point| match setting {
        1024.0.. => (format!("{:.0}K", setting / 1024.0), added),
        10.0.. => (format!("{setting:.0}"), added),
        _ => (format!("{setting:.1}"), added),
    };
    let curve = |points: &[Point]| points.iter().take(POINTS).map(cell).collect();
    [
        ("Machine", named.map(|(name, point)| (name.to_owned(), point.added)).into()),
        ("Cache entries, on the paper's link", curve(&study.caches)),
        ("GB/s, behind the paper's cache", curve(&study.links)),
        ("GB/s, behind the largest cache", curve(&study.links_behind_largest_cache)),
    ]
}

/// `None` if no run has a study.
pub fn draw(title: &str, runs: &[Run]) -> Result<Option<String>, Error> {
    let rows = Vec::from_iter(runs.iter().filter_map(|run| Some((run, study(run)?))));
    if rows.is_empty() {
        return Ok(None);
    }
    let label = |run| Label::of_run(run, TEXT, LABEL - GAP);
    let pitch = |run| label(run).height().max(CELL.1);
    let legend = BANDS.map(|(_, name, colour)| (name, colour));
    let height = HEADING + rows.iter().map(|(run, _)| pitch(run)).sum::<i32>();
    let chart = frame(title, &legend, height, |area| {
        let mut y = TOP + HEADING;
        for (index, (run, study)) in rows.iter().enumerate() {
            let (mut x, pitch) = (MARGIN + LABEL, pitch(run));
            label(run).write(area, (MARGIN, y + pitch / 2))?;
            for (heading, cells) in panels(study) {
                if index == 0 {
                    BOLD.write(area, heading, (x, TOP + 10))?;
                }
                for (setting, added) in cells {
                    if index == 0 {
                        CENTRED.write(area, &setting, (x + CELL.0 / 2, y - 10))?;
                    }
                    let colour = BANDS.iter().find(|band| added <= band.0).unwrap_or(&BANDS[3]).2;
                    fill(area, (x, y), (CELL.0 - 1, pitch - 1), colour)?;
                    let text = format!("{:.1$}", 100.0 * added, usize::from(added.abs() < 0.0995))
                        .replace("-0.0", "0.0");
                    Pen { colour: INK, ..CENTRED }.write(
                        area,
                        &text,
                        (x + CELL.0 / 2, y + pitch / 2),
                    )?;
                    x += CELL.0;
                }
                x += GAP;
            }
            y += pitch;
        }
        Ok(())
    });
    chart.map(Some)
}
