//! From an address in the kernel's code to its name.

use crate::kallsyms::Kallsyms;
use crate::kernel::Kernel;
use crate::modules;
use crate::note::Note;
use crate::ram::Ram;
use crate::symbol::Function;

/// The symbols of a guest's kernel, and of the modules that it has at each moment.
pub struct Symbols {
    kernel: Kernel,
    kallsyms: Kallsyms,
}

impl Symbols {
    /// `None` unless the kernel has `CONFIG_KALLSYMS` and `CONFIG_VMCORE_INFO`.
    pub fn read(ram: Ram) -> Option<Self> {
        let note = Note::find(&ram)?;
        let kernel = Kernel::new(ram, &note)?;
        Some(Self { kallsyms: Kallsyms::read(&kernel, &note)?, kernel })
    }

    fn function_at(&self, address: u64) -> Option<Function> {
        let in_module = |head| modules::function_at(&self.kernel, head, address);
        let in_modules = || self.kallsyms.addresses_of("modules").take(4).find_map(in_module);
        self.kallsyms.function_at(address).or_else(in_modules)
    }

    /// An instruction's place, such as `vfs_read+0x1c/0x2e0`.
    pub fn name(&self, instruction: u64) -> Option<String> {
        Some(self.function_at(instruction)?.place(instruction))
    }

    /// The same for a return address, which may lie just past the end of its function.
    pub fn name_of_return(&self, address: u64) -> Option<String> {
        Some(self.function_at(address.checked_sub(1)?)?.place(address))
    }

    /// Whether the bytes before an address are a call, direct or through a register or memory.
    pub fn follows_a_call(&self, address: u64) -> bool {
        let Some(code) = self.kernel.bytes(address.wrapping_sub(7), 7) else { return false };
        let is_indirect =
            |length: usize| code[7 - length] == 0xff && code[8 - length] >> 3 & 7 == 2;
        code[2] == 0xe8 || [2, 3, 4, 6, 7].into_iter().any(is_indirect)
    }
}
