//! Which frames lie in the pool: those of NUMA nodes that have no CPUs, and those of CXL regions.
//!
//! A region counts by itself because a device-DAX mapping of it belongs to no node's memory.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toleo_abi::{PAGE_SIZE, Pfn};

/// The pool's frames, as they were when it was read.
pub struct Pool {
    /// In rising order, and apart.
    ranges: Vec<Range<u64>>,
}

impl Pool {
    /// Only root can read a region's address.
    pub fn read() -> io::Result<Self> {
        Self::read_under(Path::new("/"))
    }

    fn read_under(root: &Path) -> io::Result<Self> {
        let mut found = [regions(root)?, nodes_without_cpus(root)?].concat();
        found.retain(|range| !range.is_empty());
        found.sort_unstable_by_key(|range| range.start);
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for range in found {
            match ranges.last_mut() {
                Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
                _ => ranges.push(range),
            }
        }
        Ok(Self { ranges })
    }

    /// Whether a frame is in the pool. Any other is local.
    pub fn contains(&self, pfn: Pfn) -> bool {
        let index = self.ranges.partition_point(|range| range.end <= pfn.0);
        self.ranges.get(index).is_some_and(|range| range.contains(&pfn.0))
    }
}

/// The entries that are named `prefix` and a number. A kernel may lack the whole directory.
fn numbered(directory: &Path, prefix: &str) -> io::Result<BTreeMap<u64, PathBuf>> {
    let entries: Vec<_> = match fs::read_dir(directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        entries => entries?.collect::<io::Result<_>>()?,
    };
    let number =
        |entry: &fs::DirEntry| entry.file_name().to_str()?.strip_prefix(prefix)?.parse().ok();
    Ok(entries.iter().filter_map(|entry| Some((number(entry)?, entry.path()))).collect())
}

/// A file of bytes in hexadecimal, as whole frames.
fn frames_in(file: &Path) -> io::Result<u64> {
    let bytes = u64::from_str_radix(fs::read_to_string(file)?.trim().trim_start_matches("0x"), 16);
    Ok(bytes.map_err(io::Error::other)? / PAGE_SIZE as u64)
}

fn regions(root: &Path) -> io::Result<Vec<Range<u64>>> {
    let range = |region: &PathBuf| {
        let first = frames_in(&region.join("resource"))?;
        Ok(first..first + frames_in(&region.join("size"))?)
    };
    numbered(&root.join("sys/bus/cxl/devices"), "region")?.values().map(range).collect()
}

/// A zone's span may reach over another node's blocks, and a block may be shared by two nodes. So
/// where the kernel shows both, a frame must be in both.
fn nodes_without_cpus(root: &Path) -> io::Result<Vec<Range<u64>>> {
    let (system, mut ranges) = (root.join("sys/devices/system"), Vec::new());
    for (number, node) in numbered(&system.join("node"), "node")? {
        if !fs::read_to_string(node.join("cpulist"))?.trim().is_empty() {
            continue;
        }
        let spans = zone_spans(&fs::read_to_string(root.join("proc/zoneinfo"))?, number);
        let blocks = numbered(&node, "memory")?;
        if blocks.is_empty() {
            ranges.extend(spans);
            continue;
        }
        let size = frames_in(&system.join("memory/block_size_bytes"))?;
        for first in blocks.keys().map(|block| block * size) {
            ranges
                .extend(spans.iter().map(|span| span.start.max(first)..span.end.min(first + size)));
        }
    }
    Ok(ranges)
}

fn zone_spans(zoneinfo: &str, node: u64) -> Vec<Range<u64>> {
    let span = |zone: &str| {
        let field = |name| -> Option<u64> {
            zone.lines().find_map(|line| line.trim().strip_prefix(name)?.trim().parse().ok())
        };
        let first = field("start_pfn:")?;
        Some(first..first + field("spanned")?)
    };
    let ours = format!("{node},");
    zoneinfo.split("Node ").filter(|zone| zone.starts_with(&ours)).filter_map(span).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const ZONEINFO: &str = "Node 0, zone DMA32\n spanned 100\n start_pfn: 0\n\
        Node 1, zone DMA32\n spanned 0\n\
        Node 1, zone Normal\n spanned 44\n start_pfn: 20\n\
        Node 10, zone Normal\n spanned 8\n start_pfn: 200\n";

    fn pool(files: &[(&str, &str)]) -> Vec<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let pool = Pool::read_under(root.path()).unwrap();
        (0..300).filter(|&pfn| pool.contains(Pfn(pfn))).collect()
    }

    #[test]
    fn a_node_without_cpus_has_the_frames_that_are_in_its_zones_and_its_blocks() {
        let files = [
            ("proc/zoneinfo", ZONEINFO),
            ("sys/devices/system/node/node0/cpulist", "0-1\n"),
            ("sys/devices/system/node/node1/cpulist", "\n"),
            ("sys/devices/system/node/node10/cpulist", "2\n"),
            ("sys/devices/system/memory/block_size_bytes", "10000\n"),
            ("sys/devices/system/node/node1/memory_failure", ""),
            ("sys/devices/system/node/node1/memory1", ""),
            ("sys/devices/system/node/node1/memory3", ""),
        ];
        assert_eq!(pool(&files), Vec::from_iter((20..32).chain(48..64)));
        assert_eq!(pool(&files[..4]), Vec::from_iter(20..64));
        assert_eq!(pool(&[]), []);
    }

    #[test]
    fn a_region_counts_with_or_without_a_node_and_an_empty_one_does_not() {
        let files = [
            ("sys/bus/cxl/devices/region0/resource", "0x10000\n"),
            ("sys/bus/cxl/devices/region0/size", "0x40000\n"),
            ("sys/bus/cxl/devices/region1/resource", "0xffffffffffffffff\n"),
            ("sys/bus/cxl/devices/region1/size", "0x0\n"),
            ("sys/bus/cxl/devices/dax_region0/uevent", ""),
            ("proc/zoneinfo", ZONEINFO),
            ("sys/devices/system/node/node1/cpulist", "\n"),
        ];
        assert_eq!(pool(&files[..5]), Vec::from_iter(16..80));
        assert_eq!(pool(&files), Vec::from_iter(16..80));
    }
}
