// SPDX-License-Identifier: GPL-2.0

//! The files in `/sys/class/misc/toleo`. `docs/sysfs-class-misc-toleo` describes each.

use kernel::{fmt, prelude::*, str::CString, sync::atomic::Relaxed};

use crate::{
    abi::mmr::{self, Mmr, Watermarks},
    device::Toleo,
    policy,
    pressure::User,
    sys::attribute::Attribute,
};

/// A read-only file that shows an MMR.
macro_rules! register {
    ($name:literal, $register:ident) => {
        Attribute::read_only($name, |toleo| text(toleo.regs.read(Mmr::$register)?))
    };
}

pub(crate) static ATTRIBUTES: [Attribute<Toleo>; 27] = [
    Attribute::read_only(c"firmware_version", firmware_version),
    Attribute::read_only(c"engine", |toleo| text(u8::from(toleo.regs.has_engine))),
    Attribute::read_only(c"reset_log2", reset_log2),
    register!(c"capacity", Capacity),
    register!(c"protected_bytes", ProtectedBytes),
    register!(c"dynamic_size", DynamicSize),
    register!(c"dynamic_limit", DynamicLimit),
    register!(c"dynamic_used", DynamicUsed),
    register!(c"dynamic_peak", DynamicPeak),
    register!(c"pages_flat", FlatPages),
    register!(c"pages_uneven", UnevenPages),
    register!(c"pages_full", FullPages),
    register!(c"reads", Reads),
    register!(c"updates", Updates),
    register!(c"uv_updates", UvUpdates),
    register!(c"resets", Resets),
    register!(c"rekeys", Rekeys),
    register!(c"rejected", Rejected),
    register!(c"stealth_resets", StealthResets),
    register!(c"pressure_events", PressureEvents),
    Attribute::read_write(
        c"watermark_low",
        |toleo| text(toleo.watermarks()?.low()),
        |toleo, value| {
            toleo.change_watermarks(|old| Watermarks::new(value.parse().ok()?, old.high()))
        },
    ),
    Attribute::read_write(
        c"watermark_high",
        |toleo| text(toleo.watermarks()?.high()),
        |toleo, value| {
            toleo.change_watermarks(|old| Watermarks::new(old.low(), value.parse().ok()?))
        },
    ),
    Attribute::read_write(
        c"policy",
        |toleo| text(toleo.pressure.policy().name()),
        |toleo, name| toleo.pressure.set_policy(name),
    ),
    Attribute::read_only(c"available_policies", available_policies),
    Attribute::read_only(c"user_policy", user_policy),
    Attribute::read_only(c"takeovers", |toleo| {
        text(toleo.pressure.state.lock().takeovers)
    }),
    Attribute::read_write(
        c"free_hook",
        |toleo| text(u8::from(toleo.free_hook_enabled.load(Relaxed))),
        set_free_hook,
    ),
];

fn text(value: impl fmt::Display) -> Result<CString> {
    CString::try_from_fmt(fmt!("{value}"))
}

fn firmware_version(toleo: &Toleo) -> Result<CString> {
    text(core::str::from_utf8(&toleo.identity.firmware)?.trim_end_matches('\0'))
}

fn reset_log2(toleo: &Toleo) -> Result<CString> {
    match toleo.regs.read(Mmr::ResetLog2)? {
        mmr::RESET_NEVER => text("never"),
        log2 => text(log2),
    }
}

fn available_policies(_: &Toleo) -> Result<CString> {
    let mut names = KVec::new();
    for policy in policy::ALL {
        names.extend_from_slice(policy.name().as_bytes(), GFP_KERNEL)?;
        names.push(b' ', GFP_KERNEL)?;
    }
    text(core::str::from_utf8(&names)?.trim_end())
}

fn user_policy(toleo: &Toleo) -> Result<CString> {
    text(match toleo.pressure.state.lock().user {
        User::Absent => "none",
        User::Active => "active",
        User::Stalled => "stalled",
    })
}

fn set_free_hook(toleo: &Toleo, value: &str) -> Result {
    let enable = match value {
        "0" => false,
        "1" => true,
        _ => return Err(EINVAL),
    };
    let was_enabled = toleo.free_hook_enabled.xchg(enable, Relaxed);
    if enable && !was_enabled {
        toleo.catch_up()?;
    }
    Ok(())
}
