// SPDX-License-Identifier: GPL-2.0

//! What stands behind `/dev/toleo` and its sysfs files. Unlike [`Toleo`], it ends at unbind.

use kernel::{prelude::*, sync::Arc};

use crate::{
    device::Toleo,
    free_hook::FreeHook,
    sys::{compat::is_on, kprobe::HugetlbFreeProbe},
};

pub(crate) struct Node {
    pub(crate) toleo: Arc<Toleo>,
    /// Without it, a frame that stays in the hugetlb pool is downgraded only under pressure.
    pub(crate) hugetlb_probe: Option<Pin<KBox<HugetlbFreeProbe<FreeHook>>>>,
}

impl Node {
    pub(crate) fn new(toleo: Arc<Toleo>) -> Result<Arc<Self>> {
        let wanted =
            cfg!(CONFIG_HUGETLB_PAGE) && is_on(crate::module_parameters::hugetlb_hook.value());
        let hugetlb_probe = match wanted.then(|| HugetlbFreeProbe::new(toleo.free_hook())) {
            Some(Err(error)) => {
                dev_notice!(toleo.dev, "no kprobe on the hugetlb pool: {:?}\n", error);
                None
            }
            probe => probe.transpose()?,
        };
        let node = Self {
            toleo,
            hugetlb_probe,
        };
        Ok(Arc::new(node, GFP_KERNEL)?)
    }
}
