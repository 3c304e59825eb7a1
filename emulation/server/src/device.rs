//! What all hosts share.

use std::fs::File;
use std::io;
use std::sync::{Arc, Mutex};

use toleo_abi::pool::{BLOCK_SIZE, MAX_BLOCKS};
use toleo_link::status::{HostStatus, Status};
use toleo_trip::{Config, ConfigError, HostId, Store};

use crate::Host;
use crate::image::Image;
use crate::lock::lock;

/// Why a host is not served.
#[derive(Debug, thiserror::Error)]
pub enum AdmitError {
    /// Every range is taken.
    #[error("it already serves {0} hosts; stop one, or start another device")]
    Full(usize),
    /// The host's part of the flat array cannot be mapped.
    #[error(transparent)]
    Store(#[from] ConfigError),
    /// The device is out of descriptors.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A Toleo.
pub struct Device {
    store: Arc<Mutex<Store>>,
    image: Option<Arc<Image>>,
}

impl Device {
    /// A device with no hosts yet.
    pub fn new(config: Config) -> Result<Arc<Self>, ConfigError> {
        Self::with_shared_pool(config, 0)
    }

    /// The same, with a pool of this many bytes for all its hosts. It has only whole blocks of
    /// 128 MiB, and at most 120 GiB.
    pub fn with_shared_pool(config: Config, bytes: u64) -> Result<Arc<Self>, ConfigError> {
        let (mut store, blocks) =
            (Store::new(config)?, MAX_BLOCKS.min((bytes / BLOCK_SIZE) as usize));
        store.add_shared_pool(blocks)?;
        let image = (blocks > 0).then(|| Image::new(blocks)).transpose()?.map(Arc::new);
        Ok(Arc::new(Self { store: Arc::new(Mutex::new(store)), image }))
    }

    /// The shared pool's untrusted DRAM.
    #[doc(hidden)]
    pub fn image(&self) -> Option<&File> {
        self.image.as_ref().map(|image| &image.file)
    }

    /// Gives a new host a range of its own. Dropping the host gives its space back.
    pub fn admit(self: &Arc<Self>) -> Result<Arc<Host>, AdmitError> {
        let attention =
            rustix::event::eventfd(0, Host::ATTENTION_FLAGS).map_err(io::Error::from)?;
        let mut store = lock(&self.store);
        let id = store.attach()?.ok_or(AdmitError::Full(store.config().hosts))?;
        Ok(Arc::new(Host::new(self.store.clone(), self.image.clone(), id, attention)))
    }

    pub(crate) fn config(&self) -> Config {
        *lock(&self.store).config()
    }

    /// What every host is doing.
    pub fn status(&self) -> Status {
        let store = lock(&self.store);
        let host = |id: HostId| HostStatus {
            index: id.index(),
            limit: store.limit(id),
            counters: *store.counters(id),
            pool: store.pool_counters(id).copied(),
        };
        Status {
            dynamic_size: store.config().dynamic_size,
            share: store.share(),
            hosts: store.hosts().map(host).collect(),
            blocks: store.owners().iter().map(|it| it.map(|id| id.index() as u8)).collect(),
        }
    }
}
