//! `toleo sources`: the launcher asks this of a command that has no parts beside it.

#[cfg(feature = "carry-sources")]
mod carried;

use anyhow::Result;

/// Prints their directory, with no end of line.
#[cfg(feature = "carry-sources")]
pub fn run(unpack: bool) -> Result<u8> {
    use std::io::Write;

    let directory = carried::directory()?;
    if unpack {
        carried::unpack(&directory)?;
    }
    std::io::stdout().write_all(directory.as_os_str().as_encoded_bytes())?;
    Ok(0)
}

/// Fails, because `make` leaves them out.
#[cfg(not(feature = "carry-sources"))]
pub fn run(_unpack: bool) -> Result<u8> {
    anyhow::bail!(
        "{} is not where 'make' left it: link to it instead, or use 'cargo install' or 'make deb'",
        crate::program::this_program()?.display()
    )
}
