//! What the fuzz targets share.

use std::sync::{Arc, LazyLock};
use std::time::Instant;

use toleo_abi::Pfn;
use toleo_link::{Answer, Request};
use toleo_server::{Device, Function, Host, Region};
use toleo_spdm::{Error, Identity, Measurement, Responder, Transport};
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

/// One identity for all inputs.
pub static IDENTITY: LazyLock<Identity> = LazyLock::new(|| {
    Identity::generate().unwrap().measuring(vec![Measurement::of_version(1, "1")])
});

/// A responder, with a function that may change each of its objects.
pub struct Wire<F>(pub Responder, pub F);

impl<F: FnMut(&mut Vec<u8>)> Transport for Wire<F> {
    type Error = Error;

    fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>, Error> {
        let mut response = self.0.serve(object, Instant::now()).expect("SPDM is always answered");
        self.1(&mut response);
        Ok(response)
    }
}
