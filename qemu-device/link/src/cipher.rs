//! One direction of the link: AES-256-GCM, with the message's number as its nonce.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

use crate::Error;

pub(crate) struct Direction {
    cipher: Aes256Gcm,
    counter: u64,
}

impl Direction {
    pub(crate) fn new(key: [u8; 32]) -> Self {
        Self { cipher: Aes256Gcm::new(&key.into()), counter: 0 }
    }

    fn next_nonce(&mut self) -> [u8; 12] {
        let mut nonce = [0; 12];
        nonce[4..].copy_from_slice(&self.counter.to_be_bytes());
        self.counter += 1;
        nonce
    }

    /// Encrypts a message in place and appends its tag.
    pub(crate) fn seal(&mut self, message: &mut Vec<u8>) -> Result<(), Error> {
        let nonce = self.next_nonce();
        self.cipher.encrypt_in_place(&nonce.into(), &[], message).map_err(|_| Error::Malformed)
    }

    /// Checks that a message is the next one, and decrypts it in place.
    pub(crate) fn open(&mut self, message: &mut Vec<u8>) -> Result<(), Error> {
        let nonce = self.next_nonce();
        self.cipher.decrypt_in_place(&nonce.into(), &[], message).map_err(|_| Error::Tampered)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Seals the same request three times, and delivers `order` after `change`.
    fn deliver(order: &[usize], change: impl Fn(&mut Vec<u8>)) -> Result<(), Error> {
        let (mut sender, mut receiver) = (Direction::new([7; 32]), Direction::new([7; 32]));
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
