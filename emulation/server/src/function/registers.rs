//! A block of plain registers: bytes, and which of their bits a guest may write.

pub(super) struct Registers {
    bytes: Vec<u8>,
    writable: Vec<u8>,
    /// Bits that the guest clears by writing a one.
    clearable: Vec<u8>,
}

impl Registers {
    /// A block that reads as zero and ignores writes.
    pub(super) fn new(size: usize) -> Self {
        Self { bytes: vec![0; size], writable: vec![0; size], clearable: vec![0; size] }
    }

    /// The device's own write, which no mask limits.
    pub(super) fn set(&mut self, offset: usize, bytes: &[u8]) {
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    pub(super) fn set16(&mut self, offset: usize, value: u16) {
        self.set(offset, &value.to_le_bytes());
    }

    pub(super) fn set32(&mut self, offset: usize, value: u32) {
        self.set(offset, &value.to_le_bytes());
    }

    pub(super) fn set64(&mut self, offset: usize, value: u64) {
        self.set(offset, &value.to_le_bytes());
    }

    /// Lets the guest write the bits of `mask`.
    pub(super) fn allow(&mut self, offset: usize, mask: &[u8]) {
        self.writable[offset..][..mask.len()].copy_from_slice(mask);
    }

    /// Sets status bits, which the guest can clear.
    pub(super) fn raise(&mut self, offset: usize, bits: &[u8]) {
        for (at, bits) in (offset..).zip(bits) {
            self.bytes[at] |= bits;
            self.clearable[at] |= bits;
        }
    }

    pub(super) fn get32(&self, offset: usize) -> u32 {
        u32::from_le_bytes(std::array::from_fn(|i| self.bytes[offset + i]))
    }

    pub(super) fn get(&self, offset: usize, length: usize) -> &[u8] {
        &self.bytes[offset..][..length]
    }

    pub(super) fn get64(&self, offset: usize) -> u64 {
        u64::from_le_bytes(std::array::from_fn(|i| self.bytes[offset + i]))
    }

    /// The guest's read. Bytes past the end are zero.
    pub(super) fn read(&self, offset: usize, data: &mut [u8]) {
        for (i, byte) in data.iter_mut().enumerate() {
            *byte = self.bytes.get(offset + i).copied().unwrap_or(0);
        }
    }

    /// The guest's write. Bytes past the end are dropped.
    pub(super) fn write(&mut self, offset: usize, data: &[u8]) {
        let targets = self.bytes.iter_mut().zip(self.writable.iter().zip(&self.clearable));
        for ((byte, (mask, clearable)), new) in targets.skip(offset).zip(data) {
            *byte = *byte & !mask & !(new & clearable) | new & mask;
        }
    }
}
