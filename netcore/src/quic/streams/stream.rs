//! The two directions of one stream, between its channel and quinn-proto.

use std::collections::VecDeque;
use std::{io, slice};

use bytes::Bytes;
use quinn_proto::{Connection as Proto, Dir, ReadError, Side, StreamId, VarInt};

use super::receipts::Receipts;
use crate::channel::ChannelId;
use crate::message::Message;
use crate::quic::error::{Failure, QuicError};
use crate::reactor::{Key, Readiness};
use crate::transport::layered::{Outbound, Signal};
use crate::transport::{Io, Progress, Received, Relay};

/// The contents of packets are joined into messages of about this size.
const READ_BYTES: usize = 64 << 10;
/// Acknowledgements are counted by pieces of up to this size.
const PIECE_BYTES: usize = 32 << 10;
const BYTES_PER_SEND: usize = 256 << 10;
/// Each piece costs memory and time beyond its bytes, which the send buffer does not count.
const MOST_PIECES: usize = 1024;

#[derive(Clone, Copy)]
pub(super) enum Holder {
    /// Its channel has yet to start.
    Awaited,
    /// The same, and it is to hear `drain` when it has.
    AwaitedToDrain,
    Channel(Key, ChannelId),
    /// Its channel has closed. The peer may still have to acknowledge it, or to allow it.
    Gone,
}

enum Input {
    Absent,
    Open,
    /// All has been taken from quinn-proto.
    Complete,
    /// The channel has been told that it is complete.
    Reported,
    /// The peer is asked to stop, with this code.
    Unwanted(VarInt),
    Failed(Failure),
}

enum Output {
    Absent,
    Open,
    Finished,
    Acknowledged,
    /// It is reset with this code.
    Failed(Failure, VarInt),
}

/// How far the channel is on its way out.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leaving {
    No,
    /// Its connection has asked it to close.
    Asked,
    Closing,
}

pub(in crate::quic) struct Stream {
    id: StreamId,
    pub(super) holder: Holder,
    input: Input,
    /// What had arrived when the connection ended.
    leftover: VecDeque<Bytes>,
    /// The channel has been told to read, and has not yet found the input empty.
    is_readable: bool,
    output: Output,
    receipts: Receipts,
    /// What the channel had left to send at its last try.
    backlog: u64,
    /// When it last wrote, on the count of its table.
    pub(super) turn: u64,
    leaving: Leaving,
    abort_code: VarInt,
    is_critical: bool,
    /// The peer has yet to allow it, so quinn-proto does not know it.
    pub(super) awaits_credit: bool,
}

impl Stream {
    pub(super) fn new(id: StreamId, side: Side, abort_code: VarInt) -> Self {
        let (is_two_way, is_local) = (id.dir() == Dir::Bi, id.initiator() == side);
        Self {
            id,
            holder: Holder::Awaited,
            input: if is_two_way || !is_local { Input::Open } else { Input::Absent },
            leftover: VecDeque::new(),
            is_readable: false,
            output: if is_two_way || is_local { Output::Open } else { Output::Absent },
            receipts: Receipts::default(),
            backlog: 0,
            turn: 0,
            leaving: Leaving::No,
            abort_code,
            is_critical: false,
            awaits_credit: false,
        }
    }

    pub(super) fn signal(&self, signal: Signal, io: &mut Io) {
        if let Holder::Channel(key, _) = self.holder {
            io.signal(key, signal);
        }
    }

    /// Has the channel look at a direction that has ended. A failure that has cost nothing waits for
    /// the next write or for the end of the input, as a TCP peer's close does.
    pub(super) fn report(&mut self, io: &mut Io) {
        let may_wait = matches!(self.input, Input::Open | Input::Complete) && self.in_doubt() == 0;
        let failed = self.failure().is_some() && !may_wait;
        self.signal(Signal::Ready(Readiness { failed, ..Readiness::HUNG_UP }), io);
    }

    pub(in crate::quic) fn failure(&self) -> Option<&Failure> {
        match (&self.input, &self.output) {
            (Input::Failed(failure), _) | (_, Output::Failed(failure, _)) => Some(failure),
            _ => None,
        }
    }

    pub(in crate::quic) fn set_abort_code(&mut self, code: VarInt) {
        self.abort_code = code;
    }

    pub(super) fn is_critical(&self) -> bool {
        self.is_critical
    }

    pub(in crate::quic) fn set_critical(&mut self, proto: &mut Proto) {
        self.is_critical = true;
        if matches!(self.output, Output::Open) {
            let _ = proto.send_stream(self.id).set_priority(1);
        }
    }

    /// The peer has allowed it. What its channel did meanwhile is done now.
    pub(super) fn on_granted(&mut self, proto: &mut Proto) {
        self.awaits_credit = false;
        let mut output = proto.send_stream(self.id);
        match self.output {
            Output::Finished => drop(output.finish()),
            Output::Failed(_, code) => drop(output.reset(code)),
            _ => drop(output.set_priority(self.is_critical.into())),
        }
        match self.input {
            Input::Unwanted(code) => drop(proto.recv_stream(self.id).stop(code)),
            Input::Failed(_) => drop(proto.recv_stream(self.id).stop(self.abort_code)),
            _ => {}
        }
    }
}

/// Input.
impl Stream {
    pub(super) fn on_readable(&mut self, proto: &mut Proto, io: &mut Io) {
        if self.find_reset(proto) {
            self.report(io);
        } else if !std::mem::replace(&mut self.is_readable, true) {
            self.signal(Signal::Ready(Readiness::READABLE), io);
        }
    }

    /// A paused channel would not find the peer's reset by reading.
    pub(super) fn find_reset(&mut self, proto: &mut Proto) -> bool {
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

    fn take_message(&mut self, proto: &mut Proto, chunks: &mut Vec<Bytes>) -> Option<Bytes> {
        self.take_chunks(READ_BYTES, proto, |chunk| chunks.push(chunk));
        let message = if chunks.len() > 1 { Some(chunks.concat().into()) } else { chunks.pop() };
        chunks.clear();
        message.or_else(|| self.leftover.pop_front())
    }

    pub(super) fn read(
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

/// Output.
impl Stream {
    pub(super) fn write(
        &mut self,
        queue: &mut Outbound,
        proto: &mut Proto,
    ) -> io::Result<Progress> {
        let mut progress = Progress { bytes: 0, full: self.awaits_credit, dropped: None };
        self.backlog = queue.unsent();
        if let Output::Failed(failure, _) = &self.output {
            return Err(failure.to_io());
        }
        while !progress.full && progress.bytes < BYTES_PER_SEND && queue.has_flushed() {
            let piece = match queue.front_piece(PIECE_BYTES) {
                Ok(piece) => piece,
                // It fails again at the next call, when what has gone is counted.
                Err(_) if progress.bytes > 0 => break,
                Err(error) => {
                    self.fail(&Failure::from(&error), proto);
                    return Err(error);
                }
            };
            let (length, mut output) = (piece.len(), proto.send_stream(self.id));
            // Only a write that takes nothing makes quinn-proto say when there is room again.
            let taken = self.receipts.lend(piece, |piece| {
                while !piece.is_empty() && output.write_chunks(slice::from_mut(piece)).is_ok() {}
            });
            queue.advance(taken);
            progress.bytes += taken;
            progress.full = taken < length || self.has_too_many_pieces();
        }
        self.backlog = queue.unsent();
        Ok(progress)
    }

    pub(super) fn has_too_many_pieces(&self) -> bool {
        self.receipts.outstanding_pieces() >= MOST_PIECES
    }

    pub(super) fn finish(&mut self, proto: &mut Proto) -> Result<(), &Failure> {
        if matches!(self.output, Output::Open) {
            let _ = proto.send_stream(self.id).finish();
            self.output = Output::Finished;
        }
        match &self.output {
            Output::Failed(failure, _) => Err(failure),
            _ => Ok(()),
        }
    }

    /// Whether a read finds an end as soon as the output has one.
    pub(super) fn input_follows_output(&self) -> bool {
        matches!(self.input, Input::Absent | Input::Unwanted(_))
    }

    pub(super) fn on_acknowledged(&mut self, io: &mut Io) {
        self.output = Output::Acknowledged;
        if self.leaving == Leaving::Closing {
            self.signal(Signal::Ready(Readiness::default()), io);
        }
    }

    /// Drops what the peer has not acknowledged. If that is only the end, nothing has failed.
    pub(in crate::quic) fn reset(&mut self, failure: Failure, code: VarInt, proto: &mut Proto) {
        if matches!(self.output, Output::Open | Output::Finished) {
            self.receipts.freeze();
            let _ = proto.send_stream(self.id).reset(code);
            let is_whole = matches!(self.output, Output::Finished) && !self.awaits_credit;
            self.output = match is_whole && self.in_doubt() == 0 {
                true => Output::Acknowledged,
                false => Output::Failed(failure, code),
            };
        }
    }

    pub(in crate::quic) fn unacknowledged(&mut self) -> u64 {
        self.receipts.outstanding()
    }

    pub(super) fn in_doubt(&mut self) -> u64 {
        self.backlog + self.unacknowledged()
    }

    /// The bytes in doubt that the connection is still trying to deliver.
    pub(super) fn underway(&mut self) -> u64 {
        if matches!(self.output, Output::Open | Output::Finished) { self.in_doubt() } else { 0 }
    }

    pub(super) fn awaits_acknowledgement(&self) -> bool {
        matches!(self.output, Output::Finished) && !self.awaits_credit
    }
}

/// Ending.
impl Stream {
    /// Ends both directions for a reason of our own.
    pub(super) fn fail(&mut self, failure: &Failure, proto: &mut Proto) {
        self.reset(failure.clone(), self.abort_code, proto);
        if self.expects_input() {
            self.stop(self.abort_code, proto);
            self.input = Input::Failed(failure.clone());
        }
    }

    pub(super) fn on_connection_end(&mut self, failure: &Failure, proto: &mut Proto) {
        let (mut leftover, mut chunks) = (VecDeque::new(), Vec::new());
        leftover.extend(std::iter::from_fn(|| self.take_message(proto, &mut chunks)));
        self.leftover = leftover;
        self.fail(failure, proto);
    }

    pub(super) fn drain(&mut self, io: &mut Io) {
        match self.holder {
            Holder::Channel(key, _) if !self.is_critical => io.relay(key, Relay::Drain),
            Holder::Awaited => self.holder = Holder::AwaitedToDrain,
            _ => {}
        }
    }

    /// Its connection is closing. A critical stream has no end whose acknowledgement would wake it.
    pub(super) fn ask_to_close(&mut self, io: &mut Io) {
        match (self.holder, self.leaving) {
            (Holder::Channel(..), Leaving::No) => {
                self.leaving = Leaving::Asked;
                self.signal(Signal::Close, io);
            }
            (_, Leaving::Closing) if self.is_critical && self.in_doubt() == 0 => {
                self.signal(Signal::Ready(Readiness::default()), io);
            }
            _ => {}
        }
    }

    /// A channel that is held back sends once more, so that all that it has left is counted.
    pub(in crate::quic) fn begin_close(&mut self, io: &mut Io) {
        self.leaving = Leaving::Closing;
        if self.backlog > 0 {
            self.signal(Signal::Ready(Readiness::WRITABLE), io);
        }
    }

    /// Its channel has gone. An end after only part of what it wrote would pass for the whole.
    pub(super) fn release(&mut self, is_aborted: bool, close_code: VarInt, proto: &mut Proto) {
        if is_aborted || self.backlog > 0 {
            self.fail(&QuicError::Abandoned.into(), proto);
        } else {
            let _ = self.finish(proto);
            self.stop(close_code, proto);
        }
    }
}
