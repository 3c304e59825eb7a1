//! The paper's baseline, CI: encryption and MACs, but no freshness.

use toleo_link::{Answer, Error, Exchange, Notice, Reply, Request};
use toleo_trip::{Grant, PageVersions, StealthVersion};

/// Takes the device's place, and gives every line the version zero for ever.
#[derive(Default)]
pub struct NoVersions(Vec<Request>);

impl Exchange for NoVersions {
    fn send(&mut self, requests: &[Request]) -> Result<(), Error> {
        self.0.extend(requests);
        Ok(())
    }

    fn has_versions(&self) -> bool {
        false
    }

    fn receive(&mut self, answer: &mut Answer) -> Result<(), Error> {
        const ZERO: StealthVersion = StealthVersion::new(0);
        let reply = |request| match request {
            Request::Read(_) => Reply::Versions(PageVersions::flat(ZERO)),
            Request::Rekey(_) => Reply::Granted(Grant::Reset(ZERO)),
            Request::Update(_)
            | Request::Updates(..)
            | Request::UvUpdate(_)
            | Request::Reset(_)
            | Request::Pool(_)
            | Request::Acknowledge(_) => Reply::Done,
            Request::SharePool => Reply::Rejected,
            Request::Poll => Reply::Notice(Notice::default()),
            Request::Counters | Request::PoolCounters => Reply::Counters(Box::default()),
        };
        answer.room = u64::MAX;
        answer.replies.clear();
        answer.replies.extend(self.0.drain(..).map(reply));
        Ok(())
    }
}
