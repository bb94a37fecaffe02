//! Numbers and frames as bytes (RFC 9114, section 7; RFC 9000, section 16).

use bytes::{Buf, Bytes, BytesMut};

/// The types of frames.
pub(crate) mod kind {
    pub(crate) const DATA: u64 = 0x00;
    pub(crate) const HEADERS: u64 = 0x01;
    pub(crate) const CANCEL_PUSH: u64 = 0x03;
    pub(crate) const SETTINGS: u64 = 0x04;
    pub(crate) const PUSH_PROMISE: u64 = 0x05;
    pub(crate) const GOAWAY: u64 = 0x07;
    pub(crate) const MAX_PUSH_ID: u64 = 0x0d;

    /// Whether it is one of those, or one that HTTP/2 has reserved. Any other is ignored.
    pub(crate) fn is_known(kind: u64) -> bool {
        matches!(kind, 0x00..=0x09 | MAX_PUSH_ID)
    }
}

pub(crate) const MAX_NUMBER: u64 = (1 << 62) - 1;

/// A type of frame, stream or setting that is reserved to mean nothing.
pub(crate) const GREASE: u64 = 0x1f * 0x6e + 0x21;

#[inline]
pub(crate) fn put_number(out: &mut BytesMut, value: u64) {
    match value {
        ..0x40 => out.extend_from_slice(&[value as u8]),
        0x40..0x4000 => out.extend_from_slice(&(value as u16 | 0x4000).to_be_bytes()),
        0x4000..0x4000_0000 => out.extend_from_slice(&(value as u32 | 0x8000_0000).to_be_bytes()),
        _ => out.extend_from_slice(&(value.min(MAX_NUMBER) | 0b11 << 62).to_be_bytes()),
    }
}

/// `None` if it is cut short.
#[inline]
pub(crate) fn take_number(input: &mut &[u8]) -> Option<u64> {
    let first = *input.first()?;
    let bytes = input.split_off(..1 << (first >> 6))?;
    Some(bytes[1..].iter().fold((first & 0x3f).into(), |value, byte| value << 8 | u64::from(*byte)))
}

#[inline]
pub(crate) fn put_header(out: &mut BytesMut, kind: u64, length: u64) {
    put_number(out, kind);
    put_number(out, length);
}

/// Appends a frame whose payload `fill` appends.
#[inline]
pub(crate) fn put_frame(out: &mut BytesMut, kind: u64, fill: impl FnOnce(&mut BytesMut)) {
    put_number(out, kind);
    // A length need not be in its shortest form, and two bytes hold nearly any.
    let at = out.len();
    out.extend_from_slice(&[0, 0]);
    fill(out);
    match out.len() - at - 2 {
        length @ ..0x4000 => {
            out[at..at + 2].copy_from_slice(&(length as u16 | 0x4000).to_be_bytes())
        }
        length => {
            let payload = out[at + 2..].to_vec();
            out.truncate(at);
            put_number(out, length as u64);
            out.extend_from_slice(&payload);
        }
    }
}

/// The start of one or two numbers whose end has not arrived.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unfinished {
    bytes: [u8; 16],
    len: u8,
}

impl Unfinished {
    /// Takes `N` numbers from what it has kept and `input`, or else keeps all of `input`.
    #[inline]
    pub(crate) fn take<const N: usize>(&mut self, input: &mut Bytes) -> Option<[u64; N]> {
        let kept = usize::from(self.len);
        let added = input.len().min(self.bytes.len() - kept);
        if kept > 0 {
            self.bytes[kept..kept + added].copy_from_slice(&input[..added]);
        }
        let all = if kept > 0 { &self.bytes[..kept + added] } else { &input[..] };
        let (mut rest, mut numbers) = (all, [0; N]);
        if numbers.iter_mut().all(|number| take_number(&mut rest).map(|n| *number = n).is_some()) {
            let used = all.len() - rest.len() - kept;
            input.advance(used);
            self.len = 0;
            return Some(numbers);
        }
        input.copy_to_slice(&mut self.bytes[kept..kept + added]);
        self.len += added as u8;
        None
    }
}

/// What to do with the payload of a frame that has begun.
pub(crate) enum Treatment {
    /// Give it piece by piece.
    Pass,
    /// Give it whole. Its length is within a limit.
    Gather,
    Skip,
}

pub(crate) enum Payload {
    Piece(Bytes),
    Whole(u64, Bytes),
}

/// Finds the frames in the bytes of one stream.
pub(crate) enum FrameReader {
    Header(Unfinished),
    /// Each with how much is left.
    Passing(u64),
    Skipping(u64),
    Gathering(Box<Gathered>),
}

/// It grows as bytes arrive, so that to declare a length claims no memory.
pub(crate) struct Gathered {
    kind: u64,
    length: usize,
    bytes: Vec<u8>,
}

impl Default for FrameReader {
    #[inline]
    fn default() -> Self {
        Self::Header(Unfinished::default())
    }
}

impl FrameReader {
    #[inline]
    pub(crate) fn is_between_frames(&self) -> bool {
        matches!(self, Self::Header(Unfinished { len: 0, .. }))
    }

    /// The next payload in `input`, or `None` once that is used up. `judge` hears the type and the
    /// length of each frame as soon as those have arrived.
    #[inline]
    pub(crate) fn next<E>(
        &mut self,
        input: &mut Bytes,
        mut judge: impl FnMut(u64, u64) -> Result<Treatment, E>,
    ) -> Result<Option<Payload>, E> {
        while !input.is_empty() {
            match self {
                Self::Header(unfinished) => {
                    let Some([kind, length]) = unfinished.take(input) else { break };
                    *self = match judge(kind, length)? {
                        Treatment::Gather if length <= input.len() as u64 => {
                            return Ok(Some(Payload::Whole(kind, split(input, length))));
                        }
                        Treatment::Gather => {
                            let (length, bytes) = (length as usize, Vec::new());
                            Self::Gathering(Box::new(Gathered { kind, length, bytes }))
                        }
                        _ if length == 0 => continue,
                        Treatment::Pass => Self::Passing(length),
                        Treatment::Skip => Self::Skipping(length),
                    };
                }
                Self::Passing(left) | Self::Skipping(left) => {
                    let piece = split(input, *left);
                    *left -= piece.len() as u64;
                    let (is_over, is_wanted) = (*left == 0, matches!(self, Self::Passing(_)));
                    if is_over {
                        *self = Self::default();
                    }
                    if is_wanted {
                        return Ok(Some(Payload::Piece(piece)));
                    }
                }
                Self::Gathering(frame) => {
                    let missing = frame.length - frame.bytes.len();
                    frame.bytes.extend_from_slice(&split(input, missing as u64));
                    if frame.bytes.len() == frame.length {
                        let whole =
                            Payload::Whole(frame.kind, std::mem::take(&mut frame.bytes).into());
                        *self = Self::default();
                        return Ok(Some(whole));
                    }
                }
            }
        }
        Ok(None)
    }
}

/// Takes up to `most` bytes. To take all of them touches no count of references.
#[inline]
fn split(input: &mut Bytes, most: u64) -> Bytes {
    if most >= input.len() as u64 { std::mem::take(input) } else { input.split_to(most as usize) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_reads_back_at_the_edges_of_each_size() {
        for (value, len) in
            [(63, 1), (64, 2), (16_383, 2), (16_384, 4), (1 << 30, 8), (MAX_NUMBER, 8)]
        {
            let mut out = BytesMut::new();
            put_number(&mut out, value);
            assert_eq!((out.len(), take_number(&mut &out[..])), (len, Some(value)));
            assert_eq!(take_number(&mut &out[..len - 1]), None);
        }
    }

    #[test]
    fn frames_read_the_same_however_their_bytes_are_cut() {
        let (mut wire, large) = (BytesMut::new(), [7; 0x4000]);
        put_frame(&mut wire, MAX_NUMBER, |out| out.extend_from_slice(b"skipped"));
        put_frame(&mut wire, kind::HEADERS, |out| out.extend_from_slice(&large));
        put_frame(&mut wire, kind::DATA, |_| {});
        put_frame(&mut wire, kind::DATA, |out| out.extend_from_slice(b"body"));
        put_frame(&mut wire, kind::HEADERS, |_| {});
        for size in [1, 2, 3, 9, 17, wire.len()] {
            let (mut reader, mut body, mut heads) =
                (FrameReader::default(), Vec::new(), Vec::new());
            for mut input in wire.chunks(size).map(Bytes::copy_from_slice) {
                let judge = |kind, _| match kind {
                    kind::DATA => Ok::<_, ()>(Treatment::Pass),
                    kind::HEADERS => Ok(Treatment::Gather),
                    _ => Ok(Treatment::Skip),
                };
                while let Some(payload) = reader.next(&mut input, judge).unwrap() {
                    match payload {
                        Payload::Piece(piece) => body.extend(piece),
                        Payload::Whole(_, whole) => heads.push(whole),
                    }
                }
            }
            assert!(reader.is_between_frames() && body == b"body" && heads == [&large[..], b""]);
        }
    }
}
