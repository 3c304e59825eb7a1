//! Modules, the network, swap, disks and another root.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use toleo_guest_tests::{Guest, Home, checkout, scenario_program, toolbox_program};

fn listener() -> (TcpListener, u16) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

#[test]
fn the_guest_reaches_the_hosts_loopback_and_a_client_there_drives_its_redis() {
    let ((server, theirs), (_, ours)) = (listener(), listener());
    let script = format!(
        r#""$@" --protected-mode no --save '' --daemonize yes >&2
        until (: </dev/tcp/localhost/6379) 2>/dev/null; do sleep 0.1; done
        exec 3<>/dev/tcp/host/{theirs}
        head -n 1 /etc/resolv.conf >&3
        cat <&3"#
    );
    let mut guest = Guest::new(&format!("--forward {ours}:6379 --verify"));
    let words = ["bash", "-ec", &script, "bash"].map(String::from);
    let child = guest.spawn(words.into_iter().chain(toolbox_program("redis-server")));
    let host = std::thread::spawn(move || {
        let (mut call, mut line) = (BufReader::new(server.accept().unwrap().0), String::new());
        call.read_line(&mut line).unwrap();
        assert_eq!(line, "nameserver 10.0.2.3\n");

        let sockets = fs::read_to_string("/proc/net/tcp").unwrap();
        let listening = format!(":{ours:04X} 00000000:0000 0A");
        let listeners = Vec::from_iter(sockets.lines().filter(|it| it.contains(&listening)));
        assert!(matches!(listeners[..], [one] if one.contains("0100007F:")), "{listeners:?}");

        let mut redis = TcpStream::connect((Ipv4Addr::LOCALHOST, ours)).unwrap();
        let value = String::from_iter((0..10_000).map(|number| format!("{number},")));
        write!(redis, "SET key {value}\r\nGET key\r\n").unwrap();
        let answer = BufReader::new(redis).lines().nth(2).unwrap().unwrap();
        write!(call.get_mut(), "{}", answer == value).unwrap();
    });
    assert_eq!(guest.wait(child).expect("exited", 0).expect_verified(100_000).text(), "true");
    host.join().unwrap();
}

#[test]
fn a_guest_of_256_mib_holds_300_through_swap_and_zswap_and_zram_work() {
    let script = r#"set -e
        count() { sed -n "s/^$1 //p" /proc/vmstat; }
        # Writes to a slow disk eat the usual reserve, and kswapd then warns that it got no page.
        echo 16384 >/proc/sys/vm/min_free_kbytes
        "$0" hold:300
        [ $(count pswpout) -gt 11264 ] && [ $(count pswpin) -gt 11264 ] || exit 10
        echo 1 >/sys/module/zswap/parameters/enabled
        "$0" paged_out:4
        [ $(count zswpin) -gt 512 ] || exit 11
        echo 0 >/sys/module/zswap/parameters/enabled
        echo 16M >/sys/block/zram0/disksize && mkswap /dev/zram0 && swapon --priority 9 /dev/zram0
        "$0" paged_out:4
        [ $(awk '{ print $5 }' /sys/block/zram0/stat) -gt 512 ]"#;
    let run = Guest::new("--memory 256M --swap 512M --verify");
    let run = run.run(["sh".into(), "-c".into(), script.into(), scenario_program()]);
    assert!(run.expect("exited", 0).stderr.contains("swap was outside protection"));
    run.expect_verified(200_000);
    assert_eq!(run.count("config.swap"), 512 << 20);
}

#[test]
fn both_kernels_load_modules_and_have_disks_swap_and_a_network_only_if_asked() {
    let home = Home::create();
    home.write("fixed", [b'r'; 1024]);
    for (options, loading, interfaces) in [
        ("--kernel small", "modprobe hwpoison_inject; lsmod | grep -q ^hwpoison_inject", "lo"),
        (
            "--kernel debian --net",
            "modprobe xfs; lsmod | grep -q ^xfs; mount -t ext4 /dev/vdb /mnt || lsmod | grep -q ^ext4",
            "eth0 lo",
        ),
    ] {
        home.write("a,b disk", [0; 4096]);
        let (code, said) = home.toleo(&format!(
            "run -q {options} --swap 8M --disk 'a,b disk' --disk fixed,ro -- sh -ec '{loading}
            cat /dev/vdb >/dev/vda
            if echo x >/dev/vdb; then exit 10; fi
            grep -q ^/dev/vdc /proc/swaps
            echo $(ls /sys/class/net)'"
        ));
        assert!(code == 0 && said.starts_with(&format!("{interfaces}\n")), "{options}: {said}");
        assert_eq!(home.read("a,b disk"), "r".repeat(1024) + &"\0".repeat(3072));
        assert_eq!(home.read("fixed"), "r".repeat(1024));
    }
}

#[test]
fn debians_kernel_is_as_on_a_host_and_cannot_unplug_the_device_or_the_pool() {
    let script = r#"truncate -s 1M /tmp/image; losetup --find --show /tmp/image
        stat -c %a /dev/fuse; : <>/dev/net/tun; lsmod | grep -c ^tun
        grep Mems_allowed_list /proc/self/status
        cat /proc/[0-9]*/comm 2>/dev/null | grep kdamond
        before=$(ls /sys/bus/pci/devices)
        for power in /sys/bus/pci/slots/*/power; do echo 0 >$power; done 2>/dev/null
        [ "$before" = "$(ls /sys/bus/pci/devices)" ] && toleoctl status >/dev/null"#;
    let run = Guest::new("--kernel debian --pool 256M").shell(script);
    assert_eq!(run.expect("exited", 0).text(), "/dev/loop0\n666\n1\nMems_allowed_list:\t0-1\n");
}

#[test]
fn the_small_kernel_lists_the_pool_among_a_programs_nodes() {
    let run =
        Guest::new("--mode off --pool 256M").shell("grep Mems_allowed_list /proc/self/status");
    assert_eq!(run.expect("exited", 0).text(), "Mems_allowed_list:\t0-1\n");
}

#[test]
fn another_root_has_its_own_files_and_our_tools() {
    let (home, root) = (Home::create(), checkout().join("target/release/toleo-images/toolbox"));
    home.write("shared/from host", "here\n");
    let mut toleo = home.command("toleo");
    toleo.args(["run", "-q", "--share", "shared", "--root"]).arg(root);
    let script =
        r#"cat "$0/from host"; test ! -e "$1"; modprobe hwpoison_inject; echo back >"$0/reply""#;
    toleo.args(["--", "sh", "-ec", script]).arg(home.path().join("shared")).arg(checkout());
    let output = toleo.output().unwrap();
    assert!(output.status.success() && output.stdout == b"here\n", "{output:?}");
    assert_eq!(home.read("shared/reply"), "back\n");
}

#[test]
fn what_cannot_work_is_refused_before_the_boot() {
    let (home, (_held, port)) = (Home::create(), listener());
    let free = listener().1;
    home.write("empty", "");
    home.shell("mkfifo pipe");
    for (options, why) in [
        (&*format!("--forward {port}:80"), "choose another, as in PORT:80"),
        (&*format!("--forward {free}:80 --forward {free}:81"), "as in PORT:81"),
        ("--forward 0.0.0.0:80", "as in 8080:80"),
        ("--forward 0", "from 1 to 65535"),
        ("--disk missing,ro", "No such file"),
        ("--disk empty", "is empty"),
        ("--disk pipe,ro", "no file or block device"),
        ("--swap 1K", "from 1M to 1T"),
        ("--root empty", "not a directory"),
        ("--name a/b", "1 to 64 of"),
    ] {
        let (code, said) = home.toleo(&format!("run {options} -- true"));
        assert!(code == 2 && said.contains(why), "{options}: {said}");
    }
}
