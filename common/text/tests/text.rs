//! The same text, saved in many ways.

use std::io::Read;

use serde::Deserialize;
use toleo_text::{Error, MAX_TOML_SIZE, read_toml, utf8_reader};

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Sample {
    count: u8,
    item: Vec<Item>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Item {
    name: String,
}

const SAMPLE: &str = "count = 3\n[[item]]\nname = '''Zoë\n𝄞'''\n";

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let encode = |text: &str| {
        [
            text.as_bytes().to_vec(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ]
    };
    [encode(text), encode(&format!("\u{feff}{text}"))].concat()
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Sample, Error> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("sample.toml");
    std::fs::write(&path, bytes).unwrap();
    read_toml(path)
}

#[test]
fn every_encoding_streams_as_utf8() {
    for text in ["a", "ab", "a\r\n", &SAMPLE.repeat(1000)] {
        for bytes in encodings(text) {
            // A pipe may deliver a mark in pieces.
            let (first, rest) = bytes.split_at(1);
            let mut found = String::new();
            utf8_reader(first.chain(rest)).unwrap().read_to_string(&mut found).unwrap();
            assert_eq!(found, text);
        }
    }
    assert_eq!(utf8_reader(&b""[..]).unwrap().read(&mut [0; 8]).unwrap(), 0);
}

#[test]
fn the_way_of_saving_changes_nothing() {
    let expected = Sample { count: 3, item: vec![Item { name: "Zoë\n𝄞".to_owned() }] };
    for text in [
        SAMPLE.to_owned(),
        SAMPLE.replace('\n', "\r\n"),
        SAMPLE.replace('\n', "\r"),
        SAMPLE.trim_end().to_owned(),
        format!("\n \n{SAMPLE}\n\n"),
        SAMPLE.replace("count", "COUNT").replace("item", "Item").replace("name", "Name"),
    ] {
        for bytes in encodings(&text) {
            assert_eq!(read(bytes).unwrap(), expected, "{text:?}");
        }
    }
}

#[test]
fn errors_give_the_file_the_line_and_what_was_expected() {
    for (bytes, line, expected) in [
        (&b"\r\ncount = 'x'\r\nitem = []"[..], 2, "expected u8"),
        (b"count = 1\n[[item]]\nnmae = 'x'", 3, "expected `name`"),
        (b"count = 1\nitem = [", 2, "expected `]`"),
        (b"count = 1\n\nCount = 2", 3, "expected `count` once"),
        (b"count = 1\n# Zo\xeb\n", 2, "expected UTF-8"),
        (b"", 1, "missing field `count`"),
    ] {
        let error = read(bytes).unwrap_err().to_string();
        assert!(error.contains(&format!("sample.toml:{line}: ")), "{error}");
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn size_and_nesting_are_limited() {
    let full = SAMPLE.to_owned() + &"#".repeat(MAX_TOML_SIZE as usize - SAMPLE.len());
    assert_eq!(read(&full).unwrap().count, 3);
    assert!(matches!(read(full + "#"), Err(Error::TooLarge(_))));
    assert!(matches!(read_toml::<Sample>("/dev/zero"), Err(Error::TooLarge(_))));
    assert!(matches!(read_toml::<Sample>("/"), Err(Error::Unreadable { .. })));
    assert!(matches!(read(format!("a = {}", "[".repeat(100_000))), Err(Error::Invalid { .. })));
}
