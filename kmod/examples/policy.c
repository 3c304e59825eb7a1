// SPDX-License-Identifier: GPL-2.0
/*
 * A policy in user space, to copy and change:  cc -O2 policy.c -o policy; ./policy [CGROUP]
 *
 * It reclaims the pages that were written the longest ago. Those of the cgroup whose directory is
 * named come last.
 */

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "../uapi/toleo.h"

struct candidate {
	__u64 page;
	__u64 score;
};

static int toleo;
static __u64 spared = UINT64_MAX;

static int call(unsigned long command, void *argument)
{
	int result = ioctl(toleo, command, argument);

	if (result < 0)
		err(1, "ioctl %#lx", command);
	return result;
}

/* Replaces *all by every upgraded page, and returns their number. */
static size_t list(struct candidate **all)
{
	static struct toleo_page pages[TOLEO_LIST_CAPACITY];
	static __u64 owners[TOLEO_LIST_CAPACITY];
	struct toleo_list next = { .pages = (uintptr_t)pages, .room = TOLEO_LIST_CAPACITY };
	size_t total = 0;
	int count;

	while ((count = call(TOLEO_LIST, &next)) > 0) {
		for (int i = 0; i < count; i++)
			owners[i] = TOLEO_PAGE_PFN(pages[i].page);
		next.first_pfn = owners[count - 1] + 1;
		call(TOLEO_OWNERS, &(struct toleo_array){ (uintptr_t)owners, count });

		*all = reallocarray(*all, total + count, sizeof(**all));
		if (!*all)
			err(1, "reallocarray");
		for (int i = 0; i < count; i++, total++) {
			(*all)[total].page = pages[i].page;
			(*all)[total].score = (__u64)(owners[i] != spared) << 32 | pages[i].update_age;
		}
	}
	return total;
}

static int highest_first(const void *one, const void *other)
{
	const struct candidate *a = one, *b = other;

	return (a->score < b->score) - (a->score > b->score);
}

int main(int argc, char **argv)
{
	struct candidate *all = NULL;
	struct stat cgroup;

	if (argc > 1) {
		if (stat(argv[1], &cgroup))
			err(1, "%s", argv[1]);
		spared = cgroup.st_ino;
	}
	toleo = open("/dev/toleo", O_RDONLY);
	if (toleo < 0)
		err(1, "/dev/toleo");
	call(TOLEO_CLAIM, NULL);

	for (;;) {
		struct toleo_pressure pressure;
		__u64 freed = 0;
		size_t count;

		if (poll(&(struct pollfd){ .fd = toleo, .events = POLLIN }, 1, -1) < 0 && errno != EINTR)
			err(1, "poll");
		call(TOLEO_PRESSURE, &pressure);
		count = list(&all);
		if (count)
			qsort(all, count, sizeof(*all), highest_first);
		for (size_t i = 0; i < count && freed < pressure.excess; i++) {
			int is_full = TOLEO_PAGE_FORMAT(all[i].page) == TOLEO_FULL;

			call(TOLEO_REKEY, &(struct toleo_rekey){ TOLEO_PAGE_PFN(all[i].page), 1 });
			freed += is_full ? TOLEO_FULL_BYTES : TOLEO_UNEVEN_BYTES;
		}
	}
}
