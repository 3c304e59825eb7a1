/* SPDX-License-Identifier: GPL-2.0 */
/* The driver's tracepoints. docs/watching.md describes them, and trace.rs fires them. */

#undef TRACE_SYSTEM
#define TRACE_SYSTEM toleo

#if !defined(_TOLEO_EVENTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define _TOLEO_EVENTS_H

#include <linux/tracepoint.h>

TRACE_EVENT(toleo_downgrade,
	TP_PROTO(u64 pfn, u32 order, u32 actions),
	TP_ARGS(pfn, order, actions),
	TP_STRUCT__entry(
		__field(u64, pfn)
		__field(u32, order)
		__field(u32, actions)
	),
	TP_fast_assign(
		__entry->pfn = pfn;
		__entry->order = order;
		__entry->actions = actions;
	),
	TP_printk("pfn=0x%llx order=%u actions=%s", __entry->pfn, __entry->order,
		  __print_flags(__entry->actions, "|", { 1, "UV_UPDATE" }, { 2, "RESET" },
				{ 4, "REKEY" }, { 8, "RELEASE" }))
);

TRACE_EVENT(toleo_pressure,
	TP_PROTO(u64 spell, u64 excess),
	TP_ARGS(spell, excess),
	TP_STRUCT__entry(
		__field(u64, spell)
		__field(u64, excess)
	),
	TP_fast_assign(
		__entry->spell = spell;
		__entry->excess = excess;
	),
	TP_printk("spell=%llu excess=%llu", __entry->spell, __entry->excess)
);

TRACE_EVENT(toleo_victim,
	TP_PROTO(u64 pfn, u64 cgroup, u32 bytes, u32 update_age),
	TP_ARGS(pfn, cgroup, bytes, update_age),
	TP_STRUCT__entry(
		__field(u64, pfn)
		__field(u64, cgroup)
		__field(u32, bytes)
		__field(u32, update_age)
	),
	TP_fast_assign(
		__entry->pfn = pfn;
		__entry->cgroup = cgroup;
		__entry->bytes = bytes;
		__entry->update_age = update_age;
	),
	TP_printk("pfn=0x%llx cgroup=%llu bytes=%u update_age=%u", __entry->pfn,
		  __entry->cgroup, __entry->bytes, __entry->update_age)
);

TRACE_EVENT(toleo_reclaim,
	TP_PROTO(const char *policy, u32 length, u64 wanted, u64 freed, u64 victims, u64 ns),
	TP_ARGS(policy, length, wanted, freed, victims, ns),
	TP_STRUCT__entry(
		__string_len(policy, policy, length)
		__field(u64, wanted)
		__field(u64, freed)
		__field(u64, victims)
		__field(u64, ns)
	),
	TP_fast_assign(
		__assign_str(policy);
		__entry->wanted = wanted;
		__entry->freed = freed;
		__entry->victims = victims;
		__entry->ns = ns;
	),
	TP_printk("policy=%s wanted=%llu freed=%llu victims=%llu ns=%llu", __get_str(policy),
		  __entry->wanted, __entry->freed, __entry->victims, __entry->ns)
);

DECLARE_EVENT_CLASS(toleo_incident,
	TP_PROTO(const char *what, s64 value),
	TP_ARGS(what, value),
	TP_STRUCT__entry(
		__string(what, what)
		__field(s64, value)
	),
	TP_fast_assign(
		__assign_str(what);
		__entry->value = value;
	),
	TP_printk("what=%s value=%lld", __get_str(what), __entry->value)
);

DEFINE_EVENT(toleo_incident, toleo_reset,
	TP_PROTO(const char *what, s64 value),
	TP_ARGS(what, value)
);

DEFINE_EVENT(toleo_incident, toleo_error,
	TP_PROTO(const char *what, s64 value),
	TP_ARGS(what, value)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE toleo_events
#include <trace/define_trace.h>
