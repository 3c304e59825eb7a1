//! What the firmware tells the kernel of the model's latencies and bandwidths.

use toleo_guest_tests::Guest;

/// A line for each node, and then the nodes of each tier from the fastest on.
const LOOK: &str = r#"set -e
    cd /sys/devices/system/node
    for node in node[0-9]*; do
        figures() { (cd $node/$1/initiators; echo node* $(cat $2_latency $2_bandwidth)); }
        for other in 'access0 write' 'access1 read' 'access1 write'; do
            [ "$(figures $other)" = "$(figures access0 read)" ]
        done
        echo "cpus $(cat $node/cpulist), from $(figures access0 read), distances $(cat $node/distance)," \
            weight $(cat /sys/kernel/mm/mempolicy/weighted_interleave/$node)
    done
    cd /sys/devices/virtual/memory_tiering
    echo tiers $(cat $(ls -v memory_tier*/nodelist))"#;

fn look(options: &str, model: Option<&str>) -> String {
    let (mut guest, file) = (Guest::new(options), tempfile::NamedTempFile::new().unwrap());
    if let Some(text) = model {
        std::fs::write(&file, text).unwrap();
        guest = guest.option("--model", file.path());
    }
    guest.shell(LOOK).expect("exited", 0).text()
}

#[test]
fn both_kernels_know_the_default_latencies_and_bandwidths() {
    for options in ["--kernel small --memory 3G", "--kernel debian"] {
        assert_eq!(
            look(&format!("--mode off --pool 256M --cpus 2 {options}"), None),
            "cpus 0-1, from node0 66 76800, distances 10 24, weight 27\n\
             cpus , from node0 161 12700, distances 24 10, weight 4\n\
             tiers 0 1\n",
            "{options}"
        );
    }
}

#[test]
fn the_figures_follow_the_model_file() {
    let model = "processor = { ghz = 4, llc_cycles = 40 }
        ddr = { channels = 4, gb_per_s = 10, latency_ns = 90 }
        cxl_memory = { channels = 1, gb_per_s = 64, latency_ns = 250 }";
    assert_eq!(
        look("--start mark --pool 256M", Some(model)),
        "cpus 0, from node0 100 40000, distances 10 35, weight 25\n\
         cpus , from node0 350 10000, distances 35 10, weight 6\n\
         tiers 0 1\n"
    );
    assert_eq!(
        look("--start mark", Some(model)),
        "cpus 0, from node0 100 40000, distances 10, weight 1\ntiers 0\n"
    );
}

#[test]
fn figures_beyond_the_tables_range_are_told_as_its_ends() {
    let model = "processor.llc_cycles = 0
        ddr = { channels = 1e6, gb_per_s = 1000, latency_ns = 0 }
        cxl_memory = { channels = 1e6, gb_per_s = 1e6, latency_ns = 1e6 }";
    assert_eq!(
        look("--start mark --pool 256M", Some(model)),
        "cpus 0, from node0 1 100000000, distances 10 254, weight 1\n\
         cpus , from node0 1000000 100000000, distances 254 10, weight 1\n\
         tiers 0 1\n"
    );
}

#[test]
fn a_pool_as_fast_as_local_ram_shares_its_tier() {
    let model = "cxl_memory = { channels = 3, gb_per_s = 76.8, latency_ns = 0 }";
    assert!(look("--start mark --pool 256M", Some(model)).ends_with("tiers 0-1\n"));
}

/// Debian's kernel would keep 64 MiB of bounce buffers.
#[test]
fn describing_the_pool_costs_no_local_ram() {
    let kib = |options: &str| {
        let script =
            "grep MemTotal /sys/devices/system/node/node0/meminfo | tr -s ' ' | cut -d' ' -f4";
        let run = Guest::new(&format!("--mode off --kernel debian {options}")).shell(script);
        run.expect("exited", 0).text().trim().parse::<u64>().unwrap()
    };
    let [with, without] = ["--pool 256M", ""].map(kib);
    assert!(with + 4096 > without, "{with} KiB against {without}");
}
