//! What all hosts share.

use std::io;
use std::sync::{Arc, Mutex};

use toleo_link::status::{HostStatus, Status};
use toleo_trip::{Config, ConfigError, HostId, Store};

use crate::Host;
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
}

impl Device {
    /// A device with no hosts yet.
    pub fn new(config: Config) -> Result<Arc<Self>, ConfigError> {
        Ok(Arc::new(Self { store: Arc::new(Mutex::new(Store::new(config)?)) }))
    }

    /// Gives a new host a range of its own. Dropping the host gives its space back.
    pub fn admit(self: &Arc<Self>) -> Result<Arc<Host>, AdmitError> {
        let attention =
            rustix::event::eventfd(0, Host::ATTENTION_FLAGS).map_err(io::Error::from)?;
        let mut store = lock(&self.store);
        let id = store.attach()?.ok_or(AdmitError::Full(store.config().hosts))?;
        Ok(Arc::new(Host::new(self.store.clone(), id, attention)))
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
        }
    }
}
