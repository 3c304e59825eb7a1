//! Memory that others may change at any time, so that every access is a copy.

use std::arch::x86_64::{__m128i, _MM_HINT_T0, _mm_prefetch};
use std::fs::File;
use std::io;
use std::sync::Arc;

use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap};
use toleo_abi::LINE_SIZE;
use vm_memory::{ByteValued, FileOffset, MmapRegion, VolatileMemory};

use crate::Line;

const IN_RANGE: &str = "the engine lets only RAM through";

#[derive(Clone)]
pub(crate) struct Shared(Arc<MmapRegion>);

impl Shared {
    pub(crate) fn new(file: File, size: u64) -> io::Result<Self> {
        let found = file.metadata()?.len();
        if found != size {
            return Err(io::Error::other(format!(
                "a memory file has {found} bytes instead of {size}"
            )));
        }
        MmapRegion::from_file(FileOffset::new(file, 0), size as usize)
            .map(|region| Self(Arc::new(region)))
            .map_err(io::Error::other)
    }

    /// Zeroed memory, in huge pages if the host has them.
    pub(crate) fn private(size: u64) -> io::Result<Self> {
        let region = MmapRegion::new(size as usize).map_err(io::Error::other)?;
        // SAFETY: The range is the mapping that was just made, and this advice changes no content.
        unsafe { madvise(region.as_ptr().cast(), region.size(), Advice::LinuxHugepage) }.ok();
        Ok(Self(Arc::new(region)))
    }

    /// The same, but its last bytes are a file's. That starts at a multiple of the page size.
    pub(crate) fn private_before(size: u64, file: &File) -> io::Result<Self> {
        let (memory, length) = (Self::private(size)?, file.metadata()?.len());
        let start = size.checked_sub(length).ok_or(io::ErrorKind::InvalidInput)? as usize;
        let (access, flags) =
            (ProtFlags::READ | ProtFlags::WRITE, MapFlags::SHARED | MapFlags::FIXED);
        // SAFETY: This replaces the end of the mapping that was just made, which nothing has used.
        // Unmapping the whole takes it away too.
        unsafe {
            mmap(memory.0.as_ptr().add(start).cast(), length as usize, access, flags, file, 0)
        }?;
        Ok(memory)
    }

    /// Starts to bring a line into the processor's cache, and does not wait for it.
    #[inline]
    pub(crate) fn prefetch(&self, offset: usize) {
        // SAFETY: A prefetch is a hint. It reads nothing and cannot fault, whatever its address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(self.0.as_ptr().wrapping_add(offset).cast()) }
    }

    /// The line at an offset, in the units that registers hold.
    #[inline(always)]
    fn line(&self, offset: usize) -> *mut __m128i {
        assert!(
            offset % LINE_SIZE == 0 && offset / LINE_SIZE < self.0.size() / LINE_SIZE,
            "{IN_RANGE}"
        );
        self.0.as_ptr().wrapping_add(offset).cast()
    }

    #[inline(always)]
    pub(crate) fn load(&self, offset: usize) -> Line {
        let line = self.line(offset);
        // SAFETY: The whole line is aligned and within the mapping, and any bytes are valid.
        bytemuck::cast([0, 1, 2, 3].map(|part| unsafe { line.add(part).read_volatile() }))
    }

    #[inline(always)]
    pub(crate) fn store_line(&self, offset: usize, content: &Line) {
        let (line, parts): (_, [__m128i; 4]) = (self.line(offset), bytemuck::cast(*content));
        // SAFETY: The whole line is aligned and within the mapping, to which no reference leads.
        (0..4).for_each(|part| unsafe { line.add(part).write_volatile(parts[part]) });
    }

    #[inline(always)]
    pub(crate) fn load_into(&self, offset: usize, bytes: &mut [u8]) {
        self.0.get_slice(offset, bytes.len()).expect(IN_RANGE).copy_to(bytes);
    }

    #[inline(always)]
    pub(crate) fn store<const N: usize>(&self, offset: usize, bytes: &[u8; N]) {
        self.0.get_slice(offset, N).expect(IN_RANGE).copy_from(bytes);
    }

    #[inline]
    pub(crate) fn load_word(&self, offset: usize) -> u64 {
        self.0.get_ref(offset).expect(IN_RANGE).load()
    }

    #[inline]
    pub(crate) fn store_number(&self, offset: usize, number: impl ByteValued) {
        self.0.get_ref(offset).expect(IN_RANGE).store(number);
    }
}
