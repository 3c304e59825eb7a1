//! The host's side.

mod connection;
mod session;
mod transport;

pub use connection::Connection;
pub use session::Session;
pub use transport::Transport;
