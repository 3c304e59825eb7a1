//! Who tripped the kill switch, or would have.

use std::fmt;

use serde::{Deserialize, Serialize};

/// An access that the engine refuses.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Violation {
    /// The physical address, unless the link or the whole DRAM file was at fault.
    pub address: Option<u64>,
    /// `mac`, `mac-at-reencryption`, `freed`, `versions-lost`, `not-owned`, `link` or `dram-file`.
    pub cause: String,
    /// The CPU, if one of them asked for the line. A re-encryption or a write-back has none.
    pub cpu: Option<u32>,
    /// The virtual address of that CPU's instruction.
    pub instruction: Option<u64>,
    /// Its place in the kernel or in a module, such as `vfs_read+0x1c/0x2e0`.
    pub symbol: Option<String>,
    /// The kernel's calls that led to it, the latest first. One that starts with `?` is a guess.
    pub callers: Vec<String>,
    /// For a freed frame, who freed it.
    pub freed_by: Option<Freer>,
}

/// The code that freed a frame.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Freer {
    /// The CPU that ran it.
    pub cpu: u32,
    /// The kernel's calls that led to the driver's hook, the latest first.
    pub callers: Vec<String>,
}

/// The lines that follow the kill switch's own in a message. Each begins with a line break.
impl fmt::Display for Violation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(instruction) = self.instruction {
            let cpu = self.cpu.map_or("A CPU".to_owned(), |cpu| format!("CPU {cpu}"));
            let place = if instruction >> 63 == 0 { "a program" } else { "the kernel" };
            write!(out, "\n{cpu} asked for the line in {place}, at instruction {instruction:#x}")?;
        }
        self.symbol.iter().chain(&self.callers).try_for_each(|it| write!(out, "\n    {it}"))?;
        if let Some(Freer { cpu, callers }) = &self.freed_by {
            write!(out, "\nCPU {cpu} had freed the frame")?;
            callers.iter().try_for_each(|it| write!(out, "\n    {it}"))?;
        }
        Ok(())
    }
}
