//! The layout of frames (RFC 9113, sections 4.1 and 6).

use bytes::BytesMut;

use crate::ConnectionError;

pub(crate) const PREFACE: &[u8; 24] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
pub(crate) const HEADER_LEN: usize = 9;
/// The largest payload that we take or send: the protocol's default, which keeps streams fair.
pub(crate) const MAX_PAYLOAD: usize = 1 << 14;
/// The largest stream id, and the largest window.
pub(crate) const MAX_31_BITS: u32 = u32::MAX >> 1;
pub(crate) const DEFAULT_WINDOW: u32 = 65_535;

pub(crate) mod kind {
    pub(crate) const DATA: u8 = 0;
    pub(crate) const HEADERS: u8 = 1;
    pub(crate) const PRIORITY: u8 = 2;
    pub(crate) const RST_STREAM: u8 = 3;
    pub(crate) const SETTINGS: u8 = 4;
    pub(crate) const PUSH_PROMISE: u8 = 5;
    pub(crate) const PING: u8 = 6;
    pub(crate) const GOAWAY: u8 = 7;
    pub(crate) const WINDOW_UPDATE: u8 = 8;
    pub(crate) const CONTINUATION: u8 = 9;
}

pub(crate) mod flag {
    pub(crate) const END_STREAM: u8 = 0x01;
    pub(crate) const ACK: u8 = 0x01;
    pub(crate) const END_HEADERS: u8 = 0x04;
    pub(crate) const PADDED: u8 = 0x08;
    pub(crate) const PRIORITY: u8 = 0x20;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) length: usize,
    pub(crate) kind: u8,
    pub(crate) flags: u8,
    pub(crate) stream: u32,
}

/// A stream id or an increment, without the reserved bit.
#[inline]
pub(crate) fn read_31_bits(bytes: [u8; 4]) -> u32 {
    u32::from_be_bytes(bytes) & MAX_31_BITS
}

impl Header {
    #[inline]
    pub(crate) fn decode(input: &[u8]) -> Option<Self> {
        let &[high, middle, low, kind, flags, stream @ ..] = input.first_chunk::<HEADER_LEN>()?;
        let length = u32::from_be_bytes([0, high, middle, low]) as usize;
        Some(Self { length, kind, flags, stream: read_31_bits(stream) })
    }

    #[inline]
    pub(crate) fn encode(self) -> [u8; HEADER_LEN] {
        let ([_, high, middle, low], [a, b, c, d]) =
            ((self.length as u32).to_be_bytes(), self.stream.to_be_bytes());
        [high, middle, low, self.kind, self.flags, a, b, c, d]
    }

    #[inline]
    pub(crate) fn has(self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline]
    pub(crate) fn unpadded(self, payload: &[u8]) -> Result<&[u8], ConnectionError> {
        if !self.has(flag::PADDED) {
            return Ok(payload);
        }
        let content = payload
            .split_first()
            .and_then(|(padding, rest)| rest.get(..rest.len().checked_sub((*padding).into())?));
        content.ok_or(ConnectionError::protocol("a frame has more padding than payload"))
    }
}

#[inline]
pub(crate) fn put_frame(out: &mut BytesMut, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
    out.extend_from_slice(&Header { length: payload.len(), kind, flags, stream }.encode());
    out.extend_from_slice(payload);
}
