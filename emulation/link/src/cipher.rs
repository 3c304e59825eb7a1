//! One direction of the link: AES-256-GCM, with the message's number as its nonce.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};
use toleo_spdm::ide::Key;

use crate::Error;

pub(crate) struct Direction {
    cipher: Aes256Gcm,
    counter: u64,
}

impl Direction {
    pub(crate) fn new(key: &Key) -> Self {
        Self { cipher: Aes256Gcm::new(&key.bytes.into()), counter: key.counter }
    }

    /// The count must not wrap.
    fn next_nonce(&mut self) -> Result<[u8; 12], Error> {
        let mut nonce = [0; 12];
        nonce[..4].copy_from_slice(&Key::IV_PREFIX);
        nonce[4..].copy_from_slice(&self.counter.to_be_bytes());
        self.counter = self.counter.checked_add(1).ok_or(Error::Malformed)?;
        Ok(nonce)
    }

    /// Encrypts a message in place and appends its tag.
    pub(crate) fn seal(&mut self, message: &mut Vec<u8>) -> Result<(), Error> {
        let nonce = self.next_nonce()?;
        self.cipher.encrypt_in_place(&nonce.into(), &[], message).map_err(|_| Error::Malformed)
    }

    /// Checks that a message is the next one, and decrypts it in place.
    pub(crate) fn open(&mut self, message: &mut Vec<u8>) -> Result<(), Error> {
        let nonce = self.next_nonce()?;
        self.cipher.decrypt_in_place(&nonce.into(), &[], message).map_err(|_| Error::Tampered)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Seals the same request three times, and delivers `order` after `change`.
    fn deliver(order: &[usize], change: impl Fn(&mut Vec<u8>)) -> Result<(), Error> {
        let key = Key::generate();
        let (mut sender, mut receiver) = (Direction::new(&key), Direction::new(&key));
        let mut wire = vec![b"READ 0x1000".to_vec(); 3];
        wire.iter_mut().try_for_each(|message| sender.seal(message))?;
        assert!(wire[0] != wire[1] && !wire[0].starts_with(b"READ"));
        for &index in order {
            let mut message = wire[index].clone();
            change(&mut message);
            receiver.open(&mut message)?;
            assert_eq!(message, b"READ 0x1000");
        }
        Ok(())
    }

    #[test]
    fn a_nonce_never_comes_round_again() {
        let mut sender = Direction::new(&Key { counter: u64::MAX - 1, ..Key::generate() });
        assert_eq!([(); 3].map(|()| sender.seal(&mut Vec::new()).is_ok()), [true, false, false]);
    }

    #[test]
    fn only_the_next_message_unchanged_is_accepted() {
        deliver(&[0, 1, 2], |_| ()).unwrap();
        for dropped_repeated_or_reordered in [[0, 2], [0, 0], [1, 0]] {
            assert!(matches!(
                deliver(&dropped_repeated_or_reordered, |_| ()),
                Err(Error::Tampered)
            ));
        }
        for bit in 0..27 * 8 {
            assert!(matches!(
                deliver(&[0], |m| m[bit / 8] ^= 1 << (bit % 8)),
                Err(Error::Tampered)
            ));
        }
        assert!(matches!(deliver(&[0], |m| m.truncate(3)), Err(Error::Tampered)));
    }
}
