//! Records every nonce that a thread encrypts under. Only the engine's own tests build this.

#[cfg(not(debug_assertions))]
compile_error!("the audit sees stealth versions, so it must never be in a release build");

use std::cell::RefCell;
use std::collections::HashSet;

use toleo_abi::STEALTH_BITS;

/// What an audit saw.
#[derive(Default)]
pub struct Audit {
    stealth_bits: u32,
    nonces: HashSet<[u8; 16]>,
    /// Encryptions.
    pub uses: u64,
    /// Those under a nonce that had been used before.
    pub repeats: u64,
}

thread_local! {
    static AUDIT: RefCell<Option<Audit>> = const { RefCell::new(None) };
}

/// Audits `work`, during which only the low `stealth_bits` of a stealth version count.
pub fn audit(stealth_bits: u32, work: impl FnOnce()) -> Audit {
    AUDIT.set(Some(Audit { stealth_bits, ..Audit::default() }));
    work();
    AUDIT.take().unwrap_or_default()
}

pub(crate) fn narrow(stealth: u32) -> u32 {
    stealth
        % (1 << AUDIT
            .with_borrow(|audit| audit.as_ref().map_or(STEALTH_BITS, |audit| audit.stealth_bits)))
}

pub(crate) fn record(tweak: [u8; 16]) {
    AUDIT.with_borrow_mut(|audit| {
        if let Some(audit) = audit {
            audit.uses += 1;
            audit.repeats += u64::from(!audit.nonces.insert(tweak));
        }
    });
}
