//! A panel for each measure, with a bar for each variant's mean and a dot for each of its runs.

use plotters::prelude::{Circle, Color};

use super::canvas::{
    Area, BAND, BOLD, GREEN, GREY, INK, MARGIN, MODE_KEYS, SMALL, TEXT, TOP, WIDTH, count, fill,
    frame,
};
use super::label::Label;
use crate::Error;
use crate::measure::Measure;
use crate::variants::Variant;

const MAX_LABEL: i32 = 330;
/// The most panels side by side. Further ones stand below, with the labels again.
const ACROSS: usize = 3;
const GAP: i32 = 18;
/// Room for a bar's number, which stands before it.
const NUMBER: i32 = 76;
const OTHER: &str = "another mode";

/// `None` if there is nothing to compare, or nothing to compare by.
pub fn draw(
    title: &str,
    variants: &[Variant],
    measures: &[Measure],
) -> Result<Option<String>, Error> {
    let runs: usize = variants.iter().map(|variant| variant.passed.len()).sum();
    if runs < 2 || measures.is_empty() {
        return Ok(None);
    }
    let label = |variant: &Variant| match variant.passed.len() {
        0 => Label::failed(&variant.name, TEXT, MAX_LABEL),
        _ => Label::new(&variant.name, TEXT, MAX_LABEL),
    };
    let labels = Vec::from_iter(variants.iter().map(label));
    let pitch =
        labels.iter().map(Label::height).fold(if labels.len() > 16 { 18 } else { 26 }, i32::max);
    let left = MARGIN + labels.iter().map(Label::width).max().unwrap_or(0) + GAP;
    let across = if measures.len() == ACROSS + 1 { 2 } else { measures.len().min(ACROSS) };
    let width = (WIDTH - MARGIN - left + GAP) / count(across) - GAP;
    let heading =
        |it: &Measure| Label::new(&format!("{} ({})", it.heading(), it.basis()), BOLD, width);
    let above = measures.iter().map(|it| heading(it).height() + 6).max().unwrap_or(0);
    let height = above + pitch * count(variants.len()) + GAP;

    let mut legend = Vec::from(MODE_KEYS);
    legend.push((OTHER, GREEN));
    legend.retain(|key| variants.iter().any(|variant| key_of(variant) == key.0));
    let bands = measures.chunks(across);
    let svg = frame(title, &legend, count(bands.len()) * height, |area| {
        for (band, measures) in (0..).zip(bands) {
            let top = TOP + band * height + above;
            for (row, label) in (0..).zip(&labels) {
                if row % 2 == 1 {
                    fill(area, (MARGIN / 2, top + row * pitch), (WIDTH - MARGIN, pitch), BAND)?;
                }
                label.write(area, (MARGIN, top + row * pitch + pitch / 2))?;
            }
            for (column, measure) in (0..).zip(measures) {
                let x = left + column * (width + GAP);
                heading(measure).write(area, (x, top - above / 2))?;
                draw_panel(area, (x, top), (width, pitch), variants, *measure)?;
            }
        }
        Ok(())
    })?;
    Ok(Some(svg))
}

fn key_of<'a>(variant: &Variant<'a>) -> &'a str {
    if MODE_KEYS.iter().any(|key| key.0 == variant.mode) { variant.mode } else { OTHER }
}

fn draw_panel(
    area: &Area,
    (left, top): (i32, i32),
    (width, pitch): (i32, i32),
    variants: &[Variant],
    measure: Measure,
) -> Result<(), Error> {
    let spreads = Vec::from_iter(variants.iter().map(|variant| variant.spread(measure)));
    // A metric may be negative. Halves keep the widest range finite.
    let low = spreads.iter().flatten().map(|it| it.least / 2.0).fold(0.0, f64::min);
    let high = spreads.iter().flatten().map(|it| it.most / 2.0).fold(0.0, f64::max);
    let x_of = |value: f64| {
        let share = if high > low { (value / 2.0 - low) / (high - low) } else { 0.0 };
        left + NUMBER + (share * f64::from(width - NUMBER - 4)).round() as i32
    };
    for ((row, variant), spread) in (0..).zip(variants).zip(&spreads) {
        let Some(spread) = spread else { continue };
        let (y, (zero, end)) = (top + row * pitch + pitch / 2, (x_of(0.0), x_of(spread.mean)));
        let colour = MODE_KEYS.iter().find(|key| key.0 == variant.mode).map_or(GREEN, |key| key.1);
        let half = pitch.min(26) / 3;
        fill(area, (zero.min(end), y - half), ((end - zero).abs(), 2 * half), colour)?;
        SMALL.right().write(area, &measure.show(spread.mean), (left + NUMBER - 6, y))?;
        if spread.values.len() > 1 {
            let mut dots = Vec::from_iter(spread.values.iter().map(|&value| x_of(value)));
            dots.sort_unstable();
            dots.dedup();
            fill(area, (x_of(spread.least), y), (x_of(spread.most) - x_of(spread.least), 1), INK)?;
            dots.into_iter().try_for_each(|x| area.draw(&Circle::new((x, y), 2, INK.filled())))?;
        }
    }
    fill(area, (x_of(0.0), top), (1, pitch * count(variants.len())), GREY)
}
