//! One host's place in the device, where its function and its engine meet.

mod blocks;

use std::collections::BTreeSet;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use rustix::event::EventfdFlags;
use toleo_abi::doorbell::{self, Downgrade};
use toleo_abi::mmr::Watermarks;
use toleo_abi::{FLAT_ARRAY_SIZE, HOST_PAGES, Pfn, UpgradedPage};
use toleo_link::{Answer, Notice, Reply, Request};
use toleo_trip::{Config, Counters, Grant, HostId, Refusal, Store};

use crate::image::Image;
use crate::lock::lock;
use crate::pressure::{Pressure, Usage};

#[derive(Default)]
struct State {
    pressure: Pressure,
    interrupt: Option<OwnedFd>,
    engine_attached: bool,
    notice: Notice,
    /// The ticket of the last notice that the engine has fetched.
    polled: u64,
    /// The ticket of the last notice that has taken effect.
    acknowledged: u64,
    /// The function does not answer, and raises no interrupt.
    is_gone: bool,
    outages: u64,
    loses_next_interrupt: bool,
    /// Pages whose entries are lost, until their next RESET.
    lost: BTreeSet<Pfn>,
    last_written: Option<Pfn>,
}

/// All that a host's registers show.
pub(crate) struct Snapshot {
    pub(crate) engine_attached: bool,
    pub(crate) outages: u64,
    pub(crate) pressure: Pressure,
    pub(crate) usage: Usage,
    pub(crate) counters: Counters,
    pub(crate) config: Config,
}

/// An admitted host. Its lock is taken before the store's, and is no other host's concern.
pub struct Host {
    store: Arc<Mutex<Store>>,
    image: Option<Arc<Image>>,
    id: HostId,
    state: Mutex<State>,
    acknowledgement: Condvar,
    attention: OwnedFd,
}

fn signal(eventfd: &OwnedFd) {
    // It fails only if the count is already at its limit, or the peer sent no eventfd.
    rustix::io::write(eventfd, &1_u64.to_ne_bytes()).ok();
}

impl Host {
    pub(crate) const ATTENTION_FLAGS: EventfdFlags =
        EventfdFlags::CLOEXEC.union(EventfdFlags::NONBLOCK);

    pub(crate) fn new(
        store: Arc<Mutex<Store>>,
        image: Option<Arc<Image>>,
        id: HostId,
        attention: OwnedFd,
    ) -> Self {
        Self {
            store,
            image,
            id,
            state: Mutex::default(),
            acknowledgement: Condvar::new(),
            attention,
        }
    }

    /// Which of the device's ranges this host has.
    pub fn index(&self) -> usize {
        self.id.index()
    }

    /// Runs a batch from the host's engine. A frame that is not its own ends the batch.
    pub fn execute(&self, requests: &[Request], answer: &mut Answer) -> Result<(), Refusal> {
        let mut state = lock(&self.state);
        let mut store = lock(&self.store);
        answer.replies.clear();
        for (index, &request) in requests.iter().enumerate() {
            store.prefetch(self.id, index, |later| requests.get(later)?.page());
            answer.replies.push(self.reply(&mut state, &mut store, request)?);
        }
        let usage = self.usage(&store);
        drop(store);
        let written =
            requests.iter().rfind(|it| matches!(it, Request::Update(_) | Request::Updates(..)));
        state.last_written = written.and_then(|it| it.page()).or(state.last_written);
        answer.room = usage.limit - usage.used;
        state.observe(usage);
        Ok(())
    }

    fn reply(
        &self,
        state: &mut State,
        store: &mut Store,
        request: Request,
    ) -> Result<Reply, Refusal> {
        if !state.lost.is_empty() && state.refuses_as_lost(request) {
            return Ok(Reply::Lost);
        }
        match request {
            Request::Read(pfn) => store.read(self.id, pfn).map(Reply::Versions),
            Request::Update(line) => match store.update(self.id, line) {
                Err(Refusal::Full) => Ok(Reply::Rejected),
                result => result.map(Reply::Granted),
            },
            Request::Updates(pfn, lines) => {
                let mut grants = Vec::with_capacity(lines.count_ones() as usize);
                store.update_each(self.id, pfn, lines, |grant| grants.push(grant))?;
                Ok(match grants[..] {
                    [Some(first), ..] if grants.iter().all(|&it| it == Some(first)) => {
                        Reply::Granted(first)
                    }
                    _ => Reply::Grants(grants),
                })
            }
            Request::UvUpdate(pfn) => store.count_uv_update(self.id, pfn).map(|()| Reply::Done),
            Request::Reset(pfn) => store.reset(self.id, pfn).map(|()| Reply::Done),
            Request::Rekey(pfn) => store.rekey(self.id, pfn).map(Grant::Reset).map(Reply::Granted),
            Request::Poll => {
                state.polled = state.notice.ticket;
                let downgrades = std::mem::take(&mut state.notice.downgrades);
                let lost = std::mem::take(&mut state.notice.lost);
                let blocks = state.notice.blocks.take();
                Ok(Reply::Notice(Notice { downgrades, lost, blocks, ..state.notice }))
            }
            Request::Acknowledge(ticket) => {
                // An engine cannot have acted on a notice that it has not fetched.
                state.acknowledged = state.acknowledged.max(ticket.min(state.polled));
                self.acknowledgement.notify_all();
                Ok(Reply::Done)
            }
            Request::Counters => Ok(Reply::Counters(Box::new(*store.counters(self.id)))),
            Request::Pool(first) => {
                store.set_pool(self.id, first);
                Ok(Reply::Done)
            }
            Request::SharePool if store.share_pool(self.id) => Ok(Reply::Done),
            Request::SharePool => Ok(Reply::Rejected),
            Request::PoolCounters => {
                let counters = store.pool_counters(self.id).copied().unwrap_or_default();
                Ok(Reply::Counters(Box::new(counters)))
            }
        }
    }

    fn usage(&self, store: &Store) -> Usage {
        Usage {
            used: store.counters(self.id).used_bytes(),
            limit: store.limit(self.id),
            share: store.share(),
        }
    }

    pub(crate) fn attention(&self) -> BorrowedFd<'_> {
        self.attention.as_fd()
    }

    #[doc(hidden)]
    pub fn set_engine_attached(&self, attached: bool) {
        let mut state = lock(&self.state);
        state.engine_attached = attached;
        // Those that an engine leaves behind are carried out by the accesses that wait for them.
        state.notice.downgrades.clear();
        self.acknowledgement.notify_all();
    }

    /// Waits until the engine has sent all that it queued and has acted on the current notice.
    /// Returns false if there is no engine, or if it leaves first.
    ///
    /// So a read never passes an earlier write, as on PCIe, though the two take different paths.
    /// The wait has no time limit, because a RESET that acted after its answer could wipe the
    /// frame's next owner. A slow engine holds up only its own host's function.
    fn wait_for_engine(&self, mut state: MutexGuard<'_, State>) -> bool {
        if !state.engine_attached {
            return false;
        }
        state.notice.ticket += 1;
        let ticket = state.notice.ticket;
        signal(&self.attention);
        let is_behind = |state: &mut State| state.engine_attached && state.acknowledged < ticket;
        let state = self.acknowledgement.wait_while(state, is_behind);
        state.unwrap_or_else(PoisonError::into_inner).acknowledged >= ticket
    }

    /// Tells the engine where the guest has put the doorbell.
    pub(crate) fn move_doorbell(&self, address: Option<u64>) {
        let mut state = lock(&self.state);
        if std::mem::replace(&mut state.notice.doorbell, address) != address {
            self.wait_for_engine(state);
        }
    }

    /// Sets or removes the eventfd behind the pressure vector.
    pub(crate) fn set_interrupt(&self, eventfd: Option<OwnedFd>) {
        lock(&self.state).interrupt = eventfd;
    }

    /// Raises the one interrupt for another reason than pressure.
    pub(crate) fn interrupt(&self) {
        lock(&self.state).interrupt();
    }

    pub(crate) fn lose_next_interrupt(&self) {
        lock(&self.state).loses_next_interrupt = true;
    }

    /// An interrupt that was due in between is not made up for.
    pub(crate) fn set_gone(&self, is_gone: bool) {
        let mut state = lock(&self.state);
        state.is_gone = is_gone;
        state.outages += u64::from(is_gone);
    }

    /// Destroys a page's entry, by default that of the page that was written last. When this
    /// returns, the engine has forgotten its copy too.
    pub(crate) fn lose_entry(&self, frame: Option<Pfn>) -> Result<Pfn, String> {
        self.wait_for_engine(lock(&self.state));
        let mut state = lock(&self.state);
        let pfn = frame.or(state.last_written).ok_or(
            "the device holds no versions: use '--mode toleo', and let protection start first",
        )?;
        if !lock(&self.store).lose(self.id, pfn) {
            return Err(format!(
                "frame {:#x} has no entry: name one that the guest has used, or none",
                pfn.0
            ));
        }
        state.lost.insert(pfn);
        state.notice.lost.push(pfn.0);
        self.wait_for_engine(state);
        Ok(pfn)
    }

    /// A downgrade from a trapped register, which has acted when this returns. An engine takes it
    /// in the link's order. Each caller waits for its own, so the notice's list stays short.
    pub(crate) fn downgrade(&self, downgrade: Downgrade) {
        let mut state = lock(&self.state);
        if state.engine_attached {
            state.notice.downgrades.push(downgrade.to_raw());
        }
        if self.wait_for_engine(state) {
            return;
        }
        let mut answer = Answer::default();
        for pfn in downgrade.frames().take_while(|pfn| pfn.0 < HOST_PAGES) {
            let request = match downgrade.actions {
                doorbell::UV_UPDATE => Request::UvUpdate(pfn),
                doorbell::RESET => Request::Reset(pfn),
                _ => Request::Rekey(pfn),
            };
            // A frame in another host's block is left alone, as an engine would leave it.
            self.execute(&[request], &mut answer).ok();
        }
    }

    /// Judges the pressure afresh, so a driver that loads late still gets its interrupt.
    pub(crate) fn set_watermarks(&self, marks: Watermarks) {
        let mut state = lock(&self.state);
        state.pressure.marks = marks;
        state.pressure.active = false;
        let usage = self.usage(&lock(&self.store));
        state.observe(usage);
    }

    pub(crate) fn upgraded(&self, first: Pfn, limit: usize) -> Vec<UpgradedPage> {
        self.wait_for_engine(lock(&self.state));
        lock(&self.store).upgraded(self.id, first).take(limit).collect()
    }

    /// Bytes in the whole device.
    pub(crate) fn capacity(&self) -> u64 {
        FLAT_ARRAY_SIZE + lock(&self.store).config().dynamic_size
    }

    /// The host as it stands after every downgrade that was asked for so far.
    pub(crate) fn snapshot(&self) -> Snapshot {
        self.wait_for_engine(lock(&self.state));
        let state = lock(&self.state);
        let store = lock(&self.store);
        Snapshot {
            engine_attached: state.engine_attached,
            outages: state.outages,
            pressure: state.pressure,
            usage: self.usage(&store),
            counters: *store.counters(self.id),
            config: *store.config(),
        }
    }
}

impl State {
    fn observe(&mut self, usage: Usage) {
        if self.pressure.observe(usage) && !std::mem::take(&mut self.loses_next_interrupt) {
            self.interrupt();
        }
    }

    fn interrupt(&self) {
        if let (false, Some(eventfd)) = (self.is_gone, &self.interrupt) {
            signal(eventfd);
        }
    }

    /// A RESET discards the page's content, and so gives it a sound entry again.
    #[cold]
    fn refuses_as_lost(&mut self, request: Request) -> bool {
        if let Request::Reset(pfn) = request {
            self.lost.remove(&pfn);
        }
        request.page().is_some_and(|pfn| self.lost.contains(&pfn))
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.discard_blocks();
        lock(&self.store).detach(self.id);
        log::info!("host {} left", self.index());
    }
}
