//! The summary's rows of modelled figures: what each scheme costs, and the guest's clock.

use toleo_stats::{Buses, Clock, Cost, Model, Spent, Stats};

/// A label and a line.
pub type Row = (&'static str, String);

pub fn rows(stats: &Stats) -> Vec<Row> {
    let costs = stats.model.iter().flat_map(costs).map(|line| ("modelled", line));
    costs.chain(stats.clock.iter().flat_map(clock).map(|line| ("clock", line))).collect()
}

fn costs(Model { modelled: schemes, study, .. }: &Model) -> Vec<String> {
    let all = schemes.each();
    let line = |what: &str, costs: &[(&str, Cost)], show: &dyn Fn(&Cost) -> Option<String>| {
        let items = costs.iter().map(|(name, cost)| Some(format!("{name} {}", show(cost)?)));
        Some(format!("{what:<9}{}", items.collect::<Option<Vec<_>>>()?.join(", ")))
    };
    let ratios = |what: &str, figure: fn(&Cost) -> Option<f64>| {
        let base = figure(&schemes.none).filter(|&base| base > 0.0)?;
        line(what, &all[1..], &|cost| Some(format!("{:.2}x", figure(cost)? / base)))
    };
    let traffic = |Cost { bus_bytes: bus, .. }: &Cost| {
        Some((bus.ddr + bus.cxl_memory + bus.cxl_toleo) as f64)
    };
    let lines = [
        ratios("traffic", traffic),
        ratios("latency", |cost| Some(cost.read_latency_ns.total)),
        ratios("time", |cost| cost.slowdown),
        line("seconds", &all, &|cost| cost.seconds.map(digits)),
        sampling_error(&all),
        study.as_ref().map(|it| {
            let [paper, artifact] = [it.paper, it.artifact].map(|point| 100.0 * point.added);
            format!("to ci    paper {paper:+.1}%, artifact {artifact:+.1}%")
        }),
    ];
    lines.into_iter().flatten().chain(saturations(&all)).collect()
}

/// The widest of the schemes' intervals. A run that was simulated whole has none.
fn sampling_error(costs: &[(&str, Cost)]) -> Option<String> {
    let shares = costs.iter().filter_map(|(_, cost)| Some(cost.seconds_error? / cost.seconds?));
    let widest = shares.filter(|share| share.is_finite() && *share > 0.0).reduce(f64::max)?;
    let percent = (1000.0 * widest).ceil() / 10.0;
    Some(format!(
        "error    sampling leaves an error of up to {percent}% in these times, at 95% confidence"
    ))
}

/// A line for each set of buses, with the schemes that saturate just those.
fn saturations(costs: &[(&str, Cost)]) -> Vec<String> {
    let mut sets: Vec<(Buses, Vec<&str>)> = Vec::new();
    for (scheme, cost) in costs.iter().filter(|(_, cost)| !cost.saturated.is_empty()) {
        match sets.iter_mut().find(|(buses, _)| *buses == cost.saturated) {
            Some((_, schemes)) => schemes.push(scheme),
            None => sets.push((cost.saturated, vec![scheme])),
        }
    }
    let line = |(buses, schemes): (_, Vec<_>)| {
        format!("buses    under {}, {}", schemes.join(", "), saturated(buses))
    };
    sets.into_iter().map(line).collect()
}

fn saturated(buses: Buses) -> String {
    let verb = if buses.names().len() == 1 { "is" } else { "are" };
    format!("{buses} {verb} saturated, so bandwidth limits the speed")
}

fn clock(clock: &Clock) -> Vec<String> {
    let Clock { scheme, seconds, region_seconds, spent, saturated: buses, .. } = clock;
    let region = region_seconds.map(|it| format!(", {} s of it between the marks", digits(it)));
    let (seconds, region) = (digits(*seconds), region.unwrap_or_default());
    let mut lines = vec![format!("{seconds} s of guest time, modelled under {scheme}{region}")];
    if spent.total() > 0.0 {
        let &Spent { instructions, caches, memory, host, idle } = spent;
        let [instructions, caches, memory, host, idle] =
            [instructions, caches, memory, host, idle].map(|part| 100.0 * part / spent.total());
        lines.push(format!(
            "the CPUs ran instructions for {instructions:.1}% of it, and were idle for {idle:.1}%"
        ));
        lines.push(format!(
            "they waited {caches:.1}% for caches, {memory:.1}% for memory and {host:.1}% for the host"
        ));
    }
    lines.extend((!buses.is_empty()).then(|| saturated(*buses)));
    lines
}

/// Seconds to four significant digits, since a short region takes only microseconds.
fn digits(seconds: f64) -> String {
    let is_small = |decimals: &usize| seconds > 0.0 && seconds < 10_f64.powi(3 - *decimals as i32);
    let decimals = (0..12).take_while(is_small).count();
    format!("{seconds:.decimals$}")
}

#[cfg(test)]
mod tests {
    use toleo_stats::Schemes;

    use super::*;

    const LINK: Buses = Buses { ddr: false, cxl_memory: false, cxl_toleo: true };

    fn lines(stats: &Stats) -> Vec<String> {
        rows(stats).into_iter().map(|(label, line)| format!("{label}: {line}")).collect()
    }

    fn with_costs(change: impl FnOnce(&mut Schemes)) -> Stats {
        let [none, ci, toleo, merkle, invisimem] = [0.000_012_34, 0.5, 1.0, 12.3456, 1234.56]
            .map(|seconds| Cost { seconds: Some(seconds), ..Cost::default() });
        let mut modelled = Schemes { none, ci, toleo, merkle, invisimem };
        change(&mut modelled);
        Stats { model: Some(Model { modelled, ..Model::default() }), ..Stats::default() }
    }

    #[test]
    fn each_scheme_has_its_seconds_and_only_a_saturated_bus_is_named() {
        let seconds = "modelled: seconds  none 0.00001234, ci 0.5000, toleo 1.000, merkle 12.35, invisimem 1235";
        assert_eq!(lines(&with_costs(|_| ())), [seconds]);
        let stats = with_costs(|it| {
            (it.ci.seconds_error, it.toleo.seconds_error) = (Some(0.0101), Some(0.01));
            (it.toleo.saturated, it.invisimem.saturated) = (LINK, LINK);
            it.merkle.saturated = Buses { ddr: true, ..LINK };
        });
        assert_eq!(
            lines(&stats)[1..],
            [
                "modelled: error    sampling leaves an error of up to 2.1% in these times, at 95% confidence",
                "modelled: buses    under toleo, invisimem, the link to Toleo is saturated, so bandwidth limits the speed",
                "modelled: buses    under merkle, local DRAM and the link to Toleo are saturated, so bandwidth limits the speed",
            ]
        );
    }

    #[test]
    fn the_clock_is_said_to_be_modelled_and_its_shares_are_of_all_cpus() {
        let clock = Clock {
            scheme: "ci".into(),
            seconds: 2.0,
            region_seconds: Some(0.25),
            spent: Spent { instructions: 1.0, caches: 0.2, memory: 0.6, host: 0.1, idle: 2.1 },
            saturated: LINK,
            ..Clock::default()
        };
        assert_eq!(
            lines(&Stats { clock: Some(clock), ..Stats::default() }),
            [
                "clock: 2.000 s of guest time, modelled under ci, 0.2500 s of it between the marks",
                "clock: the CPUs ran instructions for 25.0% of it, and were idle for 52.5%",
                "clock: they waited 5.0% for caches, 15.0% for memory and 2.5% for the host",
                "clock: the link to Toleo is saturated, so bandwidth limits the speed",
            ]
        );
    }
}
