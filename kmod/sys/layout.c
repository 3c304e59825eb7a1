// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's Rust bindings leave out these headers, so kprobe.rs and hotplug.rs declare what
 * they need of them. The build fails here if a kernel disagrees.
 */

#include <linux/build_bug.h>
#include <linux/kprobes.h>
#include <linux/memory.h>

#ifdef CONFIG_KPROBES
static_assert(offsetof(struct kprobe, nmissed) == 32);
static_assert(offsetof(struct kprobe, addr) == 40);
static_assert(offsetof(struct kprobe, symbol_name) == 48);
static_assert(offsetof(struct kprobe, pre_handler) == 64);
static_assert(offsetof(struct kprobe, opcode) == 80);
static_assert(offsetof(struct kprobe, flags) == 120);
static_assert(sizeof(struct kprobe) == 128);
static_assert(KPROBE_FLAG_DISABLED == 2 && KPROBE_FLAG_FTRACE == 8);
#endif

#ifdef CONFIG_MEMORY_HOTPLUG
static_assert(offsetof(struct memory_notify, start_pfn) == 0);
static_assert(offsetof(struct memory_notify, nr_pages) == 8);
static_assert(MEM_OFFLINE == 2);
#endif
