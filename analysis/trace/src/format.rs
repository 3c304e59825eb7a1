//! The kinds of trace.

/// A kind of trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TraceFormat {
    /// Ours, from a guest with this many CPUs.
    Toleo {
        /// The CPUs, which size the caches.
        cpus: usize,
    },
    /// DRAMsim3's.
    Dramsim3,
    /// Ramulator's memory trace.
    RamulatorMemory,
    /// Ramulator's CPU trace, which is also Ramulator 2's instruction trace.
    RamulatorCpu,
    /// Ramulator's CPU trace of every load and store, taken above the caches.
    RamulatorUnfiltered,
    /// Ramulator 2's load/store trace.
    RamulatorLoadStore,
    /// Ramulator 2's read/write trace, of places in a DRAM.
    RamulatorReadWrite,
    /// DRAMSys's STL, absolute or relative.
    Dramsys,
    /// The log of Valgrind's Lackey, taken above the caches.
    Lackey,
}

impl TraceFormat {
    /// Other tools' formats, in the order in which a first line is tried.
    pub(crate) const OTHERS: [Self; 8] = [
        Self::Dramsim3,
        Self::RamulatorMemory,
        Self::RamulatorCpu,
        Self::RamulatorUnfiltered,
        Self::RamulatorLoadStore,
        Self::RamulatorReadWrite,
        Self::Dramsys,
        Self::Lackey,
    ];

    /// Its name in the stats.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Toleo { .. } => "toleo",
            Self::Dramsim3 => "dramsim3",
            Self::RamulatorMemory => "ramulator-memory",
            Self::RamulatorCpu => "ramulator-cpu",
            Self::RamulatorUnfiltered => "ramulator-unfiltered",
            Self::RamulatorLoadStore => "ramulator-load-store",
            Self::RamulatorReadWrite => "ramulator-read-write",
            Self::Dramsys => "dramsys",
            Self::Lackey => "lackey",
        }
    }

    pub(crate) const fn expected(self) -> &'static str {
        match self {
            Self::Toleo { .. } => {
                "'R|W|P|F|K|S HEX-ADDRESS' within a host's range and not past a pool, 'I COUNT', 'B' or 'E', \
                 or a core's 'C CPU', 'T CYCLES', 'L|M FILLS CYCLES STORES', 'A FILLS' or 'D'"
            }
            Self::Dramsim3 => "DRAMsim3's 'HEX-ADDRESS READ|WRITE CYCLE'",
            Self::RamulatorMemory => "Ramulator's 'HEX-ADDRESS R|W'",
            Self::RamulatorCpu => "Ramulator's 'INSTRUCTIONS READ-ADDRESS [WRITE-ADDRESS]'",
            Self::RamulatorUnfiltered => "Ramulator's 'INSTRUCTIONS ADDRESS R|W'",
            Self::RamulatorLoadStore => "Ramulator 2's 'LD|ST ADDRESS'",
            Self::RamulatorReadWrite => "Ramulator 2's 'R|W CHANNEL,...,ROW,COLUMN'",
            Self::Dramsys => {
                "DRAMSys's 'CYCLE: [(BYTES)] read|write HEX-ADDRESS [DATA]' of 1 to 65536 bytes"
            }
            Self::Lackey => {
                "Lackey's 'I|L|S|M HEX-ADDRESS,BYTES' (--log-file keeps a program's output apart)"
            }
        }
    }
}
