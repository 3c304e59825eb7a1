//! A function with no socket.

use std::sync::Arc;

use toleo_abi::Pfn;
use toleo_abi::mmr::Mmr;
use toleo_link::{Answer, Request};
use toleo_server::{Device, Function, Host, Region};
use toleo_trip::Config;

pub const MAILBOX: u64 = 0x1_0100;
pub const MMRS: u64 = 0x2_0000;

pub struct Rig {
    pub function: Function,
    pub host: Arc<Host>,
}

impl Rig {
    pub fn new() -> Self {
        let host =
            Device::new(Config { reset_log2: None, ..Config::default() }).unwrap().admit().unwrap();
        Self { function: Function::new(host.clone()).unwrap(), host }
    }

    pub fn read(&self, region: Region, offset: u64) -> u64 {
        let mut bytes = [0; 8];
        self.function.read(region, offset, &mut bytes).unwrap();
        u64::from_le_bytes(bytes)
    }

    pub fn write(&mut self, region: Region, offset: u64, value: u64) {
        self.function.write(region, offset, &value.to_le_bytes()).unwrap();
    }

    pub fn mmr(&self, register: Mmr) -> u64 {
        self.read(Region::Registers, MMRS + register as u64)
    }

    pub fn make_uneven(&self, pfn: u64) {
        self.host.execute(&[Request::Update(Pfn(pfn).line(0)); 2], &mut Answer::default()).unwrap();
    }

    /// The return code and the output.
    pub fn command(&mut self, opcode: u64, input: &[u8]) -> (u64, Vec<u8>) {
        self.function.write(Region::Registers, MAILBOX + 0x20, input).unwrap();
        self.write(Region::Registers, MAILBOX + 8, opcode | (input.len() as u64) << 16);
        self.function.write(Region::Registers, MAILBOX + 4, &[1]).unwrap();
        assert_eq!(self.read(Region::Registers, MAILBOX) >> 32, 0);
        let mut output = vec![0; (self.read(Region::Registers, MAILBOX + 8) >> 16) as usize];
        self.function.read(Region::Registers, MAILBOX + 0x20, &mut output).unwrap();
        (self.read(Region::Registers, MAILBOX + 0x10) >> 32, output)
    }
}
