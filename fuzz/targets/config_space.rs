//! Any access to config space.

#![no_main]

use libfuzzer_sys::fuzz_target;
use toleo_server::Region;

fuzz_target!(|accesses: Vec<(u16, Vec<u8>)>| toleo_fuzz::access(Region::Config, 0, accesses));
