//! The host's files, by virtiofs and by 9p.

use std::io::Read;
use std::os::unix::fs::{MetadataExt, symlink};

use rustix::process::Signal;
use toleo_guest_tests::processes::{children_with, is_gone, signal, wait_until};
use toleo_guest_tests::{Guest, Home, scenario_program};

/// A guest that starts in `home`, and may write to its directory `share`.
fn sharing(home: &Home, options: &str) -> Guest {
    home.write("share/.made", "");
    let mut guest = Guest::new(options).option("--share", "share");
    guest.command.current_dir(home.path());
    guest
}

#[test]
fn the_root_stays_read_only_and_a_share_reaches_nothing_outside_it() {
    for (server, mount) in [("virtiofs", "-t virtiofs"), ("9p", "-t 9p -o trans=virtio")] {
        let home = Home::create();
        home.write("outside", "the host's\n");
        let guest = sharing(&home, &format!("--files {server}"));
        symlink(home.path().join("outside"), home.path().join("share/absolute")).unwrap();
        symlink("..", home.path().join("share/up")).unwrap();
        let script = format!(
            r#"set -e; mkdir /dev/shm/again; mount {mount} host /dev/shm/again || mount -r {mount} host /dev/shm/again
            mount -o remount,rw /dev/shm/again; grep ' /dev/shm/again {server} rw' /proc/mounts >&2
            cat "/dev/shm/again$PWD/outside"
            for attempt in 'tee -a' 'chmod 600' rm; do
                if echo changed | $attempt "/dev/shm/again$PWD/outside" >/dev/null; then exit 1; fi
            done
            for path in absolute up/outside ../outside up/new; do echo changed >>share/$path; done
            if ln outside share/linked; then exit 1; fi
            echo kept >share/inside"#
        );
        let run = guest.shell(&script);
        assert_eq!(run.expect("exited", 0).text(), "the host's\n");
        assert!(run.stats["files"] == server && run.stderr.contains("Read-only file system"));
        assert_eq!([home.read("outside"), home.read("share/inside")], ["the host's\n", "kept\n"]);
        assert!(!home.path().join("new").exists());
    }
}

#[test]
fn a_share_is_like_the_host_and_dma_to_and_from_the_pool_loses_nothing() {
    let home = Home::create();
    let words = (0..1_u64 << 20).map(|it| it.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let content = Vec::from_iter(words.flat_map(u64::to_le_bytes));
    home.write("source", &content);
    let guest = sharing(&home, "--pool 256M --llc 256K --dynamic 64K --verify");
    let script = r#"cd share; "$0" share_calls; numactl --membind 1 sh -ec '
        cat ../source >copy; dd if=copy of=/dev/shm/copy bs=1M; cmp ../source /dev/shm/copy'"#;
    let run = guest.run(["sh".into(), "-ec".into(), script.into(), scenario_program()]);
    run.expect("exited", 0).expect_verified(100_000);
    assert!(run.stats["files"] == "virtiofs" && run.count("tiers.pool.fills") > 1 << 18);
    assert!(run.count("engine.unseen_writes") > 1 << 17);
    assert!(std::fs::read(home.path().join("share/copy")).unwrap() == content);
    let (kept, mut value) = (home.path().join("share/kept"), [0; 5]);
    rustix::fs::getxattr(&kept, "user.from", &mut value).unwrap();
    assert_eq!((kept.metadata().unwrap().size(), &value), (1 << 20, b"guest"));
}

#[test]
fn a_server_that_dies_ends_the_run_and_none_outlives_it() {
    for kills_toleo in [false, true] {
        let home = Home::create();
        let mut guest = sharing(&home, "");
        let mut child = guest.spawn(["sh", "-c", "echo; while sleep 0.1; do ls share; done"]);
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        let servers = children_with(child.id(), "usr/libexec/virtiofsd");
        assert_eq!(servers.len(), 2);
        let of_share = children_with(child.id(), "--xattr")[0];
        signal(if kills_toleo { child.id() } else { of_share }, Signal::KILL);
        let run = guest.wait(child);
        wait_until("the servers to end", || servers.iter().copied().all(is_gone));
        let says = |run: &str| run.contains("/share to the guest, has ended");
        assert!(kills_toleo || says(&run.expect("failure", 125).stderr), "{}", run.stderr);
    }
}

/// Each new tmpfs numbers its files alike.
#[test]
fn files_of_two_of_the_hosts_file_systems_are_not_taken_for_one() {
    let home = Home::create();
    home.write("script", "cp one/file two/file; cat two/file; stat -c %d . one two | uniq | wc -l");
    let (code, said) = home.shell(
        "mkdir one two; bwrap --dev-bind / / --tmpfs \"$PWD/one\" --tmpfs \"$PWD/two\" sh -ec '
            echo 1 >one/file; echo 2 >two/file; toleo run --files virtiofs -- sh -e script; cat two/file'",
    );
    assert!(code == 0 && said.starts_with("1\n3\n2\n") && said.contains("two/file"), "{said}");
}

#[test]
fn a_run_that_virtiofs_does_not_suit_gets_9p_or_is_refused() {
    for options in ["--clock model", "--append init_on_alloc=0 --mode off"] {
        let run = Guest::new(options).run(["true"]);
        assert_eq!(run.expect("exited", 0).stats["files"], "9p");
        let (code, said) = Home::create().toleo(&format!("run {options} --files virtiofs true"));
        assert!(code == 2 && said.contains("virtiofs"), "{said}");
    }
}
