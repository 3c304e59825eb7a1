// SPDX-License-Identifier: GPL-2.0

//! Probe and unbind, and what the driver does at each call of the PCI core.

use kernel::{device::Core, pci, prelude::*, sync::Arc};

use crate::{
    abi::{cxl, mmr, mmr::Mmr},
    control::Pause,
    debugfs,
    device::Toleo,
    free_hook::FreeHook,
    locate,
    node::Node,
    reclaim::PressureIrq,
    recovery,
    sys::{
        self,
        compat::{self, MsixHandler},
        misc::Misc,
        pci::{Callbacks, Channel},
        ticker::Ticker,
        tracepoint::PageFreeProbe,
    },
    sysfs,
    watchdog::Watchdog,
};
#[cfg(CONFIG_MEMORY_HOTPLUG)]
use crate::{offline::OfflineHook, sys::hotplug::OfflineNotifier};

pub(crate) struct ToleoDriver;

/// What lasts while the driver is bound. The fields are dropped in this order.
pub(crate) struct Binding<'bound> {
    watchdog: Ticker<Watchdog>,
    _misc: Pin<KBox<Misc<Node>>>,
    _debugfs: debugfs::Files,
    _free_hook: PageFreeProbe<FreeHook>,
    #[cfg(CONFIG_MEMORY_HOTPLUG)]
    _offline: Pin<KBox<OfflineNotifier<OfflineHook>>>,
    _irq: Pin<KBox<MsixHandler<'bound, PressureIrq>>>,
    toleo: Arc<Toleo>,
}

compat::pci_device_table!(
    PCI_TABLE,
    <ToleoDriver as pci::Driver>::IdInfo,
    [(pci::DeviceId::from_class(cxl::CLASS, !0), ())]
);

impl pci::Driver for ToleoDriver {
    type IdInfo = ();
    type Data<'bound> = Binding<'bound>;

    const ID_TABLE: pci::IdTable<Self::IdInfo> = &PCI_TABLE;

    fn probe<'bound>(
        pdev: &'bound pci::Device<Core<'_>>,
        _info: compat::IdInfo<'bound, Self::IdInfo>,
    ) -> impl PinInit<Self::Data<'bound>, Error> + 'bound {
        let blocks = locate::register_blocks(pdev)?;
        if !sys::mm::pages_are_overwritten() {
            dev_err!(
                pdev,
                "a freed page cannot be read until it is written: boot with init_on_alloc=1 or init_on_free=1\n"
            );
            return Err(EINVAL);
        }
        pdev.enable_device_mem()?;
        pdev.set_master();

        let toleo = Toleo::new(pdev, blocks)?;
        let irq = MsixHandler::new(
            pdev,
            mmr::PRESSURE_VECTOR,
            c"toleo",
            PressureIrq(toleo.clone()),
        )?;
        sys::pci::save_state(pdev)?;
        #[cfg(CONFIG_MEMORY_HOTPLUG)]
        let offline = OfflineNotifier::new(OfflineHook(toleo.clone()))?;
        let free_hook = PageFreeProbe::new(toleo.free_hook())?;
        let node = Node::new(toleo.clone())?;
        let misc = Misc::register(pdev.as_ref(), c"toleo", node, &sysfs::ATTRIBUTES)?;
        toleo.catch_up()?;

        let mebibytes = toleo.control.lock().read(Mmr::Capacity)? >> 20;
        let dynamic = toleo.control.lock().read(Mmr::DynamicSize)? >> 10;
        dev_info!(
            pdev,
            "{} MiB, of which {} KiB dynamic\n",
            mebibytes,
            dynamic
        );
        Ok(Binding {
            watchdog: Ticker::start(Watchdog::new(toleo.clone()))?,
            _misc: misc,
            _debugfs: debugfs::register(toleo.clone())?,
            _free_hook: free_hook,
            #[cfg(CONFIG_MEMORY_HOTPLUG)]
            _offline: offline,
            _irq: irq,
            toleo,
        })
    }
}

impl Callbacks for ToleoDriver {
    fn corrected_error(binding: &Binding<'_>) {
        recovery::note_error(&binding.toleo);
    }

    fn error_detected(binding: &Binding<'_>, channel: Channel) {
        match channel {
            Channel::Normal => recovery::note_error(&binding.toleo),
            Channel::Frozen => recovery::pause(&binding.toleo, Pause::Reset),
            Channel::Failed => recovery::give_up(&binding.toleo),
        }
    }

    fn slot_reset(binding: &Binding<'_>) -> Result {
        let resumed = recovery::resume(&binding.toleo);
        // The RAS registers outlast a reset, and could not be read before it.
        recovery::note_error(&binding.toleo);
        resumed
    }

    fn reset_prepare(binding: &Binding<'_>) {
        recovery::pause(&binding.toleo, Pause::Reset);
    }

    fn sleep(binding: &Binding<'_>) {
        recovery::pause(&binding.toleo, Pause::Sleep);
    }

    /// The watchdog goes on trying if the device does not answer yet.
    fn resume(binding: &Binding<'_>) {
        let _ = recovery::resume(&binding.toleo);
    }

    fn shutdown(binding: &Binding<'_>) {
        binding.toleo.pressure.shut_down();
        recovery::pause(&binding.toleo, Pause::Sleep);
        binding.watchdog.stop();
    }
}

impl Drop for Binding<'_> {
    fn drop(&mut self) {
        // Freeing the interrupt waits for its thread, which may be reclaiming or wait for a reset.
        self.toleo.control.close();
        self.toleo.pressure.shut_down();
    }
}
