//! The frames that wait to be written to the transport.

use std::cell::Cell;
use std::{io, mem};

use bytes::{Bytes, BytesMut};
use netcore::{FileRegion, Promise};

use crate::wire::{HEADER_LEN, Header, MAX_PAYLOAD, flag, kind, put_frame};

/// From this size on, bytes are written from where they are.
const UNCOPIED_FROM: usize = 8 << 10;
const LEAST_BUFFER: usize = 1 << 10;
const MOST_SPARE: usize = 1 << 20;

thread_local! {
    /// The buffer that a connection of this thread has last drained, and its whole capacity.
    static SPARE: Cell<Option<(BytesMut, usize)>> = const { Cell::new(None) };
}

/// A part of the output, on its way to the transport.
pub(crate) enum Chunk<'a> {
    Lent(&'a [u8]),
    Given(Bytes),
}

impl Chunk<'_> {
    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Lent(bytes) => bytes,
            Self::Given(bytes) => bytes,
        }
    }

    /// `part` lies within its bytes.
    pub(crate) fn part<'a>(&self, part: &'a [u8]) -> Chunk<'a> {
        match self {
            Self::Lent(_) => Chunk::Lent(part),
            Self::Given(bytes) => Chunk::Given(bytes.slice_ref(part)),
        }
    }
}

/// What stands between two bytes of the buffer.
enum Insert {
    Data(Bytes),
    Promise(Promise),
}

#[derive(Default)]
pub(crate) struct Output {
    /// It has no memory between batches, so an idle connection holds none.
    buffer: BytesMut,
    /// Each with its place in the buffer.
    inserts: Vec<(usize, Insert)>,
    /// How much data is among them.
    inserted: usize,
    /// How much the transport wants. The last frame may go beyond it. The owner sets it.
    pub(crate) room: usize,
    /// Frames outside flow control since the transport was last writable. The owner resets it.
    pub(crate) control_frames: usize,
    /// How often it was drained. It wraps.
    pub(super) drains: u32,
}

impl Output {
    #[inline]
    pub(super) fn buffer(&mut self) -> &mut BytesMut {
        if self.buffer.capacity() == 0 {
            self.buffer = spare_buffer();
        }
        &mut self.buffer
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.buffer.is_empty() && self.inserts.is_empty()
    }

    pub(super) fn has_room(&self) -> bool {
        self.buffer.len() + self.inserted < self.room
    }

    pub(super) fn control(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        self.control_frames += 1;
        put_frame(self.buffer(), kind, flags, stream, payload);
    }

    #[inline]
    fn begin_data(&mut self, stream: u32, length: usize, ends_stream: bool) {
        let flags = if ends_stream { flag::END_STREAM } else { 0 };
        self.buffer()
            .extend_from_slice(&Header { length, kind: kind::DATA, flags, stream }.encode());
    }

    #[inline]
    pub(super) fn data(&mut self, stream: u32, data: &Bytes, ends_stream: bool) {
        self.begin_data(stream, data.len(), ends_stream);
        match data.len() {
            ..UNCOPIED_FROM => self.buffer.extend_from_slice(data),
            length => {
                self.inserted += length;
                self.inserts.push((self.buffer.len(), Insert::Data(data.clone())));
            }
        }
    }

    /// Reads the next `length` bytes of `file` straight into a frame.
    pub(super) fn file(
        &mut self,
        stream: u32,
        file: &mut FileRegion,
        length: usize,
        ends_stream: bool,
    ) -> io::Result<()> {
        let start = self.buffer.len();
        self.begin_data(stream, length, ends_stream);
        file.read_into(&mut self.buffer, length).inspect_err(|_| self.buffer.truncate(start))
    }

    /// Frames the block that `encode` writes.
    #[inline]
    pub(super) fn headers(
        &mut self,
        stream: u32,
        ends_stream: bool,
        encode: impl FnOnce(&mut BytesMut),
    ) {
        self.control_frames += 1;
        let out = self.buffer();
        let start = out.len();
        out.extend_from_slice(&[0; HEADER_LEN]);
        encode(out);
        let length = out.len() - start - HEADER_LEN;
        let flags = u8::from(ends_stream) * flag::END_STREAM
            + u8::from(length <= MAX_PAYLOAD) * flag::END_HEADERS;
        let header = Header { length: length.min(MAX_PAYLOAD), kind: kind::HEADERS, flags, stream };
        out[start..start + HEADER_LEN].copy_from_slice(&header.encode());
        if length > MAX_PAYLOAD {
            continue_from(out, start + HEADER_LEN + MAX_PAYLOAD, stream);
        }
    }

    /// Completes `promise` when all that is here has been sent.
    #[inline]
    pub(crate) fn promise(&mut self, promise: Promise) {
        if promise.is_watched() {
            self.inserts.push((self.buffer.len(), Insert::Promise(promise)));
        }
    }

    /// Gives up all that waits, in order.
    pub(crate) fn drain(&mut self, mut write: impl FnMut(Chunk<'_>, Promise)) {
        (self.drains, self.inserted) = (self.drains.wrapping_add(1), 0);
        let mut buffer = mem::take(&mut self.buffer);
        let (length, capacity) = (buffer.len(), buffer.capacity());
        // What the transport cannot send at once then pins at most four times its size.
        let given = (length >= UNCOPIED_FROM.max(capacity / 4)).then(|| buffer.split().freeze());
        let mut start = 0;
        let mut up_to = |end: usize| match (&given, mem::replace(&mut start, end)..end) {
            (Some(all), part) if part.len() >= UNCOPIED_FROM => Chunk::Given(all.slice(part)),
            (Some(all), part) => Chunk::Lent(&all[part]),
            (None, part) => Chunk::Lent(&buffer[part]),
        };
        for (place, insert) in self.inserts.drain(..) {
            match insert {
                Insert::Promise(promise) => write(up_to(place), promise),
                Insert::Data(data) => {
                    write(up_to(place), Promise::unwatched());
                    write(Chunk::Given(data), Promise::unwatched());
                }
            }
        }
        match up_to(length) {
            Chunk::Lent([]) => {}
            rest => write(rest, Promise::unwatched()),
        }
        if (LEAST_BUFFER..=MOST_SPARE).contains(&capacity) {
            buffer.clear();
            // This fails only while the thread ends.
            let _ = SPARE.try_with(|spare| spare.set(Some((buffer, capacity))));
        }
    }
}

/// The spare is of use once the transport has let go of what it was given.
#[inline(never)]
fn spare_buffer() -> BytesMut {
    let spare = SPARE.try_with(Cell::take).ok().flatten();
    let reclaimed = spare.and_then(|(mut spare, all)| spare.try_reclaim(all).then_some(spare));
    reclaimed.unwrap_or_else(|| BytesMut::with_capacity(LEAST_BUFFER))
}

/// Puts what follows `start` into `CONTINUATION` frames.
#[cold]
fn continue_from(out: &mut BytesMut, start: usize, stream: u32) {
    let rest = out.split_off(start);
    let mut pieces = rest.chunks(MAX_PAYLOAD).peekable();
    while let Some(piece) = pieces.next() {
        let flags = if pieces.peek().is_none() { flag::END_HEADERS } else { 0 };
        put_frame(out, kind::CONTINUATION, flags, stream, piece);
    }
}
