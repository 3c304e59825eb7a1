//! Gathers a run's reports into its last figures, its timeline and its region of interest.

use crate::{
    Attestation, ByFormat, Census, Clock, Counters, PageMap, Peak, Region, Report, Requests,
    SCHEMA, Sample, Stats, Tier, TierSample,
};

/// When the timeline has this many samples, every other one is dropped.
const MAX_SAMPLES: usize = 512;

/// Every report is given with the seconds since the start.
#[derive(Default)]
pub struct Figures {
    /// The latest report.
    pub report: Report,
    /// The device, once it has proved itself.
    pub device: Option<Attestation>,
    /// The guest's time, if the model drives it.
    pub clock: Option<Clock>,
    timeline: Vec<Sample>,
    reports: u64,
    /// One in 2^this reports is kept in the timeline.
    thinning: u32,
    /// The report at the region's last beginning, and its time, while the region is open.
    began: Option<(Report, f64)>,
    /// The region so far, and the report at its last end.
    region: Option<(Region, Report)>,
}

fn pages(&Counters { flat, uneven, full, .. }: &Counters) -> ByFormat {
    ByFormat { flat, uneven, full }
}

fn extend(region: &mut Region, from: &Report, to: &Report) {
    region.requests.add_growth(&Requests::from(&from.device), &Requests::from(&to.device));
    region.engine.add_growth(&from.engine, &to.engine);
    for tier in [Tier::Local, Tier::Pool] {
        region.tiers[tier].add_growth(&from.tiers[tier], &to.tiers[tier]);
    }
    (region.pages, region.dynamic_bytes) = (pages(&to.device), to.device.used_bytes());
}

impl Figures {
    /// Takes a report from the middle of the run.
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
        let [local, pool] = [tiers.local, tiers.pool].map(|tier| TierSample {
            fills: tier.fills,
            pages_in_use: tier.pages_in_use,
            dynamic_bytes: tier.pages.dynamic_bytes(),
        });
        let (pages, dynamic_bytes) = (pages(device), device.used_bytes());
        self.timeline.push(Sample {
            seconds,
            fills: engine.fills,
            pages,
            dynamic_bytes,
            owned_bytes: self.report.shared_pool.map_or(0, |it| it.owned),
            local,
            pool,
        });
    }

    /// Whether the region is open.
    pub const fn is_in_region(&self) -> bool {
        self.began.is_some()
    }

    /// Begins the region, or ends it if it is open.
    pub fn mark(&mut self, report: Report, seconds: f64) {
        let Some((began, since)) = self.began.take() else {
            self.began = Some((report, seconds));
            return;
        };
        let mut region = self.region.take().map(|(region, _)| region).unwrap_or_default();
        extend(&mut region, &began, &report);
        region.seconds += seconds - since;
        self.region = Some((region, report));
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

    /// The stats, with only what comes from the reports.
    pub fn to_stats(&self) -> Stats {
        let (Report { device, .. }, census) = (&self.report, self.at_end().census.clone());
        let key_refreshes = self.report.key_refreshes;
        Stats {
            schema: SCHEMA,
            device: self.device.clone().map(|it| Attestation { key_refreshes, ..it }),
            clock: self.clock.clone(),
            injected: self.report.injected,
            verify: self.report.verification.clone(),
            pages: pages(device),
            peak: Peak {
                uneven: device.peak_uneven,
                full: device.peak_full,
                dynamic_bytes: device.peak_bytes,
            },
            requests: device.into(),
            engine: self.report.engine,
            tiers: self.report.tiers,
            shared_pool: self.report.shared_pool,
            region: self.region.as_ref().map(|(region, _)| *region),
            owners: census.as_ref().and_then(|census| census.owners),
            timeline: self.timeline.clone(),
            map: census.map(|Census { map, free, .. }| PageMap {
                frames_per_cell: map.frames_per_cell,
                cells: map.cells,
                free,
            }),
            ..Stats::default()
        }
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
        let region = figures.to_stats().region.unwrap();
        assert_eq!((region.engine.fills, region.seconds, region.pages.flat), (7, 7.0, 102));
    }

    #[test]
    fn a_long_timeline_stays_short_and_even() {
        let mut figures = Figures::default();
        (0..5000).for_each(|fills| figures.progress(with_fills(fills), 0.0));
        assert!(figures.timeline.iter().map(|sample| sample.fills).eq((0..5000).step_by(16)));
    }
}
