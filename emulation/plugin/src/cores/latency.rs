// SPDX-License-Identifier: GPL-2.0-only

//! How long instructions take. These are round figures for the large x86 cores of about 2020, and
//! the same for every modelled machine.

use std::sync::LazyLock;

use iced_x86::Mnemonic;

#[derive(Clone, Copy)]
pub(super) struct Cost {
    /// Cycles from its sources to its results.
    pub(super) latency: f32,
    /// Cycles for which nothing else is dispatched.
    pub(super) blocking: f32,
    /// It waits for all earlier loads and stores.
    pub(super) is_fence: bool,
}

pub(super) const LOCKED: Cost = Cost { latency: 1.0, blocking: 10.0, is_fence: true };

/// `name` is in lower case, without the `v` of AVX.
fn by_name(name: &str) -> Cost {
    let starts = |prefixes: &str| prefixes.split(' ').any(|it| name.starts_with(it));
    let is = |names: &str| names.split(' ').any(|it| name == it);
    let is_float = ["ps", "pd", "ss", "sd"].iter().any(|it| name.ends_with(it));
    let (latency, blocking, is_fence) = match () {
        () if is("syscall sysret sysretq sysenter sysexit int int3") => (1.0, 40.0, false),
        () if is("iret iretd iretq cpuid wrmsr rdmsr invlpg invpcid serialize") => {
            (1.0, 100.0, true)
        }
        () if is("rdtsc rdtscp mfence") => (1.0, 30.0, true),
        () if is("lfence") => (1.0, 5.0, true),
        () if starts("xsave xrstor fxsave fxrstor rdrand rdseed") || is("pause") => {
            (1.0, 65.0, false)
        }
        () if is("div idiv") => (14.0, 5.0, false),
        () if starts("div fdiv") => (13.0, 4.0, false),
        () if starts("sqrt fsqrt") => (18.0, 6.0, false),
        () if starts("gather pgather") => (15.0, 8.0, false),
        () if starts("fmadd fmsub fnmadd fnmsub cvt aes pclmul sha round rcp rsqrt") => {
            (4.0, 0.0, false)
        }
        () if starts("imul mul pmul pmadd psad crc32 pdep pext fadd fsub fmul perm") => {
            (3.0, 0.0, false)
        }
        () if starts("pmovmsk movmsk comis ucomis ptest") => (3.0, 0.0, false),
        () if is_float && starts("add sub hadd hsub") => (3.0, 0.0, false),
        // The processor renames a copy's result, and a load's time is the cache's.
        () if is("mov movaps movapd movups movupd movdqa movdqu push pop nop") => (0.0, 0.0, false),
        () => (1.0, 0.0, false),
    };
    Cost { latency, blocking, is_fence }
}

pub(super) fn of(mnemonic: Mnemonic) -> Cost {
    static ALL: LazyLock<Vec<Cost>> = LazyLock::new(|| {
        let name = |mnemonic| format!("{mnemonic:?}").to_lowercase();
        Mnemonic::values().map(|it| by_name(name(it).trim_start_matches('v'))).collect()
    });
    ALL[mnemonic as usize]
}
