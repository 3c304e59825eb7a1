//! Any decrypted bytes, as a batch of requests and as an answer.

#![no_main]

use libfuzzer_sys::fuzz_target;
use toleo_link::{Answer, Reply, Request};

fuzz_target!(|bytes: &[u8]| {
    let (mut requests, mut answer) = (Vec::new(), Answer::default());
    if answer.decode(bytes).is_some() {
        for reply in &answer.replies {
            if let Reply::Versions(versions) = reply {
                // The engine goes on incrementing whatever entry it was sent.
                let mut versions = versions.clone();
                for line in bytes.iter().take(300).map(|&byte| usize::from(byte) % 64) {
                    assert!(versions.increment(line) == versions.get(line));
                }
            }
        }
    }
    if Request::decode(bytes, &mut requests).is_some() {
        // Several times over, so that a short input reaches full entries and a full device.
        let host = toleo_fuzz::host();
        for _ in 0..8 {
            if host.execute(&requests, &mut answer).is_ok() {
                let (mut wire, mut decoded) = (Vec::new(), Answer::default());
                answer.encode(&mut wire);
                assert!(decoded.decode(&wire).is_some() && decoded == answer);
            }
        }
    }
});
