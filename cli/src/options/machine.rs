//! The options that give a guest more than CPUs and memory.

use std::path::PathBuf;

use toleo_launcher::host::Size;
use toleo_launcher::{Disk, DiskFormat, FileServer, Forward, Guest};

use super::values::{choice, disk, root, swap};

#[derive(clap::Args)]
#[command(next_help_heading = "Machine")]
pub struct MachineArgs {
    /// Run on the files in this directory, instead of the host's
    #[arg(long, value_name = "DIR", value_parser = root)]
    root: Option<PathBuf>,
    /// How the host's files get in [default: virtiofs where it can be]
    #[arg(long, value_name = "HOW", value_parser = choice::<FileServer>())]
    files: Option<FileServer>,
    /// Add swap on a file that is thrown away, up to 1T. What goes there is not protected
    #[arg(long, value_name = "SIZE", value_parser = swap)]
    swap: Option<Size>,
    /// Add a disk, from /dev/vda on. With ,ro the guest may only read it. Add ,qcow2 for such an image, or ,raw for a raw disk that only looks like an image
    #[arg(long, value_name = "FILE[,ro][,raw|,qcow2]", value_parser = disk)]
    disk: Vec<(Disk, Option<DiskFormat>)>,
    /// Add a network. The name `host` is the host's loopback
    #[arg(long)]
    net: bool,
    /// Add a network, and forward port HOST of the host's loopback to this TCP port of the guest
    #[arg(long, value_name = "[HOST:]PORT")]
    forward: Vec<Forward>,
    /// Let `toleo exec` and `toleo fault` find the guest by this name
    #[arg(long)]
    name: Option<String>,
    /// Let root in the guest ask for faults with `toleoctl fault`
    #[arg(long)]
    allow_faults: bool,
}

impl MachineArgs {
    pub fn apply(&self, guest: &mut Guest) {
        guest.root = self.root.clone();
        guest.files = self.files;
        guest.swap = self.swap.map_or(0, |size| size.0);
        guest.disk = self.disk.iter().map(|(disk, _)| disk.clone()).collect();
        let formats = self.disk.iter().map(|(disk, format)| Some((disk.path.clone(), (*format)?)));
        guest.disk_format = formats.flatten().collect();
        guest.net = self.net;
        guest.forward = self.forward.clone();
        guest.name = self.name.clone();
        guest.allow_faults = self.allow_faults;
    }
}
