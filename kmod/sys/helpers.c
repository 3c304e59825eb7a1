// SPDX-License-Identifier: GPL-2.0
/* The inline functions and macros that cgroup.rs and mm.rs need. None sleeps or allocates. */

#include <linux/cgroup.h>
#include <linux/memcontrol.h>
#include <linux/memory_hotplug.h>

bool toleo_frame_is_online(u64 pfn);
u64 toleo_owner_of_frame(u64 pfn);
int toleo_parent_of_cgroup(u64 id, u64 *parent);

bool toleo_frame_is_online(u64 pfn)
{
	return pfn_to_online_page(pfn);
}

u64 toleo_owner_of_frame(u64 pfn)
{
#ifdef CONFIG_MEMCG
	struct page *page;
	u64 id = 0;

	/* offline.rs waits for this lock, so the struct page cannot be removed meanwhile. */
	rcu_read_lock();
	page = pfn_to_online_page(pfn);
	if (page)
		id = page_cgroup_ino(page);
	rcu_read_unlock();
	return id;
#else
	return 0;
#endif
}

int toleo_parent_of_cgroup(u64 id, u64 *parent)
{
#ifdef CONFIG_MEMCG
	struct cgroup *cgroup = cgroup_get_from_id(id);

	if (IS_ERR(cgroup))
		return PTR_ERR(cgroup);
	*parent = cgroup_parent(cgroup) ? cgroup_id(cgroup_parent(cgroup)) : 0;
	cgroup_put(cgroup);
	return 0;
#else
	return -EOPNOTSUPP;
#endif
}
