//! Carries out an [`Injection`]. It changes only what a real attacker could, and every check that
//! follows is the engine's ordinary one.

use std::num::NonZeroUsize;

use lru::LruCache;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use toleo_abi::{LINE_SIZE, LineAddr, UPPER_BITS, set_bits};
use toleo_link::Fault;

use super::Protection;
use crate::cipher::{MAC_SIZE, Sealed};
use crate::{Access, Attack, Cause, Injected, Injection, Stop, Tier, Tiers, UpperVersion};

/// The attack comes at one of the first so many fills that it could come at.
const MOMENTS: u32 = 256;
const COPIES: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();

pub(super) struct Attacker {
    injection: Injection,
    aim: Option<Tier>,
    /// The latest line that went to each tier, for a swap between the two.
    written: Tiers<Option<LineAddr>>,
    random: Xoshiro256PlusPlus,
    chances_to_skip: u32,
    /// Old lines, as DRAM had them.
    copies: LruCache<LineAddr, (Sealed, UpperVersion)>,
}

impl Protection {
    pub(crate) fn set_attacker(&mut self, injection: Injection, aim: Option<Tier>) {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(injection.seed);
        let chances_to_skip =
            if injection.marker.is_some() { 0 } else { random.random_range(0..MOMENTS) };
        self.attacker = Some(Box::new(Attacker {
            injection,
            aim,
            written: Tiers::default(),
            random,
            chances_to_skip,
            copies: LruCache::new(COPIES),
        }));
    }

    /// DRAM is about to change in the way that `replay` undoes: in one line, or in its whole page.
    #[inline]
    pub(super) fn let_attacker_copy(&mut self, replay: Attack, line: LineAddr) {
        let is_wanted = self.attacker.as_ref().is_some_and(|it| it.injection.attack == replay);
        if is_wanted && self.injected.is_none() && self.is_aimed_at(line) {
            self.copy_for_attacker(line);
        }
    }

    fn is_aimed_at(&self, line: LineAddr) -> bool {
        let aim = self.attacker.as_ref().and_then(|attacker| attacker.aim);
        aim.is_none_or(|tier| tier == self.ram.map.tier(line.pfn()))
    }

    #[cold]
    fn copy_for_attacker(&mut self, line: LineAddr) {
        let Some(mut attacker) = self.attacker.take() else { return };
        let Injection { attack, marker, .. } = &attacker.injection;
        self.seal_now();
        let wanted = if *attack == Attack::Replay { line.bit() } else { u64::MAX };
        let lines = set_bits(self.page(line.pfn()).valid & wanted);
        for line in lines.map(|index| line.pfn().line(index)) {
            let is_marked = |marker: &Vec<u8>| {
                self.open(line, Cause::Mac).is_ok_and(|old| old.starts_with(marker))
            };
            if marker.as_ref().is_none_or(is_marked) {
                attacker.copies.put(line, self.dram.read(line));
            }
        }
        self.attacker = Some(attacker);
    }

    #[inline]
    pub(super) fn attack_before_fill(
        &mut self,
        line: LineAddr,
        access: Access,
    ) -> Result<(), Stop> {
        let Some(attacker) = &self.attacker else { return Ok(()) };
        let Injection { attack, marker, .. } = &attacker.injection;
        let page = self.pages.get(line.pfn());
        if page.valid & !page.queued & !page.held & line.bit() == 0 {
            return Ok(());
        }
        // The kernel may load one word of a freed frame, and anyone may store to it.
        if marker.is_none() && (*attack != Attack::ResetLive || access == Access::Load) {
            self.try_attack(line)?;
        }
        if let Some(injected) =
            self.injected.as_mut().filter(|injected| injected.address == line.address())
        {
            injected.used = true;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn attack_after_write(&mut self, line: LineAddr) -> Result<(), Stop> {
        let Some(attacker) = &mut self.attacker else { return Ok(()) };
        attacker.written[self.ram.map.tier(line.pfn())] = Some(line);
        let Some(marker) = &attacker.injection.marker else { return Ok(()) };
        match self.injected {
            None if self.ram.read(line).starts_with(marker) => return self.try_attack(line),
            // The write has undone the attack.
            Some(injected) if injected.address == line.address() => self.attacker = None,
            _ => {}
        }
        Ok(())
    }

    #[cold]
    fn try_attack(&mut self, line: LineAddr) -> Result<(), Stop> {
        let is_due = self.injected.is_none() && self.is_aimed_at(line);
        let Some(mut attacker) = self.attacker.take_if(|_| is_due) else { return Ok(()) };
        self.seal_now();
        let other = match attacker.aim {
            None => set_bits(self.page(line.pfn()).valid & !line.bit())
                .next()
                .map(|index| line.pfn().line(index)),
            Some(Tier::Local) => attacker.written.pool,
            Some(Tier::Pool) => attacker.written.local,
        };
        let other = other.filter(|other| self.page(other.pfn()).valid & other.bit() != 0);
        let has_chance = match attacker.injection.attack {
            Attack::Swap => other.is_some(),
            Attack::Replay | Attack::ReplayReset | Attack::ReplayFree => {
                attacker.copies.contains(&line)
            }
            _ => true,
        };
        if has_chance && attacker.chances_to_skip == 0 {
            self.injected = Some(Injected { address: line.address(), used: false });
            self.strike(&mut attacker, line, other.unwrap_or(line))?;
        }
        attacker.chances_to_skip = attacker.chances_to_skip.saturating_sub(has_chance.into());
        self.attacker = Some(attacker);
        Ok(())
    }

    fn strike(
        &mut self,
        attacker: &mut Attacker,
        line: LineAddr,
        other: LineAddr,
    ) -> Result<(), Stop> {
        let bit = attacker.random.random::<u32>() as usize;
        let (mut sealed, upper) = self.dram.read(line);
        match attacker.injection.attack {
            Attack::Data => {
                sealed.ciphertext[bit / 8 % LINE_SIZE] ^= 1 << (bit % 8);
                self.put(line, &sealed);
            }
            Attack::Mac => {
                sealed.mac ^= 1 << (bit % (8 * MAC_SIZE));
                self.put(line, &sealed);
            }
            Attack::UpperVersion => {
                self.dram.set_upper_version(
                    line,
                    UpperVersion::new(upper.get() ^ 1 << (bit as u32 % UPPER_BITS)),
                );
            }
            Attack::Swap => {
                self.put(line, &self.dram.read(other).0);
                self.put(other, &sealed);
            }
            Attack::Replay => self.put_back(attacker, line),
            Attack::ReplayReset | Attack::ReplayFree => {
                set_bits(u64::MAX)
                    .for_each(|index| self.put_back(attacker, line.pfn().line(index)));
            }
            Attack::ResetLive => {
                self.uv_update(line.pfn()).and_then(|()| self.reset(line.pfn()))?
            }
            Attack::LinkFlip => self.device.inject(Fault::Flip(bit)),
            Attack::LinkRepeat => self.device.inject(Fault::Repeat),
        }
        Ok(())
    }

    fn put(&self, line: LineAddr, sealed: &Sealed) {
        self.dram.write(line, &sealed.ciphertext, sealed.mac);
    }

    /// The emulator computes on RAM, so a replay that verifies must be copied there to be read.
    fn put_back(&mut self, attacker: &Attacker, line: LineAddr) {
        let Some((sealed, upper)) = attacker.copies.peek(&line) else { return };
        self.put(line, sealed);
        self.dram.set_upper_version(line, *upper);
        if let Ok(old) = self.open(line, Cause::Mac) {
            self.ram.write(line, old);
        }
    }
}
