use toleo_trip::*;

aliases! {
    Counters = toleo_stats::Counters;
}

functions! {
    Store::set_pool(this: &mut Store, host: HostId, first: toleo_abi::Pfn);
    Store::pool_counters(this: &Store, host: HostId) -> Option<&toleo_stats::Counters>;
}
