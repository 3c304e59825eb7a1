//! Who a device is, and what it runs.

use std::sync::Arc;
use std::time::SystemTime;

use p384::ecdsa::SigningKey;

use crate::measurement::Measurement;
use crate::x509::{Chain, ChainError, PublicKey, files, issue};

/// A device's key, the certificates that vouch for it, and its measurements. The private key cannot
/// be read back.
#[derive(Clone)]
pub struct Identity {
    pub(crate) key: Arc<SigningKey>,
    pub(crate) chain: Arc<Chain>,
    pub(crate) measurements: Arc<[Measurement]>,
}

impl Identity {
    /// A new key under a new root, whose own key is then forgotten.
    pub fn generate() -> Result<Self, ChainError> {
        let (key, certificates) = issue::chain()?;
        Ok(Self::new(key, Chain::new(certificates)?))
    }

    /// Whether a file holds nothing but a root that [`Self::generate`] has made.
    pub fn is_generated_root(file: &[u8]) -> bool {
        let chain = files::certificates(file).and_then(Chain::new);
        chain.is_ok_and(|it| {
            it.subject().starts_with("CN=Toleo root ")
                && it.first_in_pem().is_ok_and(|pem| pem.as_bytes() == file)
        })
    }

    /// The identity in the content of a key's file and of its certificates', in PEM or DER. The
    /// certificates may come in any order, and must hold at `now`.
    pub fn from_files(key: &[u8], files: &[Vec<u8>], now: SystemTime) -> Result<Self, ChainError> {
        let key = files::private_key(key)?;
        let certificates = files.iter().map(|file| files::certificates(file));
        let chain = Chain::leading_to(
            key.verifying_key(),
            certificates.collect::<Result<Vec<_>, _>>()?.concat(),
        )?;
        chain.check(now)?;
        Ok(Self::new(key, chain))
    }

    /// The same for a chain that leaves its root out. SPDM carries the hash of the root in this
    /// file, by which other requesters find it among theirs.
    pub fn under_root(self, file: &[u8], now: SystemTime) -> Result<Self, ChainError> {
        let several = |_| ChainError::Unreadable("there are several certificates: give one".into());
        let [root] = files::certificates(file)?.try_into().map_err(several)?;
        let whole = self.chain.with_root(root)?;
        whole.check(now)?;
        Ok(Self { chain: Arc::new(whole.without_root()?), ..self })
    }

    fn new(key: SigningKey, chain: Chain) -> Self {
        Self { key: Arc::new(key), chain: Arc::new(chain), measurements: Arc::new([]) }
    }

    /// The same with these measurements, in the order of their numbers.
    #[must_use]
    pub fn measuring(self, measurements: Vec<Measurement>) -> Self {
        Self { measurements: measurements.into(), ..self }
    }

    /// Its certificates.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// What a host may pin.
    pub fn public(&self) -> PublicKey {
        self.chain.public()
    }
}
