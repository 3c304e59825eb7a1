//! The device's answer to a batch, in the form that is quickest to act on.

use toleo_abi::set_bits;
use toleo_link::{Error, Reply, Request};
use toleo_trip::Grant;

use super::run::Run;

/// The answer in its order, with the grants of each page gathered.
#[derive(Default)]
pub(super) struct Digest {
    /// `None` stands for the next of the `others`.
    pub(super) steps: Vec<Option<Run>>,
    /// None of these is a run of UPDATEs.
    pub(super) others: Vec<(Request, Reply)>,
    pub(super) room: u64,
}

impl Digest {
    /// Takes in one reply. Unless it `gathers`, each is among the others.
    #[inline(always)]
    pub(super) fn add(
        &mut self,
        request: Request,
        reply: &mut Reply,
        gathers: bool,
    ) -> Result<(), Error> {
        let Request::Updates(pfn, lines) = request else {
            self.add_single(request, reply, gathers);
            return Ok(());
        };
        let singles = set_bits(lines).map(|index| Request::Update(pfn.line(index)));
        match reply {
            &mut Reply::Granted(Grant::Next(version)) if gathers => {
                self.steps.push(Some(Run { pfn, lines, version }));
            }
            Reply::Grants(grants) if grants.len() == lines.count_ones() as usize => {
                for (single, grant) in singles.zip(grants) {
                    self.add_single(
                        single,
                        &mut grant.map_or(Reply::Rejected, Reply::Granted),
                        gathers,
                    );
                }
            }
            Reply::Grants(_) => return Err(Error::Malformed),
            _ => singles.for_each(|single| self.add_single(single, &mut reply.clone(), gathers)),
        }
        Ok(())
    }

    #[inline(always)]
    fn add_single(&mut self, request: Request, reply: &mut Reply, gathers: bool) {
        if let (Request::Update(line), Reply::Granted(Grant::Next(version)), true) =
            (request, &*reply, gathers)
        {
            let (run, last) = (Run::of(line, *version), self.steps.last_mut());
            if !last.and_then(Option::as_mut).is_some_and(|last| last.absorbs(run)) {
                self.steps.push(Some(run));
            }
        } else {
            self.steps.push(None);
            self.others.push((request, std::mem::replace(reply, Reply::Done)));
        }
    }
}
