//! Carries out an [`Injection`]. It changes only what a real attacker could, and every check that
//! follows is the engine's ordinary one.

use std::num::NonZeroUsize;

use lru::LruCache;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use toleo_abi::{LINE_SIZE, LineAddr, UPPER_BITS, set_bits};
use toleo_link::Fault;

use crate::cipher::{MAC_SIZE, Sealed};
use crate::probes::{Change, Intruder, Moment, Reach};
use crate::{Access, Attack, Injected, Injection, Stop, Tier, Tiers, UpperVersion};

/// The attack comes at one of the first so many fills that it could come at.
const MOMENTS: u32 = 256;
const COPIES: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();

pub(crate) struct Attacker {
    injection: Injection,
    aim: Option<Tier>,
    /// The latest line that went to each tier, for a swap between the two.
    written: Tiers<Option<LineAddr>>,
    random: Xoshiro256PlusPlus,
    chances_to_skip: u32,
    /// Old lines, as DRAM had them.
    copies: LruCache<LineAddr, (Sealed, UpperVersion)>,
    injected: Option<Injected>,
    /// The marked line has been written again since the attack.
    is_undone: bool,
}

impl Intruder for Attacker {
    fn at(&mut self, moment: Moment, line: LineAddr, reach: &mut dyn Reach) -> Result<(), Stop> {
        let tier = reach.ram().map.tier(line.pfn());
        let is_due = self.injected.is_none() && self.aim.is_none_or(|aim| aim == tier);
        let Injection { attack, marker, .. } = &self.injection;
        match moment {
            Moment::Before(change) if is_due && Some(change) == undone_by(*attack) => {
                self.copy(line, reach);
            }
            Moment::BeforeFill(access) if !self.is_undone && reach.comes_from_dram(line) => {
                // The kernel may load one word of a freed frame, and anyone may store to it.
                let suits = *attack != Attack::ResetLive || access == Access::Load;
                if is_due && marker.is_none() && suits {
                    self.try_attack(line, reach)?;
                }
                if let Some(injected) =
                    self.injected.as_mut().filter(|it| it.address == line.address())
                {
                    injected.used = true;
                }
            }
            Moment::AfterWrite => {
                self.written[tier] = Some(line);
                let Some(marker) = marker else { return Ok(()) };
                self.is_undone |= self.injected.is_some_and(|it| it.address == line.address());
                if is_due && reach.ram().read(line).starts_with(marker) {
                    self.try_attack(line, reach)?;
                }
            }
            Moment::Before(_) | Moment::BeforeFill(_) => {}
        }
        Ok(())
    }

    fn injected(&self) -> Option<Injected> {
        self.injected
    }
}

/// The change that a replay takes back.
fn undone_by(attack: Attack) -> Option<Change> {
    match attack {
        Attack::Replay => Some(Change::Write),
        Attack::ReplayReset => Some(Change::Reencryption),
        Attack::ReplayFree => Some(Change::Free),
        _ => None,
    }
}

fn put(reach: &mut dyn Reach, line: LineAddr, sealed: &Sealed) {
    reach.dram().write(line, &sealed.ciphertext, sealed.mac);
}

impl Attacker {
    pub(crate) fn new(injection: Injection, aim: Option<Tier>) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(injection.seed);
        let chances_to_skip =
            if injection.marker.is_some() { 0 } else { random.random_range(0..MOMENTS) };
        Self {
            injection,
            aim,
            written: Tiers::default(),
            random,
            chances_to_skip,
            copies: LruCache::new(COPIES),
            injected: None,
            is_undone: false,
        }
    }

    /// Keeps what DRAM has of a line, or of its whole page.
    fn copy(&mut self, line: LineAddr, reach: &mut dyn Reach) {
        let Injection { attack, marker, .. } = &self.injection;
        let wanted = if *attack == Attack::Replay { line.bit() } else { u64::MAX };
        for line in set_bits(reach.valid_lines(line.pfn()) & wanted).map(|i| line.pfn().line(i)) {
            let is_marked =
                |marker: &Vec<u8>| reach.plaintext(line).is_some_and(|old| old.starts_with(marker));
            if marker.as_ref().is_none_or(is_marked) {
                self.copies.put(line, reach.dram().read(line));
            }
        }
    }

    fn try_attack(&mut self, line: LineAddr, reach: &mut dyn Reach) -> Result<(), Stop> {
        let other = match self.aim {
            None => set_bits(reach.valid_lines(line.pfn()) & !line.bit())
                .next()
                .map(|index| line.pfn().line(index)),
            Some(Tier::Local) => self.written.pool,
            Some(Tier::Pool) => self.written.local,
        };
        let other = other.filter(|other| reach.valid_lines(other.pfn()) & other.bit() != 0);
        let has_chance = match self.injection.attack {
            Attack::Swap => other.is_some(),
            attack => undone_by(attack).is_none() || self.copies.contains(&line),
        };
        if has_chance && self.chances_to_skip == 0 {
            self.injected = Some(Injected { address: line.address(), used: false });
            self.strike(line, other.unwrap_or(line), reach)?;
        }
        self.chances_to_skip = self.chances_to_skip.saturating_sub(has_chance.into());
        Ok(())
    }

    fn strike(
        &mut self,
        line: LineAddr,
        other: LineAddr,
        reach: &mut dyn Reach,
    ) -> Result<(), Stop> {
        let bit = self.random.random::<u32>() as usize;
        let (mut sealed, upper) = reach.dram().read(line);
        match self.injection.attack {
            Attack::Data => {
                sealed.ciphertext[bit / 8 % LINE_SIZE] ^= 1 << (bit % 8);
                put(reach, line, &sealed);
            }
            Attack::Mac => {
                sealed.mac ^= 1 << (bit % (8 * MAC_SIZE));
                put(reach, line, &sealed);
            }
            Attack::UpperVersion => {
                let flipped = UpperVersion::new(upper.get() ^ 1 << (bit as u32 % UPPER_BITS));
                reach.dram().set_upper_version(line, flipped);
            }
            Attack::Swap => {
                let (others, _) = reach.dram().read(other);
                put(reach, line, &others);
                put(reach, other, &sealed);
            }
            Attack::Replay => self.put_back(line, reach),
            Attack::ReplayReset | Attack::ReplayFree => {
                set_bits(u64::MAX).for_each(|index| self.put_back(line.pfn().line(index), reach));
            }
            Attack::ResetLive => reach.free(line.pfn())?,
            Attack::LinkFlip => reach.disturb_link(Fault::Flip(bit)),
            Attack::LinkRepeat => reach.disturb_link(Fault::Repeat),
        }
        Ok(())
    }

    /// The emulator computes on RAM, so a replay that verifies must be copied there to be read.
    fn put_back(&self, line: LineAddr, reach: &mut dyn Reach) {
        let Some((sealed, upper)) = self.copies.peek(&line) else { return };
        put(reach, line, sealed);
        reach.dram().set_upper_version(line, *upper);
        if let Some(old) = reach.plaintext(line) {
            reach.ram().write(line, old);
        }
    }
}
