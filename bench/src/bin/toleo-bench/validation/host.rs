//! This host as a model file.

use serde_json::Value;

/// What one channel of the model's DDR4 moves. Its other timings suit that speed.
const CHANNEL_GB_PER_S: f64 = 25.6;
/// What DRAM's cells take for a read that finds another row open. That hardly differs between kinds.
const CELLS_NS: f64 = 43.75;

/// The lines of `/proc/cpuinfo` that tell one kind of processor from another.
pub fn processor() -> [String; 3] {
    let text = std::fs::read_to_string("/proc/cpuinfo").expect("/proc is mounted");
    ["vendor_id", "cpu family", "model"].map(|name| {
        let mut fields = text.lines().filter_map(|line| line.split_once(':'));
        fields.find(|it| it.0.trim() == name).map_or("", |it| it.1.trim()).to_owned()
    })
}

/// The published sizes that no probe measures.
fn published([vendor, family, model]: &[String; 3]) -> String {
    let (name, width, reorder, stores) = match (&**vendor, &**family, model.parse().unwrap_or(0)) {
        ("AuthenticAMD", "25", 0x00..=0x0f | 0x20..=0x5f) => ("Zen 3", 6, 256, 64),
        ("AuthenticAMD", "25", _) => ("Zen 4", 6, 320, 64),
        ("AuthenticAMD", "26", _) => ("Zen 5", 8, 448, 104),
        _ => {
            return "# Add this processor's dispatch_width, reorder_buffer and store_buffer."
                .into();
        }
    };
    format!(
        "# Published for {name}.\n\
         dispatch_width = {width}\nreorder_buffer = {reorder}\nstore_buffer = {stores}"
    )
}

/// The text of the file, from what `toleo-timed probe` printed.
pub fn model_file(processor: &[String; 3], probed: &Value) -> String {
    let figure = |pointer: &str| {
        probed.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {pointer}"))
    };
    let (ghz, miss, bandwidth) = (figure("/ghz"), figure("/miss_ns"), figure("/gb_per_s"));
    let [l1, l2, llc] = [0, 1, 2].map(|level| figure(&format!("/hit_ns/{level}")));
    // Each read may bring a write-back, and one stream gets half of a channel's rate.
    let channels = (4.0 * bandwidth / CHANNEL_GB_PER_S).ceil();
    let cells = (miss - llc).min(CELLS_NS);
    format!(
        "[processor]
cores = 1
ghz = {ghz:.3}
l1_bytes = {}
l1_cycles = {:.1}
l2_bytes = {}
l2_cycles = {:.1}
llc_cycles = {:.1}
mispredict_cycles = {:.1}
# A miss's latency, over the time of each among many at random, and of each in a row.
outstanding_misses = {:.0}
prefetch_lines = {:.0}
{}

[ddr]
# Enough channels of DDR4-3200 for what one core can read.
channels = {channels}
gb_per_s = {CHANNEL_GB_PER_S}
interleave_bytes = 256
# What a miss takes beyond a hit in the L3. That has the waits for refreshes in it.
latency_ns = {cells:.2}
controller_ns = {:.1}
refresh_ns = 0

[cxl_memory]
share = 0
",
        figure("/cache_bytes/0"),
        l1 * ghz,
        figure("/cache_bytes/1"),
        l2 * ghz,
        llc * ghz,
        figure("/mispredict_ns") * ghz,
        miss / figure("/overlapped_miss_ns"),
        miss / figure("/sequential_miss_ns"),
        published(processor),
        miss - llc - cells,
    )
}
