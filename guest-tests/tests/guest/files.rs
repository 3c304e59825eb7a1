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
fn the_root_stays_read_only_when_the_guest_mounts_it_again() {
    let home = Home::create();
    home.write("file", "the host's\n");
    let script = r#"set -e; again=/dev/shm/again; mkdir $again; mount -r -t virtiofs host $again
        mount -o remount,rw $again; grep "$again virtiofs rw" /proc/mounts >&2; cd "$again$PWD"
        cat file
        for attempt in 'tee -a file' 'chmod 600 file' 'rm file' 'mkdir new' 'touch file'; do
            echo changed | LC_ALL=C $attempt 2>&1 | grep -c 'Read-only file system'
        done"#;
    let run = sharing(&home, "--files virtiofs").shell(script);
    assert_eq!(run.expect("exited", 0).text(), "the host's\n1\n1\n1\n1\n1\n");
    assert_eq!(home.read("file"), "the host's\n");
}

#[test]
fn a_share_reaches_nothing_outside_it() {
    for server in ["virtiofs", "9p"] {
        let home = Home::create();
        home.write("outside", "the host's\n");
        let guest = sharing(&home, &format!("--files {server}"));
        symlink(home.path().join("outside"), home.path().join("share/absolute")).unwrap();
        symlink("..", home.path().join("share/up")).unwrap();
        let run = guest.shell(
            "for path in absolute up/outside ../outside up/new inside; do echo changed >>share/$path; done
            ! ln outside share/linked",
        );
        assert_eq!(run.expect("exited", 0).stats["files"], server);
        assert_eq!(
            [home.read("outside"), home.read("share/inside")],
            ["the host's\n", "changed\n"]
        );
        assert!(!home.path().join("new").exists());
    }
}

#[test]
fn a_share_is_like_the_host_and_dma_to_and_from_the_pool_loses_nothing() {
    let home = Home::create();
    let words = (0..1_u64 << 20).map(|it| it.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let content = Vec::from_iter(words.flat_map(u64::to_le_bytes));
    home.write("source", &content);
    let guest = sharing(&home, "--files virtiofs --pool 256M --llc 256K --dynamic 64K --verify");
    let script = r#"cd share; "$0" share_calls; numactl --membind 1 sh -ec '
        cat ../source >copy; dd if=copy of=/dev/shm/copy bs=1M; cmp ../source /dev/shm/copy'"#;
    let run = guest.run(["sh".into(), "-ec".into(), script.into(), scenario_program()]);
    run.expect("exited", 0).expect_verified(100_000);
    assert!(run.count("tiers.pool.fills") > 1 << 18);
    // `dd` alone reads each line by DMA. Only its buffer's first use can meet queued write-backs.
    assert!(run.count("engine.unseen_writes") >= (content.len() as u64 - (1 << 20)) / 64);
    assert!(std::fs::read(home.path().join("share/copy")).unwrap() == content);
    let (kept, mut value) = (home.path().join("share/kept"), [0; 5]);
    rustix::fs::getxattr(&kept, "user.from", &mut value).unwrap();
    assert_eq!((kept.metadata().unwrap().size(), &value), (1 << 20, b"guest"));
}

#[test]
fn a_server_that_dies_ends_the_run_and_none_outlives_it() {
    for kills_toleo in [false, true] {
        let home = Home::create();
        let mut guest = sharing(&home, "--files virtiofs");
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
        let (code, said) = Home::create().toleo(&format!("run {options} --files virtiofs -- true"));
        assert!(code == 2 && said.contains("virtiofs"), "{said}");
    }
}
