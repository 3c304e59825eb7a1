//! Guests take blocks of one pool and give them back, and a rack hands each the options of `run`.

use rustix::process::Signal;
use serde_json::{Value, json};
use toleo_guest_tests::processes::{signal, wait_until};
use toleo_guest_tests::{Guest, Home, scenario_program};

use crate::device::{Device, top};

fn pool(device: &Device) -> Value {
    serde_json::from_slice::<Value>(&top(&device.socket, "--json").stdout).unwrap()["shared_pool"]
        .take()
}

#[test]
fn a_trespasser_is_stopped_and_a_killed_hosts_blocks_come_back_empty() {
    let device = Device::start("--shared-pool 256M");
    let keeps = "toleoctl pool take 256M >/dev/null
        numactl --membind 1 sh -c 'yes secret | head -c 20M >/dev/shm/kept'
        echo; read -r go_on; yes secret | head -c 20M | cmp - /dev/shm/kept; echo; sleep 1000";
    let mut owner = device.guest();
    let mut child = owner.spawn(["sh", "-ec", keeps]);
    let mut next_line =
        || std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    next_line();
    assert_eq!(pool(&device), json!({"size": 256 << 20, "free": 0, "owners": [0, 0]}));
    assert!(String::from_utf8(top(&device.socket, "").stdout).unwrap().contains("host 0 owns 256"));

    let trespass = "cd /sys/devices/system/memory; echo online_movable >memory34/state; numactl --membind 1 sh -c 'seq 99999 | sort'";
    let run = device.guest().shell(trespass);
    assert_eq!(
        run.expect("violation", 120).figures().violation.as_ref().unwrap().cause,
        "not-owned"
    );
    std::io::Write::write_all(child.stdin.as_mut().unwrap(), b"\n").unwrap();
    std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut [0]).unwrap();

    signal(child.id(), Signal::KILL);
    owner.wait(child);
    wait_until("the blocks", || pool(&device)["free"] == 256 << 20);
    // As device DAX the blocks are read as they come, with no kernel to clear them first.
    let reads = r#"toleoctl pool take 256M >/dev/null; cd /sys/bus/dax
        for block in 34 35; do echo offline >/sys/devices/system/memory/memory$block/state; done
        echo dax0.0 >drivers/kmem/unbind; echo dax0.0 >drivers/device_dax/new_id; "$0" dax_is_zeros"#;
    let run = device.guest().run(["sh".into(), "-ec".into(), reads.into(), scenario_program()]);
    assert!(run.expect("exited", 0).count("tiers.pool.fills") >= 4 << 20);
}

#[test]
fn a_take_or_a_give_that_cannot_be_changes_nothing() {
    let device = Device::start("--shared-pool 256M");
    let run = device.guest().run([scenario_program(), "a_give_that_cannot_be".into()]);
    assert_eq!(run.expect("exited", 0).stats["shared_pool"]["owned"], 0);

    // A guest that asks for a pool of its own gets that.
    let run =
        device.guest().option("--pool", "256M").shell("numactl --membind 1 true && toleoctl pool");
    assert!(run.expect("exited", 1).stderr.contains("no shared pool"), "{}", run.stderr);
}

#[test]
fn a_host_that_balances_has_room_for_its_programs_and_its_kernel_and_gives_all_back() {
    let device = Device::start("--shared-pool 512M");
    let script = r#""$0" peak_and_page_tables; until toleoctl pool | grep -q '^owned *0$'; do sleep 1; done"#;
    let guest = Guest::new("--memory 192M --balance").option("--device", &device.socket);
    let run = guest.run(["sh".into(), "-ec".into(), script.into(), scenario_program()]);
    run.expect("exited", 0);
    let moved = ["peak", "taken", "given"].map(|it| run.count(&format!("shared_pool.{it}")));
    assert_eq!(moved, [moved[0]; 3], "blocks went to and fro");
}

#[test]
fn three_hosts_pass_two_blocks_round_under_pressure() {
    let home = Home::create();
    let options = "--hosts 3 --shared-pool 256M --memory 160M --cpus 2 --llc 256K --dynamic 128K --reset-log2 8";
    let (code, said) = home.toleo(&format!(
        "rack {options} --timeout 900 --stats . -- {:?} pages_survive_a_give:2",
        scenario_program()
    ));
    assert_eq!(code, 0, "{said}");
    let stats: Value = serde_json::from_str(&home.read("host-2.json")).unwrap();
    let block = 128 << 20;
    assert_eq!(
        stats["shared_pool"],
        json!({"size": 2 * block, "owned": 0, "peak": block, "taken": 2 * block, "given": 2 * block})
    );
    assert!(
        stats["kernel_report"].is_null()
            && stats["timeline"].as_array().unwrap().iter().any(|it| it["owned_bytes"] == block)
    );
}

#[test]
fn a_rack_hands_each_guest_the_options_of_run() {
    let home = Home::create();
    let options = "--hosts 2 --memory 128M --share . --net --model --label mine --name rack-$$ --append one --append two -q";
    let script = "grep -o 'one two' /proc/cmdline; ls /sys/class/net | grep -c eth; echo kept >from-$TOLEO_HOST";
    home.write("script", script);
    let (code, said) =
        home.toleo(&format!("rack {options} --stats . --console . -- sh script | sort"));
    assert_eq!((code, &*said), (0, "[0] 1\n[0] one two\n[1] 1\n[1] one two\n"));
    let stats: Value = serde_json::from_str(&home.read("host-1.json")).unwrap();
    assert!(
        stats["label"] == "mine-1" && stats["model"].is_object() && home.read("from-1") == "kept\n"
    );
    assert!(home.path().join("host-0.console").exists());

    let long_options = |name| {
        let help = home.toleo(&format!("{name} --help")).1;
        Vec::from_iter(
            help.lines()
                .filter(|it| it.trim_start().starts_with('-'))
                .filter_map(|it| it.split(' ').find(|it| it.starts_with("--")))
                .map(str::to_owned),
        )
    };
    let (mut missing, of_rack) = (long_options("run"), long_options("rack"));
    missing.retain(|it| !of_rack.contains(it));
    assert_eq!(missing, ["--tty", "--device", "--trust", "--gdb"]);

    for (words, why) in [
        ("--balance", "--shared-pool"),
        ("--shared-pool 256M --pool 256M", "cannot be used with"),
        ("--shared-pool 100M", "multiple of 256M"),
        ("--shared-pool 64G --memory 128M", "give --shared-pool a multiple"),
        ("--shared-pool 256M --mode none", "needs '--mode toleo'"),
        ("--disk script", "add ,ro"),
        ("--stats . --model host-0.json", "--model"),
        ("--forward 65535", "65535"),
    ] {
        let (code, said) = home.toleo(&format!("rack {words} -- true"));
        assert!(code == 2 && said.contains(why) && !said.contains("[0]"), "{words}: {said}");
    }
}
