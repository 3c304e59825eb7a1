//! The disks, and swap.

use std::ffi::CString;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use toleo_wire::{Machine, SWAP_SERIAL};

use crate::driver::wait_for;
use crate::{sys, tools};

/// The names of the virtio disks that have their file in `/dev`.
fn names() -> impl Iterator<Item = String> {
    let entries = fs::read_dir("/sys/block").into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    names.filter(|name| name.starts_with("vd") && Path::new("/dev").join(name).exists())
}

pub fn bring_up(machine: &Machine) -> Result<()> {
    let count = machine.disks + usize::from(machine.has_swap);
    if count == 0 {
        return Ok(());
    }
    tools::need_virtio("virtio_blk")?;
    wait_for("virtio_blk", "a disk", || (names().count() >= count).then_some(()))?;
    if machine.has_swap {
        let serial = |name: &String| fs::read_to_string(format!("/sys/block/{name}/serial"));
        let name = names().find(|name| serial(name).is_ok_and(|it| it == SWAP_SERIAL));
        let path = CString::new(format!("/dev/{}", name.context("the swap disk is missing")?))?;
        sys::swap_on(&path).context("cannot turn swap on: the kernel needs CONFIG_SWAP")?;
    }
    Ok(())
}
