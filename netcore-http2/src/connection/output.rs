//! The frames that wait to be written to the transport.

use std::mem;

use bytes::{Bytes, BytesMut};
use netcore::Promise;

use crate::wire::{HEADER_LEN, Header, MAX_PAYLOAD, flag, kind, put_frame};

/// From this size on, data is written from where it is.
const UNCOPIED_FROM: usize = 4096;

#[derive(Default)]
pub(crate) struct Output {
    /// Finished writes, which come before `buffer`.
    chunks: Vec<(Bytes, Promise)>,
    buffer: BytesMut,
    /// How much more data the transport wants. The owner renews it.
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
            self.buffer = BytesMut::with_capacity(if self.chunks.is_empty() { 1000 } else { 64 });
        }
        &mut self.buffer
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.buffer.is_empty() && self.chunks.is_empty()
    }

    pub(super) fn control(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        self.control_frames += 1;
        put_frame(self.buffer(), kind, flags, stream, payload);
    }

    #[inline]
    pub(super) fn data(&mut self, stream: u32, data: &Bytes, ends_stream: bool) {
        let flags = if ends_stream { flag::END_STREAM } else { 0 };
        self.room = self.room.saturating_sub(HEADER_LEN + data.len());
        if data.len() < UNCOPIED_FROM {
            return put_frame(self.buffer(), kind::DATA, flags, stream, data);
        }
        self.buffer().extend_from_slice(
            &Header { length: data.len(), kind: kind::DATA, flags, stream }.encode(),
        );
        self.seal(Promise::unwatched());
        self.chunks.push((data.clone(), Promise::unwatched()));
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
            self.seal(promise);
        }
    }

    fn seal(&mut self, promise: Promise) {
        self.chunks.push((mem::take(&mut self.buffer).freeze(), promise));
    }

    /// Gives up all that waits, in order.
    pub(crate) fn drain(&mut self, mut write: impl FnMut(Bytes, Promise)) {
        self.drains = self.drains.wrapping_add(1);
        self.chunks.drain(..).for_each(|(bytes, promise)| write(bytes, promise));
        if !self.buffer.is_empty() {
            write(mem::take(&mut self.buffer).freeze(), Promise::unwatched());
        }
    }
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
