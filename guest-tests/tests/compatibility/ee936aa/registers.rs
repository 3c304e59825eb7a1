//! The capabilities and the doorbell's action that the release added.

use toleo_abi::cxl::doe;
use toleo_abi::doorbell::{self, Downgrade};
use toleo_server::{Device, Function, Region};
use toleo_trip::Config;

#[test]
fn config_space_keeps_the_capabilities_at_their_offsets() {
    let host = Device::new(Config::default()).unwrap().admit().unwrap();
    let function = Function::new(host).unwrap();
    for (offset, mask, value) in [
        (0x090, 0x00ff, 0x01),
        (0x194, 0xffff, 0x1e98),
        (0x198, 0xffff, 5),
        (0x1a4, 0xffff, 0x1e98),
        (0x1a8, 0xffff, 7),
        (0x1c0, 0xffff, 0x01),
        (0x210, 0xffff, 0x2e),
    ] {
        let mut bytes = [0; 2];
        function.read(Region::Config, offset, &mut bytes).unwrap();
        assert_eq!(u16::from_le_bytes(bytes) & mask, value, "{offset:#x}");
    }
    assert_eq!([doe::CONTROL, doe::STATUS, doe::WRITE, doe::READ], [0x08, 0x0c, 0x10, 0x14]);
}

#[test]
fn the_doorbell_keeps_its_bit_for_release() {
    assert_eq!(doorbell::RELEASE, 8);
    assert_eq!(Downgrade::from_raw(0x1008).map(|it| it.actions), Some(8));
}
