//! The cases of the evaluation: each workload as it is, and in each experiment that varies it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use toleo_launcher::{Images, KernelChoice, PoolUse, Preset};
use toleo_sweep::Case;

use super::listed::Listed;
use crate::options::PoolArgs;

/// Runs in the guest before the workload, which is `"$@"`.
const HOOK_OFF: &str = "echo 0 >/sys/class/misc/toleo/free_hook";
const THP_ON: &str = "echo always >/sys/kernel/mm/transparent_hugepage/enabled";
const DEMOTE: &str = "echo 1 >/sys/kernel/mm/numa/demotion_enabled";
const PROMOTE: &str = "echo 2 >/proc/sys/kernel/numa_balancing";
const WEIGHTS: &str =
    "(cd /sys/kernel/mm/mempolicy/weighted_interleave; echo 3 >node0; echo 1 >node1)";
/// The toolbox's, because the host's may be too old for weighted interleave.
const NUMACTL: &str = "/run/toleo/tools/numactl";
const POLICIES: [&str; 3] = ["lru", "oldest", "largest"];

/// The workloads that each experiment varies.
const FOR_HOOK: [&str; 2] = ["bfs", "sqlite"];
const FOR_THP: [&str; 2] = ["pr", "memcached"];
const FOR_POLICIES: [&str; 1] = ["sqlite"];
const FOR_CACHE: [&str; 2] = ["pr", "sqlite"];
const FOR_TIERING: [&str; 3] = ["bfs", "fmi", "sqlite"];

fn under(policy: &str) -> String {
    format!("set -- {NUMACTL} {policy} \"$@\"")
}

/// Takes all but `spare` MiB of local RAM out of use, as huge pages that nobody maps.
fn leave_local_ram(spare: u64) -> String {
    format!(
        "echo 3 >/proc/sys/vm/drop_caches
        free=$(sed -n 's/.*MemFree: *\\([0-9]*\\).*/\\1/p' /sys/devices/system/node/node0/meminfo)
        echo $(((free / 1024 - {spare}) / 2)) >/sys/devices/system/node/node0/hugepages/hugepages-2048kB/nr_hugepages"
    )
}

/// What all cases share.
pub struct Plan {
    pub quick: bool,
    pub model: Option<PathBuf>,
    pub preset: Option<Preset>,
    pub pool: PoolArgs,
    pub kernel: KernelChoice,
    pub program: PathBuf,
    pub images: Images,
    pub llc: u64,
}

impl Plan {
    /// `prepare` is a shell command that runs in the guest first.
    fn case(&self, listed: &Listed, variant: &str, options: &[String], prepare: &str) -> Case {
        let mut words: Vec<OsString> = vec!["run".into(), "--seed=1".into()];
        words.extend(self.kernel.words());
        let (workload, pool) = (listed.name.as_str(), listed.pool_mib[usize::from(self.quick)]);
        let mut prepare = prepare.to_owned();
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
    fn tiering_cases(&self, workload: &Listed) -> Vec<Case> {
        let scarce = leave_local_ram(if self.quick { 8 } else { 24 });
        let variants = [
            ("", under("--preferred 1")),
            ("local", String::new()),
            ("interleave", format!("{WEIGHTS}\n{}", under("--weighted-interleave 0,1"))),
            ("demote", format!("{scarce}\n{DEMOTE}")),
            ("promote", format!("{scarce}\n{DEMOTE}\n{PROMOTE}")),
        ];
        let variants =
            variants.iter().take(if FOR_TIERING.contains(&&*workload.name) { 5 } else { 1 });
        variants.map(|(variant, prepare)| self.case(workload, variant, &[], prepare)).collect()
    }

    /// A workload as it is, and then in each experiment that has it.
    pub fn cases(&self, workload: &Listed) -> Vec<Case> {
        if self.pool.bytes() > 0 && self.pool.usage() == PoolUse::Ram {
            return self.tiering_cases(workload);
        }
        let mut cases = vec![self.case(workload, "", &[], "")];
        if FOR_HOOK.contains(&&*workload.name) {
            // Frees matter when frames are used again, so the workload runs twice.
            for (variant, prepare) in [("again", ""), ("again-hook-off", HOOK_OFF)] {
                cases.push(self.case(workload, variant, &[], &format!("{prepare}\n\"$@\"")));
            }
        }
        if FOR_THP.contains(&&*workload.name) {
            cases.push(self.case(workload, "thp", &[], THP_ON));
        }
        if FOR_CACHE.contains(&&*workload.name) {
            cases.push(self.case(workload, "llc-x8", &[format!("--llc={}", 8 * self.llc)], ""));
        }
        for policy in POLICIES.iter().filter(|_| FOR_POLICIES.contains(&&*workload.name)) {
            let dynamic = format!("--dynamic={}", if self.quick { "16K" } else { "64K" });
            cases.push(self.case(
                workload,
                policy,
                &[dynamic],
                &format!("toleoctl policy {policy} >&2"),
            ));
        }
        cases
    }
}
