//! The device loses a page's entry.

use toleo_abi::Pfn;
use toleo_abi::doorbell::{REKEY, RESET, UV_UPDATE};
use toleo_engine::{Cause, Stop};
use toleo_link::faults::DeviceFault;
use toleo_server::Function;

use crate::rig::{Rig, config};

const LOST: Pfn = Pfn(5);
const NEIGHBOUR: Pfn = Pfn(6);

/// The engine has not heard of the loss yet.
fn damaged() -> Rig {
    let (rig, host) = Rig::with_host(config(None));
    for pfn in [NEIGHBOUR, LOST, LOST] {
        rig.write_back(pfn.line(0), 1);
    }
    let said = Function::new(host).unwrap().raise(DeviceFault::VersionError(None));
    assert_eq!(said.unwrap(), "the versions of frame 0x5 are lost");
    rig
}

#[track_caller]
fn expect_stop<T: std::fmt::Debug>(result: Result<T, Stop>) {
    let stop = result.unwrap_err();
    assert!(matches!(stop, Stop::Violation { cause: Cause::VersionsLost, .. }), "{stop}");
}

#[test]
fn a_page_whose_versions_are_lost_is_never_read_as_good() {
    let rig = damaged();
    rig.engine.attend().unwrap();
    assert_eq!(rig.load(NEIGHBOUR.line(0)), Ok(1));
    expect_stop(rig.load(LOST.line(0)));

    let rig = damaged();
    rig.ring(REKEY, LOST, 0).unwrap();
    expect_stop(rig.load(LOST.line(0)));
}

#[test]
fn a_write_back_that_gets_no_version_is_not_dropped_silently() {
    let rig = damaged();
    rig.engine.attend().unwrap();
    expect_stop(rig.store(LOST.line(1), 2).and_then(|()| rig.engine.flush()));
}

#[test]
fn a_free_mends_the_page_even_before_the_engine_has_heard() {
    for has_heard in [true, false] {
        let rig = damaged();
        if has_heard {
            rig.engine.attend().unwrap();
        }
        rig.ring_only(UV_UPDATE | RESET, LOST, 0).unwrap();
        rig.write_back(LOST.line(0), 2);
        rig.engine.attend().unwrap();
        assert_eq!(rig.load(LOST.line(0)), Ok(2));
        assert_eq!(rig.expect_intact(), 2);
    }
}
