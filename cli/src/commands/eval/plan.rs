//! The cases of the evaluation: each workload as it is, and in each experiment that varies it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use toleo_launcher::{Choice, Clock, Images, KernelChoice, PoolUse, Preset};
use toleo_sweep::Case;

use super::listed::Listed;
use super::scripts::{HOOK_OFF, PROMOTE, SQUEEZE, THP_ON, WEIGHTS, pressure_policy, under};
use crate::options::PoolArgs;

pub const POLICIES: [&str; 3] = ["lru", "oldest", "largest"];

/// The workloads that each experiment varies.
const FOR_HOOK: [&str; 2] = ["bfs", "sqlite"];
const FOR_THP: [&str; 2] = ["pr", "memcached"];
const FOR_POLICIES: [&str; 1] = ["sqlite"];
const FOR_CACHE: [&str; 2] = ["pr", "sqlite"];
const FOR_TIERING: [&str; 3] = ["bfs", "fmi", "sqlite"];

/// How a case differs from its workload as it is.
#[derive(Clone, Copy, Default)]
pub struct Variant<'a> {
    pub name: &'a str,
    /// For `toleo run`.
    pub options: &'a [String],
    /// A shell command that runs in the guest first.
    pub before_workload: &'a str,
    /// One that runs once the workload has made its input.
    pub before_region: &'a str,
}

impl<'a> Variant<'a> {
    fn new(name: &'a str, before_workload: &'a str) -> Self {
        Self { name, before_workload, ..Self::default() }
    }
}

/// What all cases share.
pub struct Plan {
    pub quick: bool,
    pub clock: Option<Clock>,
    pub model: Option<PathBuf>,
    pub preset: Option<Preset>,
    pub pool: PoolArgs,
    pub kernel: KernelChoice,
    pub program: PathBuf,
    pub images: Images,
    pub llc: u64,
}

impl Plan {
    pub fn case(&self, listed: &Listed, variant: Variant) -> Case {
        let Variant { name: variant, options, before_workload, before_region } = variant;
        let mut words: Vec<OsString> = vec!["run".into(), "--seed=1".into()];
        words.extend(self.kernel.words());
        words.extend(self.clock.map(|clock| format!("--clock={}", clock.name()).into()));
        let (workload, pool) = (listed.name.as_str(), listed.pool_mib[usize::from(self.quick)]);
        let mut prepare = before_workload.to_owned();
        if pool > 0 && (self.pool.bytes() < pool << 20 || self.pool.usage() != PoolUse::Ram) {
            words.push(format!("--pool={pool}M").into());
            prepare = under("--preferred 1");
        } else {
            words.extend(self.pool.words());
        }
        words.extend(listed.fast_forward.then(|| "--start=mark".into()));
        words.extend((listed.cpus > 1).then(|| format!("--cpus={}", listed.cpus).into()));
        words.extend(self.preset.map(|preset| format!("--preset={}", preset.name()).into()));
        words.extend(["", "thp"].contains(&variant).then(|| "--study".into()));
        words.extend(options.iter().map(OsString::from));
        if !options.iter().any(|option| option.starts_with("--llc")) {
            words.push(format!("--llc={}", self.llc * listed.cpus).into());
        }
        words.push("--model".into());
        words.extend(self.model.iter().map(|path| Path::new(".").join(path).into()));
        words.extend(
            ["--", "sh", "-ec", &format!("{prepare}\nexec \"$@\""), "sh"].map(OsString::from),
        );
        words.extend([
            self.program.clone().into(),
            workload.into(),
            "--toolbox".into(),
            self.images.toolbox().into(),
        ]);
        words.extend(self.quick.then(|| "--quick".into()));
        if !before_region.is_empty() {
            words.extend(["--before-region", before_region].map(OsString::from));
        }

        let label =
            if variant.is_empty() { workload.to_owned() } else { format!("{workload}/{variant}") };
        let mut case = Case::new(label, words);
        case.inputs.extend([
            self.program.clone(),
            self.images.plugin.clone(),
            self.images.initramfs(),
        ]);
        case.inputs.extend(self.model.clone());
        case
    }

    /// A workload with its pages in the pool, and then under each other placement.
    fn placed_cases(&self, workload: &Listed) -> Vec<Case> {
        let (preferred, promote) = (under("--preferred 1"), format!("{SQUEEZE}\n{PROMOTE}"));
        let interleave = format!("{WEIGHTS}\n{}", under("--weighted-interleave 0,1"));
        let variants = [
            Variant::new("", &preferred),
            Variant::new("local", ""),
            Variant::new("interleave", &interleave),
            Variant { before_region: SQUEEZE, ..Variant::new("demote", "") },
            Variant { before_region: &promote, ..Variant::new("promote", "") },
        ];
        let count = if FOR_TIERING.contains(&&*workload.name) { variants.len() } else { 1 };
        variants.into_iter().take(count).map(|variant| self.case(workload, variant)).collect()
    }

    /// A workload as it is, and then in each experiment that has it.
    pub fn cases(&self, workload: &Listed) -> Vec<Case> {
        if self.pool.bytes() > 0 && self.pool.usage() == PoolUse::Ram {
            return self.placed_cases(workload);
        }
        let mut cases = vec![self.case(workload, Variant::default())];
        if FOR_HOOK.contains(&&*workload.name) {
            // Frees matter when frames are used again, so the workload runs twice.
            for (variant, prepare) in [("again", ""), ("again-hook-off", HOOK_OFF)] {
                cases.push(
                    self.case(workload, Variant::new(variant, &format!("{prepare}\n\"$@\""))),
                );
            }
        }
        if FOR_THP.contains(&&*workload.name) {
            cases.push(self.case(workload, Variant::new("thp", THP_ON)));
        }
        if FOR_CACHE.contains(&&*workload.name) {
            let options = &[format!("--llc={}", 8 * self.llc)];
            cases.push(self.case(workload, Variant { options, ..Variant::new("llc-x8", "") }));
        }
        for policy in POLICIES.iter().filter(|_| FOR_POLICIES.contains(&&*workload.name)) {
            let options = &[format!("--dynamic={}", if self.quick { "16K" } else { "64K" })];
            let script = pressure_policy(policy);
            cases.push(self.case(workload, Variant { options, ..Variant::new(policy, &script) }));
        }
        cases
    }
}
