//! Raises a fault where it belongs: in the Toleo's process, or in QEMU's own CXL device.

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Value, json};
use toleo_abi::{LINE_SIZE, PAGE_SIZE};
use toleo_link::faults::{DeviceFault, Request, Severity};
use toleo_wire::fault::{AerStatus, Fault, Kind, LOGS};

use super::attach::Attached;
use super::monitor::Monitor;
use super::qemu::POOL_DEVICE;
use crate::host::socket;

/// The numbers of the logs that a fault is for.
fn logs(fault: &Fault) -> impl Iterator<Item = usize> {
    (0..LOGS.len()).filter(|&index| fault.log.as_deref().is_none_or(|log| log == LOGS[index]))
}

/// What the Toleo has to do. `None` for a fault of the pool.
pub fn for_toleo(fault: &Fault) -> Option<DeviceFault> {
    Some(match fault.kind {
        Kind::AerCorrectable => DeviceFault::Error(Severity::Correctable),
        Kind::AerNonFatal => DeviceFault::Error(Severity::NonFatal),
        Kind::AerFatal => DeviceFault::Error(Severity::Fatal),
        Kind::Event => DeviceFault::Events {
            logs: logs(fault).map(|index| 1 << index).sum(),
            count: fault.count.unwrap_or(1),
        },
        Kind::Health => DeviceFault::Health,
        Kind::MailboxTimeout => DeviceFault::MailboxTimeout,
        Kind::MailboxError => DeviceFault::MailboxError,
        Kind::LostInterrupt => DeviceFault::LostInterrupt,
        Kind::Gone => DeviceFault::Gone,
        Kind::Back => DeviceFault::Back,
        Kind::VersionError => DeviceFault::VersionError(fault.frame),
        _ => return None,
    })
}

/// What the guest's kernel must be told afterwards. Each bit is unmasked after a reset, and has
/// the severity that is wanted.
pub fn aer_status(fault: &Fault) -> Option<AerStatus> {
    const RECEIVER_ERROR: u32 = 1;
    const POISONED_TLP: u32 = 1 << 12;
    const RECEIVER_OVERFLOW: u32 = 1 << 17;
    let (correctable, uncorrectable) = match fault.kind {
        Kind::AerCorrectable => (RECEIVER_ERROR, 0),
        Kind::AerNonFatal => (0, POISONED_TLP),
        Kind::AerFatal => (0, RECEIVER_OVERFLOW),
        _ => return None,
    };
    Some(AerStatus { correctable, uncorrectable })
}

/// `qemu` is the id of its process.
pub fn in_toleo(device: Option<&Attached>, qemu: u32, fault: DeviceFault) -> Result<String> {
    let device = device.context("this guest has no Toleo: boot with '--mode toleo' or --driver")?;
    let socket = socket::connect(&device.socket).context("cannot reach the device")?;
    let verdict = Request { child: qemu, fault }.ask(&socket);
    verdict
        .context("the device takes no fault: start it with the same toleo as the guest")?
        .map_err(|why| anyhow!(why))
}

/// The address of BAR 0 of the pool's device, anywhere in the answer to `query-pci`.
fn component_registers(buses: &Value) -> Option<u64> {
    match buses {
        Value::Array(items) => items.iter().find_map(component_registers),
        device if device["qdev_id"] == POOL_DEVICE => device["regions"][0]["address"].as_u64(),
        Value::Object(fields) => fields.values().find_map(component_registers),
        _ => None,
    }
}

/// QEMU would drop a masked error without a word.
fn is_masked(monitor: &mut Monitor, uncorrectable: bool) -> Result<bool> {
    let (mask, memory_ecc) = if uncorrectable { (0x1084, 1 << 7) } else { (0x1090, 1 << 1) };
    let registers = component_registers(&monitor.execute("query-pci", json!({}))?);
    let registers = registers.context("the guest has switched the pool's device off")?;
    Ok(monitor.number(&format!("xp/1wx {:#x}", registers + mask))? & memory_ecc != 0)
}

/// `pool` is its physical addresses.
pub fn in_pool(
    monitor: &mut Monitor,
    pool: Option<std::ops::Range<u64>>,
    fault: &Fault,
) -> Result<String> {
    let pool = pool.context("this guest has no pool: boot with --pool")?;
    if fault.kind == Kind::PoolAer {
        ensure!(
            !is_masked(monitor, fault.uncorrectable)?,
            "the pool's device masks this error: clear its RAS masks in the guest, or boot again"
        );
    }
    let mut inject = |command: &str, mut arguments: Value| {
        arguments["path"] = POOL_DEVICE.into();
        monitor.execute(command, arguments).with_context(|| format!("QEMU refused {command}"))
    };
    match fault.kind {
        Kind::PoolPoison => {
            let frames = pool.start / PAGE_SIZE as u64..pool.end / PAGE_SIZE as u64;
            let frame = fault.frame.unwrap_or(frames.start);
            ensure!(
                frames.contains(&frame),
                "frame {frame:#x} is not in the pool: give {:#x} to {:#x}",
                frames.start,
                frames.end - 1
            );
            let start = (frame - frames.start) * PAGE_SIZE as u64;
            inject("cxl-inject-poison", json!({"start": start, "length": LINE_SIZE}))?;
            Ok(format!(
                "the first line of frame {frame:#x} is on the poison list; QEMU still lets it be read"
            ))
        }
        Kind::PoolEvent => {
            const QEMUS_NAMES: [&str; 4] = ["informational", "warning", "failure", "fatal"];
            let count = fault.count.unwrap_or(1);
            for log in logs(fault).flat_map(|log| std::iter::repeat_n(log, count.into())) {
                // A corrected ECC error at the first volatile address, found by the device's scrub.
                let record = json!({
                    "log": QEMUS_NAMES[log], "flags": log, "dpa": 1,
                    "descriptor": 0, "type": 0, "transaction-type": 5, "sub-type": 0,
                });
                inject("cxl-inject-general-media-event", record)?;
            }
            let names = Vec::from_iter(logs(fault).map(|log| LOGS[log])).join(", ");
            Ok(format!("new records: {count} for each of the pool's logs {names}"))
        }
        Kind::PoolAer if fault.uncorrectable => {
            let errors = [json!({"type": "mem-data-ecc", "header": vec![0; 16]})];
            inject("cxl-inject-uncorrectable-errors", json!({"errors": errors}))?;
            Ok("the pool's device has reported an uncorrectable ECC error".into())
        }
        Kind::PoolAer => {
            inject("cxl-inject-correctable-error", json!({"type": "mem-data-ecc"}))?;
            Ok("the pool's device has reported a corrected ECC error".into())
        }
        other => bail!("{} is no fault of the pool", other.name()),
    }
}
