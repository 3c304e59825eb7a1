//! The HTML page. It has no script, and fetches nothing.

mod variants;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::Value;
use toleo_abi::Format;
use toleo_stats::Metadata;

use crate::answer::{Table, answer};
use crate::charts::{Chart, MAX_DRAWN, Purpose};
use crate::comparison;
use crate::figure::{Basis, Figure, TIERS, TOLEO};
use crate::run::{Run, Workloads};
use crate::unit::Unit;

const COLUMNS: [(&str, Figure); 11] = [
    ("Host's time", Figure::Seconds),
    ("Pages", Figure::Touched),
    ("Flat", Figure::Share(Format::Flat)),
    ("Peak device use", Figure::PeakDeviceBytes),
    ("Data to version", Figure::DataToVersion),
    ("Fills", Figure::Engine("fills")),
    ("Write-backs", Figure::Engine("write_backs")),
    ("RESETs", Figure::Requests("reset")),
    ("REKEYs", Figure::Requests("rekey")),
    ("Rejected", Figure::Requests("rejected")),
    ("Toleo's overhead", Figure::Overhead(TOLEO.0)),
];

/// What a page opens with.
#[derive(Clone, Copy)]
pub enum Lead {
    Variants,
    Paper,
}

pub fn render(lead: Lead, runs: &[Run], charts: &[Chart]) -> String {
    let order = match lead {
        Lead::Variants => [Purpose::Variants, Purpose::Detail, Purpose::Paper],
        Lead::Paper => [Purpose::Paper, Purpose::Detail, Purpose::Variants],
    };
    let charts_for = |purpose| charts.iter().filter(move |chart| chart.purpose() == purpose);
    let workloads = Workloads::of(runs);
    let failed: Vec<_> = runs.iter().filter(|run| !run.passed()).collect();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { "Toleo report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body { main {
                (introduction(runs, &workloads, failed.len()))
                nav {
                    @for chart in order.into_iter().flat_map(charts_for) { a href={ "#" (chart.name) } { (chart.topic) } }
                    a href="#runs" { "Runs" }
                }
                @if !failed.is_empty() { (failures(&failed)) }
                (unprotected(runs))
                @for purpose in order {
                    @for chart in charts_for(purpose) {
                        section id=(chart.name) aria-label=(chart.topic) {
                            (PreEscaped(&chart.svg))
                            p.note { (chart.note) }
                        }
                    }
                    (tables(purpose, runs, &workloads))
                }
                (metadata(runs, &workloads))
                (parameters(runs))
            } }
        }
    };
    page.into_string() + "\n"
}

/// The tables that follow the charts of a purpose.
fn tables(purpose: Purpose, runs: &[Run], workloads: &Workloads) -> Markup {
    match purpose {
        Purpose::Variants => variants::table(runs),
        Purpose::Paper => html! {
            @for table in answer(runs).0 { (answer_table(&table)) }
            @if workloads.count() > 0 { (means(runs)) }
        },
        Purpose::Detail => html! {
            (run_table(runs, workloads))
            @if runs.iter().any(Run::has_pool) { (tier_table(runs)) }
        },
    }
}

fn several(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn introduction(runs: &[Run], workloads: &Workloads, failed: usize) -> Markup {
    let variants = runs.iter().filter(|run| run.passed() && !workloads.contains(run)).count();
    html! {
        header {
            h1 { "Toleo report" }
            p {
                (several(runs.len(), "run")) ". Means cover " (several(workloads.count(), "workload"))
                @if failed > 0 { ", without " (several(failed, "failed run")) }
                @if variants > 0 {
                    @if failed > 0 { " and " } @else { ", without " }
                    (several(variants, "variant"))
                }
                "."
                @if runs.len() > MAX_DRAWN {
                    " Charts draw the first " (MAX_DRAWN) " runs; means and tables take all."
                }
            }
            p {
                "A " b { (Basis::Counted) } " figure comes from events in the emulated engine and \
                device. A " b { (Basis::Modelled) } " one is a cost model's estimate from them."
            }
        }
    }
}

fn failures(failed: &[&Run]) -> Markup {
    html! {
        section.failed #failed {
            h2 { "Runs that did not exit 0" }
            table {
                thead { tr { th { "Run" } th { "Outcome" } th { "Exit code" } th { "Message" } } }
                tbody { @for run in failed { tr {
                    td.text { (run.name()) }
                    td { (run.stats.outcome) }
                    td { (run.stats.exit_code) }
                    td.text { pre { (run.stats.message.as_deref().unwrap_or("")) } }
                } } }
            }
        }
    }
}

fn unprotected(runs: &[Run]) -> Markup {
    let never_marked = |run: &&Run| run.stats.fast_forward.is_some_and(|it| !it.marked);
    html! {
        @if runs.iter().any(|run| never_marked(&run) || !run.unprotected().is_empty()) { section.failed #unprotected {
            h2 { "Memory that was not protected" }
            table {
                thead { tr { th { "Run" } th { "Memory" } th.number { "Size" } } }
                tbody { @for run in runs { @for memory in run.unprotected() { tr {
                    td.text { (run.name()) }
                    td.text { (memory.name) }
                    td.number { (Unit::Bytes.show_or_dash(Some(memory.bytes as f64))) }
                } } } @for run in runs.iter().filter(never_marked) { tr {
                    td.text { (run.name()) }
                    td.text { "All of it: the run waited for a mark that never came" }
                    td.number { (Unit::Bytes.show_or_dash(None)) }
                } } }
            }
            p.note { "Accesses to it are in no figure." }
        } }
    }
}

fn tier_columns(tier: &'static str) -> [(&'static str, Figure); 9] {
    [
        ("Size", Figure::TierBytes(tier)),
        ("Pages in use", Figure::Tier(tier, "pages_in_use")),
        ("Flat", Figure::TierPages(tier, Format::Flat)),
        ("Uneven", Figure::TierPages(tier, Format::Uneven)),
        ("Full", Figure::TierPages(tier, Format::Full)),
        ("Fills", Figure::Tier(tier, "fills")),
        ("Write-backs", Figure::Tier(tier, "write_backs")),
        ("RESETs", Figure::Tier(tier, "resets")),
        ("Version hits", Figure::TierVersionHits(tier)),
    ]
}

fn tier_table(runs: &[Run]) -> Markup {
    html! {
        section #each-tier {
            h2 { "Each tier (" (Basis::Counted) ")" }
            table {
                thead { tr {
                    th { "Run" } th { "Tier" }
                    @for (title, _) in tier_columns(TIERS[0]) { th.number { (title) } }
                } }
                tbody { @for run in runs.iter().filter(|run| run.has_pool()) { @for tier in TIERS {
                    tr.failed[!run.passed()] {
                        td.text { (run.name()) }
                        td { (tier) }
                        @for (_, figure) in tier_columns(tier) {
                            td.number { (figure.unit().show_or_dash(figure.of(run))) }
                        }
                    }
                } } }
            }
        }
    }
}

fn run_table(runs: &[Run], workloads: &Workloads) -> Markup {
    let has = |figure: Figure| runs.iter().any(|run| figure.of(run).is_some());
    let columns: Vec<_> = COLUMNS.into_iter().filter(|column| has(column.1)).collect();
    html! {
        section #runs {
            h2 { "Runs" }
            table {
                thead { tr {
                    th { "Run" } th { "Mode" } th { "Scope" } th { "In means" }
                    @for (title, figure) in &columns {
                        th.number { (title) small { (figure.basis()) } }
                    }
                } }
                tbody { @for run in runs { tr.failed[!run.passed()] {
                    @let source = run.command().or(run.setting("trace"));
                    td.text title=(run.path().display()) {
                        (run.name())
                        @if let Some(source) = source.filter(|source| !run.name().starts_with(source)) {
                            small { (source) }
                        }
                    }
                    td { (run.setting("mode").as_deref().unwrap_or("-")) }
                    td { (run.scope()) }
                    td {
                        @if workloads.contains(run) { "yes" }
                        @else if run.passed() { "variant" }
                        @else { "failed" }
                    }
                    @for (_, figure) in &columns {
                        td.number { (figure.unit().show_or_dash(figure.of(run))) }
                    }
                } } }
            }
            p.note { "The scope is the region of interest if the guest marked one. The peak is always the whole run's." }
        }
    }
}

fn answer_table(Table { title, note, headings, rows }: &Table) -> Markup {
    html! {
        section {
            h2 { (title) }
            table {
                thead { tr { @for heading in *headings { th.number { (heading) } } } }
                tbody { @for row in rows { tr {
                    td.text { (row[0]) }
                    @for cell in &row[1..] { td.number { (cell) } }
                } } }
            }
            p.note { (note) }
        }
    }
}

fn means(runs: &[Run]) -> Markup {
    html! {
        section #means {
            h2 { "Means and the paper's figures" }
            table {
                thead { tr {
                    th { "Figure" } th { "Basis" }
                    th.number { "Workloads" } th.number { "Ours" } th.number { "Paper" }
                    th.number { "Our median" } th.number { "Our geometric mean" }
                } }
                tbody { @for row in comparison(runs).rows { tr {
                    td { (row.figure) }
                    td { (row.basis) }
                    td.number { (row.workloads) }
                    td.number { (row.unit.show_or_dash(row.ours)) }
                    td.number { (row.paper.show(row.unit)) }
                    td.number { (row.unit.show_or_dash(row.median)) }
                    td.number { (row.unit.show_or_dash(row.geometric_mean)) }
                } } }
            }
        }
    }
}

fn representations(run: &Run) -> &[Metadata] {
    run.stats.model.as_ref().map_or(&[], |model| &model.metadata)
}

/// The sizes of version entries in each scheme, as means over workloads.
fn metadata(runs: &[Run], workloads: &Workloads) -> Markup {
    let counted = runs.iter().filter(|run| workloads.contains(run));
    let Some(listed) = counted.map(representations).find(|listed| !listed.is_empty()) else {
        return html! {};
    };
    let mean = |name: &String, size: fn(&Metadata) -> f64| {
        let of_run =
            |run: &Run| representations(run).iter().find(|row| row.name == *name).map(size);
        workloads.mean(of_run).map(|(mean, _)| mean)
    };
    html! {
        section #metadata {
            h2 { "Size of versions (" (Basis::Modelled) ")" }
            table {
                thead { tr {
                    th { "Representation" }
                    th.number { "Entry" } th.number { "Data" } th.number { "Data to version" }
                } }
                tbody { @for Metadata { name, .. } in listed { tr {
                    @let entry = mean(name, |row| row.entry_bytes);
                    @let data = mean(name, |row| row.data_bytes);
                    @let ratio = data.zip(entry).map(|(data, entry)| data / entry);
                    td.text { (name) }
                    td.number { (Unit::Bytes.show_or_dash(entry)) }
                    td.number { (Unit::Bytes.show_or_dash(data)) }
                    td.number { (Unit::Ratio.show_or_dash(ratio.filter(|ratio| ratio.is_finite()))) }
                } } }
            }
        }
    }
}

fn is_placed_by_address(run: &Run) -> bool {
    run.stats.model.as_ref().is_some_and(|model| model.placement == "address")
}

/// Each set of the model's parameters once, under the first run that has it.
fn parameters(runs: &[Run]) -> Markup {
    let mut sets: Vec<(_, Vec<&Run>)> = Vec::new();
    for run in runs {
        let set = run.stats.model.as_ref().map(|model| &model.parameters);
        let Some(set) = set.filter(|set| !set.is_empty()) else { continue };
        match sets.iter_mut().find(|(known, _)| *known == set) {
            Some((_, users)) => users.push(run),
            None => sets.push((set, vec![run])),
        }
    }
    html! {
        @if !sets.is_empty() { section #parameters {
            h2 { "The model's parameters" }
            @if runs.iter().any(is_placed_by_address) {
                p.note { "A run with a pool is charged by where its pages lie, whatever the share." }
            }
            @for (set, users) in sets { details {
                summary {
                    (users[0].name())
                    @if users.len() > 1 { " and " (several(users.len() - 1, "other run")) }
                }
                pre { (format!("{:#}", Value::Object(set.clone()))) }
            } }
        } }
    }
}
