// SPDX-License-Identifier: GPL-2.0-only

//! From x86 instructions to what the pipeline needs of them: which registers each reads and writes.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use iced_x86::{
    Decoder, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, Mnemonic, OpAccess,
    OpKind,
};
use toleo_abi::PAGE_SIZE;
use toleo_timing::{Code, Ending, Operation, Register};

use super::latency;

/// All flags count as one register.
const FLAGS: Register = Register(0);

/// Every part of a register counts as the whole. Segments and system registers carry no dependence.
fn register(register: iced_x86::Register) -> Option<Register> {
    let first = match () {
        () if register.is_gpr() => 1,
        () if register.is_vector_register() => 32,
        () if register.is_k() => 64,
        () if register.is_st() || register.is_mm() => 72,
        () => return None,
    };
    Some(Register(first + register.full_register().number() as u8))
}

const fn reads(access: OpAccess) -> bool {
    // What may keep its old value, as the result of `cmov` may, depends on that.
    !matches!(access, OpAccess::None | OpAccess::Write | OpAccess::NoMemAccess)
}

const fn writes(access: OpAccess) -> bool {
    matches!(
        access,
        OpAccess::Write | OpAccess::CondWrite | OpAccess::ReadWrite | OpAccess::ReadCondWrite
    )
}

/// The first so many different ones.
fn first<const N: usize>(
    registers: impl Iterator<Item = Register>,
    none: Register,
) -> [Register; N] {
    let mut chosen = [none; N];
    for register in registers {
        if let Some(place) = chosen.iter_mut().find(|it| **it == none || **it == register) {
            *place = register;
        }
    }
    chosen
}

/// QEMU does not say in which mode code runs, but only one gives the length that it has found.
fn decode(bytes: &[u8]) -> Option<Instruction> {
    let decode = |bits| Decoder::new(bits, bytes, DecoderOptions::NONE).decode();
    [64, 32].into_iter().map(decode).find(|it| !it.is_invalid() && it.len() == bytes.len())
}

/// Decodes blocks, each only once. QEMU never says when it has done with a callback's data, so they
/// are kept for good, and memory follows the different code that has run.
pub(super) struct Library {
    factory: InstructionInfoFactory,
    /// By each instruction's length and bytes, and the block's place in its page.
    known: HashMap<Box<[u8]>, &'static Code>,
    key: Vec<u8>,
}

impl Default for Library {
    fn default() -> Self {
        Self { factory: InstructionInfoFactory::new(), known: HashMap::default(), key: Vec::new() }
    }
}

impl Library {
    /// Starts a block at this virtual address.
    pub(super) fn begin(&mut self, address: u64) {
        self.key.clear();
        self.key.extend(((address % PAGE_SIZE as u64) as u16).to_le_bytes());
    }

    /// Adds an instruction to it.
    pub(super) fn add(&mut self, bytes: &[u8]) {
        self.key.push(bytes.len() as u8);
        self.key.extend(bytes);
    }

    pub(super) fn finish(&mut self) -> &'static Code {
        if let Some(code) = self.known.get(&self.key[..]) {
            return code;
        }
        let key = Box::<[u8]>::from(&self.key[..]);
        let start = u16::from_le_bytes([key[0], key[1]]);
        let id = FixedState::default().hash_one(&key) as u32;
        let (mut code, mut rest) = (Code { id, offsets: [start; 2], ..Code::default() }, &key[2..]);
        let mut operations = Vec::new();
        while let Some((&length, after)) = rest.split_first() {
            let bytes;
            (bytes, rest) = after.split_at(length.into());
            code.offsets[1] = (code.offsets[1] + u16::from(length)) % PAGE_SIZE as u16;
            operations.push(
                decode(bytes).map_or(Operation::NOTHING, |it| self.operation(&it, &mut code)),
            );
        }
        let code = Box::leak(Box::new(Code { operations: operations.into(), ..code }));
        self.known.insert(key, code);
        code
    }

    /// Also adds what the instruction means for its whole block.
    fn operation(&mut self, instruction: &Instruction, code: &mut Code) -> Operation {
        let info = self.factory.info(instruction);
        let memory = info.used_memory();
        let is_exchange = instruction.mnemonic() == Mnemonic::Xchg && !memory.is_empty();
        let is_locked = instruction.has_lock_prefix() || is_exchange;
        let cost = if is_locked { latency::LOCKED } else { latency::of(instruction.mnemonic()) };
        code.blocking += cost.blocking;
        code.is_fence |= cost.is_fence;
        code.ending = match instruction.flow_control() {
            FlowControl::ConditionalBranch => Ending::Conditional,
            FlowControl::IndirectBranch | FlowControl::IndirectCall => Ending::Indirect,
            _ => Ending::Known,
        };

        let load = memory.iter().find(|it| reads(it.access()));
        let parts = load.or(memory.first()).into_iter().flat_map(|it| [it.base(), it.index()]);
        let address = first(parts.filter_map(register), Register::NONE);
        // The processor keeps count of pushes and pops by itself.
        let is_kept_apart = |it: iced_x86::Register| {
            instruction.is_stack_instruction() && it.full_register() == iced_x86::Register::RSP
        };
        let used = |is_so: fn(OpAccess) -> bool| {
            let all = info.used_registers().iter();
            let all = all.filter(move |it| is_so(it.access()) && !is_kept_apart(it.register()));
            all.filter_map(|it| register(it.register()))
        };
        // What has been loaded is later than its address.
        let sources = used(reads).filter(|it| load.is_none() || !address.contains(it));
        let flags = (instruction.rflags_read() != 0).then_some(FLAGS);
        let sources = load.map(|_| Register::LOADED).into_iter().chain(flags).chain(sources);
        let results = used(writes).chain((instruction.rflags_modified() != 0).then_some(FLAGS));
        // A load that widens its value takes no longer than another.
        let only_loads = instruction.op_count() == 2
            && instruction.op1_kind() == OpKind::Memory
            && load.is_some()
            && !reads(info.op0_access())
            && cost.latency == 1.0;
        if instruction.is_string_instruction() {
            let repeats = instruction.has_rep_prefix() || instruction.has_repne_prefix();
            let sources = first(load.map(|_| Register::LOADED).into_iter(), Register::NONE);
            return Operation { sources, address, repeats, ..Operation::NOTHING };
        }
        Operation {
            sources: first(sources, Register::NONE),
            results: first(results, Register::NOWHERE),
            address,
            latency: if only_loads { 0.0 } else { cost.latency },
            repeats: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RAX: Register = Register(1);
    const RCX: Register = Register(2);
    const RBX: Register = Register(4);
    const RDI: Register = Register(8);

    fn code(library: &mut Library, instructions: &[&[u8]]) -> &'static Code {
        library.begin(0x40_1ffc);
        instructions.iter().for_each(|bytes| library.add(bytes));
        library.finish()
    }

    #[test]
    fn each_instruction_waits_for_what_it_reads() {
        let named = |all: &[Register]| Vec::from_iter(all.iter().copied().filter(|it| it.0 < 254));
        let none = &[][..];
        for (bytes, sources, results, address, latency) in [
            // mov rax, [rdi + 8 * rcx]
            (
                &[0x48, 0x8b, 0x04, 0xcf][..],
                &[Register::LOADED][..],
                &[RAX][..],
                &[RDI, RCX][..],
                0.0,
            ),
            // movzx eax, byte [rdi]
            (&[0x0f, 0xb6, 0x07], &[Register::LOADED], &[RAX], &[RDI], 0.0),
            // imul rax, rbx
            (&[0x48, 0x0f, 0xaf, 0xc3], &[RAX, RBX], &[RAX, FLAGS], none, 3.0),
            // xor eax, eax
            (&[0x31, 0xc0], none, &[RAX, FLAGS], none, 1.0),
            // lea rax, [rdi + rcx]
            (&[0x48, 0x8d, 0x04, 0x0f], &[RDI, RCX], &[RAX], none, 1.0),
            // cmove rax, rbx
            (&[0x48, 0x0f, 0x44, 0xc3], &[FLAGS, RAX, RBX], &[RAX], none, 1.0),
            // mov [rdi], rax
            (&[0x48, 0x89, 0x07], &[RDI, RAX], none, &[RDI], 0.0),
            // inc eax in 32-bit code
            (&[0x40], &[RAX], &[RAX, FLAGS], none, 1.0),
        ] {
            let found = code(&mut Library::default(), &[bytes]).operations[0];
            let lists = [named(&found.sources), named(&found.results), named(&found.address)];
            assert_eq!(
                (lists, found.latency),
                ([sources, results, address].map(Vec::from), latency),
                "{bytes:x?}"
            );
        }
    }

    #[test]
    fn a_block_knows_its_end_and_is_decoded_once() {
        let (mut library, locked_then_branch) =
            (Library::default(), [&[0xf0, 0xff, 0x07][..], &[0x75, 0x10]]);
        let first = code(&mut library, &locked_then_branch);
        assert_eq!(
            (first.offsets, first.ending, first.is_fence),
            ([0xffc, 1], Ending::Conditional, true)
        );
        assert!(std::ptr::eq(first, code(&mut library, &locked_then_branch)));
    }
}
