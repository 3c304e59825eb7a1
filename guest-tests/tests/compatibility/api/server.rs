use std::fmt::Debug;
use std::io;
use std::os::unix::net::UnixListener;
use std::sync::Arc;

use toleo_server::*;

structs! {
    Device {}
    Function {}
    Host {}
}

enums! {
    AdmitError { Full { 0: usize }, Store { 0: toleo_trip::ConfigError }, Io { 0: io::Error } }
    AccessError { OutOfRange { region: Region, offset: u64, length: usize }, Io { 0: io::Error } }
    Region { Config, Registers, Shared }
}

traits! {
    AdmitError: std::error::Error, From<toleo_trip::ConfigError>, From<io::Error>;
    AccessError: std::error::Error, From<io::Error>;
    Region: Copy, Debug, Eq;
}

const_functions! {
    Region::size(this: Region) -> usize;
}

functions! {
    Device::new(config: toleo_trip::Config) -> Result<Arc<Device>, toleo_trip::ConfigError>;
    Device::admit(this: &Arc<Device>) -> Result<Arc<Host>, AdmitError>;
    Device::status(this: &Device) -> toleo_link::status::Status;
    Function::new(host: Arc<Host>) -> io::Result<Function>;
    Function::reset(this: &mut Function);
    Function::read(this: &Function, region: Region, offset: u64, data: &mut [u8]) -> Result<(),
        AccessError>;
    Function::write(this: &mut Function, region: Region, offset: u64, data: &[u8]) -> Result<(),
        AccessError>;
    Host::index(this: &Host) -> usize;
    Host::execute(this: &Host, requests: &[toleo_link::Request], answer: &mut toleo_link::Answer)
        -> Result<(), toleo_trip::Refusal>;
    serve(listener: &UnixListener, device: Arc<Device>, identity: toleo_link::Identity)
        -> io::Error;
}
