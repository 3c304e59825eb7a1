//! `--pool`, and memory that comes by other ways. `suite.toml` has the tests of tiering.

use serde_json::{Value, json};
use toleo_engine::Attack;
use toleo_guest_tests::{Guest, Home, scenario_program};

const POOL_START: u64 = 0x1_1000_0000;

#[test]
fn a_size_or_a_kernel_that_cannot_work_is_refused_at_once() {
    let home = Home::create();
    home.write("my.config", "# CONFIG_DEV_DAX_KMEM is not set");
    for (words, said) in [
        ("run --pool 300M", "a multiple of 256M from 256M to 120G, such as 256M"),
        ("run --pool 0", "such as 256M"),
        ("run --pool 1T", "such as 122880M"),
        ("run --pool 16G", "up to 13312M, or else give --memory 608M"),
        ("rack --pool 16G -- true", "up to 13312M"),
        ("run --pool-as dax", "--pool <SIZE>"),
        ("run --inject data --inject-tier pool", "--pool <SIZE>"),
        ("run --pool 1G --kconfig my.config", "a kernel with CONFIG_DEV_DAX_KMEM:"),
        ("run --pool 1G --qemu-arg=-device --qemu-arg cxl-type3,bus=x", "other CXL memory"),
        ("run --qemu-arg=-M --qemu-arg max-ram-below-4g=1G", "where RAM lies"),
    ] {
        let (code, text) = home.toleo(words);
        assert!(code == 2 && text.contains(said), "{words}: {text}");
    }
}

#[test]
fn every_kind_of_attack_trips_in_the_pool() {
    for (seed, (kind, _)) in Attack::NAMES.into_iter().enumerate() {
        let options = format!("--pool 256M --llc 256K --reset-log2 6 --seed {seed}");
        let guest = Guest::new(&format!("{options} --inject {kind} --inject-tier pool"));
        // Every line is written many times, and its frame is then freed and used again.
        let scenarios = ["in_pool", "stream:3", "stream:3", "stream:3"].map(Into::into);
        let run = guest.run([scenario_program()].into_iter().chain(scenarios));
        assert_eq!(run.expect("violation", 120).stats["injected"]["used"], true, "{kind}");
        assert!(run.count("injected.address") >= POOL_START, "{kind}");
    }
}

const TAKE_DOWN: &str = "daxctl offline-memory all && cxl destroy-region --force all";

/// The frames were freed as RAM, and are then read as a file. At the end an attack still trips.
#[test]
fn a_region_that_is_built_again_stays_protected() {
    let script = String::from(
        r#"set -e
        exec 3>&1 >&2
        cxl list --regions >&3 && daxctl list >&3
        numactl --membind 1 "$0" fault:250
        daxctl reconfigure-device --force --mode devdax all
        "$0" device_dax
        cxl destroy-region --force all
        cxl create-region --decoder decoder0.0 --type ram --ways 1 --memdevs mem0
        # The DAX device comes a little later, and this read waits until it is whole.
        until [ -e /sys/bus/dax/devices/dax0.0 ]; do sleep 0.1; done
        cat /sys/bus/dax/devices/dax0.0/../dax_region/available_size
        daxctl reconfigure-device --force --mode system-ram all
        numactl --membind 1 "$0" tampered_after_flush"#,
    );
    let guest =
        Guest::new("--pool 256M --llc 256K --reset-log2 never --inject data --inject-at FLUSHED!");
    let run = guest.run(["sh".into(), "-c".into(), script.into(), scenario_program()]);
    assert!(run.expect("violation", 120).count("injected.address") >= POOL_START, "{}", run.stderr);
    let lists = serde_json::Deserializer::from_slice(&run.stdout).into_iter::<Value>();
    let [region, dax] = &Vec::from_iter(lists.map(|list| list.unwrap()[0].clone()))[..] else {
        panic!("{}", run.text())
    };
    assert_eq!([&region["resource"], &dax["mode"]], [&json!(POOL_START), &json!("system-ram")]);
}

/// A cache that holds everything sends out nothing, until the kernel's `wbinvd` for a new region.
#[test]
fn a_region_at_another_address_ends_the_run_and_wbinvd_empties_the_cache() {
    let script = format!(
        r#"set -e
        {TAKE_DOWN}
        head -c 16M /dev/zero >/dev/shm/cached
        cat /sys/class/misc/toleo/updates
        cxl create-region --decoder decoder0.0 --type ram --size 256M --ways 1 --memdevs mem0 >&2
        cat /sys/class/misc/toleo/updates
        cxl destroy-region --force all
        cd /sys/bus/cxl/devices
        for unused in first second; do
            region=$(cat decoder0.0/create_ram_region)
            echo $region >decoder0.0/create_ram_region
            echo 256 >$region/interleave_granularity; echo 1 >$region/interleave_ways
            echo 268435456 >$region/size
        done
        decoder=$(basename endpoint*/decoder*.0)
        echo ram >$decoder/mode; echo 268435456 >$decoder/dpa_size; echo $decoder >$region/target0
        echo 1 >$region/commit
        echo committed"#
    );
    let run = Guest::new("--pool 512M --llc 256M").shell(&script);
    let said = &run.expect("failure", 125).stderr;
    assert!(said.contains("mapped its pool anew at 0x120000000"), "{said}");
    let updates = Vec::from_iter(run.text().lines().map(|line| line.parse::<u64>().unwrap()));
    assert!(updates[1] - updates[0] > (16 << 20) / 64, "{updates:?}");
}

#[test]
fn memory_that_the_user_adds_is_named_or_refused() {
    let with = |options: &str, words: &str| {
        words
            .split_whitespace()
            .fold(Guest::new(options), |guest, word| guest.option("--qemu-arg", word))
    };
    let more = "-m 512M,slots=2,maxmem=2G
        -object memory-backend-ram,id=dimm,size=128M -device pc-dimm,memdev=dimm";
    let others = "-object memory-backend-ram,id=virtio,size=512M -device virtio-mem-pci,bus=pcie.0,memdev=virtio
        -object memory-backend-ram,id=expander,size=256M -device cxl-rp,id=other,bus=cxl,port=1,chassis=0,slot=3
        -device cxl-type3,bus=other,volatile-memdev=expander";
    let run = with("--quiet", &format!("{more} {others}")).run(["true"]);
    let named = run.expect("exited", 0).stats["unprotected"].as_array().unwrap();
    assert_eq!(named.len(), 3);
    for (name, mib) in [("dimm", 128), ("virtio", 512), ("expander", 256)] {
        assert!(named.contains(&json!({"name": name, "bytes": mib << 20})), "{named:?}");
        assert!(
            run.stderr.contains(&format!("{name:?} ({mib}.0 MiB) is unprotected")),
            "{}",
            run.stderr
        );
    }

    let run = with("--pool 256M", more).run(["echo", "ran"]);
    assert!(run.expect("failure", 125).stderr.contains("such as maxmem") && run.stdout.is_empty());
    let run = with("--pool 256M", "-name mine").run(["true"]);
    assert_eq!(run.expect("exited", 0).stats["unprotected"], json!([]));
}

#[test]
fn toleoctl_counts_a_programs_pages_in_each_tier() {
    let script = "(head -c 20M /dev/zero; touch /dev/shm/full; sleep 600) |
        numactl --membind 1 tail -c 20M >/dev/null &
        until [ -e /dev/shm/full ]; do sleep 0.1; done
        toleoctl pages --json $!";
    let run = Guest::new("--pool 256M").shell(script);
    let found: Value = serde_json::from_slice(&run.expect("exited", 0).stdout).unwrap();
    let flat = |tier: &str| found["tiers"][tier]["flat"].as_u64().unwrap();
    assert!(flat("pool") > 5000 && flat("local") < 1000, "{found}");
}

#[test]
fn each_host_of_a_rack_has_its_own_slice_and_top_shows_both_tiers() {
    let script = r#"
        toleo rack --hosts 2 --socket s --memory 256M --pool 256M --stats . -- numactl --membind 1 sh -c '
            head -c $((20 + 40 * TOLEO_HOST))M /dev/zero | tr "\0" $TOLEO_HOST >/dev/shm/mine
            echo filled; sleep 3; tr -d $TOLEO_HOST </dev/shm/mine | wc -c' >out 2>&1 &
        until grep -qs filled out; do sleep 0.1; kill -0 $!; done
        toleo top --socket s --count 1 --interval 0.01 --json >top.json
        toleo top --socket s --count 1 --interval 0.01
        wait $!; cat out"#;
    let home = Home::create();
    let (code, said) = home.shell(script);
    assert!(code == 0 && said.contains("[0] 0\n") && said.contains("[1] 0\n"), "{said}");
    assert_eq!(["\n local ", "\n pool "].map(|row| said.matches(row).count()), [2, 2], "{said}");
    let read = |name: &str| serde_json::from_str::<Value>(&home.read(name)).unwrap();
    let in_pool = |figures: &Value| figures["tiers"]["pool"]["pages"]["flat"].as_u64().unwrap();
    assert!(read("top.json")["hosts"].as_array().unwrap().iter().any(|host| in_pool(host) > 5000));
    let [first, second] = ["host-0.json", "host-1.json"].map(|name| in_pool(&read(name)));
    assert!((5000..10_000).contains(&first) && second > 15_000, "{first} and {second}");
}

#[test]
fn a_suite_and_a_sweep_take_a_pool() {
    let home = Home::create();
    home.write("my.toml", "[[test]]\nname = 'a'\ncommand = 'numactl --membind 1 true'\nat_least = { 'tiers.pool.fills' = 1 }");
    home.write("grid.toml", "options = { pool = '256M' }\n[[workload]]\nname = 'a'\ncommand = 'numactl --membind 1 true'");
    let (code, said) = home.shell("toleo test --pool 256M my.toml; toleo sweep grid.toml -o out");
    assert!(code == 0 && !said.contains("NaN"), "{said}");
}

/// `make test-long` runs these.
mod long {
    use super::*;

    /// Checks the node and its tier, and then works in it.
    const LOOK_AND_WORK: &str = r#"set -e
        cd /sys/devices
        [ -z "$(cat system/node/node1/cpulist)" ] && grep -q 'MemTotal: *262144 kB' system/node/node1/meminfo
        tier() { grep -lx $1 virtual/memory_tiering/*/nodelist | tr -cd 0-9; }
        [ $(tier 1) -gt $(tier 0) ]
        for function in /sys/bus/pci/devices/0000:0[de]:00.0; do basename "$(readlink $function/driver)"; done | xargs
        numactl --membind 1 sh -c 'head -c 8M /dev/zero | tail -c 8M | wc -c'"#;

    #[test]
    fn it_is_a_slower_node_in_every_mode_with_every_driver_on_both_kernels() {
        for (options, drivers, is_seen) in [
            ("--kernel debian", "toleo cxl_pci", true),
            ("--driver cxl_pci --cpus 2", "cxl_pci cxl_pci", true),
            ("--driver none --memory 3G", "cxl_pci", true),
            ("--mode ci --verify", "cxl_pci", true),
            ("--mode none --driver toleo", "toleo cxl_pci", true),
            ("--mode merkle", "cxl_pci", true),
            ("--mode empty", "cxl_pci", false),
            ("--mode off", "cxl_pci", false),
        ] {
            let run = Guest::new(&format!("--pool 256M {options}")).shell(LOOK_AND_WORK);
            assert_eq!(
                run.expect("exited", 0).text(),
                format!("{drivers}\n8388608\n"),
                "{options}"
            );
            if options.contains("--verify") {
                run.expect_verified(100_000);
            }
            assert_eq!(run.count("tiers.pool.write_backs") > 80_000, is_seen, "{options}");
            assert_eq!(run.stderr.contains("\n  pool  "), is_seen, "{}", run.stderr);
            for key in ["fills", "write_backs"] {
                let [local, pool] =
                    ["local", "pool"].map(|tier| run.count(&format!("tiers.{tier}.{key}")));
                assert_eq!(local + pool, run.count(&format!("engine.{key}")));
            }
        }
    }

    /// The kernel's drivers probe on one CPU while init goes on with the other. A boot that does not
    /// wait for them fails about every third time.
    #[test]
    fn it_comes_up_every_time_on_two_cpus() {
        for usage in ["ram", "dax"].repeat(4) {
            let guest = Guest::new(&format!("--mode off --cpus 2 --pool 1G --pool-as {usage}"));
            guest.run(["true"]).expect("exited", 0);
        }
    }
}
