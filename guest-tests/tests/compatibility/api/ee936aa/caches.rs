use std::num::NonZeroUsize;

use toleo_caches::*;

constants! {
    MACS_PER_BLOCK: usize;
    TLB_ENTRIES: NonZeroUsize;
    OVERFLOW_BLOCKS: usize;
    MAC_CACHE_PER_CPU: usize;
    WAYS: usize;
}

structs! {
    Touched { hit: bool, written_back: Option<u64> }
    Tags {}
    MacCache {}
    VersionCache {}
}

functions! {
    Tags::new(blocks: usize) -> Tags;
    Tags::touch(this: &mut Tags, index: u64, tag: u64, write: bool) -> Touched;
    MacCache::new(bytes: usize) -> MacCache;
    MacCache::touch(this: &mut MacCache, line: toleo_abi::LineAddr, write: bool) -> Touched;
    VersionCache::new(tlb_entries: NonZeroUsize, overflow_blocks: usize) -> VersionCache;
    VersionCache::look_up(this: &mut VersionCache, line: toleo_abi::LineAddr,
        format: toleo_abi::Format) -> bool;
    VersionCache::reformat(this: &mut VersionCache, pfn: toleo_abi::Pfn, format: toleo_abi::Format);
    VersionCache::remove(this: &mut VersionCache, pfn: toleo_abi::Pfn);
}
