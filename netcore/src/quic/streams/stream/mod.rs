//! The two directions of one stream, between its channel and quinn-proto.

mod input;
mod output;

use std::collections::VecDeque;

use bytes::Bytes;
use quinn_proto::{Connection as Proto, Dir, Side, StreamId, VarInt};

use super::receipts::Receipts;
use crate::channel::ChannelId;
use crate::quic::error::{Failure, QuicError};
use crate::reactor::{Key, Readiness};
use crate::transport::layered::Signal;
use crate::transport::{Io, Relay};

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
    /// It has heard `drain`.
    Draining,
    /// Its connection has asked it to close.
    Asked,
    Closing,
}

pub(in crate::quic) struct Stream {
    id: StreamId,
    pub(super) holder: Holder,
    input: Input,
    /// The next bytes for a channel that is not reading, out of the reach of a reset.
    saved: Vec<u8>,
    /// What had arrived behind those when the connection ended.
    leftover: VecDeque<Bytes>,
    /// The channel has been told to read, and has not yet found the input empty.
    is_readable: bool,
    output: Output,
    /// The code of the peer's STOP_SENDING.
    stopped_with: Option<VarInt>,
    receipts: Receipts,
    /// What the channel had left to send at its last try.
    backlog: u64,
    /// When it last wrote, on the count of its table.
    pub(super) turn: u64,
    leaving: Leaving,
    abort_code: VarInt,
    is_critical: bool,
    /// The peer has yet to allow it, so quinn-proto does not know it.
    pub(in crate::quic) awaits_credit: bool,
}

impl Stream {
    pub(super) fn new(id: StreamId, side: Side, abort_code: VarInt) -> Self {
        let (is_two_way, is_local) = (id.dir() == Dir::Bi, id.initiator() == side);
        Self {
            id,
            holder: Holder::Awaited,
            input: if is_two_way || !is_local { Input::Open } else { Input::Absent },
            saved: Vec::new(),
            leftover: VecDeque::new(),
            is_readable: false,
            output: if is_two_way || is_local { Output::Open } else { Output::Absent },
            stopped_with: None,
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

    pub(super) fn is_busy(&self) -> bool {
        !self.is_critical && !matches!(self.holder, Holder::Gone)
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
        let mut chunks = Vec::new();
        self.leftover = std::iter::from_fn(|| self.take_message(proto, &mut chunks)).collect();
        self.fail(failure, proto);
    }

    pub(super) fn drain(&mut self, io: &mut Io) {
        match self.holder {
            Holder::Channel(key, _) if !self.is_critical && self.leaving == Leaving::No => {
                self.leaving = Leaving::Draining;
                io.relay(key, Relay::Drain);
            }
            Holder::Awaited => self.holder = Holder::AwaitedToDrain,
            _ => {}
        }
    }

    /// Its connection is closing. A critical stream has no end whose acknowledgement would wake it.
    pub(super) fn ask_to_close(&mut self, io: &mut Io) {
        match (self.holder, self.leaving) {
            (Holder::Channel(..), Leaving::No | Leaving::Draining) => {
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
            self.fail(&QuicError::ResetLocally.into(), proto);
        } else {
            let _ = self.finish(proto);
            self.stop(close_code, proto);
        }
    }
}
