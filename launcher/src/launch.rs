//! Runs a guest, from its images to its ending.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, bail};
use toleo_stats::{Figures, RaisedFault, Stats};
use toleo_wire::Inheritance;

use crate::disk::Image;
use crate::ending::{Ending, Output};
use crate::guest::{Disk, Driver, Guest};
use crate::host::{Usage, check_writable, inheritance};
use crate::installation::{Images, Installation};
use crate::outcome::Outcome;
use crate::session::{self, Streams};
use crate::{job, name};

impl Guest {
    /// Runs the command with this input, and keeps its output in memory.
    ///
    /// The command sees the host's files, and has this process's environment and directory. Missing
    /// images are built first. Several threads may each run a guest.
    ///
    /// # Errors
    ///
    /// [`Usage`] if the settings cannot work. A guest that fails is no error, but an [`Outcome`].
    pub fn output(&self, input: &[u8]) -> Result<Output> {
        self.check()?;
        let streams = Arc::new(Streams::captured(input)?);
        let Ending { outcome, stats } = launch(self, &streams, &inheritance::without_streams())?;
        let [stdout, stderr] = streams.written()?;
        Ok(Output { outcome, stats, stdout, stderr })
    }

    /// Runs the command as a shell would: on this process's streams and terminal.
    ///
    /// It takes over this process's signals, to end the guest by them, and raises its soft limits.
    /// So it suits a program that does nothing else.
    ///
    /// # Errors
    ///
    /// As for [`Self::output`].
    pub fn run(&self) -> Result<Ending> {
        self.check()?;
        launch(self, &Arc::new(Streams::Attached), &inheritance::take()?)
    }
}

fn launch(guest: &Guest, streams: &Arc<Streams>, inheritance: &Inheritance) -> Result<Ending> {
    let guest = &guest.on_its_device()?;
    check_writable("--console", guest.console.as_deref())?;
    check_writable("--record", guest.record.as_deref())?;
    let (mut outcome, measured) = match boot(guest, streams, inheritance) {
        Ok(ended) => ended,
        Err(error) if error.is::<Usage>() => return Err(error),
        Err(error) => (Outcome::Failed(format!("{error:#}")), Figures::default().to_stats()),
    };
    if let (Outcome::Failed(why), Some(limits)) = (&mut outcome, inheritance::hard_limits()) {
        *why = format!("{why}\n{limits}");
    }
    let mut ending = Ending::new(guest, outcome, measured);
    ending.stats.seconds.command.get_or_insert(0.0);
    Ok(ending)
}

/// Each boot has a machine of its own, so nothing of one's keys or versions reaches the next.
fn boot(
    guest: &Guest,
    streams: &Arc<Streams>,
    inherited: &Inheritance,
) -> Result<(Outcome, Stats)> {
    let named = guest.name.as_deref().map(name::claim).transpose()?;
    // Once for all boots, so that a later one is not refused for what an earlier one wrote.
    let open = |Disk { path, read_only }: &Disk| {
        Image::open(path, guest.disk_format.get(path).copied(), *read_only).map(Rc::new)
    };
    let disks = guest.disk.iter().map(open).collect::<Result<Vec<_>, _>>()?;
    let installation = guest.toleo.as_deref().map_or_else(Installation::find, Installation::of)?;
    let refuse = |why: Option<String>| match why.filter(|_| guest.driver() == Driver::Toleo) {
        Some(why) => bail!(
            "there is no driver for this kernel: {why}\nIt still boots protected with '--driver none'"
        ),
        None => Ok(()),
    };
    refuse(Images::why_too_old(&installation, &guest.kernel)?)?;
    let ready = if guest.pool > 0 { Images::ready_for_pool } else { Images::ready };
    let (images, began, mut reboots) = (ready(&installation, &guest.kernel())?, Instant::now(), 0);
    refuse(images.why_no_driver())?;
    let (mut metrics, mut faults, mut freed_loads) = (BTreeMap::new(), Vec::new(), Vec::new());
    loop {
        let job = job::first(guest, &images, streams, inherited)?;
        let (mut outcome, stats) =
            session::run(guest, &images, &disks, job, streams, named.as_ref(), began)?;
        metrics.extend(stats.metrics);
        freed_loads.extend(stats.freed_loads);
        faults.extend(stats.faults.into_iter().map(|it| RaisedFault { boot: reboots, ..it }));
        if outcome != Outcome::Rebooted || reboots == guest.reboots {
            if let Outcome::Exited(_) = outcome {
                let settled = disks.iter().try_for_each(|disk| disk.settle());
                outcome = settled.map_or_else(Outcome::Failed, |()| outcome);
            }
            return Ok((outcome, Stats { reboots, metrics, faults, freed_loads, ..stats }));
        }
        reboots += 1;
    }
}
