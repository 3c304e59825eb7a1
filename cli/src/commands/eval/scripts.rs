//! The shell commands that set an experiment's guest up.
//!
//! Some run before the workload, which is then `"$@"`. Others run once it has made its input, and
//! their `$1` is the process that holds the data.

pub const HOOK_OFF: &str = "echo 0 >/sys/class/misc/toleo/free_hook";
pub const THP_ON: &str = "echo always >/sys/kernel/mm/transparent_hugepage/enabled";
pub const WEIGHTS: &str =
    "(cd /sys/kernel/mm/mempolicy/weighted_interleave; echo 3 >node0; echo 1 >node1)";
/// NUMA balancing promotes the pages of the pool that it finds in use.
pub const PROMOTE: &str = "echo 2 >/proc/sys/kernel/numa_balancing";

/// NUMA balancing scans a new process at once and not after a second, and takes a page for hot only
/// if it is used before the next tick. A process gets that delay at its fork, so the workload is forked.
pub const EARLY_SCAN: &str = r#"echo 0 >/sys/kernel/debug/sched/numa_balancing/scan_delay_ms
    echo 1 >/sys/kernel/debug/sched/numa_balancing/hot_threshold_ms
    "$@"; exit"#;

/// Moves all of `$1` to the pool, and leaves its memory policy alone so that it can come back.
pub const TO_POOL: &str = "/run/toleo/tools/migratepages $1 0 1";
/// Keeps a server's client out of the pool, as it is under the other placements.
pub const CLIENT_TO_LOCAL: &str = "[ $1 = $PPID ] || /run/toleo/tools/migratepages $PPID 1 0";

/// DAMON samples `$1` every 0.4 ms. After each five samples it moves to local RAM the regions that it
/// found in use in three.
pub const DAMON: &str = "cd /sys/kernel/mm/damon/admin/kdamonds
    echo 1 >nr_kdamonds; echo 1 >0/contexts/nr_contexts; cd 0/contexts/0
    echo vaddr >operations; echo 1 >targets/nr_targets; echo $1 >targets/0/pid_target
    echo 400 >monitoring_attrs/intervals/sample_us; echo 2000 >monitoring_attrs/intervals/aggr_us
    echo 20 >monitoring_attrs/nr_regions/min; echo 64 >monitoring_attrs/nr_regions/max
    echo 1 >schemes/nr_schemes; cd schemes/0
    echo migrate_hot >action; echo 0 >target_nid; echo 3 >access_pattern/nr_accesses/min
    for limit in sz nr_accesses age; do echo 4294967295 >access_pattern/$limit/max; done
    echo on >/sys/kernel/mm/damon/admin/kdamonds/0/state";

/// Makes local RAM so short that the kernel demotes three in four of the anonymous pages of `$1`, and
/// keeps it so. Half would not do, since those may be pages that only the set-up used.
///
/// Huge pages that nobody maps take most of it, since nobody clears them. A file in a ramfs, which
/// cannot be demoted itself, then takes the rest a step at a time.
pub const SQUEEZE: &str = r#"echo 1 >/sys/kernel/mm/numa/demotion_enabled
    echo 3 >/proc/sys/vm/drop_caches
    node=/sys/devices/system/node/node0
    free=$(sed -n 's/.*MemFree: *\([0-9]*\).*/\1/p' $node/meminfo)
    echo $((free / 2048 - 3)) >$node/hugepages/hugepages-2048kB/nr_hugepages
    mkdir /dev/shm/ballast; mount -t ramfs ballast /dev/shm/ballast
    /run/toleo/tools/numactl --membind 0 sh -ec '
        while :; do
            here=0 away=0
            while read -r line; do
                case $line in *file=*) continue; esac
                for word in $line; do
                    case $word in N0=*) here=$((here + ${word#*=})) ;; N1=*) away=$((away + ${word#*=})); esac
                done
            done </proc/$1/numa_maps
            [ $away -lt $((3 * here)) ] || break
            printf %1048576s "" >>/dev/shm/ballast/file
        done' sh $1"#;

/// Runs the workload under a policy of `numactl`: the toolbox's, because the host's may be too old
/// for weighted interleave.
pub fn under(policy: &str) -> String {
    format!("set -- /run/toleo/tools/numactl {policy} \"$@\"")
}

pub fn pressure_policy(name: &str) -> String {
    format!("toleoctl policy {name} >&2")
}
