//! `toleoctl cgroups`: what each memory cgroup uses of the device, and its share.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use toleo_abi::Format;
use toleo_abi::uapi::{MAX_CGROUPS, MAX_WEIGHT};
use toleoctl::Device;

use crate::size;

const TOP: &str = "/sys/fs/cgroup";
/// The name of the pages that are charged to no cgroup.
const NO_CGROUP: &str = "none";
const COLUMNS: [&str; 6] = ["uneven", "full", "bytes", "rekeys", "weight", "limit"];

/// A new value, which may be to have none.
#[derive(Clone, Copy)]
struct Setting(Option<u64>);

#[derive(clap::Args)]
pub struct Args {
    /// Only this cgroup: its directory, its path below /sys/fs/cgroup, or 'none' for the kernel's own pages
    cgroup: Option<PathBuf>,
    /// Set its weight under the policy fair: 1 to 10000, or 'none', which counts as 100
    #[arg(long, requires = "cgroup", value_parser = weight)]
    weight: Option<Setting>,
    /// Set the most that it may keep of the dynamic area, such as 64K, or 'none'
    #[arg(long, value_name = "SIZE", requires = "cgroup", value_parser = limit)]
    limit: Option<Setting>,
}

fn is_none(text: &str) -> bool {
    ["none", "max"].iter().any(|word| text.trim().eq_ignore_ascii_case(word))
}

fn weight(text: &str) -> Result<Setting> {
    let weight = text.trim().parse().ok().filter(|it| (1..=MAX_WEIGHT).contains(it));
    ensure!(weight.is_some() || is_none(text), "give a number from 1 to {MAX_WEIGHT}, or 'none'");
    Ok(Setting(weight))
}

fn limit(text: &str) -> Result<Setting> {
    Ok(Setting(if is_none(text) { None } else { Some(size::parse(text)?) }))
}

/// Each cgroup that has the memory controller, by its id.
fn names() -> BTreeMap<u64, String> {
    let (mut names, mut open) = (BTreeMap::from([(0, NO_CGROUP.into())]), vec![PathBuf::from(TOP)]);
    // A cgroup may go while this looks.
    while let Some(directory) = open.pop() {
        let path = Path::new("/").join(directory.strip_prefix(TOP).unwrap_or(&directory));
        names.extend(directory.metadata().map(|it| (it.ino(), path.to_string_lossy().into())));
        let entries = fs::read_dir(directory).into_iter().flatten().flatten().map(|it| it.path());
        open.extend(entries.filter(|it| it.join("memory.current").exists()));
    }
    names
}

fn id_of(cgroup: &Path) -> Result<u64> {
    if cgroup == Path::new(NO_CGROUP) {
        return Ok(0);
    }
    let below = cgroup.strip_prefix(TOP).or(cgroup.strip_prefix("/")).unwrap_or(cgroup);
    let directory = Path::new(TOP).join(below);
    let shown = directory.display();
    ensure!(directory.join("cgroup.procs").exists(), "{shown} is no cgroup: make it with mkdir");
    let id = directory.metadata()?.ino();
    ensure!(
        names().contains_key(&id),
        "no page is charged to {shown}: write +memory to its parent's cgroup.subtree_control"
    );
    Ok(id)
}

fn set(device: &Device, id: u64, args: &Args) -> Result<()> {
    let old = device.cgroups()?.into_iter().find(|it| it.id == id);
    let weight = args.weight.map_or(old.and_then(|it| it.weight), |it| it.0);
    match device.set_share(id, weight, args.limit.map_or(old.and_then(|it| it.limit), |it| it.0)) {
        Err(error) if error.raw_os_error() == Some(libc::ENOSPC) => {
            bail!("the driver knows {MAX_CGROUPS} cgroups already: remove some")
        }
        result => result.context("cannot set the share"),
    }
}

/// Makes any change, and returns the figures of each cgroup by its name.
pub fn run(device: &Device, args: &Args) -> Result<Value> {
    let only = args.cgroup.as_deref().map(id_of).transpose()?;
    if let Some(id) = only.filter(|_| args.weight.is_some() || args.limit.is_some()) {
        set(device, id, args)?;
    }
    let (pages, known, mut names) = (device.upgraded()?, device.cgroups()?, names());
    let mut counts = BTreeMap::<_, [u64; 3]>::new();
    for (page, id) in pages.iter().zip(device.owners(pages.iter().map(|page| page.pfn))?) {
        counts.entry(id).or_default()[page.format as usize] += 1;
        names.entry(id).or_insert_with(|| format!("id {id}"));
    }
    let figures = |(id, name): (u64, String)| {
        let [_, uneven, full] = counts.get(&id).copied().unwrap_or_default();
        let bytes = uneven * Format::Uneven.dynamic_bytes() + full * Format::Full.dynamic_bytes();
        let known = known.iter().find(|it| it.id == id);
        let figures = json!({
            "id": id, "uneven": uneven, "full": full, "bytes": bytes,
            "rekeys": known.map_or(0, |it| it.rekeys),
            "weight": known.and_then(|it| it.weight), "limit": known.and_then(|it| it.limit),
        });
        (name, figures)
    };
    Ok(names.into_iter().filter(|it| only.is_none_or(|id| id == it.0)).map(figures).collect())
}

/// The result of [`run`], for people.
pub fn table(cgroups: &Value) -> String {
    let row = |cells: [String; 6], name: &str| {
        format!("{}  {}\n", cells.map(|cell| format!(" {cell:>9}")).concat(), name.escape_debug())
    };
    let cell = |value: &Value| value.as_u64().map_or("-".to_owned(), |it| it.to_string());
    let rows = cgroups.as_object().into_iter().flatten();
    let rows = rows.map(|(name, figures)| row(COLUMNS.map(|key| cell(&figures[key])), name));
    row(COLUMNS.map(str::to_owned), "cgroup") + &String::from_iter(rows)
}
