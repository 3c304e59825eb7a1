//! `toleoctl attest`: the guest's own check of its device.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use serde_json::{Map, Value, json};
use toleo_spdm::{Connection, MAX_FILE, Trust};
use toleoctl::doe::Mailbox;

fn read_trust(path: &Path) -> Result<Trust> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE as u64).read_to_end(&mut bytes)?;
    Ok(Trust::parse(&bytes)?)
}

/// Verifies the chain, has the device prove that it holds the key, and returns what it measured.
pub fn attest(trust: &Path) -> Result<Value> {
    let mailbox = &mut Mailbox::open()?;
    let trust = read_trust(trust).with_context(|| {
        format!("cannot read a key or a root certificate from {}", trust.display())
    })?;
    let mut connection = Connection::open(mailbox, &trust, SystemTime::now(), false)?;
    connection.challenge(mailbox)?;
    let (all, chain) = (connection.measurements(mailbox)?, connection.chain());
    Ok(json!({
        "identity": chain.public().to_string(),
        "subject": chain.subject(),
        "root": chain.root(),
        "chain_digest": chain.digest(),
        "measurements": Map::from_iter(all.iter().map(|it| (it.kind().to_owned(), it.value().into()))),
    }))
}
