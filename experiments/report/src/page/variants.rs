//! The table that compares the variants.

use std::collections::HashMap;

use maud::{Markup, html};
use toleo_stats::Buses;

use crate::measure::{MAX_SHOWN, Measure, metric_names};
use crate::run::Run;
use crate::unit::significant;
use crate::variants::Variant;

pub fn table(runs: &[Run]) -> Markup {
    let (variants, measures) = (Variant::all(runs), Measure::tabled(runs));
    let has_saturation = variants.iter().any(|variant| !saturated(variant).is_empty());
    let mut firsts = HashMap::new();
    html! {
        @if !measures.is_empty() { section #variants {
            h2 { "Variants" }
            table {
                thead { tr {
                    th { "Variant" } th.number { "Runs" }
                    @for measure in &measures {
                        th.number { (measure.heading()) small { (measure.basis()) } }
                    }
                    @if has_saturation { th { "Saturated" small { "modelled" } } }
                } }
                tbody { @for variant in &variants { tr.failed[variant.failed > 0] {
                    @let first: &Variant = firsts.entry(variant.workload()).or_insert(variant);
                    td.text { (variant.name) }
                    td.number {
                        (variant.passed.len())
                        @if variant.failed > 0 { small { "and " (variant.failed) " failed" } }
                    }
                    @for &measure in &measures { td.number { (cell(variant, first, measure)) } }
                    @if has_saturation { td { (saturated(variant)) } }
                } } }
            }
            p.note {
                "Each cell has the mean over a variant's seeds. With several seeds it also has their \
                range. A workload's later variants are also given as multiples of its first. The host's time \
                is the emulator's speed, and says nothing about hardware."
                @if metric_names(runs).len() > MAX_SHOWN {
                    " The page has the first " (MAX_SHOWN) " metrics, and the CSV file has all."
                }
            }
        } }
    }
}

fn cell(variant: &Variant, first: &Variant, measure: Measure) -> Markup {
    let Some(spread) = variant.spread(measure) else { return html! { "-" } };
    let base = first.spread(measure).filter(|_| first.name != variant.name && !measure.is_count());
    let multiple = base.map(|base| spread.mean / base.mean).filter(|it| it.is_finite());
    html! {
        (measure.show(spread.mean))
        @if spread.least < spread.most {
            small { (measure.show(spread.least)) " to " (measure.show(spread.most)) }
        }
        @if let Some(multiple) = multiple { small { (significant(multiple)) "x" } }
    }
}

/// The buses that any of its runs saturates, in words.
fn saturated(variant: &Variant) -> String {
    let add = |all: Buses, run: &&Run| Buses {
        ddr: all.ddr || run.saturated().ddr,
        cxl_memory: all.cxl_memory || run.saturated().cxl_memory,
        cxl_toleo: all.cxl_toleo || run.saturated().cxl_toleo,
    };
    let buses = variant.passed.iter().fold(Buses::default(), add);
    if buses.is_empty() { String::new() } else { buses.to_string() }
}
