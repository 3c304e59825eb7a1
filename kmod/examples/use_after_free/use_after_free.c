// SPDX-License-Identifier: GPL-2.0
/* A module with a bug, for docs/post-mortem.md: it reads a page that it has freed. */

#include <linux/gfp.h>
#include <linux/module.h>

struct record {
	long id;
	long size;
};

static noinline void drop_record(struct record *record)
{
	free_page((unsigned long)record);
	/* Without this, a tail call would take the function off the stack. */
	barrier();
}

static noinline long sum_record(const struct record *record)
{
	return READ_ONCE(record->id) + READ_ONCE(record->size);
}

static int __init use_after_free_init(void)
{
	struct record *record = (struct record *)__get_free_page(GFP_KERNEL);

	if (!record)
		return -ENOMEM;
	*record = (struct record){ .id = 40, .size = 2 };
	drop_record(record);
	pr_info("the sum is %ld\n", sum_record(record));
	return 0;
}
module_init(use_after_free_init);

MODULE_DESCRIPTION("Reads a freed page, to show the kill switch's report");
MODULE_LICENSE("GPL");
