//! Refuses a guest that cannot work.

use toleo_stats::Tier;

use super::{Clock, FileServer, Freed, Guest, Kernel, Mode, limits};
use crate::host::Usage;

/// The kernel takes 2047 bytes, and the rest are ours.
const MAX_APPEND: usize = 1800;
const MAX_SHARES: usize = 8;
const MAX_DISKS: usize = 8;
/// What a kernel takes for the frequency of its TSC.
const CLOCK_GHZ: std::ops::RangeInclusive<f64> = 0.1..=20.0;

impl Guest {
    /// Checks each setting, and those that depend on each other. A run does this first.
    pub fn check(&self) -> Result<(), Usage> {
        self.check_each()?;
        self.kernel.check()?;
        limits::pool_on(self.pool, self.memory)?;
        self.check_together()?;
        Ok(self.files().check()?)
    }

    fn check_each(&self) -> Result<(), Usage> {
        let checks = [
            ("memory", Some(limits::memory(self.memory))),
            ("pool", (self.pool > 0).then(|| limits::pool(self.pool))),
            ("swap", (self.swap > 0).then(|| limits::swap(self.swap))),
            ("name", self.name.as_deref().map(limits::name)),
            ("cpus", Some(limits::within(self.cpus.into(), limits::CPUS))),
            ("llc", self.llc.map(limits::llc)),
            ("reset-log2", self.reset_log2.map(limits::reset_log2)),
            ("dynamic", Some(self.store().check().map_err(|error| error.to_string()))),
            ("inject-at", self.inject_at.as_deref().map(limits::marker)),
            ("timeout", self.timeout.map(|it| limits::seconds(it.as_secs_f64()))),
            ("code-cache", Some(limits::within(self.code_cache.into(), limits::CODE_CACHE))),
            ("model", self.model.map(|it| it.check().map_err(|why| why.to_string()))),
        ];
        let fault = checks.into_iter().find_map(|(name, check)| Some((name, check?.err()?)));
        fault.map_or(Ok(()), |(name, why)| Err(Usage(format!("--{name}: {why}"))))
    }

    fn check_together(&self) -> Result<(), Usage> {
        let asks_for_kvm = |word: &String| {
            word.split([',', '=', ':']).any(|part| part == "kvm" || part.ends_with("-enable-kvm"))
        };
        let moves_ram = |word: &String| word.replace('_', "-").contains("max-ram-below-4g");
        let adds_to_cxl = |word: &String| {
            let mut parts = word.split([',', '=', '"']);
            parts
                .any(|part| ["cxl-type3", "pxb-cxl"].contains(&part) || part.starts_with("cxl-fmw"))
        };
        let needs_dram = self.dram.is_some() || self.verify || self.inject.is_some();
        let attacks_more_than_a_line = self.inject.is_some_and(|attack| !attack.is_on_a_line());
        let needs_accesses = self.model().is_some() || self.record.is_some();
        let clocked = self.model().filter(|_| self.clock == Clock::Model);
        let asks_for_virtiofs = self.files == Some(FileServer::Virtiofs);
        if let Some(why) = self.why_not_virtiofs().filter(|_| asks_for_virtiofs) {
            return Err(Usage(why.to_owned()));
        }
        let refusals = [
            (
                clocked.is_some() && matches!(self.mode, Mode::Off | Mode::Empty),
                "the modes off and empty see no access, so they have no modelled time: give '--mode none', or leave out '--clock model'",
            ),
            (
                clocked.is_some_and(|it| !CLOCK_GHZ.contains(&it.processor.ghz)),
                "--model: a guest's clock cannot follow this processor.ghz: give 0.1 to 20",
            ),
            (
                self.freed == Freed::Report && self.mode != Mode::Toleo,
                "only the mode toleo guards freed frames: leave out '--freed report'",
            ),
            (self.record_cores && self.record.is_none(), "--record-cores needs --record"),
            (
                self.inject_tier == Some(Tier::Pool) && self.pool == 0,
                "--inject-tier pool needs --pool",
            ),
            (
                needs_dram && !self.mode.encrypts(),
                "only the modes toleo and ci have a DRAM image: leave out --dram, --verify and --inject",
            ),
            (
                attacks_more_than_a_line && (self.mode == Mode::Ci || self.inject_at.is_some()),
                "with '--mode ci' or --inject-at, --inject takes data, mac, swap or replay",
            ),
            (
                needs_accesses && matches!(self.mode, Mode::Off | Mode::Empty),
                "the modes off and empty see no access: leave out --model and --record",
            ),
            (
                self.qemu_arg.iter().any(asks_for_kvm),
                "the engine is a TCG plugin and sees no access under KVM: leave KVM out of --qemu-arg",
            ),
            (
                self.qemu_arg.iter().any(moves_ram),
                "the engine must know where RAM lies: leave max-ram-below-4g out of --qemu-arg",
            ),
            (
                self.pool > 0 && self.qemu_arg.iter().any(adds_to_cxl),
                "other CXL memory could take the pool's addresses: leave it out of --qemu-arg, or leave out --pool",
            ),
            (
                self.append.join(" ").len() > MAX_APPEND,
                &format!("--append takes at most {MAX_APPEND} bytes"),
            ),
            (
                self.needs_small_kernel() && self.kernel.kernel == Some(Kernel::Debian),
                "--gdb and --iommu need '--kernel small'",
            ),
            (
                self.disk.len() > MAX_DISKS,
                &format!("--disk can be given at most {MAX_DISKS} times"),
            ),
            (
                self.share.len() > MAX_SHARES,
                &format!("--share can be given at most {MAX_SHARES} times: share a common parent"),
            ),
        ];
        let refusal = refusals.into_iter().find(|&(applies, _)| applies);
        refusal.map_or(Ok(()), |(_, why)| Err(Usage(why.to_owned())))
    }
}
