//! A request and its response, over whatever carries objects.

use crate::doe::{self, Protocol};
use crate::error::Error;
use crate::measurement::Measurement;
use crate::wire::{Malformed, NONCE_SIZE, Reader, Refusal, code, require};

/// A way to a device.
pub trait Transport {
    /// Its own failures, and the protocol's.
    type Error: From<Error>;

    /// Sends a DOE object, and returns the one that answers it.
    fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>, Self::Error>;
}

/// The payload that answers a payload, and its protocol.
pub(super) fn carry<T: Transport>(
    transport: &mut T,
    protocol: Protocol,
    payload: &[u8],
) -> Result<(Protocol, Vec<u8>), T::Error> {
    let object = transport.exchange(&doe::wrap(protocol, payload))?;
    let (protocol, payload) = doe::unwrap(&object).ok_or(Error::Malformed)?;
    Ok((protocol, payload.to_vec()))
}

/// Hands the parameters and the fields of a request's response to `read`, unless it is an ERROR.
pub(super) fn read_response<R>(
    request: &[u8],
    response: &[u8],
    read: impl FnOnce([u8; 2], &mut Reader<'_>) -> Result<R, Error>,
) -> Result<R, Error> {
    let (parameters, mut fields) = Reader::after_header(response)?;
    if response[1] == code::ERROR {
        return Err(Error::Refused { code: request[1], refusal: Refusal(parameters[0]) });
    }
    require(response[..2] == [request[0], request[1] & 0x7f])?;
    let result = read(parameters, &mut fields)?;
    fields.end()?;
    Ok(result)
}

/// Asks in the clear.
pub(super) fn ask<T: Transport, R>(
    transport: &mut T,
    request: &[u8],
    read: impl FnOnce([u8; 2], &mut Reader<'_>) -> Result<R, Error>,
) -> Result<R, T::Error> {
    match carry(transport, doe::SPDM, request)? {
        (doe::SPDM, response) => Ok(read_response(request, &response, read)?),
        _ => Err(Error::Malformed.into()),
    }
}

/// Reads MEASUREMENTS up to its signature.
pub(super) fn read_measurements(fields: &mut Reader<'_>) -> Result<Vec<Measurement>, Malformed> {
    let sizes = fields.u32()? as usize;
    let all = Measurement::from_record(fields.bytes(sizes >> 8)?)?;
    fields.bytes(NONCE_SIZE)?;
    fields.counted()?;
    require(all.len() == sizes & 0xff).map(|()| all)
}
