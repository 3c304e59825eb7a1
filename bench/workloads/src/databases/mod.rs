//! Real in-memory databases, run as children under a generated load.

mod key_value;
mod memcached;
mod protocol;
mod redis;
mod sqlite;
mod tpcc;

pub use key_value::{KeyValue, exchange};
pub use memcached::Memcached;
pub use protocol::Protocol;
pub use redis::Redis;
pub use sqlite::Sqlite;
