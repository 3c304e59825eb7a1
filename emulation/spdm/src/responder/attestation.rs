//! The certificates, the challenge and the measurements. The chain is in slot 0.

use super::session::Session;
use super::{Responder, Response, Stage};
use crate::measurement::Measurement;
use crate::suite::{Purpose, SIGNATURE_SIZE, hash, nonce};
use crate::wire::{
    ALL_MEASUREMENTS, Malformed, NONCE_SIZE, Reader, Refusal, code, require, response,
};

const SLOTS: u8 = 1;
const NO_OPAQUE_DATA: [u8; 2] = [0; 2];

impl Responder {
    pub(super) fn digests(&mut self, fields: &Reader<'_>, is_in_session: bool) -> Response {
        let request = fields.end()?;
        let response = response(code::GET_DIGESTS, [0, SLOTS], &[&self.identity.chain.digest]);
        self.connection.check_fits(response.len())?;
        self.connection.certificates =
            (!is_in_session).then(|| self.connection.negotiation.and(&[request, &response]));
        Ok(response)
    }

    pub(super) fn certificate(
        &mut self,
        slot: u8,
        mut fields: Reader<'_>,
        is_in_session: bool,
    ) -> Response {
        let (offset, wanted) = (usize::from(fields.u16()?), usize::from(fields.u16()?));
        let (request, connection) = (fields.end()?, &mut self.connection);
        let rest = self.identity.chain.bytes.get(offset..).unwrap_or_default();
        require(slot & 0xf == 0 && !rest.is_empty() && wanted > 0)?;
        let (part, after) = rest.split_at(wanted.min(rest.len()).min(connection.transfer_size - 8));
        let lengths = [part, after].map(|bytes| (bytes.len() as u16).to_le_bytes());
        let response = response(code::GET_CERTIFICATE, [0, 0], &[lengths.as_flattened(), part]);
        if !is_in_session {
            let transcript =
                connection.certificates.get_or_insert_with(|| connection.negotiation.clone());
            transcript.add(&[request, &response]);
        }
        Ok(response)
    }

    /// The hash of the measurements, if one is asked for. All of ours are of the trusted base.
    pub(super) fn summary(&self, kind: u8) -> Result<Vec<u8>, Malformed> {
        if kind == 0 {
            return Ok(Vec::new());
        }
        require(matches!(kind, 1 | ALL_MEASUREMENTS) && self.connection.has_measurements)?;
        Ok(hash(&Measurement::record(&*self.identity.measurements)).to_vec())
    }

    pub(super) fn challenge(
        &mut self,
        [slot, summary]: [u8; 2],
        mut fields: Reader<'_>,
    ) -> Response {
        fields.bytes(NONCE_SIZE)?;
        let (request, summary) = (fields.end()?, self.summary(summary)?);
        require(slot == 0)?;
        let ours: [&[u8]; 4] = [&self.identity.chain.digest, &nonce(), &summary, &NO_OPAQUE_DATA];
        let (mut response, connection) =
            (response(code::CHALLENGE, [0, SLOTS], &ours), &mut self.connection);
        connection.check_fits(response.len() + SIGNATURE_SIZE)?;
        let before =
            connection.certificates.take().unwrap_or_else(|| connection.negotiation.clone());
        response
            .extend(before.and(&[request, &response]).sign(Purpose::CHALLENGE, &self.identity.key));
        connection.stage = Stage::Challenged;
        Ok(response)
    }

    pub(super) fn measurements(
        &mut self,
        [attributes, wanted]: [u8; 2],
        mut fields: Reader<'_>,
        session: Option<&mut Session>,
    ) -> Response {
        let (all, connection, signs) =
            (&self.identity.measurements, &mut self.connection, attributes & 1 != 0);
        if !connection.has_measurements {
            return Err(Refusal::UNEXPECTED);
        }
        if signs {
            let (_, slot) = (fields.bytes(NONCE_SIZE)?, fields.u8()?);
            require(slot & 0xf == 0)?;
        }
        let request = fields.end()?;
        let chosen =
            Vec::from_iter(all.iter().filter(|it| [it.index, ALL_MEASUREMENTS].contains(&wanted)));
        require(!chosen.is_empty() || matches!(wanted, 0 | ALL_MEASUREMENTS))?;
        let (count, record) = (chosen.len() as u32, Measurement::record(chosen));
        let sizes = (count | (record.len() as u32) << 8).to_le_bytes();
        let total = if wanted == 0 { all.len() as u8 } else { 0 };
        let mut response = response(
            code::GET_MEASUREMENTS,
            [total, 0],
            &[&sizes, &record, &nonce(), &NO_OPAQUE_DATA],
        );
        connection.check_fits(response.len() + if signs { SIGNATURE_SIZE } else { 0 })?;

        let kept = session.map_or(&mut connection.measurements, |it| &mut it.measurements);
        let transcript = kept
            .take()
            .unwrap_or_else(|| connection.negotiation.clone())
            .and(&[request, &response]);
        if signs {
            response.extend(transcript.sign(Purpose::MEASUREMENTS, &self.identity.key));
        } else {
            *kept = Some(transcript);
        }
        Ok(response)
    }
}
