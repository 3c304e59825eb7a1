//! Who a device is.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;
use toleo_files::Files;
use toleo_launcher::host::{Usage, read_credentials};
use toleo_spdm::Identity;

use crate::output::note;

#[derive(clap::Args)]
pub struct IdentityArgs {
    /// The device's certificates in PEM or DER, in any order. May be repeated [default: a new chain]
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Vec<PathBuf>,
    /// Its private key on P-384, in PEM or DER
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The root certificate, if the chain in --cert lacks it. The device sends only its hash
    #[arg(long, value_name = "FILE", requires = "cert")]
    root: Option<PathBuf>,
    /// Write the root of the new chain to this file in PEM, for --trust
    #[arg(long, value_name = "FILE", conflicts_with = "key")]
    save_root: Option<PathBuf>,
}

fn read(path: &Path) -> Result<Vec<u8>, Usage> {
    read_credentials(path)
        .map_err(|error| Usage(format!("cannot read {}: {error}", path.display())))
}

impl IdentityArgs {
    /// The files that these options name.
    pub fn files(&self) -> Files {
        let mut files = Files::default();
        files.reads("--cert", &self.cert);
        files.reads("--key", &self.key);
        files.reads("--root", &self.root);
        files.writes("--save-root", &self.save_root);
        files
    }

    /// The user's identity, or else a new one.
    pub fn identity(&self) -> Result<Identity> {
        let Some(key) = &self.key else { return Ok(Identity::generate()?) };
        let certificates =
            self.cert.iter().map(|path| read(path)).collect::<Result<Vec<_>, _>>()?;
        let identity = Identity::from_files(&read(key)?, &certificates, SystemTime::now());
        let mut identity = identity
            .map_err(|error| Usage(format!("--cert and --key are no identity: {error}")))?;
        if let Some(root) = &self.root {
            let named = identity.under_root(&read(root)?, SystemTime::now());
            identity = named.map_err(|error| Usage(format!("--root: {error}")))?;
        }
        if !identity.chain().knows_root() {
            note(&format!(
                "toleo: without the certificate of '{}' the chain's RootHash is wrong, and libspdm \
                 will not trust it: give that with --cert or --root\n",
                identity.chain().root()
            ));
        }
        Ok(identity)
    }

    /// Writes the root, if that is asked for. It replaces only the root of an earlier device.
    pub fn save_root(&self, identity: &Identity) -> Result<()> {
        let Some(path) = &self.save_root else { return Ok(()) };
        let refuse =
            |why: String| Usage(format!("{} {why}: choose another --save-root", path.display()));
        let has_content = path.metadata().is_ok_and(|it| it.len() > 0);
        if has_content && !Identity::is_generated_root(&read(path)?) {
            return Err(refuse("exists and is no device's root".to_owned()).into());
        }
        let written = std::fs::write(path, identity.chain().first_in_pem()?);
        Ok(written.map_err(|error| refuse(format!("cannot be written ({error})")))?)
    }
}
