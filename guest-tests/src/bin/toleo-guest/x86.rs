//! One function for each way in which x86 reaches memory.

use std::arch::asm;
use std::sync::atomic::AtomicU64;

/// Bytes that an instruction may use: as many as `xsave` takes.
pub const ROOM: usize = 1024;

/// Runs an instruction on some memory, with a value that is not zero.
#[derive(Clone, Copy)]
pub struct Instruction {
    pub name: &'static str,
    run: unsafe fn(*mut u64, u64),
}

impl Instruction {
    pub fn run(self, words: &[AtomicU64], value: u64) {
        assert!(size_of_val(words) >= ROOM && words.as_ptr().addr() % 64 == 0);
        // SAFETY: It has its room, and atomics may hold anything.
        unsafe { (self.run)(words[0].as_ptr(), value) }
    }
}

/// Each line of assembly finds the address in `rdi`, and the value in `rax` and all over `ymm0`.
/// `ymm1` is all ones, and `rsi` points to scratch bytes that start with the value.
macro_rules! instructions {
    ($($code:literal,)*) => {
        &[$(Instruction {
            name: $code,
            run: |address, value| {
                let mut scratch = [value; 16];
                // SAFETY: The code uses at most `ROOM` bytes there, the scratch, and registers that
                // a call may change. It leaves the x87 stack empty and its modes as they were.
                unsafe {
                    asm!(
                        "vmovq xmm0, rax", "vpbroadcastq ymm0, xmm0", "vpcmpeqd ymm1, ymm1, ymm1", $code,
                        inout("rdi") address => _, inout("rax") value => _,
                        inout("rsi") scratch.as_mut_ptr() => _, clobber_abi("C"),
                    )
                }
            },
        },)*]
    };
}

pub const NOTHING: &[Instruction] = instructions!["nop",];

pub const STORES: &[Instruction] = instructions![
    "mov [rdi], rax",
    "mov [rdi + 60], rax",
    "add [rdi], rax",
    "movbe [rdi], rax",
    "lock add [rdi], rax",
    "lock inc byte ptr [rdi]",
    "lock xadd [rdi], ax",
    "lock xor [rdi], eax",
    "lock not qword ptr [rdi]",
    "lock neg qword ptr [rdi]",
    "lock btc qword ptr [rdi], 9",
    "lock add [rdi + 60], rax",
    "xchg [rdi], rax",
    "mov rcx, rax; mov rax, [rdi + 64]; lock cmpxchg [rdi], rcx; lock cmpxchg [rdi], rcx",
    "mov rcx, rax; mov r8, rbx; mov rbx, rax; lock cmpxchg8b [rdi]; lock cmpxchg8b [rdi]; mov rbx, r8",
    "mov rcx, rax; mov r8, rbx; mov rbx, rax; lock cmpxchg16b [rdi]; lock cmpxchg16b [rdi]; mov rbx, r8",
    "mov rcx, rax; mov r8, rbx; mov rbx, rax; cmpxchg16b [rdi]; cmpxchg16b [rdi]; mov rbx, r8",
    // cmpnzxadd [rdi], rcx, rax
    "mov rcx, -1; .byte 0xc4, 0xe2, 0xf9, 0xe5, 0x0f",
    "stosq",
    "mov ecx, 100; rep stosb",
    "mov ecx, 16; rep movsq",
    "mov ecx, 16; add rsi, 120; add rdi, 120; std; rep movsq; cld",
    "movdqu [rdi], xmm0",
    "vmovdqa [rdi], ymm0",
    "vextracti128 [rdi], ymm0, 1",
    "pextrw [rdi], xmm0, 0",
    "vmaskmovps [rdi], ymm1, ymm0",
    "vpmaskmovq [rdi], ymm1, ymm0",
    "maskmovdqu xmm0, xmm1; sfence",
    "movq mm0, rax; pcmpeqd mm1, mm1; maskmovq mm0, mm1; emms; sfence",
    "movnti [rdi + 60], rax; sfence",
    "vmovntdq [rdi], ymm0; vmovntps [rdi + 32], ymm0",
    "fild qword ptr [rsi]; fstp tbyte ptr [rdi]",
    "fild qword ptr [rsi]; fbstp [rdi]",
    "fild qword ptr [rsi]; fnsave [rdi]",
    "fnstenv [rdi]",
    "fxsave [rdi]",
    "mov eax, 7; xor edx, edx; xsave [rdi]",
    "mov eax, 7; xor edx, edx; xsaveopt [rdi]",
];

/// They find zeros.
pub const LOADS: &[Instruction] = instructions![
    "mov rax, [rdi]",
    "bt [rdi], eax",
    "mov rsi, rdi; lodsq",
    "mov ecx, 8; repne scasb",
    "mov ecx, 8; repe cmpsq",
    "vmovdqu ymm0, [rdi]",
    "vmovntdqa ymm0, [rdi]",
    "vmaskmovpd ymm0, ymm1, [rdi]",
    "vpmaskmovd ymm0, ymm1, [rdi]",
    "vpxor ymm2, ymm2, ymm2; vpgatherqq ymm0, [rdi + ymm2], ymm1",
    "fld tbyte ptr [rdi]; fstp st(0)",
    "fbld [rdi]; fstp st(0)",
    "frstor [rdi]; fninit",
    "fldenv [rdi]; fninit",
    "stmxcsr [rsi]; fxrstor [rdi]; fninit; ldmxcsr [rsi]",
    "mov eax, 1; xor edx, edx; xrstor [rdi]",
];

/// Each stores to a line and has it written back.
pub const FLUSHES: &[Instruction] = instructions![
    "mov [rdi], rax; clflush [rdi]",
    "mov [rdi], rax; mov r9d, 4; lea r10, [rdi - 64]; clflushopt [r10 + 8 * r9 + 95]",
    "mov [rdi], rax; rdfsbase rcx; sub rdi, rcx; clwb fs:[rdi]; sfence",
    "movnti [rdi], rax; sfence",
    "movntdq [rdi], xmm0; lock add [rsi], rax",
    "movntsd [rdi], xmm0; mov rax, [rdi]",
];

/// These do the same with no fill.
pub const FLUSHES_WITHOUT_FILL: &[Instruction] = instructions![
    "mov [rdi], rax; clwb [rdi]; clwb [rdi]",
    "movntdq [rdi], xmm0; movntpd [rdi + 48], xmm0; movntps [rdi + 16], xmm0; vmovntdq [rdi + 32], xmm0",
];

#[repr(align(4096))]
pub struct Page(pub [AtomicU64; 512]);

pub static PAGE: Page = Page([const { AtomicU64::new(0) }; 512]);

/// Flushes the first line of [`PAGE`], by an address that is relative to the instruction's.
pub fn flush_static() {
    // SAFETY: A flush changes nothing.
    unsafe { asm!("clflush [rip + {}]", sym PAGE) }
}

/// Flushes a line, and waits until it is in memory.
pub fn persist(word: &AtomicU64) {
    // SAFETY: A flush changes nothing.
    unsafe { asm!("clflush [{}]", "mfence", in(reg) word) }
}
