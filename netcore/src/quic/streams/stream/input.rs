//! What the peer sends on a stream. It is taken from quinn-proto only when the channel reads.

use bytes::Bytes;
use quinn_proto::{Connection as Proto, ReadError, VarInt};

use super::{Input, Leaving, Output, Stream};
use crate::message::Message;
use crate::quic::error::{Failure, QuicError};
use crate::reactor::Readiness;
use crate::transport::layered::Signal;
use crate::transport::{Io, Received};

/// The contents of packets are joined into messages of about this size.
const READ_BYTES: usize = 64 << 10;

impl Stream {
    pub(in crate::quic::streams) fn on_readable(&mut self, proto: &mut Proto, io: &mut Io) {
        if self.find_reset(proto) {
            self.report(io);
        } else if !std::mem::replace(&mut self.is_readable, true) {
            self.signal(Signal::Ready(Readiness::READABLE), io);
        }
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

    /// Takes about `most` bytes from quinn-proto, which grants the peer as much again.
    fn take_chunks(&mut self, most: usize, proto: &mut Proto, mut take: impl FnMut(Bytes)) {
        if !matches!(self.input, Input::Open) {
            return;
        }
        let (mut source, mut taken) = (proto.recv_stream(self.id), 0);
        let next = source.read(true).map_or(Err(ReadError::Blocked), |mut chunks| {
            loop {
                match chunks.next(READ_BYTES) {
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

    pub(super) fn take_message(
        &mut self,
        proto: &mut Proto,
        chunks: &mut Vec<Bytes>,
    ) -> Option<Bytes> {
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
        self.leftover.clear();
        self.take_chunks(usize::MAX, proto, drop);
        self.expects_input()
    }

    pub(in crate::quic) fn expects_input(&self) -> bool {
        matches!(self.input, Input::Open)
    }

    pub(in crate::quic) fn is_exhausted(&self) -> bool {
        self.leftover.is_empty() && !self.expects_input()
    }

    pub(in crate::quic) fn has_read_all(&self) -> bool {
        self.leftover.is_empty() && matches!(self.input, Input::Complete | Input::Reported)
    }

    pub(in crate::quic) fn stop(&mut self, code: VarInt, proto: &mut Proto) {
        if self.expects_input() {
            let _ = proto.recv_stream(self.id).stop(code);
            self.input = Input::Unwanted(code);
        }
    }
}
