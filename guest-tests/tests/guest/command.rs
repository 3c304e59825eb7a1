//! `toleo run` behaves like a shell command.

use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;

use tempfile::TempDir;
use toleo_guest_tests::Guest;

#[test]
fn the_exit_code_and_the_streams_are_the_commands() {
    for mode in ["toleo", "none", "off"] {
        let run = Guest::new(&format!("--mode {mode}"))
            .shell("echo out >/dev/stdout; echo err >/dev/stderr; exit 7");
        assert_eq!(run.expect("exited", 7).text(), "out\n");
        assert!(run.stderr.starts_with("err\ntoleo: exited (7)"), "{}", run.stderr);
        assert_eq!(
            (run.count("engine.fills") > 0, run.count("requests.read") > 0),
            (mode != "off", mode == "toleo")
        );
    }
}

#[test]
fn the_stats_have_the_contracts_keys() {
    let run = Guest::new("--quiet --seed 5").run(["true"]);
    assert_eq!(
        (run.expect("exited", 0).stderr.as_str(), run.count("schema"), run.count("config.seed")),
        ("", 1, 5)
    );
    assert_eq!(run.count("requests.uv_update"), run.count("requests.reset"));
    for (group, names) in [
        ("pages", "flat uneven full"),
        ("peak", "uneven full dynamic_bytes"),
        ("requests", "read update uv_update reset rekey rejected"),
        ("engine", "fills write_backs stealth_resets violations held_peak held_longest_us"),
    ] {
        assert!(names.split(' ').all(|name| run.stats[group][name].is_u64()), "{}", run.stats);
    }
}

#[test]
fn a_command_that_cannot_run_or_is_killed_ends_as_in_a_shell() {
    assert!(
        Guest::new("--mode off")
            .run(["no such"])
            .expect("exited", 127)
            .stderr
            .contains("no such: No such file")
    );
    Guest::new("--mode off").run(["/etc/passwd"]).expect("exited", 126);
    Guest::new("--mode off").shell("sleep 1000 & kill -9 $$").expect("exited", 137);
}

#[test]
fn binary_input_comes_back_whole_and_ends() {
    let input: Vec<u8> =
        (0..3_000_000_u32).map(|i| (i.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let mut guest = Guest::new("");
    let mut child = guest.spawn(["cat"]);
    let mut stdin = child.stdin.take().unwrap();
    let run = std::thread::scope(|scope| {
        let input = &input;
        scope.spawn(move || stdin.write_all(input).unwrap());
        guest.wait(child)
    });
    assert!(run.expect("exited", 0).stdout == input);
}

#[test]
fn a_reader_that_leaves_ends_the_writer() {
    let mut guest = Guest::new("--mode off");
    let mut child = guest.spawn(["yes"]);
    child.stdout.take().unwrap().read_exact(&mut [0; 2]).unwrap();
    guest.wait(child).expect("exited", 141);
}

#[test]
fn awkward_words_paths_and_variables_stay_as_they_are() {
    let directory = TempDir::with_prefix("a b,c=d'é\"$(x)\n").unwrap();
    let long_tmpdir = directory.path().join("t".repeat(200));
    let (shared, kept) = (directory.path().join("shared, too"), directory.path().join("kept"));
    fs::create_dir(&long_tmpdir)
        .and_then(|()| fs::create_dir(&shared))
        .and_then(|()| fs::write(&kept, "host's"))
        .unwrap();

    let mut guest =
        Guest::new("").option("--share", &shared).option("--dram", directory.path().join("dram,1"));
    guest.command.current_dir(&directory).env("TMPDIR", &long_tmpdir).env("ODD", "a=b\nc");
    let script = r#"printf '[%s]' "$@" "$ODD" "$(cat kept)"; echo guest >kept; echo new >new; echo made >'shared, too/file'"#;
    let words: [&[u8]; 10] = [
        b"sh",
        b"-c",
        script.as_bytes(),
        b"sh",
        b"",
        b"a b",
        b"--help",
        b"$(x)'\"\\",
        b"\xff\xfe",
        b"1\n2",
    ];
    let run = guest.run(words.map(OsStr::from_bytes));

    assert_eq!(
        run.expect("exited", 0).stdout,
        b"[][a b][--help][$(x)'\"\\][\xff\xfe][1\n2][a=b\nc][host's]"
    );
    assert_eq!(fs::read_to_string(kept).unwrap(), "host's");
    assert!(!directory.path().join("new").exists());
    assert_eq!(fs::read_to_string(shared.join("file")).unwrap(), "made\n");
}

#[test]
fn with_no_command_and_no_terminal_the_shell_reads_its_input() {
    let mut guest = Guest::new("--mode off");
    let mut child = guest.command.env("SHELL", "/bin/sh").spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"hostname\nexit 3\n").unwrap();
    assert_eq!(guest.wait(child).expect("exited", 3).text(), "toleo\n");
}

#[test]
fn wrong_options_are_refused_before_anything_boots() {
    let precious = tempfile::NamedTempFile::new().unwrap();
    fs::write(&precious, "a thesis").unwrap();
    let overwrite = format!("--dram {}", precious.path().display());
    for (options, said) in [
        ("--mode fast", "possible values"),
        ("--memory 1M", "from 128M"),
        ("--memory lots", "such as 512M"),
        ("--cpus 0", "1..=64"),
        ("--code-cache 8", "16..=1024"),
        ("--llc 100", "from 16K"),
        ("--dynamic 1K", "between 16K and 1T"),
        ("--reset-log2 28", "0 to 27, or never"),
        ("--timeout 0", "above 0"),
        ("--timeout nan", "above 0"),
        ("--share /no/such", "No such file"),
        ("--kernel-tree /usr", "Linux source tree"),
        ("--mode off --verify", "only the modes toleo and ci"),
        ("--qemu-arg -enable-kvm", "TCG plugin"),
        ("--qemu-arg -accel --qemu-arg kvm", "TCG plugin"),
        ("--mode ci --inject reset-live", "takes data, mac, swap or replay"),
        ("--device x --dynamic 1M", "cannot be used with"),
        (&overwrite, "is not a Toleo DRAM file"),
    ] {
        let run = Guest::new(options).run(["echo", "ran"]);
        assert!(
            run.code == Some(2) && run.stderr.contains(said) && run.stdout.is_empty(),
            "{options}: {}",
            run.stderr
        );
    }
    assert_eq!(fs::read_to_string(precious).unwrap(), "a thesis");
}
