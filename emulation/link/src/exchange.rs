//! A device as the engine sees it.

use crate::{Answer, Error, Request};

/// What an attacker does to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Flips this bit, counted round the message.
    Flip(usize),
    /// Delivers it again in place of the next.
    Repeat,
}

/// What the engine needs of a device. One batch is under way at a time.
pub trait Exchange: Send {
    /// Sends at most [`crate::MAX_BATCH`] requests, which the device runs in order. It does not wait.
    fn send(&mut self, requests: &[Request]) -> Result<(), Error>;

    /// Waits for the answer to the last batch, and replaces `answer` with it.
    fn receive(&mut self, answer: &mut Answer) -> Result<(), Error>;

    /// False for a stand-in that keeps no versions, and answers an UPDATE with [`crate::Reply::Done`].
    fn has_versions(&self) -> bool {
        true
    }

    /// Whether it may be sent [`Request::Updates`].
    #[doc(hidden)]
    fn takes_runs(&self) -> bool {
        false
    }

    /// How often the link has had new keys since its first.
    fn key_refreshes(&self) -> u64 {
        0
    }

    /// Plays an attacker on the wire, for an answer soon to come. Without a wire it does nothing.
    fn inject(&mut self, _fault: Fault) {}
}
