//! Each format, however it was saved, and each way of being wrong.

use std::io::{self, Cursor, Read, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use toleo_abi::{LineAddr, Pfn};
use toleo_journal::Step::{self, Fill, Instructions, WriteBack};
use toleo_trace::{Memory, Reader, Writer};

fn read_from(source: impl Read + Send + 'static) -> Result<(&'static str, Vec<Step>), String> {
    let reader = Reader::new(source).map_err(|error| error.to_string())?;
    let name = reader.format().map_or("empty", |format| format.name());
    let batches: Result<Vec<_>, _> = reader.into_batches().collect();
    Ok((name, batches.map_err(|error| error.to_string())?.concat()))
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<(&'static str, Vec<Step>), String> {
    read_from(Cursor::new(bytes.into()))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Version 1 of our format, as it was first released.
const OURS: &str = "toleo-trace 1 2\nP 3000\nB\nR 7fc0\nW 7fc0\nS 7000\nK 7000\nF 7000\nI 12\nE\n";

fn our_steps() -> Vec<Step> {
    let (line, pfn) = (LineAddr(0x1ff), Pfn(7));
    vec![
        Step::Present(Pfn(3)),
        Step::Begin,
        Fill(line),
        WriteBack(line),
        Step::StealthReset(pfn),
        Step::Rekey(pfn),
        Step::Reset(pfn),
        Instructions(12),
        Step::End,
    ]
}

#[test]
fn every_format_reads_the_same_however_it_was_saved() {
    let [a, b, c] = [1, 66, 3].map(LineAddr);
    let cases = [
        (
            "dramsim3",
            "0x7ffd0040 READ 1\n0x1080 P_MEM_WR 9\n7ffd00c8 BOFF 12\n",
            vec![Fill(a), WriteBack(b), WriteBack(c)],
        ),
        ("ramulator-memory", "0xffffffffffff0040 R\n0x1080 W\n", vec![Fill(a), WriteBack(b)]),
        (
            "ramulator-cpu",
            "4 8256 4224\n0 8384\n",
            vec![Instructions(5), Fill(a), WriteBack(b), Instructions(1), Fill(c)],
        ),
        (
            "dramsim3",
            "0x7ffd0040 P_LOCK_RD 1\n0x1080 write 9\n7ffd00c8 W 12\n",
            vec![Fill(a), WriteBack(b), Fill(c)],
        ),
        (
            "ramulator-memory",
            "0x9040\n1080 WRITE\n90c0 Read\n",
            vec![Fill(a), WriteBack(b), Fill(c)],
        ),
        (
            "ramulator-cpu",
            "4 8256 -1\n2 -1 4224\n0 0x20c0 W\n",
            vec![
                Instructions(5),
                Fill(a),
                Instructions(2),
                WriteBack(b),
                Instructions(1),
                WriteBack(c),
            ],
        ),
        (
            "ramulator-unfiltered",
            "4 8256 W\n0 0x1080 R\n1 8384\n",
            vec![Instructions(5), WriteBack(a), Instructions(1), Fill(b), Instructions(2), Fill(c)],
        ),
        (
            "ramulator-load-store",
            "LD 0x2040\nST 4224\nLD 8384\n",
            vec![Fill(a), WriteBack(b), Fill(c)],
        ),
        (
            "ramulator-read-write",
            "R 0,1,2,9,1\nW 0,1,2,9,66\nR 0,1,2,9,3\nW 0,2,1,9,0\nR 64\n",
            vec![Fill(a), WriteBack(b), Fill(c), WriteBack(LineAddr(128)), Fill(LineAddr(193))],
        ),
        (
            "dramsys",
            "0: read 0x9040\n3: (16) write 0x1090 0xbeef\n3: read 90c0\n",
            vec![Fill(a), WriteBack(b), Fill(c)],
        ),
        ("dramsys", "31 write 0x9040\n", vec![WriteBack(a)]),
        (
            "dramsys",
            "1: (128) read 0x9040\n2: (65) write 0x9fbf\n3: (2) read 0x9fff\n",
            [Fill(a), Fill(LineAddr(2)), WriteBack(LineAddr(62)), WriteBack(LineAddr(63))]
                .into_iter()
                .chain([63, 64].map(|line| Fill(LineAddr(line))))
                .collect(),
        ),
        (
            "lackey",
            "==71== Lackey, an example Valgrind tool\n--71-- a b c d e f g\nSB 0401ab70\nI  0401ab70,3\n\
             I  0401ab73,5\n L 1fff000040,8\n S 04a17080,64\nI  0401b770,1\n M 1fff0000bf,2\n==71== \n",
            [Instructions(2), Fill(a), WriteBack(b), Instructions(1)]
                .into_iter()
                .chain([LineAddr(2), c].into_iter().flat_map(|line| [Fill(line), WriteBack(line)]))
                .collect(),
        ),
        ("lackey", " S 9040,1\n", vec![WriteBack(a)]),
        ("toleo", OURS, our_steps()),
        ("toleo", "toleo-trace 2 1 1000 a000 2000\nR 40\n", vec![Fill(a)]),
    ];
    for (name, text, steps) in cases {
        let utf16 = |order: fn(u16) -> [u8; 2]| {
            format!("\u{feff}{text}").encode_utf16().flat_map(order).collect()
        };
        let texts = [
            text.to_owned(),
            format!("\u{feff}{text}"),
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.replace(' ', " \t"),
            text.to_uppercase(),
            text.to_lowercase(),
            text.trim_end().to_owned(),
            format!("# é\n\n// note\n{}", text.replace('\n', "# why\n \n  ")),
        ];
        for bytes in texts
            .map(Vec::from)
            .into_iter()
            .chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)])
        {
            let (front, back) = bytes.split_at(9);
            for bytes in [gzip(&bytes), [gzip(front), gzip(back)].concat(), bytes.clone()] {
                assert_eq!(read(bytes), Ok((name, steps.clone())));
            }
        }
    }
}

#[test]
fn what_is_written_reads_back_across_many_buffers() {
    for compressed in [false, true] {
        let (mut bytes, steps) = (Vec::new(), our_steps().repeat(9000));
        let mut writer = Writer::new(&mut bytes, compressed, 2).unwrap();
        steps.iter().for_each(|&step| writer.write(step).unwrap());
        writer.finish().unwrap();
        assert_eq!(bytes.starts_with(OURS.as_bytes()), !compressed);
        assert_eq!(read(bytes), Ok(("toleo", steps)));
    }
}

#[test]
fn only_a_pool_calls_for_version_2() {
    let pool = Memory { local_bytes: 512 << 20, pool: 0x1_1000_0000..0x1_5000_0000 };
    for (memory, header) in
        [(None, "toleo-trace 1 3\n"), (Some(pool), "toleo-trace 2 3 20000000 110000000 40000000\n")]
    {
        let mut bytes = Vec::new();
        Writer::with_memory(&mut bytes, false, 3, memory.clone()).unwrap().finish().unwrap();
        assert_eq!(bytes, header.as_bytes());
        assert_eq!(Reader::new(Cursor::new(bytes)).unwrap().memory(), memory.as_ref());
    }
}

#[test]
fn long_transactions_come_in_short_batches() {
    let reader = Reader::new(Cursor::new("0: (65536) read 0\n".repeat(100))).unwrap();
    let lengths: Vec<_> = reader.into_batches().map(|batch| batch.unwrap().len()).collect();
    assert_eq!((lengths.iter().sum(), lengths.iter().max()), (102_400, Some(&16_384)));
}

#[test]
fn finishing_reports_what_a_buffered_sink_could_not_write() {
    for compressed in [false, true] {
        let sink = io::BufWriter::new(Cursor::new([0; 4]));
        let error = Writer::new(sink, compressed, 1).unwrap().finish().unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::WriteZero);
    }
}

#[test]
fn a_bad_line_is_named_with_its_number_and_what_was_expected() {
    for (text, message) in [
        (
            "0x40 READ 1\r\n\r\n0x40 READ\r\n",
            "3: expected DRAMsim3's 'HEX-ADDRESS READ|WRITE CYCLE', but found \"0x40 READ\"",
        ),
        ("0x40 R\n0x10000000000000000 W", "2: expected Ramulator's 'HEX-ADDRESS R|W'"),
        ("1 2\n1 2 3 4\n", "2: expected Ramulator's 'INSTRUCTIONS"),
        ("# only\nhello\n", "2: expected DRAMsim3's"),
        ("4096\n8192\n", "1: expected DRAMsim3's"),
        ("LD 64\nMV 64\n", "2: expected Ramulator 2's 'LD|ST"),
        ("R 0,1\nW 0,,1\n", "2: expected Ramulator 2's 'R|W"),
        ("1 64 R\n1 64 X\n", "2: expected Ramulator's 'INSTRUCTIONS ADDRESS R|W'"),
        ("0: read 0\n1: (0) read 0\n", "2: expected DRAMSys's"),
        ("0: read 0\n1: (65537) read 0\n", "2: expected DRAMSys's"),
        ("0: read 0\n1: (2) read ffffffffffffffff\n", "2: expected DRAMSys's"),
        ("0: read 0\n1: (8) write 0 0x1 0x2\n", "2: expected DRAMSys's"),
        ("==7== Lackey\n L 40,8\nhello\n", "3: expected Lackey's"),
        (" L 40,8\n S 40,0\n", "2: expected Lackey's"),
        (" L 40,8\n S 40\n", "2: expected Lackey's"),
        ("version https://git-lfs.example/spec\n", "1: expected a trace, which 'git lfs pull'"),
        ("toleo-trace 2 1 1000 2000 1000\nR 2fff\nR 3000\n", "3: expected 'R|W|P"),
        ("toleo-trace 4 1\n", "1: expected 'toleo-trace 1 CPUS' (a later version"),
        ("toleo-trace 2 1 1000 2000 0\n", "1: expected 'toleo-trace"),
        ("toleo-trace 2 1 1000 2040 1000\n", "1: expected 'toleo-trace"),
        ("toleo-trace 2 1 3000 2000 1000\n", "1: expected 'toleo-trace"),
        ("toleo-trace 2 1 1000 2000 fffffffffffff000\n", "1: expected 'toleo-trace"),
        ("toleo-trace 2 1\n", "1: expected 'toleo-trace 1 CPUS' (a later version"),
        ("toleo-trace 1 1\nW 8000000000000\n", "2: expected 'R|W|P|F|K|S HEX-ADDRESS' within"),
    ] {
        assert!(read(text).unwrap_err().starts_with(message), "{:?}", read(text));
    }
    let whole = gzip(OURS.as_bytes());
    assert!(read(&whole[..whole.len() - 5]).unwrap_err().contains("check that the file is whole"));
}

#[test]
fn an_endless_line_is_refused() {
    let endless = Cursor::new("0x40 R\n").chain(io::repeat(b'7'));
    assert!(
        read_from(endless).unwrap_err().starts_with("2: expected a line of at most 4096 bytes")
    );
}

#[test]
fn damaged_traces_are_read_or_refused_at_one_of_their_lines() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let refusals = (0..3000).filter_map(|_| {
        let mut bytes = Vec::from(OURS);
        let at = random.random_range(0..bytes.len());
        bytes[at] = random.random();
        read(bytes).err()
    });
    let numbers: Vec<u64> =
        refusals.map(|error| error.split(':').next().unwrap().parse().unwrap()).collect();
    assert!(numbers.len() > 2000 && numbers.iter().all(|number| (1..=11).contains(number)));
}
