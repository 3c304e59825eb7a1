//! Certificates and keys from PEM or DER, as people save them.

use p384::SecretKey;
use p384::ecdsa::SigningKey;
use p384::pkcs8::DecodePrivateKey;
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use x509_cert::der::{Reader, SliceReader};

use super::error::ChainError;

/// Bytes in the largest file of certificates or of a key.
pub const MAX_FILE: usize = 1 << 20;

fn unreadable(why: &str) -> ChainError {
    ChainError::Unreadable(why.to_owned())
}

/// A sequence with a long length starts no text.
fn is_der(file: &[u8]) -> bool {
    matches!(file, [0x30, 0x81..=0x83, ..])
}

/// All that matters in these files is ASCII, so dropping the other bytes undoes a BOM and UTF-16.
pub(super) fn text(file: &[u8]) -> String {
    let ascii: String =
        file.iter().filter(|it| matches!(it, 1..0x80)).map(|&it| char::from(it)).collect();
    let lines = ascii.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
    lines.flat_map(|line| [line, "\n"]).collect()
}

/// Certificates in DER, one after another.
pub(super) fn split(bytes: &[u8]) -> Result<Vec<Vec<u8>>, ChainError> {
    let (mut reader, mut all) = (SliceReader::new(bytes)?, Vec::new());
    while !reader.is_finished() {
        all.push(reader.tlv_bytes()?.to_vec());
    }
    Ok(all)
}

/// The DER of each certificate in a file. There is at least one.
pub(crate) fn certificates(file: &[u8]) -> Result<Vec<Vec<u8>>, ChainError> {
    if is_der(file) {
        return split(file);
    }
    let text = text(file);
    let found = CertificateDer::pem_slice_iter(text.as_bytes()).map(|it| it.map(|it| it.to_vec()));
    match found.collect::<Result<Vec<_>, _>>() {
        Ok(all) if all.is_empty() => Err(unreadable("there is no certificate in PEM or DER")),
        Ok(all) => Ok(all),
        Err(_) => Err(unreadable("a certificate's PEM is cut short or damaged")),
    }
}

/// A key in PKCS #8 or SEC 1.
pub(crate) fn private_key(file: &[u8]) -> Result<SigningKey, ChainError> {
    let text = text(file);
    let der = match PrivateKeyDer::from_pem_slice(text.as_bytes()) {
        _ if is_der(file) => file.to_vec(),
        _ if text.contains("ENCRYPTED") => {
            return Err(unreadable(
                "the key is encrypted: take its password off with 'openssl pkey'",
            ));
        }
        Ok(key) => key.secret_der().to_vec(),
        Err(_) => Vec::new(),
    };
    let key = SecretKey::from_pkcs8_der(&der).ok().or_else(|| SecretKey::from_sec1_der(&der).ok());
    key.map(SigningKey::from).ok_or_else(|| {
        unreadable("there is no private key on P-384: make one with 'openssl ecparam -name secp384r1 -genkey'")
    })
}
