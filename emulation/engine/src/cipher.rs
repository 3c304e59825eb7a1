//! A line's encryption and MAC: AES-128-XTS, then AES-CMAC over the tweak and the ciphertext.
//!
//! One line's blocks mostly wait for each other, so the two modes are laid out here to take many
//! lines through the `aes` crate side by side. A test holds them to the `xts-mode` and `cmac`
//! crates, which take one block at a time.

use aes::cipher::consts::U16;
use aes::cipher::{
    BlockCipherDecrypt, BlockCipherEncBackend, BlockCipherEncClosure, BlockCipherEncrypt,
    BlockSizeUser, KeyInit,
};
use aes::{Aes128, Aes128Enc};
use bytemuck::cast;
use safe_arch::{add_i64_m128i, m128i, shr_imm_i32_m128i, shuffle_ai_f32_all_m128i};
use toleo_abi::{LINE_SIZE, LineAddr, STEALTH_BITS, UPPER_BITS};
use toleo_trip::StealthVersion;

use crate::Line;

pub(crate) type Block = [u8; 16];

const BLOCKS_PER_LINE: usize = LINE_SIZE / size_of::<Block>();
/// Lines that go side by side: as many blocks as the widest back end of `aes` takes at once.
const LANES: usize = 64;
/// Bytes in a MAC: 56 bits.
pub(crate) const MAC_SIZE: usize = 7;
pub(crate) const MAC_MASK: Mac = (1 << (8 * MAC_SIZE)) - 1;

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
pub struct Nonce(pub LineAddr, pub UpperVersion, pub StealthVersion);

impl Nonce {
    #[inline]
    pub(crate) fn tweak(self) -> Block {
        let stealth = self.2.expose();
        #[cfg(feature = "audit")]
        let stealth = crate::audit::narrow(stealth);
        let version = self.1.0 << STEALTH_BITS | u64::from(stealth);
        (u128::from(version) << 64 | u128::from(self.0.address())).to_le_bytes()
    }
}

/// A line's MAC, in the low 56 bits.
pub type Mac = u64;

/// A line as DRAM holds it.
#[derive(Clone)]
pub(crate) struct Sealed {
    pub(crate) ciphertext: Line,
    pub(crate) mac: Mac,
}

/// The keys of one boot.
#[derive(Clone)]
pub struct Cipher {
    data: Aes128,
    tweak: Aes128Enc,
    mac: Aes128Enc,
    /// CMAC's subkey for a message of whole blocks.
    subkey: Block,
}

/// Multiplies a little-endian block by x in GF(2^128), with no branch on its value.
#[inline]
fn double(value: m128i) -> m128i {
    // Each half's top bit, spread over the first word of the other half.
    let carries = shuffle_ai_f32_all_m128i::<0b00_01_00_11>(shr_imm_i32_m128i::<31>(value));
    add_i64_m128i(value, value) ^ (carries & m128i::from([0x87, 0, 1, 0]))
}

#[inline]
fn xor(target: &mut Block, other: &Block) {
    *target = cast(cast::<_, m128i>(*target) ^ cast::<_, m128i>(*other));
}

#[inline]
fn blocks(lines: &mut [Line]) -> &mut [Block] {
    bytemuck::cast_slice_mut(lines)
}

#[inline]
fn for_aes(blocks: &mut [Block]) -> &mut [aes::Block] {
    aes::Block::cast_slice_from_core_mut(blocks)
}

/// XORs XTS's masks into a line: its encrypted tweak, doubled from each block to the next.
#[inline]
fn mask(line: &mut Line, encrypted_tweak: &Block) {
    let mut mask = cast(*encrypted_tweak);
    for block in blocks(std::slice::from_mut(line)) {
        xor(block, &cast(mask));
        mask = double(mask);
    }
}

/// What CMAC takes in before each of its encryptions after the first.
#[inline]
fn mac_input(line: &Line, block: usize, subkey: &Block) -> Block {
    let mut input = bytemuck::cast_ref::<_, [Block; BLOCKS_PER_LINE]>(line)[block];
    if block == BLOCKS_PER_LINE - 1 {
        xor(&mut input, subkey);
    }
    input
}

/// One line's CMAC, from its tweak in `state`. As one call it stays in registers.
struct MacChain<'a> {
    state: &'a mut Block,
    line: &'a Line,
    subkey: &'a Block,
}

impl BlockSizeUser for MacChain<'_> {
    type BlockSize = U16;
}

impl BlockCipherEncClosure for MacChain<'_> {
    #[inline(always)]
    fn call<B: BlockCipherEncBackend<BlockSize = U16>>(self, aes: &B) {
        let mut state = aes::Block::from(*self.state);
        for block in 0..BLOCKS_PER_LINE {
            aes.encrypt_block_inplace(&mut state);
            xor(&mut state.0, &mac_input(self.line, block, self.subkey));
        }
        aes.encrypt_block_inplace(&mut state);
        *self.state = state.0;
    }
}

impl Cipher {
    /// New keys, which nothing can read back and no seed decides.
    pub fn generate() -> Self {
        Self::new(rand::random())
    }

    fn new([data, tweak, mac]: [Block; 3]) -> Self {
        let (mac, mut zeros) = (Aes128Enc::new(&mac.into()), aes::Block::default());
        mac.encrypt_block(&mut zeros);
        Self {
            data: Aes128::new(&data.into()),
            tweak: Aes128Enc::new(&tweak.into()),
            // CMAC counts its bits from the other end.
            subkey: cast::<_, u128>(double(cast(u128::from_be_bytes(zeros.0)))).to_be_bytes(),
            mac,
        }
    }

    /// Encrypts lines in place, each under its nonce, and replaces `macs` with theirs.
    pub fn seal(&self, nonces: &[Nonce], lines: &mut [Line], macs: &mut Vec<Mac>) {
        macs.clear();
        for (nonces, lines) in nonces.chunks(LANES).zip(lines.chunks_mut(LANES)) {
            let mut tweaks = [Block::default(); LANES];
            for (tweak, nonce) in tweaks.iter_mut().zip(nonces) {
                *tweak = nonce.tweak();
                #[cfg(feature = "audit")]
                crate::audit::record(*tweak);
            }
            let tweaks = &tweaks[..lines.len()];
            self.xts(tweaks, lines, |blocks| self.data.encrypt_blocks(blocks));
            macs.extend(self.tags(tweaks, lines)[..lines.len()].iter().map(truncate));
        }
    }

    /// Decrypts lines in place, and returns the MACs that they must have come with.
    pub(crate) fn unseal(
        &self,
        tweaks: &[Block; LANES],
        lines: &mut [Line; LANES],
    ) -> [Mac; LANES] {
        let tags = self.tags(tweaks, lines);
        self.xts(tweaks, lines, |blocks| self.data.decrypt_blocks(blocks));
        tags.each_ref().map(truncate)
    }

    #[inline]
    fn xts(&self, tweaks: &[Block], lines: &mut [Line], crypt: impl FnOnce(&mut [aes::Block])) {
        let mut masks = [Block::default(); LANES];
        let masks = &mut masks[..tweaks.len()];
        masks.copy_from_slice(tweaks);
        self.tweak.encrypt_blocks(for_aes(masks));
        lines.iter_mut().zip(&*masks).for_each(|(line, tweak)| mask(line, tweak));
        crypt(for_aes(blocks(lines)));
        lines.iter_mut().zip(&*masks).for_each(|(line, tweak)| mask(line, tweak));
    }

    /// Each line's CMAC.
    #[inline]
    fn tags(&self, tweaks: &[Block], lines: &[Line]) -> [Block; LANES] {
        let mut tags = [Block::default(); LANES];
        let states = &mut tags[..tweaks.len()];
        states.copy_from_slice(tweaks);
        for block in 0..BLOCKS_PER_LINE {
            self.mac.encrypt_blocks(for_aes(states));
            for (state, line) in states.iter_mut().zip(lines) {
                xor(state, &mac_input(line, block, &self.subkey));
            }
        }
        self.mac.encrypt_blocks(for_aes(states));
        tags
    }

    /// The plaintext, if the MAC verifies. One failure ends the run, so timing helps no forger.
    #[inline(never)]
    pub(crate) fn open(&self, nonce: Nonce, Sealed { ciphertext, mac }: Sealed) -> Option<Line> {
        let (mut state, mut tweak, mut line) = (nonce.tweak(), nonce.tweak().into(), [ciphertext]);
        self.tweak.encrypt_block(&mut tweak);
        self.mac.encrypt_with_backend(MacChain {
            state: &mut state,
            line: &ciphertext,
            subkey: &self.subkey,
        });
        mask(&mut line[0], &tweak.0);
        self.data.decrypt_blocks(for_aes(blocks(&mut line)));
        mask(&mut line[0], &tweak.0);
        (truncate(&state) == mac).then_some(line[0])
    }
}

#[inline]
fn truncate(tag: &Block) -> Mac {
    u128::from_le_bytes(*tag) as u64 & MAC_MASK
}

#[cfg(test)]
mod tests {
    use cmac::{Cmac, Mac as _};
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};
    use xts_mode::Xts128;

    use super::*;

    fn nonce(line: u64, upper: u64, stealth: u32) -> Nonce {
        Nonce(LineAddr(line), UpperVersion::new(upper), StealthVersion::new(stealth))
    }

    fn seal(cipher: &Cipher, nonces: &[Nonce], mut lines: Vec<Line>) -> Vec<Sealed> {
        let mut macs = Vec::new();
        cipher.seal(nonces, &mut lines, &mut macs);
        lines.into_iter().zip(macs).map(|(ciphertext, mac)| Sealed { ciphertext, mac }).collect()
    }

    #[test]
    fn any_number_of_lines_gets_the_xts_and_the_cmac_of_the_crates() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for count in 0..=2 * LANES + 1 {
            let keys @ [data, tweak, mac]: [Block; 3] = random.random();
            let xts = Xts128::new(Aes128::new(&data.into()), Aes128::new(&tweak.into()));
            let (nonces, lines): (Vec<_>, Vec<Line>) = (0..count)
                .map(|_| {
                    (
                        nonce(random.random_range(..1_u64 << 40), random.random(), random.random()),
                        random.random::<Line>(),
                    )
                })
                .unzip();
            let cipher = Cipher::new(keys);
            let sealed = seal(&cipher, &nonces, lines.clone());
            assert_eq!(sealed.len(), count);
            if count == LANES {
                let mut opened = std::array::from_fn(|i| sealed[i].ciphertext);
                let macs = cipher.unseal(&std::array::from_fn(|i| nonces[i].tweak()), &mut opened);
                assert!(opened[..] == lines && macs.into_iter().eq(sealed.iter().map(|it| it.mac)));
            }
            for ((nonce, mut line), sealed) in nonces.into_iter().zip(lines).zip(sealed) {
                assert_eq!(cipher.open(nonce, sealed.clone()), Some(line));
                xts.encrypt_sector(&mut line, nonce.tweak().into());
                let tag =
                    Cmac::<Aes128>::new(&mac.into()).chain_update(nonce.tweak()).chain_update(line);
                assert_eq!(sealed.ciphertext, line);
                assert_eq!(
                    sealed.mac.to_le_bytes()[..MAC_SIZE],
                    tag.finalize().into_bytes()[..MAC_SIZE]
                );
            }
        }
    }

    #[test]
    fn every_bit_of_the_nonce_changes_the_ciphertext_and_is_checked() {
        let cipher = Cipher::new([[1; 16], [2; 16], [3; 16]]);
        let nonces: Vec<_> = (0..40)
            .map(|bit| nonce(1 << bit, 0, 0))
            .chain((0..UPPER_BITS).map(|bit| nonce(0, 1 << bit, 0)))
            .chain((0..STEALTH_BITS).map(|bit| nonce(0, 0, 1 << bit)))
            .collect();
        let mut seen = vec![[9; 64], seal(&cipher, &[nonce(0, 0, 0)], vec![[9; 64]])[0].ciphertext];
        for sealed in seal(&cipher, &nonces, vec![[9; 64]; nonces.len()]) {
            assert!(!seen.contains(&sealed.ciphertext));
            seen.push(sealed.ciphertext);
            assert_eq!(cipher.open(nonce(0, 0, 0), sealed), None);
        }
    }
}
