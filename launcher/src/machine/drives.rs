//! Gives QEMU a guest's disks, and knows them again in what QEMU says.

use std::path::PathBuf;
use std::rc::Rc;

use anyhow::Result;
use serde_json::{Value, json};
use toleo_wire::SWAP_SERIAL;

use super::monitor::DiskError;
use super::qemu::Qemu;
use crate::disk::{DiskFormat, Image, Layer};
use crate::host::Inherited;

#[derive(Default)]
pub struct Drives {
    /// Each with its name in QEMU.
    images: Vec<(String, Rc<Image>)>,
    /// The path by which QEMU opens each file, and the user's.
    paths: Vec<(String, PathBuf)>,
}

impl Drives {
    pub fn add(
        disks: &[Rc<Image>],
        swap: u64,
        qemu: &mut Qemu,
        fds: &mut Inherited,
    ) -> Result<Self> {
        let named = (0..).map(|index| format!("disk{index}")).zip(disks.iter().cloned());
        let (mut images, mut drives) = (Vec::from_iter(named), Self::default());
        if swap > 0 {
            images.push((SWAP_SERIAL.to_owned(), Image::swap(swap)?.into()));
        }
        for (id, image) in &images {
            let node = drives.node(&image.layers, fds)?;
            qemu.disk(id, node, image.layers[0].format != DiskFormat::Raw);
        }
        Ok(Self { images, ..drives })
    }

    /// Describes the first layer on top of the others.
    fn node(&mut self, layers: &[Layer], fds: &mut Inherited) -> Result<Value> {
        let Some((top, below)) = layers.split_first() else { return Ok(Value::Null) };
        let path = fds.path(top.file.try_clone()?);
        let driver = if top.is_device { "host_device" } else { "file" };
        let file = json!({"driver": driver, "filename": path, "read-only": top.read_only});
        self.paths.push((path, top.path.clone()));
        Ok(match top.format {
            DiskFormat::Raw => json!({"driver": "raw", "file": file, "read-only": top.read_only}),
            DiskFormat::Qcow2 => json!({
                "driver": "qcow2",
                "file": file,
                "backing": self.node(below, fds)?,
                "read-only": top.read_only,
                "lazy-refcounts": false,
            }),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.images.is_empty()
    }

    /// What to tell the user, unless `--qemu-arg` added the disk.
    pub fn explain(&self, error: &DiskError) -> Option<String> {
        let (_, image) = self.images.iter().find(|(id, _)| *id == error.node_name)?;
        Some(image.failure(&error.operation, &error.reason))
    }

    /// QEMU's messages, with the user's paths in place of ours.
    pub fn with_users_paths(&self, messages: &str) -> String {
        // The numbers rise, and a later one may start with an earlier one.
        let paths = self.paths.iter().rev();
        paths.fold(messages.to_owned(), |text, (ours, theirs)| {
            text.replace(ours, &theirs.to_string_lossy())
        })
    }
}
