use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use toleo_server::*;

functions! {
    Function::with_identity(host: Arc<Host>, identity: toleo_spdm::Identity)
        -> io::Result<Function>;
    measured(identity: &toleo_spdm::Identity, device: &Device) -> io::Result<toleo_spdm::Identity>;
    serve_spdm(listener: &TcpListener, identity: toleo_spdm::Identity) -> io::Error;
}
