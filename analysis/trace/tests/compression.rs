//! Files that the compressors' own programs make, whole and damaged, and files that are no text.

use std::io::{Cursor, Write};
use std::process::{Command, Stdio};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt, SeedableRng};
use toleo_journal::Step;
use toleo_trace::{Error, Reader};

fn read(bytes: &[u8]) -> Result<Vec<Step>, Error> {
    let batches = Reader::new(Cursor::new(bytes.to_vec()))?.into_batches();
    Ok(batches.collect::<Result<Vec<_>, _>>()?.concat())
}

fn through(command: &str, bytes: &[u8]) -> Vec<u8> {
    let mut shell = Command::new("sh");
    shell.args(["-c", command]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = shell.spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || input.write_all(bytes).unwrap());
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{command}");
    output.stdout
}

fn trace(lines: usize) -> Vec<u8> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let line = |_| format!("{:#x} W\n", random.random_range(0..1 << 14) * 64).into_bytes();
    (0..lines).flat_map(line).collect()
}

#[test]
fn a_compressed_trace_reads_as_the_plain_one_does() {
    let plain = trace(60_000);
    let (steps, (front, back)) = (read(&plain).unwrap(), plain.split_at(1001));
    for command in [
        "xz -0",
        "xz -0 --check=sha256 --block-size=100K -T2",
        "xz -0 --check=none; printf '\\0\\0\\0\\0'",
        "xz --x86 --lzma2=preset=0",
        "zstd",
        "zstd --no-check --zstd=wlog=10",
        "zstd -1 --long=28",
        "printf '\\120\\052\\115\\030\\2\\0\\0\\0ab'; zstd; zstd </dev/null",
    ] {
        assert!(read(&through(command, &plain)).unwrap() == steps, "{command}");
        let joined = [through(command, front), through(command, back)].concat();
        assert!(read(&joined).unwrap() == steps, "{command}, twice");
    }
    assert!(read(&through("iconv -t utf-16 | zstd", &plain)).unwrap() == steps);
}

#[test]
fn a_file_that_is_cut_or_changed_is_never_read_as_another_trace() {
    let plain = trace(40);
    let steps = read(&plain).unwrap();
    for command in ["gzip", "xz -0", "zstd"] {
        let whole = through(command, &plain);
        for at in 1..whole.len() {
            assert!(read(&whole[..at]).is_err(), "{command}, cut at {at}");
            for bit in [1, 0x10, 0x80] {
                let mut changed = whole.clone();
                changed[at] ^= bit;
                let found = read(&changed);
                assert!(found.is_err() || found.unwrap() == steps, "{command}, changed at {at}");
            }
        }
        assert!(read(&[&whole[..], b"0x40 W\n0x80 W\n"].concat()).is_err(), "{command}");
    }
}

#[test]
fn another_compression_is_named_with_the_way_to_read_it() {
    for (bytes, tool) in [
        (through("xz -0 --format=lzma", &trace(9)), "'lzcat FILE"),
        (b"BZh91AY&SY".into(), "'bzcat FILE"),
        (b"\x04\x22\x4d\x18\x64\x40".into(), "'lz4cat FILE"),
        (b"PK\x03\x04\x14\0".into(), "'unzip -p FILE"),
    ] {
        let said = read(&bytes).unwrap_err().to_string();
        assert!(said.contains(tool), "{said}");
    }
}

#[test]
fn no_message_shows_binary_data() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for start in [&b""[..], b"A\0", b"\0A", b"\xff\xfe", b"0x40 R\n", b"\x7fELF", &[0; 5000]] {
        for _ in 0..200 {
            let mut bytes = [0; 300];
            random.fill_bytes(&mut bytes);
            let Err(error) = read(&[start, &bytes].concat()) else { panic!("it was read") };
            let said = error.to_string();
            let others = said.chars().filter(|it| !matches!(it, ' '..='~')).count();
            assert!(others <= 2 && !said.contains("\\u{") && !said.contains('\u{fffd}'), "{said}");
        }
    }
    assert!(matches!(read(b"0x40 R\n\n0x80 \x1b[2J\n"), Err(Error::Binary { number: 3 })));
    assert!(read("0x40 R\n0x80 é\n".as_bytes()).unwrap_err().to_string().ends_with("\"0x80 é\""));

    let reader = Reader::new(Cursor::new(b"0x40 W\x01\xff 1\n")).unwrap();
    assert_eq!(reader.doubtful_read().get().unwrap(), "?");
}
