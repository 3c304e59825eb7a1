// SPDX-License-Identifier: GPL-2.0

//! The files in `/sys/kernel/debug/toleo`. They are for people, and may change in any release.

use kernel::{debugfs::Scope, fmt, prelude::*, sync::Arc};

use crate::{
    abi::{doorbell::LIST_CAPACITY, Pfn, UpgradedPage},
    device::Toleo,
    sys::cgroup,
};

/// The files go when this is dropped.
pub(crate) type Files = Pin<KBox<Scope<Arc<Toleo>>>>;

pub(crate) fn register(toleo: Arc<Toleo>) -> Result<Files> {
    let files = Scope::dir(toleo, c"toleo", |toleo, directory| {
        directory.read_callback_file(c"pages", toleo, &pages);
        directory.read_callback_file(c"reclaim_latency", toleo, &reclaim_latency);
    });
    KBox::pin_init(files, GFP_KERNEL)
}

fn reclaim_latency(toleo: &Arc<Toleo>, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    toleo.pressure.latency.show(out)
}

/// A read cannot fail, so an error becomes the last line.
fn pages(toleo: &Arc<Toleo>, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    writeln!(out, "pfn format upgrade_age update_age cgroup")?;
    list(toleo, out).or_else(|error| writeln!(out, "the list breaks off: {error:?}"))
}

fn list(toleo: &Toleo, out: &mut fmt::Formatter<'_>) -> Result {
    let (mut pages, mut first) = (KVVec::with_capacity(LIST_CAPACITY, GFP_KERNEL)?, Pfn(0));
    loop {
        toleo.control.lock().list_upgraded(first, &mut pages)?;
        for &UpgradedPage {
            pfn,
            format,
            upgrade_age,
            update_age,
        } in &pages
        {
            let (format, cgroup) = (format.name(), cgroup::owner(pfn));
            writeln!(
                out,
                "{:#x} {format} {upgrade_age} {update_age} {cgroup}",
                pfn.0
            )?;
            first = Pfn(pfn.0 + 1);
        }
        if pages.len() < pages.capacity() {
            return Ok(());
        }
    }
}
