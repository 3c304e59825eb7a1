//! The DOE mailbox (PCIe 6.0, sections 6.30 and 7.9.24). It raises no interrupt.

use std::collections::VecDeque;
use std::time::Instant;

use toleo_abi::cxl::doe::{ABORT, BUSY, CONTROL, ERROR, GO, READ, READY, STATUS, WRITE};
use toleo_spdm::doe::{self, DISCOVERY, SECURED_SPDM, SPDM, TABLE_ACCESS};
use toleo_spdm::{Identity, Responder};

use super::cdat::Cdat;

pub(super) struct Doe {
    cdat: Cdat,
    /// The guest's own. It has no port, so nothing that it is sent can touch a link.
    responder: Option<Responder>,
    request: Vec<u8>,
    response: VecDeque<u32>,
    /// The request is whole, and waits until the last response has been read.
    is_busy: bool,
    has_failed: bool,
}

impl Doe {
    pub(super) fn new(capacity: u64, identity: Option<Identity>) -> Self {
        let (cdat, responder) = (Cdat::new(capacity), identity.map(Responder::new));
        let (request, response) = Default::default();
        Self { cdat, responder, request, response, is_busy: false, has_failed: false }
    }

    /// The registers that change, by their offsets in the capability.
    pub(super) fn registers(&self) -> [(usize, u32); 2] {
        let flags =
            [(self.is_busy, BUSY), (self.has_failed, ERROR), (!self.response.is_empty(), READY)];
        let status = flags.into_iter().filter(|flag| flag.0).map(|flag| flag.1).sum();
        [(STATUS, status), (READ, self.response.front().copied().unwrap_or(0))]
    }

    /// A write within one register. The two mailboxes take only whole ones.
    pub(super) fn write(&mut self, offset: usize, data: &[u8]) {
        let mut bytes = [0; 4];
        bytes[offset % 4..][..data.len()].copy_from_slice(data);
        let value = u32::from_le_bytes(bytes);
        match (offset & !3, data.len()) {
            (CONTROL, _) if value & ABORT != 0 => self.clear(false),
            _ if self.has_failed => {}
            (CONTROL, _) if value & GO != 0 => self.is_busy = true,
            (WRITE, 4) if self.is_busy || self.request.len() == doe::MAX_OBJECT => self.clear(true),
            (WRITE, 4) => self.request.extend(data),
            (READ, 4) => _ = self.response.pop_front(),
            _ => {}
        }
        if self.is_busy && self.response.is_empty() {
            self.is_busy = false;
            self.process();
        }
    }

    fn clear(&mut self, has_failed: bool) {
        (self.request, self.response, self.is_busy) = Default::default();
        self.has_failed = has_failed;
    }

    /// An object of another length than it says is silently discarded. One with no answer is an error.
    fn process(&mut self) {
        let request = std::mem::take(&mut self.request);
        let Some((protocol, payload)) = doe::unwrap(&request) else { return };
        let response = match (protocol, &mut self.responder) {
            (DISCOVERY, None) => doe::discover(&[DISCOVERY, TABLE_ACCESS], payload),
            (DISCOVERY, _) => {
                doe::discover(&[DISCOVERY, SPDM, SECURED_SPDM, TABLE_ACCESS], payload)
            }
            (TABLE_ACCESS, _) => self.cdat.answer(payload),
            (_, responder) => {
                responder.as_mut().and_then(|it| it.answer(protocol, payload, Instant::now()))
            }
        };
        let Some(object) = response else { return self.clear(true) };
        self.response =
            object.chunks(4).flat_map(TryFrom::try_from).map(u32::from_le_bytes).collect();
    }
}
