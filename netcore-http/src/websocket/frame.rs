//! The frame header and masking (RFC 6455, sections 5.2 and 5.3).

use bytes::{BufMut, BytesMut};

use super::{MessageKind, WebSocketError};

pub(super) const MAX_HEADER: usize = 14;
pub(super) const MAX_CONTROL_PAYLOAD: usize = 125;

const FIN: u8 = 0x80;
const RSV1: u8 = 0x40;
const OTHER_RESERVED: u8 = 0x30;
const MASKED: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Opcode {
    Continuation,
    Start(MessageKind),
    Close,
    Ping,
    Pong,
}

impl Opcode {
    pub(super) fn is_control(self) -> bool {
        matches!(self, Self::Close | Self::Ping | Self::Pong)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) last: bool,
    pub(super) compressed: bool,
    pub(super) opcode: Opcode,
    pub(super) mask: Option<[u8; 4]>,
    pub(super) length: u64,
}

impl Header {
    pub(super) fn last(opcode: Opcode, length: usize) -> Self {
        Self { last: true, compressed: false, opcode, mask: None, length: length as u64 }
    }

    /// Returns the header and its size, once all of it is there.
    #[inline]
    pub(super) fn decode(input: &[u8]) -> Result<Option<(Self, usize)>, WebSocketError> {
        let [first, second, rest @ ..] = input else { return Ok(None) };
        let opcode = match first & 0x0f {
            0 => Opcode::Continuation,
            1 => Opcode::Start(MessageKind::Text),
            2 => Opcode::Start(MessageKind::Binary),
            8 => Opcode::Close,
            9 => Opcode::Ping,
            10 => Opcode::Pong,
            other => return Err(WebSocketError::UnknownOpcode(other)),
        };
        let (last, compressed, short) = (first & FIN != 0, first & RSV1 != 0, second & !MASKED);
        if first & OTHER_RESERVED != 0 || compressed && !matches!(opcode, Opcode::Start(_)) {
            return Err(WebSocketError::ReservedBit);
        } else if opcode.is_control() && (!last || usize::from(short) > MAX_CONTROL_PAYLOAD) {
            return Err(WebSocketError::BadControlFrame);
        }
        let extended = match short {
            126 => {
                rest.split_first_chunk().map(|(n, rest)| (u16::from_be_bytes(*n).into(), 126, rest))
            }
            127 => {
                rest.split_first_chunk().map(|(n, rest)| (u64::from_be_bytes(*n), 1 << 16, rest))
            }
            _ => Some((short.into(), 0, rest)),
        };
        let Some((length, least, rest)) = extended else { return Ok(None) };
        if length < least || length >> 63 != 0 {
            return Err(WebSocketError::BadLength);
        }
        let (mask, rest) = match (second & MASKED != 0, rest.split_first_chunk()) {
            (false, _) => (None, rest),
            (true, Some((mask, rest))) => (Some(*mask), rest),
            (true, None) => return Ok(None),
        };
        Ok(Some((Self { last, compressed, opcode, mask, length }, input.len() - rest.len())))
    }

    #[inline]
    pub(super) fn encode(&self, out: &mut BytesMut) {
        let opcode = match self.opcode {
            Opcode::Continuation => 0,
            Opcode::Start(MessageKind::Text) => 1,
            Opcode::Start(MessageKind::Binary) => 2,
            Opcode::Close => 8,
            Opcode::Ping => 9,
            Opcode::Pong => 10,
        };
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        let first = flag(self.last, FIN) | flag(self.compressed, RSV1) | opcode;
        let masked = flag(self.mask.is_some(), MASKED);
        match self.length {
            0..126 => out.extend_from_slice(&[first, masked | self.length as u8]),
            126..0x1_0000 => {
                let [high, low] = (self.length as u16).to_be_bytes();
                out.extend_from_slice(&[first, masked | 126, high, low]);
            }
            _ => {
                out.extend_from_slice(&[first, masked | 127]);
                out.put_u64(self.length);
            }
        }
        if let Some(mask) = &self.mask {
            out.extend_from_slice(mask);
        }
    }
}

/// Masks or unmasks `data`, and turns `mask` so that it goes on with the bytes that follow.
///
/// The loop over whole words is one that the compiler turns into vector instructions.
#[inline]
pub(super) fn apply_mask(data: &mut [u8], mask: &mut [u8; 4]) {
    let key = u64::from(u32::from_ne_bytes(*mask)) * 0x1_0000_0001;
    let (words, rest) = data.as_chunks_mut::<8>();
    for word in words {
        *word = (u64::from_ne_bytes(*word) ^ key).to_ne_bytes();
    }
    for (byte, key) in rest.iter_mut().zip(key.to_ne_bytes()) {
        *byte ^= key;
    }
    *mask = u32::from_le_bytes(*mask).rotate_right(8 * (rest.len() as u32 % 4)).to_le_bytes();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_reads_back_at_every_boundary_of_its_length() {
        for length in [0, 125, 126, 65_535, 65_536, 1 << 30] {
            let header =
                Header { mask: Some([1, 2, 3, 4]), ..Header::last(Opcode::Continuation, length) };
            let mut bytes = BytesMut::new();
            header.encode(&mut bytes);
            assert_eq!(Header::decode(&bytes), Ok(Some((header, bytes.len()))));
            assert!((0..bytes.len()).all(|cut| Header::decode(&bytes[..cut]) == Ok(None)));
        }
    }

    #[test]
    fn masking_in_two_parts_is_the_bytewise_definition() {
        let key = [0x37, 0xfa, 0x21, 0x3d];
        let expected: Vec<u8> = (0..70).map(|at| at ^ key[usize::from(at) % 4]).collect();
        for cut in 0..70 {
            let (mut data, mut mask) = ((0..70).collect::<Vec<u8>>(), key);
            let (front, back) = data.split_at_mut(cut);
            apply_mask(front, &mut mask);
            apply_mask(back, &mut mask);
            assert_eq!(data, expected);
        }
    }
}
