// SPDX-License-Identifier: GPL-2.0

//! The files in `/sys/class/misc/toleo`. `docs/sysfs-class-misc-toleo` describes each.

use kernel::{fmt, prelude::*, str::CString, sync::atomic::Relaxed};

use crate::{
    abi::mmr::{self, Mmr, Watermarks},
    node::Node,
    policy,
    pressure::User,
    sys::{attribute, misc::Misc},
};

type Attribute = attribute::Attribute<Misc<Node>>;

/// A read-only file that shows an MMR.
macro_rules! register {
    ($name:literal, $register:ident) => {
        Attribute::read_only($name, |node| text(read(node, Mmr::$register)?))
    };
}

/// A read-only file that shows how often something went wrong.
macro_rules! tally {
    ($name:literal, $field:ident) => {
        Attribute::read_only($name, |node| text(node.toleo.tally.$field.load(Relaxed)))
    };
}

pub(crate) static ATTRIBUTES: [Attribute; 36] = [
    Attribute::read_only(c"firmware_version", firmware_version),
    Attribute::read_only(c"engine", |node| text(u8::from(node.toleo.has_engine))),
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
        |node| text(node.toleo.control.lock().watermarks()?.low()),
        |node, value| {
            change_watermarks(node, |old| Watermarks::new(value.parse().ok()?, old.high()))
        },
    ),
    Attribute::read_write(
        c"watermark_high",
        |node| text(node.toleo.control.lock().watermarks()?.high()),
        |node, value| {
            change_watermarks(node, |old| Watermarks::new(old.low(), value.parse().ok()?))
        },
    ),
    Attribute::read_write(
        c"policy",
        |node| text(node.toleo.pressure.policy().name()),
        |node, name| node.toleo.pressure.set_policy(name),
    ),
    Attribute::read_only(c"available_policies", available_policies),
    Attribute::read_only(c"user_policy", user_policy),
    Attribute::read_only(c"takeovers", |node| {
        text(node.toleo.pressure.state.lock().takeovers)
    }),
    Attribute::read_write(
        c"free_hook",
        |node| text(u8::from(node.toleo.frees.free_hook_enabled.load(Relaxed))),
        set_free_hook,
    ),
    Attribute::read_only(c"hugetlb_hook", hugetlb_hook),
    Attribute::read_only(c"missed_frees", missed_frees),
    Attribute::read_only(c"state", |node| text(node.toleo.control.state_name())),
    register!(c"outages", Outages),
    tally!(c"pci_errors", pci_errors),
    tally!(c"event_records", event_records),
    tally!(c"events_dropped", events_dropped),
    tally!(c"late_reclaims", late_reclaims),
    Attribute::read_only(c"mailbox_errors", |node| {
        text(node.toleo.control.mailbox_errors())
    }),
];

fn text(value: impl fmt::Display) -> Result<CString> {
    CString::try_from_fmt(fmt!("{value}"))
}

fn read(node: &Node, register: Mmr) -> Result<u64> {
    node.toleo.control.lock().read(register)
}

/// # Errors
///
/// `EINVAL` if `change` gives `None`.
fn change_watermarks(node: &Node, change: impl FnOnce(Watermarks) -> Option<Watermarks>) -> Result {
    let mut device = node.toleo.control.lock();
    let marks = change(device.watermarks()?).ok_or(EINVAL)?;
    device.set_watermarks(marks)
}

fn firmware_version(node: &Node) -> Result<CString> {
    text(core::str::from_utf8(&node.toleo.identity.firmware)?.trim_end_matches('\0'))
}

fn reset_log2(node: &Node) -> Result<CString> {
    match read(node, Mmr::ResetLog2)? {
        mmr::RESET_NEVER => text("never"),
        log2 => text(log2),
    }
}

fn available_policies(_: &Node) -> Result<CString> {
    let mut names = KVec::new();
    for policy in policy::ALL {
        names.extend_from_slice(policy.name().as_bytes(), GFP_KERNEL)?;
        names.push(b' ', GFP_KERNEL)?;
    }
    text(core::str::from_utf8(&names)?.trim_end())
}

fn user_policy(node: &Node) -> Result<CString> {
    text(match node.toleo.pressure.state.lock().user {
        User::Absent => "none",
        User::Active => "active",
        User::Stalled => "stalled",
    })
}

fn set_free_hook(node: &Node, value: &str) -> Result {
    let enable = match value {
        "0" => false,
        "1" => true,
        _ => return Err(EINVAL),
    };
    let was_enabled = node.toleo.frees.free_hook_enabled.xchg(enable, Relaxed);
    if enable && !was_enabled {
        node.toleo.catch_up()?;
    }
    Ok(())
}

fn hugetlb_hook(node: &Node) -> Result<CString> {
    text(match &node.hugetlb_probe {
        Some(probe) if probe.is_armed() => "kprobe",
        Some(_) => "disarmed",
        None => "none",
    })
}

fn missed_frees(node: &Node) -> Result<CString> {
    let by_probe = node.hugetlb_probe.as_ref().map(|probe| probe.missed());
    text(node.toleo.frees.missed() + by_probe.unwrap_or(0))
}
