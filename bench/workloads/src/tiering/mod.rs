//! Key-value stores under a skewed load, which measure their own throughput.

mod load;
mod redis;
mod served;
mod store;
mod table;

pub use redis::RedisStore;
pub use served::Served;
pub use table::Table;
