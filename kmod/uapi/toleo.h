/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The ioctls of /dev/toleo, for C. Their source is common/abi/src/uapi.rs, and a test holds
 * this file to it. Every struct has one layout in 32-bit and 64-bit programs.
 */
#ifndef _UAPI_TOLEO_H
#define _UAPI_TOLEO_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define TOLEO_MAGIC		0xbf
#define TOLEO_LIST_CAPACITY	3840
#define TOLEO_MAX_REKEY		262144
#define TOLEO_MAX_OWNERS	65536
#define TOLEO_MAX_CGROUPS	1024
#define TOLEO_DEFAULT_WEIGHT	100
#define TOLEO_MAX_WEIGHT	10000
#define TOLEO_NO_LIMIT		(~0ULL)

/* A page's format, and the bytes of the dynamic area that it takes. */
#define TOLEO_FLAT		0
#define TOLEO_UNEVEN		1
#define TOLEO_FULL		2
#define TOLEO_UNEVEN_BYTES	56
#define TOLEO_FULL_BYTES	216

/* A page that is uneven or full. An age counts the host's UPDATEs since the event. */
struct toleo_page {
	__aligned_u64 page;
	__u32 upgrade_age;
	__u32 update_age;
};

#define TOLEO_PAGE_PFN(page)	((page) >> 12)
#define TOLEO_PAGE_FORMAT(page)	((page) & 0xfff)

/* In bytes. The excess is what must be freed to end the pressure. */
struct toleo_pressure {
	__aligned_u64 used;
	__aligned_u64 limit;
	__aligned_u64 excess;
};

struct toleo_list {
	__aligned_u64 first_pfn;
	__aligned_u64 pages;	/* struct toleo_page * */
	__aligned_u64 room;
};

struct toleo_rekey {
	__aligned_u64 first_pfn;
	__aligned_u64 count;
};

struct toleo_array {
	__aligned_u64 address;
	__aligned_u64 count;
};

/* A cgroup's id is the inode number of its directory. A weight of 0 is none. */
struct toleo_share {
	__aligned_u64 cgroup;
	__aligned_u64 weight;
	__aligned_u64 limit;
};

struct toleo_cgroup {
	struct toleo_share share;
	__aligned_u64 rekeys;
};

/* This host's view of the shared pool. It has no blocks if the host shares none. */
struct toleo_pool {
	__aligned_u64 first_pfn;
	__aligned_u64 blocks;
	__aligned_u64 free;
	__aligned_u64 owned[15];	/* a bit for each block */
};

#define TOLEO_BLOCK_SIZE	(128 << 20)

/* Makes this open file the policy, until it is closed. */
#define TOLEO_CLAIM	_IO(TOLEO_MAGIC, 0)
#define TOLEO_PRESSURE	_IOR(TOLEO_MAGIC, 1, struct toleo_pressure)
/* Returns how many pages it wrote, in rising order of frame. */
#define TOLEO_LIST	_IOW(TOLEO_MAGIC, 2, struct toleo_list)
/* Takes a frame, and returns its format. */
#define TOLEO_FORMAT	_IOW(TOLEO_MAGIC, 3, __u64)
#define TOLEO_REKEY	_IOW(TOLEO_MAGIC, 4, struct toleo_rekey)
/* Replaces each frame in an array of __u64 by the id of its memory cgroup, or by 0. */
#define TOLEO_OWNERS	_IOW(TOLEO_MAGIC, 5, struct toleo_array)
#define TOLEO_SHARE	_IOW(TOLEO_MAGIC, 6, struct toleo_share)
/* Fills an array of struct toleo_cgroup, and returns how many it wrote. */
#define TOLEO_CGROUPS	_IOW(TOLEO_MAGIC, 7, struct toleo_array)
#define TOLEO_POOL_STATUS	_IOR(TOLEO_MAGIC, 8, struct toleo_pool)
/* Takes so many blocks, or fails with ENOSPC. */
#define TOLEO_POOL_TAKE	_IOW(TOLEO_MAGIC, 9, __u64)
/* Gives back this block, which must be offline. */
#define TOLEO_POOL_GIVE	_IOW(TOLEO_MAGIC, 10, __u64)

#endif
