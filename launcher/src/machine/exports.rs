//! How the host's files get into the guest: by virtiofs where that can be, and otherwise by 9p.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use toleo_wire::{HOST_TAG, ROOT_TAG, share_tag};

use super::qemu::Qemu;
use super::virtiofsd::{Log, Virtiofsd};
use crate::guest::{FileServer, Guest};
use crate::host::{Inherited, Owned};
use crate::installation::Images;

/// A directory that the guest can mount by its tag.
struct Export<'a> {
    tag: String,
    path: &'a Path,
    is_share: bool,
}

/// The servers of a guest's files. Dropping it ends them.
pub struct Exports {
    pub by: FileServer,
    _processes: Vec<Owned>,
    /// Each virtiofsd's directory, and what it says. For threads to take.
    pub logs: Vec<(PathBuf, Log)>,
}

fn list(guest: &Guest) -> Vec<Export<'_>> {
    let read_only = |tag: &str, path| Export { tag: tag.to_owned(), path, is_share: false };
    let root = read_only(ROOT_TAG, guest.root.as_deref().unwrap_or(Path::new("/")));
    let host = guest.root.is_some().then(|| read_only(HOST_TAG, Path::new("/")));
    let shares = guest.share.iter().enumerate();
    let shares = shares.map(|(index, path)| Export { tag: share_tag(index), path, is_share: true });
    [root].into_iter().chain(host).chain(shares).collect()
}

fn start_servers(images: &Images, exports: &[Export<'_>]) -> Result<Vec<Virtiofsd>> {
    ensure!(images.has_virtiofs(), "this kernel cannot boot from it: it needs CONFIG_VIRTIO_FS=y");
    exports.iter().map(|it| Virtiofsd::start(images, it.path, it.is_share)).collect()
}

impl Exports {
    pub fn add(
        guest: &Guest,
        images: &Images,
        qemu: &mut Qemu,
        fds: &mut Inherited,
    ) -> Result<Self> {
        let exports = list(guest);
        let servers = match guest.files {
            Some(FileServer::Virtiofs) => Some(
                start_servers(images, &exports)
                    .map_err(|why| anyhow!("--files virtiofs: {why:#}\nGive '--files 9p'"))?,
            ),
            None if guest.suits_virtiofs() => start_servers(images, &exports)
                .ok()
                .filter(|servers| servers.iter().all(|it| !it.may_run_short)),
            _ => None,
        };
        let Some(servers) = servers else {
            exports.iter().for_each(|it| qemu.export_by_9p(&it.tag, it.path, it.is_share));
            return Ok(Self { by: FileServer::NineP, _processes: Vec::new(), logs: Vec::new() });
        };
        let attach = |(export, server): (&Export<'_>, Virtiofsd)| {
            qemu.export_by_virtiofs(&export.tag, fds.pass(server.socket));
            (server.process, (export.path.to_owned(), server.log))
        };
        let (_processes, logs) = exports.iter().zip(servers).map(attach).unzip();
        Ok(Self { by: FileServer::Virtiofs, _processes, logs })
    }
}
