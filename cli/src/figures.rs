//! Gathers a run's reports into its last figures, its timeline and its region of interest.

use serde::Serialize;
use serde_json::{Value, json};
use toleo_engine::{Census, Report, TierFigures};

/// When the timeline has this many samples, every other one is dropped.
const MAX_SAMPLES: usize = 512;

#[derive(Clone, Copy, Serialize)]
struct Sample {
    seconds: f64,
    fills: u64,
    flat: u64,
    uneven: u64,
    full: u64,
    dynamic_bytes: u64,
    local: TierSample,
    pool: TierSample,
}

#[derive(Clone, Copy, Serialize)]
struct TierSample {
    fills: u64,
    pages_in_use: u64,
    dynamic_bytes: u64,
}

impl From<TierFigures> for TierSample {
    fn from(TierFigures { fills, pages_in_use, pages, .. }: TierFigures) -> Self {
        Self { fills, pages_in_use, dynamic_bytes: pages.dynamic_bytes() }
    }
}

/// Every report is given with the seconds since the start.
#[derive(Default)]
pub struct Figures {
    /// The latest report.
    pub report: Report,
    timeline: Vec<Sample>,
    reports: u64,
    /// One in 2^this reports is kept in the timeline.
    thinning: u32,
    /// The counts at the region's last beginning, while it is open.
    began: Option<Value>,
    /// The sum of the counts in the region, and the report at its last end.
    region: Option<(Value, Report)>,
}

fn pages(Report { device, .. }: &Report) -> Value {
    json!({"flat": device.flat, "uneven": device.uneven, "full": device.full})
}

fn requests(Report { device, .. }: &Report) -> Value {
    json!({
        "read": device.reads,
        "update": device.updates,
        "uv_update": device.uv_updates,
        "reset": device.resets,
        "rekey": device.rekeys,
        "rejected": device.rejected,
    })
}

/// The figures that only ever grow, so that a difference of them means something.
fn counts(report: &Report, seconds: f64) -> Value {
    let mut engine = json!(report.engine);
    if let Some(keys) = engine.as_object_mut() {
        keys.retain(|key, _| !key.starts_with("held"));
    }
    json!({"seconds": seconds, "requests": requests(report), "engine": engine, "tiers": report.tiers})
}

/// Adds `to - from` to `sum`, key by key.
fn add_growth(sum: &mut Value, from: &Value, to: &Value) {
    let whole = |value: &Value| value.as_u64().unwrap_or(0);
    let real = |value: &Value| value.as_f64().unwrap_or(0.0);
    match to {
        Value::Object(keys) => {
            keys.iter().for_each(|(key, to)| add_growth(&mut sum[key], &from[key], to))
        }
        _ if to.is_u64() => *sum = json!(whole(sum) + whole(to).saturating_sub(whole(from))),
        _ => *sum = json!(real(sum) + real(to) - real(from)),
    }
}

impl Figures {
    pub fn progress(&mut self, report: Report, seconds: f64) {
        self.report = report;
        if self.reports.trailing_zeros() >= self.thinning {
            self.sample(seconds);
        }
        self.reports += 1;
        if self.timeline.len() == MAX_SAMPLES {
            self.timeline = self.timeline.iter().copied().step_by(2).collect();
            self.thinning += 1;
        }
    }

    fn sample(&mut self, seconds: f64) {
        let Report { engine, device, tiers, .. } = &self.report;
        let (flat, uneven, full) = (device.flat, device.uneven, device.full);
        self.timeline.push(Sample {
            seconds,
            fills: engine.fills,
            flat,
            uneven,
            full,
            dynamic_bytes: device.used_bytes(),
            local: tiers.local.into(),
            pool: tiers.pool.into(),
        });
    }

    pub const fn is_in_region(&self) -> bool {
        self.began.is_some()
    }

    /// Begins the region, or ends it if it is open.
    pub fn mark(&mut self, report: Report, seconds: f64) {
        let now = counts(&report, seconds);
        let Some(began) = self.began.take() else {
            self.began = Some(now);
            return;
        };
        let mut sum = self.region.take().map(|(sum, _)| sum).unwrap_or_default();
        add_growth(&mut sum, &began, &now);
        self.region = Some((sum, report));
    }

    /// Takes the last report, which also ends an open region.
    pub fn finish(&mut self, report: Report, seconds: f64) {
        if self.is_in_region() {
            self.mark(report.clone(), seconds);
        }
        self.report = report;
        self.sample(seconds);
    }

    /// The report at the end of the region, or of the run.
    pub fn at_end(&self) -> &Report {
        self.region.as_ref().map_or(&self.report, |(_, report)| report)
    }

    /// The keys of the stats that come from the reports.
    pub fn to_json(&self) -> Value {
        let (report, census) = (&self.report, self.at_end().census.as_ref());
        let region = self.region.as_ref().map(|(sum, end)| {
            let mut region = sum.clone();
            region["pages"] = pages(end);
            for (tier, end) in [("local", json!(end.tiers.local)), ("pool", json!(end.tiers.pool))]
            {
                for key in ["address", "bytes", "pages", "pages_in_use"] {
                    region["tiers"][tier][key] = end[key].clone();
                }
            }
            region["dynamic_bytes"] = end.device.used_bytes().into();
            region
        });
        let map = census.map(|Census { map, free, .. }| {
            let mut cells = json!(map.cells);
            cells["free"] = json!(free);
            cells["frames_per_cell"] = map.frames_per_cell.into();
            cells
        });
        let device = &report.device;
        json!({
            "pages": pages(report),
            "peak": {"uneven": device.peak_uneven, "full": device.peak_full, "dynamic_bytes": device.peak_bytes},
            "requests": requests(report),
            "engine": report.engine,
            "tiers": report.tiers,
            "region": region,
            "owners": census.and_then(|census| census.owners),
            "timeline": self.timeline,
            "map": map,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_fills(fills: u64) -> Report {
        let mut report = Report::default();
        (report.engine.fills, report.device.flat) = (fills, fills);
        report
    }

    #[test]
    fn a_region_is_the_sum_of_its_parts_and_the_end_closes_it() {
        let mut figures = Figures::default();
        [10, 15, 100].into_iter().for_each(|fills| figures.mark(with_fills(fills), fills as f64));
        figures.finish(with_fills(102), 102.0);
        let region = &figures.to_json()["region"];
        assert_eq!(
            [&region["engine"]["fills"], &region["seconds"], &region["pages"]["flat"]],
            [&json!(7), &json!(7.0), &json!(102)]
        );
    }

    #[test]
    fn a_long_timeline_stays_short_and_even() {
        let mut figures = Figures::default();
        (0..5000).for_each(|fills| figures.progress(with_fills(fills), 0.0));
        assert!(figures.timeline.iter().map(|sample| sample.fills).eq((0..5000).step_by(16)));
    }
}
