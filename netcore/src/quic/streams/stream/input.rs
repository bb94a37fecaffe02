//! What the peer sends on a stream. It is taken from quinn-proto only when the channel reads.

use std::mem;

use bytes::Bytes;
use quinn_proto::{Connection as Proto, ReadError, VarInt};

use super::{Input, Leaving, Output, Stream};
use crate::message::Message;
use crate::quic::error::{Failure, QuicError};
use crate::reactor::Readiness;
use crate::transport::layered::Signal;
use crate::transport::{Io, Received};

/// The contents of packets are joined into messages of up to this size.
const READ_BYTES: usize = 64 << 10;

impl Stream {
    pub(in crate::quic::streams) fn on_readable(&mut self, io: &mut Io) {
        if !mem::replace(&mut self.is_readable, true) {
            self.signal(Signal::Ready(Readiness::READABLE), io);
        }
    }

    /// It is given its first read with its channel. Even one of our own can have input by then, since
    /// the use of a later stream opens it at the peer (RFC 9000, section 2.1).
    pub(in crate::quic::streams) fn set_readable(&mut self) {
        self.is_readable = true;
    }

    pub(in crate::quic::streams) fn is_readable(&self) -> bool {
        self.is_readable
    }

    /// A paused channel would not find the peer's reset by reading.
    pub(in crate::quic::streams) fn find_reset(&mut self, proto: &mut Proto) -> bool {
        let is_open = matches!(self.input, Input::Open);
        let code = is_open.then(|| proto.recv_stream(self.id).received_reset());
        let Some(Ok(Some(code))) = code else { return false };
        self.on_reset(code, proto);
        true
    }

    /// A channel that is closing drops its input anyway, and one that is not cannot go on.
    fn on_reset(&mut self, code: VarInt, proto: &mut Proto) {
        if self.leaving == Leaving::Closing {
            self.input = Input::Complete;
            return;
        }
        let failure = Failure::from(QuicError::Reset { code: code.into() });
        if matches!(self.output, Output::Open) {
            self.reset(failure.clone(), self.abort_code, proto);
        }
        self.input = Input::Failed(failure);
    }

    /// Takes up to `most` bytes from quinn-proto, which grants the peer as much again.
    fn take_chunks(&mut self, most: usize, proto: &mut Proto, mut take: impl FnMut(Bytes)) {
        if !matches!(self.input, Input::Open) {
            return;
        }
        let (mut source, mut taken) = (proto.recv_stream(self.id), 0);
        let next = source.read(true).map_or(Err(ReadError::Blocked), |mut chunks| {
            loop {
                match chunks.next(most - taken) {
                    Ok(Some(chunk)) => {
                        taken += chunk.bytes.len();
                        take(chunk.bytes);
                    }
                    other => break other.map(|_| true),
                }
                if taken >= most {
                    break Ok(false);
                }
            }
        });
        self.is_readable = next != Err(ReadError::Blocked);
        match next {
            Ok(true) => self.input = Input::Complete,
            Err(ReadError::Reset(code)) => self.on_reset(code, proto),
            Ok(false) | Err(ReadError::Blocked) => {}
        }
    }

    /// quinn-proto drops unread input at the peer's reset, and reading grants credit. So only the first
    /// `most` bytes that the channel has left unread are saved.
    pub(in crate::quic::streams) fn save_unread(&mut self, most: usize, proto: &mut Proto) {
        if self.is_readable && self.saved.len() < most {
            let mut saved = mem::take(&mut self.saved);
            self.take_chunks(most - saved.len(), proto, |chunk| saved.extend_from_slice(&chunk));
            (self.saved, self.is_readable) = (saved, true);
        }
    }

    fn holds_input(&self) -> bool {
        !self.saved.is_empty() || !self.leftover.is_empty()
    }

    pub(super) fn take_message(
        &mut self,
        proto: &mut Proto,
        chunks: &mut Vec<Bytes>,
    ) -> Option<Bytes> {
        if !self.saved.is_empty() {
            return Some(mem::take(&mut self.saved).into());
        }
        self.take_chunks(READ_BYTES, proto, |chunk| chunks.push(chunk));
        let message = if chunks.len() > 1 { Some(chunks.concat().into()) } else { chunks.pop() };
        chunks.clear();
        message.or_else(|| self.leftover.pop_front())
    }

    pub(in crate::quic::streams) fn read(
        &mut self,
        proto: &mut Proto,
        chunks: &mut Vec<Bytes>,
        readiness: &mut Readiness,
        io: &mut Io,
    ) -> Received {
        if let Some(bytes) = self.take_message(proto, chunks) {
            readiness.readable = self.is_readable || !matches!(self.input, Input::Open);
            return Received::Message(Message::new(bytes));
        }
        readiness.readable = false;
        match (&self.input, &self.output) {
            (Input::Open, _) | (Input::Absent | Input::Unwanted(_), Output::Open) => {
                Received::Nothing
            }
            (Input::Failed(failure), _)
            | (Input::Absent | Input::Unwanted(_), Output::Failed(failure, _)) => {
                Received::Failed(failure.to_io())
            }
            (Input::Absent | Input::Unwanted(_), _) => Received::End,
            (Input::Complete | Input::Reported, output) => {
                let has_failed = matches!(output, Output::Failed(..));
                self.input = Input::Reported;
                if has_failed {
                    self.report(io);
                }
                Received::End
            }
        }
    }

    /// Drops all that has arrived. Returns whether more may come.
    pub(in crate::quic) fn discard(&mut self, proto: &mut Proto) -> bool {
        (self.saved, self.leftover) = Default::default();
        self.take_chunks(usize::MAX, proto, drop);
        self.expects_input()
    }

    pub(in crate::quic) fn expects_input(&self) -> bool {
        matches!(self.input, Input::Open)
    }

    pub(in crate::quic) fn is_exhausted(&self) -> bool {
        !self.holds_input() && !self.expects_input()
    }

    pub(in crate::quic) fn has_read_all(&self) -> bool {
        !self.holds_input() && matches!(self.input, Input::Complete | Input::Reported)
    }

    /// The channel wants none of the input that it has not read.
    pub(in crate::quic) fn refuse_input(&mut self, code: VarInt, proto: &mut Proto) {
        if self.holds_input() && matches!(self.input, Input::Complete) {
            self.input = Input::Unwanted(code);
        }
        (self.saved, self.leftover) = Default::default();
        self.stop(code, proto);
    }

    pub(super) fn stop(&mut self, code: VarInt, proto: &mut Proto) {
        if self.expects_input() {
            let _ = proto.recv_stream(self.id).stop(code);
            self.input = Input::Unwanted(code);
        }
    }
}
