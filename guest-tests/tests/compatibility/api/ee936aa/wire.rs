use std::fmt::Debug;
use std::ops::Range;
use std::time::SystemTime;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_wire::*;

constants! {
    HOST_TAG: &str;
    SWAP_SERIAL: &str;
    EXEC_PORTS: usize;
    POOL_SERIAL: u64;
}

structs! {
    Job { pool: Option<Pool>, machine: Machine, inheritance: Inheritance, now: SystemTime }
    Machine { toolbox: Vec<u8>, modules: Vec<u8>, has_other_root: bool, has_network: bool,
        disks: usize, has_swap: bool, is_named: bool, trust: Vec<u8> }
    Inheritance { umask: u32, nice: i32, limits: Vec<(u64, u64)>, ignored_signals: Vec<i32>,
        blocked_signals: Vec<i32>, closed_streams: Vec<i32>, one_output: bool }
    Discarded { count: u64, first: Vec<Vec<u8>> }
    Full { volume: Volume, unit: Unit, capacity: u64 }
    Pool { addresses: Range<u64>, as_ram: bool }
}

enums! {
    Volume { Overlay, Shm }
    Unit { Bytes, Files }
    ToGuest { Hangup }
    ToHost { Full { 0: Full }, Left { discarded: Discarded, memory_log: Vec<String> } }
}

traits! {
    Machine: Debug, Default, Serialize, DeserializeOwned;
    Inheritance: Clone, Debug, Serialize, DeserializeOwned;
    Discarded: Debug, Default, Serialize, DeserializeOwned;
    Volume: Copy, Debug, Eq, Serialize, DeserializeOwned;
    Unit: Copy, Debug, Eq, Serialize, DeserializeOwned;
    Full: Copy, Debug, Serialize, DeserializeOwned;
    Pool: Debug, Serialize, DeserializeOwned;
}

functions! {
    exec_port(index: usize) -> String;
}
