//! Checks each custom kernel's build once, however many tests boot it.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::Result;
use toleo_launcher::{Images, Installation, Kernel, KernelChoice};

struct Build {
    images: Images,
    linked: Option<SystemTime>,
}

impl Build {
    fn check(installation: &Installation, args: &KernelChoice) -> Result<Self> {
        let images = Images::ready(installation, args)?;
        Ok(Self { linked: Self::linked(&images), images })
    }

    fn linked(images: &Images) -> Option<SystemTime> {
        images.kernel().metadata().and_then(|it| it.modified()).ok()
    }

    /// A tree has one build directory, so another configuration of it replaces the kernel.
    fn is_replaced(&self) -> bool {
        Self::linked(&self.images) != self.linked
    }
}

/// The builds so far, and why some failed.
pub struct Kernels<'a> {
    installation: &'a Installation,
    /// What a run gets if it leaves the choice open.
    default: Option<Kernel>,
    builds: HashMap<Vec<PathBuf>, Result<Build, String>>,
}

impl<'a> Kernels<'a> {
    /// Builds what the options of all tests ask for.
    pub fn start(installation: &'a Installation, shared: &KernelChoice) -> Result<Self> {
        let build = Build::check(installation, shared)?;
        let default = Images::built(installation).next().map(|(kernel, _)| kernel);
        let mut this = Self { installation, default, builds: HashMap::new() };
        this.builds.insert(this.key(shared), Ok(build));
        Ok(this)
    }

    /// The words that spare a `toleo run` with these options its own check.
    pub fn words_for(&mut self, args: &KernelChoice) -> Result<Vec<OsString>, String> {
        if !args.is_custom() {
            return Ok(Vec::new());
        }
        self.builds.retain(|_, build| !build.as_ref().is_ok_and(Build::is_replaced));
        let installation = self.installation;
        let check = || Build::check(installation, args).map_err(|error| format!("{error:#}"));
        match self.builds.entry(self.key(args)).or_insert_with(check) {
            Ok(build) => Ok(vec!["--checked-images".into(), build.images.directory.clone().into()]),
            Err(why) => Err(why.clone()),
        }
    }

    /// The same for all spellings of one kernel.
    fn key(&self, args: &KernelChoice) -> Vec<PathBuf> {
        let chosen = args.wanted().or(self.default).map(|kernel| args.or(kernel));
        let words = chosen.as_ref().unwrap_or(args).words().into_iter();
        words.map(|word| fs::canonicalize(&word).unwrap_or_else(|_| word.into())).collect()
    }
}
