//! Turns fills, write-backs and downgrades into all the accesses that any scheme makes of them.

use toleo_abi::{Format, LineAddr, PAGE_SIZE, Pfn};
use toleo_caches::{MACS_PER_BLOCK, OVERFLOW_BLOCKS, VersionCache};
use toleo_journal::Demand;
use toleo_stats::{Counts, Tiers};

use super::front_end::{FrontEnd, Usage};
use super::streams::Streams;
use super::tree::Tree;
use super::versions::{Caches, Shape};
use crate::access::{Fill, Kind};
use crate::parameters::Parameters;
use crate::pool::PoolStart;
use crate::schemes::Scheme;

/// The caches of metadata, and each CPU's prefetcher. Its methods give each access to `emit`, with
/// its line.
pub struct Classifier {
    /// Its version caches are those that send READs. The modelled ones are the same, unless the
    /// emulated engine cannot have them.
    pub front_end: FrontEnd,
    /// What has been counted. The owner may set it back.
    pub counts: Tiers<Counts>,
    shape: Shape,
    /// Version caches of other shapes. In a set of caches, they follow the front end's.
    others: Caches,
    /// The modelled caches' place in such a set.
    modelled: usize,
    has_macs: bool,
    tree: Option<Tree>,
    /// Empty if there is no prefetcher.
    streams: Vec<Streams>,
}

impl Classifier {
    /// Cold caches for so many CPUs. It leaves out what none of the schemes has.
    pub fn new(parameters: &Parameters, cpus: usize, schemes: &[&dyn Scheme]) -> Self {
        let (mut emulated, mut others) = (parameters.engine, Caches::default());
        (emulated.tlb_entry_bytes, emulated.tlb_ways) = (PAGE_SIZE as u64, 0);
        if emulated.overflow_blocks == 0 {
            emulated.overflow_blocks = OVERFLOW_BLOCKS;
        }
        let (shape, wanted) = (Shape::of(&emulated), Shape::of(&parameters.engine));
        let versions = VersionCache::new(emulated.tlb_entries, emulated.overflow_blocks);
        let prefetchers = if parameters.processor.prefetch_lines > 0 { cpus } else { 0 };
        Self {
            front_end: FrontEnd::new(
                versions,
                cpus * emulated.mac_cache_bytes_per_cpu,
                PoolStart::NONE,
            ),
            counts: Tiers::default(),
            shape,
            modelled: if wanted == shape { 0 } else { 1 + others.add(wanted) },
            others,
            has_macs: schemes.iter().any(|it| it.has_macs()),
            tree: schemes
                .iter()
                .any(|it| it.has_tree())
                .then(|| Tree::new(&parameters.merkle, cpus)),
            streams: vec![Streams::default(); prefetchers],
        }
    }

    /// Where the pool starts.
    pub const fn pool(&self) -> PoolStart {
        self.front_end.pool
    }

    /// Says so, before the first access.
    pub fn set_pool(&mut self, pool: PoolStart) {
        self.front_end.pool = pool;
    }

    /// Follows the version caches of one more machine, of at most 32 shapes in all.
    pub fn add_caches(&mut self, machine: &Parameters) {
        let shape = Shape::of(&machine.engine);
        if shape != self.shape {
            self.others.add(shape);
        }
    }

    /// The place of that machine's caches in [`Fill::misses_versions`].
    pub fn place(&self, machine: &Parameters) -> usize {
        self.others.place(Shape::of(&machine.engine)).map_or(0, |other| 1 + other)
    }

    /// The place of the caches that it was made with.
    pub const fn modelled(&self) -> usize {
        self.modelled
    }

    /// The fill of `line`, which its source calls `written`. Returns the caches that lack its version.
    #[inline]
    pub fn fill(
        &mut self,
        cpu: usize,
        [line, written]: [LineAddr; 2],
        format: Format,
        demand: Demand,
        emit: &mut impl FnMut(u64, Kind),
    ) -> u32 {
        let is_streamed = self.streams.get_mut(cpu).is_some_and(|it| it.follow(written.0));
        let mut fill =
            Fill { misses_mac: false, misses_versions: 0, format, nodes: 0, is_streamed, demand };
        if !self.has_macs {
            emit(written.0, Kind::Fill(fill));
            return 0;
        }
        fill.misses_versions = u32::from(!self.front_end.has_version(line, format))
            | self.others.look_up(line, format) << 1;
        let counts = &mut self.counts[self.front_end.pool.tier(line)];
        *counts.version_misses.of(format) += u64::from(fill.misses_versions >> self.modelled & 1);
        counts.fills += 1;
        self.access(line, written, Some(fill), emit);
        fill.misses_versions
    }

    /// The same for a write-back.
    #[inline]
    pub fn write_back(&mut self, [line, written]: [LineAddr; 2], emit: &mut impl FnMut(u64, Kind)) {
        if !self.has_macs {
            return emit(written.0, Kind::WriteBack);
        }
        self.counts[self.front_end.pool.tier(line)].write_backs += 1;
        self.access(line, written, None, emit);
    }

    #[inline]
    fn access(
        &mut self,
        line: LineAddr,
        written: LineAddr,
        fill: Option<Fill>,
        emit: &mut impl FnMut(u64, Kind),
    ) {
        let (is_write, pool) = (fill.is_none(), self.front_end.pool);
        let (mac, counts) =
            (self.front_end.touch_mac(line, is_write), &mut self.counts[pool.tier(line)]);
        counts.mac_misses += u64::from(!mac.hit);
        counts.mac_fill_misses += u64::from(!mac.hit && !is_write);
        let nodes =
            self.tree.as_mut().map_or(0, |it| it.access(line, is_write, pool, &mut self.counts));

        let fill = fill.map(|fill| Kind::Fill(Fill { misses_mac: !mac.hit, nodes, ..fill }));
        emit(written.0, fill.unwrap_or(Kind::WriteBack));
        if is_write && !mac.hit {
            emit(written.0, Kind::Mac { is_write: false });
        }
        if let Some(line) = mac.written_back.map(|block| LineAddr(block * MACS_PER_BLOCK as u64)) {
            self.counts[pool.tier(line)].mac_write_backs += 1;
            emit(line.0, Kind::Mac { is_write: true });
        }
        self.tree.iter().flat_map(|it| &it.moved).for_each(|&(line, kind)| emit(line, kind));
    }

    /// A write-back has changed a page's format.
    pub fn reformat(&mut self, pfn: Pfn, format: Format) {
        self.front_end.reformat(pfn, format);
        self.others.change(|cache| cache.reformat(pfn, format));
    }

    /// The OS has freed a page.
    pub fn reset(&mut self, pfn: Pfn, usage: &mut Usage, emit: &mut impl FnMut(u64, Kind)) {
        self.front_end.free_page(pfn, usage);
        self.others.change(|cache| cache.remove(pfn));
        self.counts[self.front_end.pool.tier(pfn.line(0))].resets += 1;
        emit(pfn.line(0).0, Kind::Downgrade { has_data: false });
    }

    /// A page has become flat, and keeps its content.
    pub fn reencrypt(&mut self, pfn: Pfn, emit: &mut impl FnMut(u64, Kind)) {
        self.reformat(pfn, Format::Flat);
        self.counts[self.front_end.pool.tier(pfn.line(0))].reencryptions += 1;
        emit(pfn.line(0).0, Kind::Downgrade { has_data: true });
    }
}
