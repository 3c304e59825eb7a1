//! Pipelined requests over a socket or a pair of pipes, with no deadlock and no endless wait.

use std::os::fd::OwnedFd;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::buffer::spare_capacity;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{self, Errno};

/// How long a program may be silent. It is generous, because a guest can be very slow.
pub const PATIENCE: Duration = Duration::from_secs(300);

pub struct Channel {
    requests: OwnedFd,
    replies: OwnedFd,
    patience: Duration,
}

impl Channel {
    pub fn new(requests: impl Into<OwnedFd>, replies: impl Into<OwnedFd>) -> Result<Self> {
        let (requests, replies) = (requests.into(), replies.into());
        io::ioctl_fionbio(&requests, true)?;
        io::ioctl_fionbio(&replies, true)?;
        Ok(Self { requests, replies, patience: PATIENCE })
    }

    /// Sends `request` while it reads the reply, and returns that without its `terminator`.
    pub fn exchange(&mut self, request: &[u8], terminator: &[u8]) -> Result<Vec<u8>> {
        let mut reply = Vec::new();
        self.stream(request, &mut reply, |reply| reply.ends_with(terminator))?;
        reply.truncate(reply.len() - terminator.len());
        Ok(reply)
    }

    /// Sends all of `request`, and adds to `reply` until that `is_enough`.
    pub fn stream(
        &mut self,
        mut request: &[u8],
        reply: &mut Vec<u8>,
        is_enough: impl Fn(&[u8]) -> bool,
    ) -> Result<()> {
        while !(request.is_empty() && is_enough(reply)) {
            let (readable, writable) = self.wait(!request.is_empty())?;
            if readable {
                reply.reserve(4096);
                match io::read(&self.replies, spare_capacity(reply)) {
                    Ok(0) => bail!("it hung up"),
                    Ok(_) | Err(Errno::AGAIN) => {}
                    Err(error) => return Err(error).context("cannot read its reply"),
                }
            }
            if writable {
                match io::write(&self.requests, request) {
                    Ok(sent) => request = &request[sent..],
                    Err(Errno::AGAIN) => {}
                    Err(error) => return Err(error).context("cannot send it a request"),
                }
            }
        }
        Ok(())
    }

    /// Returns whether to read and whether to write.
    fn wait(&self, sending: bool) -> Result<(bool, bool)> {
        let mut ends = [
            PollFd::new(&self.replies, PollFlags::IN),
            PollFd::new(&self.requests, PollFlags::OUT),
        ];
        let (watched, timeout) = (1 + usize::from(sending), Timespec::try_from(self.patience)?);
        let ready = io::retry_on_intr(|| poll(&mut ends[..watched], Some(&timeout)))?;
        ensure!(ready > 0, "it was silent for {:?}", self.patience);
        Ok(ends.map(|end| !end.revents().is_empty()).into())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Shutdown;
    use std::os::unix::net::UnixStream;
    use std::thread;

    use super::*;

    fn connected() -> (Channel, UnixStream) {
        let (ours, theirs) = UnixStream::pair().unwrap();
        (Channel::new(ours.try_clone().unwrap(), ours).unwrap(), theirs)
    }

    #[test]
    fn a_request_larger_than_the_buffers_is_echoed() {
        let (mut channel, peer) = connected();
        thread::spawn(move || std::io::copy(&mut &peer, &mut &peer));
        let body = vec![b'x'; 2 << 20];
        assert!(channel.exchange(&[&body[..], b"end"].concat(), b"end").unwrap() == body);
    }

    #[test]
    fn silence_and_hanging_up_are_errors() {
        let (mut channel, peer) = connected();
        channel.patience = Duration::from_millis(10);
        assert!(channel.exchange(b"?", b"!").unwrap_err().to_string().contains("silent"));
        peer.shutdown(Shutdown::Write).unwrap();
        assert!(channel.exchange(b"?", b"!").unwrap_err().to_string().contains("hung up"));
    }
}
