//! The options that more than one subcommand takes, or checks on another's behalf.

mod checker;
mod identity;
mod kernel;
mod machine;
mod model;
mod placement;
mod pool;
mod replay;
mod run;
mod shared_pool;
mod store;
pub mod values;

pub use self::checker::{Checked, Checker};
pub use self::identity::IdentityArgs;
pub use self::kernel::KernelArgs;
pub use self::model::PresetArg;
pub use self::placement::Placement;
pub use self::pool::PoolArgs;
pub use self::replay::ReplayArgs;
pub use self::run::RunArgs;
pub use self::shared_pool::SharedPoolArg;
pub use self::store::StoreArgs;
