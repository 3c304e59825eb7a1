//! The ACPI tables that tell the kernel the model's latencies and bandwidths (ACPI 6.5, section 5.2).
//!
//! QEMU's own SRAT cannot put a CXL window into a node, so its HMAT cannot describe the pool. The
//! pool's CDAT could, but the kernel then names no CPUs for that node, and hwloc needs them.

use std::os::unix::fs::FileExt;

use anyhow::Result;
use toleo_engine::{LOW_RAM_LIMIT, MemoryMap};
use toleo_link::fds::shared_memory;
use toleo_model::Parameters;

use crate::guest::Guest;
use crate::host::Inherited;

/// The proximity domains, which the kernel's nodes are numbered after. All CPUs are in the first.
const LOCAL: u32 = 0;
const POOL: u32 = 1;

/// The most that Linux can reckon with in 32 bits: it multiplies them by 1,000 and by 32.
const MAX_NANOSECONDS: f64 = 4e6;
const MAX_MB_PER_S: f64 = 1e8;

/// Joins integers, each in its own width and little-endian.
macro_rules! fields {
    ($($field:expr),* $(,)?) => { [$(&$field.to_le_bytes()[..]),*].concat() };
}

/// What a CPU finds when a node's memory is otherwise idle.
#[derive(Clone, Copy)]
struct Speed {
    nanoseconds: f64,
    mb_per_s: f64,
}

/// Local RAM's, and the pool's.
fn speeds(Parameters { processor, ddr, cxl_memory, .. }: &Parameters) -> [Speed; 2] {
    let local = processor.llc_cycles / processor.ghz + ddr.controller_ns + ddr.latency_ns;
    let behind_link = cxl_memory.channels * ddr.gb_per_s;
    [
        (local, ddr.channels * ddr.gb_per_s),
        (local + cxl_memory.latency_ns, cxl_memory.gb_per_s.min(behind_link)),
    ]
    .map(|(nanoseconds, gb_per_s)| Speed {
        // To the kernel, zero is an unknown figure.
        nanoseconds: nanoseconds.clamp(1.0, MAX_NANOSECONDS),
        mb_per_s: (1000.0 * gb_per_s).clamp(1.0, MAX_MB_PER_S),
    })
}

/// The values of QEMU's `-acpitable`, which adds each table's header.
pub fn tables(guest: &Guest, fds: &mut Inherited) -> Result<Vec<String>> {
    let speeds = speeds(&guest.model().unwrap_or_default());
    let nodes = if guest.pool > 0 { &speeds[..] } else { &speeds[..1] };
    let tables = [
        ("SRAT", 3, srat(guest.cpus, guest.map())),
        ("HMAT", 2, hmat(nodes)),
        ("SLIT", 1, slit(nodes)),
    ];
    let option = |(signature, revision, body): (&str, u8, Vec<u8>)| {
        let file = shared_memory(signature, body.len() as u64)?;
        file.write_all_at(&body, 0)?;
        Ok(format!("sig={signature},rev={revision},data={}", fds.path(file)))
    };
    tables.into_iter().map(option).collect()
}

/// When the kernel reads of memory above 4 GiB, it keeps 64 MiB of local RAM for devices that cannot
/// reach so far. Ours all can, so a pool alone shall not cost that.
pub fn kernel_options(guest: &Guest) -> &'static str {
    let is_chosen = guest.append.iter().any(|word| word.contains("swiotlb="));
    let is_pool_alone = guest.pool > 0 && guest.memory <= LOW_RAM_LIMIT;
    if is_pool_alone && !is_chosen { " swiotlb=noforce" } else { "" }
}

/// The System Resource Affinity Table: the domain of each CPU and of each range of memory.
fn srat(cpus: u8, map: MemoryMap) -> Vec<u8> {
    const ENABLED: u32 = 1;
    const HOT_PLUGGABLE: u32 = 2;
    const HIGH_RAM_START: u64 = 4 << 30;
    let mut table = fields![1u32, 0u64];
    for apic_id in 0..cpus {
        table.extend(fields![0u8, 16u8, LOCAL as u8, apic_id, ENABLED, 0u64]);
    }
    let low = map.size().min(LOW_RAM_LIMIT);
    let ranges = [
        (LOCAL, 0..low, ENABLED),
        (LOCAL, HIGH_RAM_START..HIGH_RAM_START + map.size() - low, ENABLED),
        (POOL, map.pool().unwrap_or_default(), ENABLED | HOT_PLUGGABLE),
    ];
    for (domain, range, flags) in ranges.into_iter().filter(|it| !it.1.is_empty()) {
        let length = range.end - range.start;
        table.extend(fields![1u8, 40u8, domain, 0u16, range.start, length, 0u32, flags, 0u64]);
    }
    table
}

/// The Heterogeneous Memory Attribute Table. Each figure has a matrix, and so a unit, of its own.
fn hmat(nodes: &[Speed]) -> Vec<u8> {
    const HAS_INITIATOR: u16 = 1;
    const ACCESS_LATENCY: u8 = 0;
    const ACCESS_BANDWIDTH: u8 = 3;
    const PICOSECONDS: u64 = 1000;
    let mut table = fields![0u32];
    for (domain, speed) in (LOCAL..).zip(nodes) {
        table.extend(fields![0u16, 0u16, 40u32, HAS_INITIATOR, 0u16, LOCAL, domain, 0u32, 0u128]);
        for (kind, figure, scale) in [
            (ACCESS_LATENCY, speed.nanoseconds, PICOSECONDS),
            (ACCESS_BANDWIDTH, speed.mb_per_s, 1),
        ] {
            let (entry, unit) = in_16_bits(figure);
            table.extend(fields![1u16, 0u16, 42u32, 0u8, kind, 0u16, 1u32, 1u32, 0u32]);
            table.extend(fields![unit * scale, LOCAL, domain, entry]);
        }
    }
    table
}

/// An entry, and the power of ten that it counts. All ones would mean that there is no way.
#[expect(clippy::cast_sign_loss, reason = "no figure is below one")]
fn in_16_bits(figure: f64) -> (u16, u64) {
    let mut unit = 1;
    while (figure / unit as f64).round() >= f64::from(u16::MAX) {
        unit *= 10;
    }
    ((figure / unit as f64).round() as u16, unit)
}

/// The System Locality Information Table: latencies again, where a node's own is 10. Linux drops the
/// table unless any other is greater.
#[expect(clippy::cast_sign_loss, reason = "it is clamped")]
fn slit(nodes: &[Speed]) -> Vec<u8> {
    let mut table = fields![nodes.len() as u64];
    match nodes {
        [local, pool] => {
            let far =
                (10.0 * pool.nanoseconds / local.nanoseconds).round().clamp(11.0, 254.0) as u8;
            table.extend([10, far, far, 10]);
        }
        _ => table.push(10),
    }
    table
}
