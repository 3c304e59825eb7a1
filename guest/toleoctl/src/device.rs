//! The ioctls of `/dev/toleo`.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use toleo_abi::doorbell::LIST_CAPACITY;
use toleo_abi::pool::Status;
use toleo_abi::{Format, Pfn, UpgradedPage, uapi};

/// The use of the dynamic area, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pressure {
    /// What this host uses.
    pub used: u64,
    /// What it may use.
    pub limit: u64,
    /// What it must free to end the pressure. Zero when there is none.
    pub excess: u64,
}

/// What the driver knows of a memory cgroup.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cgroup {
    /// The inode number of its directory, or 0 for the pages that have no cgroup.
    pub id: u64,
    /// Its weight under the policy `fair`, if it has been given one.
    pub weight: Option<u64>,
    /// The most bytes of the dynamic area that it may keep.
    pub limit: Option<u64>,
    /// How often one of its pages has been REKEYed.
    pub rekeys: u64,
}

/// An open `/dev/toleo`.
pub struct Device(File);

impl Device {
    /// Needs `CAP_SYS_ADMIN`.
    pub fn open() -> io::Result<Self> {
        File::open("/dev/toleo").map(Self)
    }

    /// # Safety
    ///
    /// `words` is the command's argument, and any buffer that it names is writable.
    unsafe fn ioctl(&self, command: u32, words: &mut [u64]) -> io::Result<u32> {
        // SAFETY: The caller promises it.
        let result = unsafe { libc::ioctl(self.0.as_raw_fd(), command.into(), words.as_mut_ptr()) };
        result.try_into().map_err(|_| io::Error::last_os_error())
    }

    /// Makes this program the policy, until the device is dropped.
    pub fn claim(&self) -> io::Result<()> {
        // SAFETY: The command has no argument.
        unsafe { self.ioctl(uapi::CLAIM, &mut []) }.map(drop)
    }

    /// The use now.
    pub fn pressure(&self) -> io::Result<Pressure> {
        let mut words = [0; 3];
        // SAFETY: The command writes three words.
        unsafe { self.ioctl(uapi::PRESSURE, &mut words) }?;
        let [used, limit, excess] = words;
        Ok(Pressure { used, limit, excess })
    }

    /// Waits until there is pressure, and says whether there is. `ENODEV` after unbind.
    pub fn wait_for_pressure(&self, timeout: Option<Duration>) -> io::Result<bool> {
        let timeout = timeout.map(Timespec::try_from).transpose().map_err(io::Error::other)?;
        let mut fds = [PollFd::new(&self.0, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut fds, timeout.as_ref()))?;
        if fds[0].revents().contains(PollFlags::HUP) {
            return Err(rustix::io::Errno::NODEV.into());
        }
        Ok(fds[0].revents().contains(PollFlags::IN))
    }

    /// Every uneven and full page, in rising order of frame.
    pub fn upgraded(&self) -> io::Result<Vec<UpgradedPage>> {
        let mut pages: Vec<UpgradedPage> = Vec::new();
        let mut records = vec![[0_u64; 2]; LIST_CAPACITY];
        loop {
            let first = pages.last().map_or(0, |page| page.pfn.0 + 1);
            let mut words =
                [first, records.as_mut_ptr().expose_provenance() as u64, records.len() as u64];
            // SAFETY: The words name a buffer and the number of records that it holds.
            let count = unsafe { self.ioctl(uapi::LIST, &mut words) }? as usize;
            pages.extend(
                records[..count].iter().filter_map(|&record| UpgradedPage::from_words(record)),
            );
            if count < records.len() {
                return Ok(pages);
            }
        }
    }

    /// The id of the memory cgroup that each frame is charged to, or else 0.
    pub fn owners(&self, frames: impl IntoIterator<Item = Pfn>) -> io::Result<Vec<u64>> {
        let mut owners = Vec::from_iter(frames.into_iter().map(|pfn| pfn.0));
        for part in owners.chunks_mut(uapi::MAX_OWNERS as usize) {
            let mut words = [part.as_mut_ptr().expose_provenance() as u64, part.len() as u64];
            // SAFETY: The words name a buffer and the number of words that it holds.
            unsafe { self.ioctl(uapi::OWNERS, &mut words) }?;
        }
        Ok(owners)
    }

    /// The cgroups that have a setting, or whose pages reclaim has seen.
    pub fn cgroups(&self) -> io::Result<Vec<Cgroup>> {
        let mut records = vec![[0_u64; 4]; uapi::MAX_CGROUPS];
        let mut words = [records.as_mut_ptr().expose_provenance() as u64, records.len() as u64];
        // SAFETY: The words name a buffer and the number of records that it holds.
        let count = unsafe { self.ioctl(uapi::CGROUPS, &mut words) }? as usize;
        let cgroup = |&[id, weight, limit, rekeys]: &[u64; 4]| Cgroup {
            id,
            weight: Some(weight).filter(|&it| it != 0),
            limit: Some(limit).filter(|&it| it != uapi::NO_LIMIT),
            rekeys,
        };
        Ok(records[..count].iter().map(cgroup).collect())
    }

    /// Replaces a cgroup's weight, of 1 to 10,000, and its limit in bytes.
    pub fn set_share(&self, id: u64, weight: Option<u64>, limit: Option<u64>) -> io::Result<()> {
        let mut words = [id, weight.unwrap_or(0), limit.unwrap_or(uapi::NO_LIMIT)];
        // SAFETY: The command reads three words.
        unsafe { self.ioctl(uapi::SHARE, &mut words) }.map(drop)
    }

    /// This host's view of the shared pool.
    pub fn pool_status(&self) -> io::Result<Status> {
        let mut words = [0; Status::WORDS];
        // SAFETY: The command writes so many words.
        unsafe { self.ioctl(uapi::POOL_STATUS, &mut words) }.map(|_| Status::from_words(words))
    }

    /// Takes so many blocks of it, and leaves them offline. `ENOSPC` if it has fewer.
    pub fn take_blocks(&self, count: u64) -> io::Result<()> {
        // SAFETY: The command reads one word.
        unsafe { self.ioctl(uapi::POOL_TAKE, &mut [count]) }.map(drop)
    }

    /// Gives back a block that is offline.
    pub fn give_block(&self, block: u64) -> io::Result<()> {
        // SAFETY: The command reads one word.
        unsafe { self.ioctl(uapi::POOL_GIVE, &mut [block]) }.map(drop)
    }

    /// One page's format.
    pub fn format(&self, pfn: Pfn) -> io::Result<Format> {
        // SAFETY: The command reads one word.
        let code = unsafe { self.ioctl(uapi::FORMAT, &mut [pfn.0]) }?;
        Format::from_code(code).ok_or(io::ErrorKind::InvalidData.into())
    }

    /// Makes `count` pages flat and keeps their content.
    pub fn rekey(&self, first: Pfn, count: u64) -> io::Result<()> {
        // SAFETY: The command reads two words.
        unsafe { self.ioctl(uapi::REKEY, &mut [first.0, count]) }.map(drop)
    }

    /// REKEYs `victims` in order until `bytes` are free. Returns the pages and bytes that it took.
    pub fn reclaim(&self, victims: &[UpgradedPage], bytes: u64) -> io::Result<(u64, u64)> {
        let (mut pages, mut freed) = (0, 0);
        for victim in victims {
            if freed >= bytes {
                break;
            }
            self.rekey(victim.pfn, 1)?;
            pages += 1;
            freed += victim.format.dynamic_bytes();
        }
        Ok((pages, freed))
    }
}
