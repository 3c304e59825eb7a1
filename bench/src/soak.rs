//! stress-ng in rounds, on two CPUs and both tiers, with a small device and frequent resets.

use std::io::{BufRead, BufReader, Write};

use toleo_harness::processes::{Children, private_kib};
use toleo_harness::{DramFile, Guest, Run, toolbox_program};

/// Memory, fork and file stressors, each of which checks its own data.
const STRESSORS: &str = "--vm 1 --vm-bytes 48M --mmap 1 --mmap-bytes 16M --mremap 1 --mremap-bytes 8M --malloc 1 \
    --malloc-max 256 --fork 1 --vfork 1 --hdd 1 --hdd-bytes 16M --dentry 1 --pipe 1 --temp-path /dev/shm --verify --quiet";

/// KiB in use after a round.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// The device's process.
    pub device: u64,
    /// QEMU with the engine.
    pub engine: u64,
    /// The guest kernel's unreclaimable slab and vmalloc, where the driver allocates.
    pub kernel: u64,
}

/// Soaks, and checks that nothing was lost and that the pressure was real.
pub fn soak(rounds: usize, seconds: usize, mut on_round: impl FnMut(usize, Sample)) -> Run {
    let script = format!(
        r#"for node in 0 1; do numactl --membind $node sh -c 'head -c 230M /dev/zero | tail -c 230M' >/dev/null; done
        echo 1 >/sys/kernel/mm/numa/demotion_enabled && echo 2 >/proc/sys/kernel/numa_balancing || exit
        for round in $(seq {rounds}); do
            placement=$([ $((round % 2)) = 1 ] && echo --interleave=0,1 || echo --preferred=1)
            numactl $placement "$@" {STRESSORS} --timeout {seconds} </dev/null >&2 &
            while sleep 2 && kill -0 $! 2>/dev/null; do
                for pid in $(grep -l stress-ng /proc/[0-9]*/comm | cut -d/ -f3); do migratepages $pid $((pid % 2)) $((1 - pid % 2)); done
            done >/dev/null 2>&1
            wait $! || exit
            echo 3 >/proc/sys/vm/drop_caches && sleep 1
            echo $(( $(sed -En 's/^(SUnreclaim|VmallocUsed): *([0-9]+) kB/\2 +/p' /proc/meminfo) 0 ))
            read -r go_on
        done"#
    );
    let limit = 600 + rounds * (seconds + 60);
    // Memory rightly follows the frames touched, so the script touches most of them first. The
    // DRAM image is in a file, where it cannot hide a small leak. Nor can QEMU's records of
    // translated code, which swing by 39 MiB with the default code cache.
    let dram = DramFile::create();
    let mut guest = Guest::new(&format!(
        "--cpus 2 --memory 384M --pool 256M --llc 512K --dynamic 64K --reset-log2 8 --code-cache 16 --verify --timeout {limit}"
    ))
    .option("--dram", dram.path());
    let mut child = guest.spawn(
        ["sh", "-c", &script, "sh"]
            .map(String::from)
            .into_iter()
            .chain(toolbox_program("stress-ng")),
    );
    let (mut input, output) =
        (child.stdin.take().expect("piped"), child.stdout.take().expect("piped"));
    let mut done = 0;
    for line in BufReader::new(output).lines().map_while(Result::ok) {
        let Children { device, qemu } = Children::of(child.id());
        done += 1;
        on_round(
            done,
            Sample {
                device: private_kib(device),
                engine: private_kib(qemu),
                kernel: line.parse().expect("a size"),
            },
        );
        writeln!(input).expect("the guest waits for this");
    }
    let run = guest.wait(child);
    run.expect("exited", 0).expect_verified(100_000);
    assert_eq!(done, rounds);
    assert!(
        run.count("requests.rekey") > 100 && run.count("engine.stealth_resets") > 100,
        "{}",
        run.stderr
    );
    assert!(["local", "pool"].iter().all(|tier| run.count(&format!("tiers.{tier}.rekeys")) > 100));
    assert!(run.count("peak.dynamic_bytes") <= 64 << 10);
    run
}
