//! The control messages that go with a datagram, in Linux's layout (cmsg(3)).

use std::iter;

const WORD: usize = size_of::<usize>();
/// A control message starts with its length, its level and its type.
const HEADER: usize = WORD + 8;

/// The level, the type and the data of each message in `control`.
pub(super) fn messages(mut control: &[u8]) -> impl Iterator<Item = (i32, i32, &[u8])> {
    iter::from_fn(move || {
        let (length, rest) = control.split_first_chunk::<WORD>()?;
        let (level, rest) = rest.split_first_chunk()?;
        let (kind, data) = rest.split_first_chunk()?;
        let next = usize::from_ne_bytes(*length).max(HEADER).next_multiple_of(WORD);
        control = control.get(next..).unwrap_or_default();
        Some((i32::from_ne_bytes(*level), i32::from_ne_bytes(*kind), data))
    })
}

/// Messages to send, aligned as they must be. It has room for a source and a length of segments.
#[repr(C, align(8))]
pub(super) struct Control {
    bytes: [u8; 64],
    used: usize,
}

impl Control {
    pub(super) fn new() -> Self {
        Self { bytes: [0; _], used: 0 }
    }

    /// Adds a message, and returns its `size` bytes of data, which are zeros.
    pub(super) fn add(&mut self, level: i32, kind: i32, size: usize) -> &mut [u8] {
        let (header, data) = self.bytes[self.used..].split_at_mut(HEADER);
        header[..WORD].copy_from_slice(&(HEADER + size).to_ne_bytes());
        header[WORD..WORD + 4].copy_from_slice(&level.to_ne_bytes());
        header[WORD + 4..].copy_from_slice(&kind.to_ne_bytes());
        self.used += (HEADER + size).next_multiple_of(WORD);
        &mut data[..size]
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.used]
    }
}
