//! Which charts there are, and what each shows.

mod bars;
mod canvas;
mod grid;
mod label;
mod map;
mod ownership;
mod pairs;
mod throughput;
mod timeline;
mod variants;

use self::bars::{Bars, Panel};
use self::canvas::{AMBER, BLUE, FORMAT_KEYS, GREEN, GREY, PURPLE, RED, TIER_KEYS};
use crate::figure::{Basis, Figure, Key, LATENCY, OWNERS, SCHEMES, TIERS, TRAFFIC};
use crate::measure::Measure;
use crate::run::{Run, Workloads};
use crate::sizes::FORMATS;
use crate::variants::Variant;
use crate::{Error, comparison, paper};

/// The most runs that charts draw. Means still cover all.
pub const MAX_DRAWN: usize = 200;

/// What a chart is for, which decides its place in the page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// It compares the runs with each other.
    Variants,
    /// It compares them with the paper.
    Paper,
    Detail,
}

pub struct Chart {
    /// Of its file, and of its place in the page.
    pub name: &'static str,
    /// In the page's list of contents.
    pub topic: &'static str,
    /// How to read it.
    pub note: &'static str,
    pub svg: String,
}

impl Chart {
    pub fn purpose(&self) -> Purpose {
        match self.name {
            "throughput" | "comparison" => Purpose::Variants,
            "paper" | "answer" => Purpose::Paper,
            _ => Purpose::Detail,
        }
    }
}

/// Every chart that some run has the figures for.
pub fn draw(all: &[Run]) -> Result<Vec<Chart>, Error> {
    let (runs, workloads) = (&all[..all.len().min(MAX_DRAWN)], Workloads::of(all));
    let counted = |title: &str| format!("{title} ({})", Basis::Counted);
    let bars = |title: &str, bars: Bars| {
        let basis = bars.panels[0].stack[0].basis();
        bars.draw(&format!("{title} ({basis})"), runs, &workloads)
    };
    let variants = Variant::all(all);
    let variants = &variants[..variants.len().min(MAX_DRAWN)];
    let charts = [
        (
            "throughput",
            "Throughput",
            "The metric ops_per_second, as a mean over seeds. A black mark is the metric \
             settled_ops_per_second. Each workload has its own scale.",
            throughput::draw("Operations a second, as each program measured them", variants)?,
        ),
        (
            "comparison",
            "Comparison",
            "Each bar is the mean over a variant's runs that passed. With several seeds, a dot \
             stands for each.",
            variants::draw("Time and metrics by variant", variants, &Measure::charted(all))?,
        ),
        (
            "paper",
            "Against the paper",
            "Means over workloads, with a scale for each pair. The paper simulates twelve \
             workloads of 7 to 26 GB on 32 cores, so other workloads give other figures.",
            pairs::draw("Ours against the paper's", &comparison(all))?,
        ),
        (
            "answer",
            "What Toleo adds",
            "Toleo's time less CI's, in percent of the time with no protection: under each preset, \
             with entries that cover a huge page, and with other version caches and links.",
            grid::draw(&format!("What Toleo adds, in percent ({})", Basis::Modelled), runs)?,
        ),
        (
            "formats",
            "Formats",
            "Shares of the touched pages at the end of the region of interest, or of the run.",
            bars("Pages by format", formats())?,
        ),
        (
            "device",
            "Device use",
            "Every touched page has a flat entry of 12 bytes. An uneven page adds 56, and a full \
             one 216. The peak is the whole run's, also where a region is marked, since it is what \
             sizes a device.",
            bars("Peak device use for each TB of data", device_use())?,
        ),
        (
            "timeline",
            "Over time",
            "Bytes in entries of each format, over the whole run. Each plot has its own scales.",
            timeline::draw(&counted("Device use over time"), &timeline::DEVICE_USE, runs)?,
        ),
        (
            "tiers",
            "Tiers",
            "Each tier's share, in the runs that have a pool.",
            bars("Local RAM against the pool", tiers())?,
        ),
        (
            "tier-timeline",
            "Tiers over time",
            "Pages that were touched and not freed since. Where they move, one tier grows as the \
             other shrinks.",
            timeline::draw(&counted("Pages in use in each tier"), &timeline::PAGES_IN_USE, runs)?,
        ),
        (
            "shared-pool",
            "Shared pool",
            "What each host of a rack owns, stacked, up to the pool's size. Of several racks, \
             only the first is drawn.",
            ownership::draw(&counted("Who owns the shared pool"), runs)?,
        ),
        (
            "hit-rates",
            "Hit rates",
            "A miss in the version caches sends a READ to the device. A miss in the MAC cache \
             fetches a block of eight MACs.",
            bars("Cache hit rates", hit_rates())?,
        ),
        (
            "traffic",
            "Traffic",
            "Bytes that leave or enter the processor, for each byte of data with no protection.",
            bars("Memory traffic", by_scheme(TRAFFIC, Figure::RelativeBytes))?,
        ),
        (
            "latency",
            "Latency",
            "The mean time for a read that misses the LLC, by what it waits for.",
            bars("Read latency", by_scheme(LATENCY, Figure::Latency))?,
        ),
        (
            "seconds",
            "Seconds",
            "The time that the model gives each run under each scheme. A slowdown is a ratio of two.",
            bars("Time under each scheme", seconds())?,
        ),
        (
            "slowdown",
            "Slowdown",
            "The model's run time over that with no protection. It is not the emulator's speed.",
            bars("Slowdown", slowdown())?,
        ),
        (
            "owners",
            "Kernel and user",
            "Shares of each owner's touched pages.",
            bars("Kernel against user pages", owners())?,
        ),
        (
            "map",
            "Memory map",
            "Addresses rise to the right. Each column shows how many of its frames have each \
             format. Even one such frame gets a pixel. Freed pages are flat, and have not \
             been used since. Local RAM and a pool each have their own scale.",
            map::draw(&counted("Physical memory by format"), runs)?,
        ),
    ];
    let drawn = charts.into_iter();
    Ok(drawn
        .filter_map(|(name, topic, note, svg)| Some(Chart { name, topic, note, svg: svg? }))
        .collect())
}

fn panel(heading: &'static str, stack: impl Into<Vec<Figure>>) -> Panel {
    Panel { heading, stack: stack.into(), paper: None }
}

fn with_paper(figure: Figure, panel: Panel) -> Panel {
    Panel { paper: paper::claim(figure).map(paper::Claim::upper), ..panel }
}

fn shares(panels: Vec<Panel>) -> Bars {
    Bars { legend: FORMAT_KEYS.into(), panels, end: Some(100.0), show_parts: true }
}

fn formats() -> Bars {
    shares(vec![panel("", FORMATS.map(Figure::Share))])
}

fn owners() -> Bars {
    let stack = |owner| FORMATS.map(|format| Figure::OwnerShare(owner, format));
    shares(OWNERS.map(|(owner, heading)| panel(heading, stack(owner))).into())
}

fn tiers() -> Bars {
    let counts = [
        ("pages_in_use", "Pages in use"),
        ("fills", "Fills"),
        ("write_backs", "Write-backs"),
        ("resets", "RESETs"),
    ];
    let stack = |key| TIERS.map(|tier| Figure::TierShare(tier, key));
    let panels = counts.map(|(key, heading)| panel(heading, stack(key)));
    Bars { legend: TIER_KEYS.into(), ..shares(panels.into()) }
}

fn device_use() -> Bars {
    let stack = [Figure::FlatUsePerTb, Figure::PeakDynamicUsePerTb];
    Bars {
        legend: vec![("flat entries", BLUE), ("uneven and full entries", AMBER)],
        panels: vec![with_paper(Figure::PeakUsePerTb, panel("", stack))],
        end: None,
        show_parts: false,
    }
}

fn hit_rates() -> Bars {
    let caches =
        [("LLC", Figure::LlcHits), ("Versions", Figure::VersionHits), ("MACs", Figure::MacHits)];
    let panels = caches.map(|(heading, figure)| with_paper(figure, panel(heading, [figure])));
    Bars {
        legend: vec![("hits", BLUE)],
        panels: panels.into(),
        end: Some(100.0),
        show_parts: false,
    }
}

fn by_scheme(parts: [Key; 5], figure: fn(&'static str, &'static str) -> Figure) -> Bars {
    let legend = parts.iter().map(|part| part.1).zip([GREY, AMBER, GREEN, PURPLE, RED]).collect();
    let panels =
        SCHEMES.map(|(scheme, name)| panel(name, parts.map(|part| figure(scheme, part.0))));
    Bars { legend, panels: panels.into(), end: None, show_parts: false }
}

fn seconds() -> Bars {
    let panels = SCHEMES.map(|(scheme, heading)| panel(heading, [Figure::Time(scheme)]));
    Bars { legend: vec![("time", BLUE)], panels: panels.into(), end: None, show_parts: false }
}

fn slowdown() -> Bars {
    let panels = SCHEMES[1..].iter().map(|&(scheme, heading)| {
        with_paper(Figure::Overhead(scheme), panel(heading, [Figure::Overhead(scheme)]))
    });
    Bars {
        legend: vec![("added time", BLUE)],
        panels: panels.collect(),
        end: None,
        show_parts: false,
    }
}
