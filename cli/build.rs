//! Packs the workspace into the command, for an installation that has no checkout.

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "carry-sources")]
    pack_sources()?;
    Ok(())
}

#[cfg(feature = "carry-sources")]
fn pack_sources() -> std::io::Result<()> {
    use std::path::Path;

    use sha2::{Digest, Sha256};

    const PARTS: [&str; 16] = [
        "Cargo.lock",
        "Cargo.toml",
        "analysis",
        "bench",
        "cli",
        "common",
        "emulation",
        "experiments",
        "guest",
        "guest-tests",
        "harness",
        "images",
        "kmod",
        "launcher",
        "timing",
        "tools",
    ];

    let mut archive =
        tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
    archive.mode(tar::HeaderMode::Deterministic);
    let top = Path::new("..");
    for part in PARTS.map(|part| top.join(part)) {
        println!("cargo::rerun-if-changed={}", part.display());
        for entry in walkdir::WalkDir::new(part).sort_by_file_name() {
            let path = entry?.into_path();
            archive.append_path_with_name(&path, path.strip_prefix(top).unwrap_or(&path))?;
        }
    }
    let bytes = archive.into_inner()?.finish()?;
    let key: String =
        Sha256::digest(&bytes)[..8].iter().map(|byte| format!("{byte:02x}")).collect();
    println!("cargo::rustc-env=TOLEO_SOURCES_KEY={key}");
    let out = std::env::var_os("OUT_DIR").unwrap_or_default();
    std::fs::write(Path::new(&out).join("sources.tar.gz"), bytes)
}
