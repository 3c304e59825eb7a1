//! A line's encryption and MAC: AES-128-XTS, then AES-CMAC over the tweak and the ciphertext.

use aes::Aes128;
use cmac::{Cmac, KeyInit, Mac};
use toleo_abi::{LineAddr, STEALTH_BITS, UPPER_BITS};
use toleo_trip::StealthVersion;
use xts_mode::Xts128;

use crate::Line;

/// Bytes in a MAC: 56 bits.
pub(crate) const MAC_SIZE: usize = 7;

/// The high 37 bits of a version. A page's lines share it, and it is no secret.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct UpperVersion(u64);

impl UpperVersion {
    /// The version with the low 37 bits of `bits`.
    pub const fn new(bits: u64) -> Self {
        Self(bits & ((1 << UPPER_BITS) - 1))
    }

    /// Its value.
    pub const fn get(self) -> u64 {
        self.0
    }

    pub(crate) const fn next(self) -> Self {
        Self::new(self.0 + 1)
    }
}

/// What a line is encrypted under. It must never serve two contents.
#[derive(Clone, Copy)]
pub(crate) struct Nonce(pub(crate) LineAddr, pub(crate) UpperVersion, pub(crate) StealthVersion);

impl Nonce {
    fn tweak(self) -> [u8; 16] {
        let stealth = self.2.expose();
        #[cfg(feature = "audit")]
        let stealth = crate::audit::narrow(stealth);
        let version = self.1.0 << STEALTH_BITS | u64::from(stealth);
        (u128::from(version) << 64 | u128::from(self.0.address())).to_le_bytes()
    }
}

/// A line as DRAM holds it.
#[derive(Clone)]
pub(crate) struct Sealed {
    pub(crate) ciphertext: Line,
    pub(crate) mac: [u8; MAC_SIZE],
}

pub(crate) struct Cipher {
    xts: Xts128<Aes128>,
    cmac: Cmac<Aes128>,
}

impl Cipher {
    /// New keys, which nothing can read back and no seed decides.
    pub(crate) fn generate() -> Self {
        Self::new(rand::random())
    }

    fn new([data, tweak, mac]: [[u8; 16]; 3]) -> Self {
        let xts = Xts128::new(Aes128::new(&data.into()), Aes128::new(&tweak.into()));
        Self { xts, cmac: Cmac::new(&mac.into()) }
    }

    fn mac(&mut self, tweak: &[u8; 16], ciphertext: &Line) -> [u8; MAC_SIZE] {
        self.cmac.update(tweak);
        self.cmac.update(ciphertext);
        let tag = self.cmac.finalize_reset().into_bytes();
        std::array::from_fn(|i| tag[i])
    }

    pub(crate) fn seal(&mut self, nonce: Nonce, mut line: Line) -> Sealed {
        let tweak = nonce.tweak();
        #[cfg(feature = "audit")]
        crate::audit::record(tweak);
        self.xts.encrypt_sector(&mut line, tweak.into());
        Sealed { mac: self.mac(&tweak, &line), ciphertext: line }
    }

    /// The plaintext, if the MAC verifies. One failure ends the run, so timing helps no forger.
    pub(crate) fn open(
        &mut self,
        nonce: Nonce,
        Sealed { mut ciphertext, mac }: Sealed,
    ) -> Option<Line> {
        let tweak = nonce.tweak();
        (self.mac(&tweak, &ciphertext) == mac).then(|| {
            self.xts.decrypt_sector(&mut ciphertext, tweak.into());
            ciphertext
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_bit_of_the_nonce_changes_the_ciphertext_and_is_checked() {
        let mut cipher = Cipher::new([[1; 16], [2; 16], [3; 16]]);
        let nonce = |line, upper, stealth| {
            Nonce(LineAddr(line), UpperVersion::new(upper), StealthVersion::new(stealth))
        };
        let others = (0..40).map(|bit| nonce(1 << bit, 0, 0));
        let others = others.chain((0..UPPER_BITS).map(|bit| nonce(0, 1 << bit, 0)));
        let mut seen = vec![[9; 64], cipher.seal(nonce(0, 0, 0), [9; 64]).ciphertext];
        for other in others.chain((0..STEALTH_BITS).map(|bit| nonce(0, 0, 1 << bit))) {
            let Sealed { ciphertext, mac } = cipher.seal(other, [9; 64]);
            assert!(!seen.contains(&ciphertext));
            seen.push(ciphertext);
            assert_eq!(cipher.open(other, Sealed { ciphertext, mac }), Some([9; 64]));
            assert_eq!(cipher.open(nonce(0, 0, 0), Sealed { ciphertext, mac }), None);
        }
    }
}
