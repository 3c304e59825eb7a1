//! The version, the capabilities and the algorithms.

use super::{Connection, Responder, Response, Stage};
use crate::wire::algorithm::{
    DMTF_MEASUREMENTS, ECDSA_P384, MEASURED_BY_SHA_384, OPAQUE_FORMAT_1, PLAIN_TABLE, SHA_384,
    TABLES,
};
use crate::wire::capability::{
    CERT, CHAL, CHUNK, ENCRYPT, HBEAT, IN_THE_CLEAR, KEY_EX, KEY_UPD, MAC, PSK, PUB_KEY_ID,
    SESSIONS, SIGNED_MEASUREMENTS,
};
use crate::wire::{MAX_MESSAGE, MIN_TRANSFER, Reader, V1_0, V1_2, code, require, response};

const CAPABILITIES: u32 = CERT | CHAL | SIGNED_MEASUREMENTS | SESSIONS | HBEAT | KEY_UPD;
/// A signature may take 2^this microseconds, which is within DOE's second.
const TIME_EXPONENT: u8 = 19;
const MAX_NEGOTIATION: usize = 128;
const MAX_EXTERNAL_ALGORITHMS: usize = 20;

/// Whether a requester's flags make sense together.
fn are_consistent(flags: u32) -> bool {
    let has = |any| flags & any != 0;
    let has_sessions = has(KEY_EX | PSK);
    (if has_sessions { has(MAC) } else { !has(ENCRYPT | MAC | HBEAT | KEY_UPD) })
        && (has(KEY_EX) || !has(IN_THE_CLEAR))
        && !(has(CERT) && has(PUB_KEY_ID))
        && !has(PSK & PSK << 1)
}

impl Responder {
    pub(super) fn version(&mut self, fields: &Reader<'_>) -> Response {
        let request = fields.end()?;
        let response = vec![V1_0, code::GET_VERSION & 0x7f, 0, 0, 0, 1, 0, V1_2];
        self.end_sessions(|_| true);
        self.connection = Connection { stage: Stage::Version, ..Connection::default() };
        self.connection.negotiation.add(&[request, &response]);
        Ok(response)
    }
}

impl Connection {
    pub(super) fn capabilities(&mut self, mut fields: Reader<'_>) -> Response {
        let (_, flags) = (fields.u32()?, fields.u32()?);
        let (transfer, message) = (fields.u32()? as usize, fields.u32()? as usize);
        let sizes_agree = transfer == message || transfer < message && flags & CHUNK != 0;
        require(are_consistent(flags) && transfer >= MIN_TRANSFER && sizes_agree)?;
        let size = (MAX_MESSAGE as u32).to_le_bytes();
        let ours: [&[u8]; 4] =
            [&[0, TIME_EXPONENT, 0, 0], &CAPABILITIES.to_le_bytes(), &size, &size];
        let response = response(code::GET_CAPABILITIES, [0, 0], &ours);
        self.negotiation.add(&[fields.end()?, &response]);
        (self.stage, self.capabilities) = (Stage::Capabilities, flags);
        self.transfer_size = transfer.min(MAX_MESSAGE);
        Ok(response)
    }

    pub(super) fn algorithms(&mut self, table_count: u8, mut fields: Reader<'_>) -> Response {
        let (length, [measurements, opaque]) = (usize::from(fields.u16()?), fields.array()?);
        let (signatures, hashes, _) = (fields.u32()?, fields.u32()?, fields.bytes(12)?);
        let [external_signatures, external_hashes, _, _] = fields.array()?.map(usize::from);
        let mut external = external_signatures + external_hashes;
        fields.bytes(4 * external)?;
        let mut chosen: Vec<(u8, u16)> = Vec::new();
        for _ in 0..table_count {
            let ([kind, counts], offered) = (fields.array()?, fields.u16()?);
            let follows = chosen.last().is_none_or(|last| last.0 < kind);
            require(counts & 0xf0 == PLAIN_TABLE && (2..=5).contains(&kind) && follows)?;
            external += fields.bytes(4 * usize::from(counts & 0xf))?.len() / 4;
            chosen
                .push((kind, TABLES.iter().find(|it| it.0 == kind).map_or(0, |it| it.1 & offered)));
        }
        let request = fields.end()?;
        require(length == request.len() && length <= MAX_NEGOTIATION)?;
        require(external <= MAX_EXTERNAL_ALGORITHMS)?;
        require(signatures & ECDSA_P384 != 0 && hashes & SHA_384 != 0)?;

        let formats = [measurements & DMTF_MEASUREMENTS, opaque & OPAQUE_FORMAT_1];
        let measured_by = if formats[0] == 0 { 0 } else { MEASURED_BY_SHA_384 };
        let table = |&(kind, bit): &(u8, u16)| [[kind, PLAIN_TABLE], bit.to_le_bytes()].concat();
        let tables: Vec<_> = chosen.iter().flat_map(table).collect();
        let suite = [measured_by, ECDSA_P384, SHA_384].map(u32::to_le_bytes);
        let length = (36 + tables.len() as u16).to_le_bytes();
        let ours: [&[u8]; 5] = [&length, &formats, suite.as_flattened(), &[0; 16], &tables];
        let response = response(code::NEGOTIATE_ALGORITHMS, [table_count, 0], &ours);
        self.check_fits(response.len())?;
        self.negotiation.add(&[request, &response]);
        (self.stage, self.has_measurements) = (Stage::Algorithms, formats[0] != 0);
        self.has_sessions =
            self.capabilities & SESSIONS == SESSIONS && TABLES.iter().all(|it| chosen.contains(it));
        Ok(response)
    }
}
