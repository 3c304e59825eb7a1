//! What the fuzz targets share.

use std::sync::Arc;

use toleo_abi::Pfn;
use toleo_link::{Answer, Request};
use toleo_server::{Device, Function, Host, Region};
use toleo_trip::{Config, MIN_DYNAMIC_SIZE};

/// A host with a few uneven pages, on the smallest device.
pub fn host() -> Arc<Host> {
    let config =
        Config { dynamic_size: MIN_DYNAMIC_SIZE, reset_log2: Some(9), seed: Some(0), hosts: 1 };
    let host = Device::new(config).unwrap().admit().unwrap();
    let updates = [0, 0, 1, 1, 9, 9].map(|pfn| Request::Update(Pfn(pfn).line(0)));
    host.execute(&updates, &mut Answer::default()).unwrap();
    host
}

/// Writes and reads back at each offset from `base`. Only an access outside the region may fail.
pub fn access(region: Region, base: u64, accesses: Vec<(u16, Vec<u8>)>) {
    let mut function = Function::new(host()).unwrap();
    for (offset, mut data) in accesses {
        let offset = base + u64::from(offset);
        let fits = offset as usize + data.len() <= region.size();
        assert_eq!(function.write(region, offset, &data).is_ok(), fits);
        assert_eq!(function.read(region, offset, &mut data).is_ok(), fits);
    }
}
