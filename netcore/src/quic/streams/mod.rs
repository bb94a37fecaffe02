//! The streams of one connection: which there are, which have channels, and whose turn it is.

mod credit;
mod opening;
mod receipts;
mod stream;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::{io, mem};

use bytes::Bytes;
use quinn_proto::{Connection as Proto, Side, StreamEvent, StreamId, VarInt};

use self::credit::Credit;
use self::stream::Holder;
pub(super) use self::stream::Stream;
use super::error::{Failure, QuicError};
use super::options::Settings;
use crate::channel::ChannelId;
use crate::error::{Error, Result};
use crate::reactor::Readiness;
use crate::transport::layered::{Outbound, Signal};
use crate::transport::{Io, Progress, Received};

/// What a connection does with its streams.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Intake {
    Open,
    /// It is closing: it takes none from the peer, and counts what the others fail to deliver.
    Shut,
}

/// The peer's streams of one kind. A channel may outlive its stream's claim on the peer's credit,
/// so channels have a count of their own, and the streams beyond it wait unread.
#[derive(Default)]
struct Arrivals {
    unopened: VecDeque<StreamId>,
    channels: u32,
}

/// What streams have failed to deliver since their connection began to close.
#[derive(Default)]
struct Losses {
    bytes: u64,
    /// Absent if only time has run out.
    cause: Option<Failure>,
}

pub(super) struct Streams {
    settings: Arc<Settings>,
    table: BTreeMap<StreamId, Stream>,
    intake: Intake,
    arrivals: [Arrivals; 2],
    credit: [Credit; 2],
    /// They have been given input since the connection was last served.
    offered: Vec<StreamId>,
    /// One of their directions has ended, and their channels have yet to hear of it.
    changed: Vec<StreamId>,
    /// They have started since the connection heard `drain`, and may yet turn out to be critical.
    late_to_drain: Vec<StreamId>,
    /// They wait for acknowledgements, of which quinn-proto says nothing.
    throttled: Vec<StreamId>,
    /// They have room again, each with its turn.
    unblocked: Vec<(u64, StreamId)>,
    turns: u64,
    chunks: Vec<Bytes>,
    losses: Losses,
}

impl Streams {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            table: BTreeMap::new(),
            intake: Intake::Open,
            arrivals: Default::default(),
            credit: Default::default(),
            offered: Vec::new(),
            changed: Vec::new(),
            late_to_drain: Vec::new(),
            throttled: Vec::new(),
            unblocked: Vec::new(),
            turns: 0,
            chunks: Vec::new(),
            losses: Losses::default(),
        }
    }

    pub(super) fn get(&mut self, id: StreamId) -> Option<&mut Stream> {
        self.table.get_mut(&id)
    }

    pub(super) fn find(&self, channel: ChannelId) -> Option<StreamId> {
        let is_held =
            |stream: &Stream| matches!(stream.holder, Holder::Channel(_, id) if id == channel);
        self.table.iter().find(|(_, stream)| is_held(stream)).map(|(id, _)| *id)
    }

    pub(super) fn note_change(&mut self, id: StreamId) {
        self.changed.push(id);
    }

    /// Whether any is open that is not critical.
    pub(super) fn are_busy(&self) -> bool {
        self.table.values().any(Stream::is_busy)
    }

    /// Whether the peer of `side` has opened such a one.
    pub(super) fn are_serving(&self, side: Side) -> bool {
        self.table.iter().any(|(id, stream)| id.initiator() != side && stream.is_busy())
    }

    fn forget_if_done(&mut self, id: StreamId) {
        let is_done = |one: &Stream| {
            matches!(one.holder, Holder::Gone)
                && !one.awaits_acknowledgement()
                && !one.awaits_credit
        };
        if self.table.get(&id).is_some_and(is_done) {
            self.table.remove(&id);
        }
    }
}

/// Events and data.
impl Streams {
    pub(super) fn on_event(&mut self, event: StreamEvent, proto: &mut Proto, io: &mut Io) {
        match event {
            StreamEvent::Opened { dir } => self.accept(dir, proto),
            StreamEvent::Available { dir } => self.grant(dir, proto, io),
            StreamEvent::Readable { id } => {
                let Some(stream) = self.table.get_mut(&id) else { return };
                if !matches!(stream.holder, Holder::Channel(..)) {
                    return stream.set_readable();
                }
                // A reset waits for the end of the run, so that a stop which came with it is heard.
                if stream.find_reset(proto) {
                    self.changed.push(id);
                } else {
                    stream.on_readable(io);
                    self.offered.push(id);
                }
            }
            StreamEvent::Writable { id } => {
                self.unblocked.extend(self.table.get(&id).map(|stream| (stream.turn, id)));
            }
            StreamEvent::Finished { id } => {
                if let Some(stream) = self.table.get_mut(&id) {
                    stream.on_acknowledged(io);
                }
                self.forget_if_done(id);
            }
            StreamEvent::Stopped { id, error_code } => self.on_stopped(id, error_code, proto, io),
        }
    }

    fn on_stopped(&mut self, id: StreamId, code: VarInt, proto: &mut Proto, io: &mut Io) {
        let Some(stream) = self.table.get_mut(&id) else { return };
        stream.on_stopped(code, proto, io);
        if self.intake == Intake::Shut && matches!(stream.holder, Holder::Gone) {
            self.losses.add(stream.in_doubt(), stream.failure());
        }
        self.forget_if_done(id);
    }

    /// Follows a run of events. Those that have waited longest are the first to find room.
    pub(super) fn tell_channels(&mut self, io: &mut Io) {
        self.throttled.retain(|id| match self.table.get(id) {
            Some(stream) if stream.has_too_many_pieces() => true,
            stream => {
                self.unblocked.extend(stream.map(|stream| (stream.turn, *id)));
                false
            }
        });
        self.unblocked.sort_unstable();
        for stream in self.unblocked.drain(..).filter_map(|(_, id)| self.table.get(&id)) {
            stream.signal(Signal::Ready(Readiness::WRITABLE), io);
        }
        for id in self.late_to_drain.drain(..) {
            self.table.get_mut(&id).into_iter().for_each(|stream| stream.drain(io));
        }
        for id in self.changed.drain(..) {
            self.table.get_mut(&id).into_iter().for_each(|stream| stream.report(io));
        }
    }

    /// Follows the channels' chance to read.
    pub(super) fn save_unread(&mut self, proto: &mut Proto) {
        let most = self.settings.quic.saved_bytes();
        for id in self.offered.drain(..) {
            self.table.get_mut(&id).into_iter().for_each(|stream| stream.save_unread(most, proto));
        }
    }

    pub(super) fn read(
        &mut self,
        id: StreamId,
        proto: &mut Proto,
        readiness: &mut Readiness,
        io: &mut Io,
    ) -> Received {
        let stream = self.table.get_mut(&id);
        stream.map_or(Received::End, |stream| stream.read(proto, &mut self.chunks, readiness, io))
    }

    pub(super) fn write(
        &mut self,
        id: StreamId,
        queue: &mut Outbound,
        proto: &mut Proto,
    ) -> io::Result<Progress> {
        let stream = self.table.get_mut(&id).ok_or(io::ErrorKind::NotConnected)?;
        let progress = stream.write(queue, proto)?;
        if progress.bytes > 0 {
            self.turns += 1;
            stream.turn = self.turns;
        }
        if stream.has_too_many_pieces() && !self.throttled.contains(&id) {
            self.throttled.push(id);
        }
        Ok(progress)
    }

    /// Ends a stream's output. A critical one ends with its connection instead.
    pub(super) fn finish(&mut self, id: StreamId, proto: &mut Proto, io: &mut Io) -> Result<()> {
        let Some(stream) = self.table.get_mut(&id) else { return Err(Error::Closed) };
        if stream.is_critical() && self.intake == Intake::Shut {
            return Ok(());
        } else if stream.input_follows_output() {
            stream.signal(Signal::Ready(Readiness::READABLE), io);
        }
        stream.finish(proto).map_err(Failure::to_error)
    }
}

/// Ending.
impl Streams {
    /// The stream's channel has gone, or will never start.
    pub(super) fn release(&mut self, id: StreamId, is_aborted: bool, proto: &mut Proto) {
        let Some(stream) = self.table.get_mut(&id) else { return };
        stream.holder = Holder::Gone;
        if id.initiator() != proto.side() {
            self.arrivals[id.dir() as usize].channels -= 1;
        }
        let is_shut = self.intake == Intake::Shut;
        let cause = is_shut.then(|| {
            stream.failure().cloned().or_else(|| is_aborted.then(|| QuicError::ResetLocally.into()))
        });
        if !(is_shut && stream.is_critical()) {
            stream.release(is_aborted, self.settings.quic.close_code, proto);
        }
        if let Some(cause) = cause.filter(|_| !stream.awaits_acknowledgement()) {
            self.losses.add(stream.in_doubt(), cause.as_ref());
        }
        self.forget_if_done(id);
    }

    pub(super) fn drain(&mut self, io: &mut Io) {
        self.table.values_mut().for_each(|stream| stream.drain(io));
    }

    /// Takes no new streams, and refuses those that have no channel yet.
    pub(super) fn shut(&mut self, proto: &mut Proto) {
        self.intake = Intake::Shut;
        for id in self.arrivals.iter_mut().flat_map(|arrivals| arrivals.unopened.drain(..)) {
            if let Some(mut stream) = self.table.remove(&id) {
                stream.fail(&QuicError::ResetLocally.into(), proto);
            }
        }
    }

    /// Has every channel close. Returns whether all have, and the peer has acknowledged all.
    pub(super) fn close(&mut self, io: &mut Io) -> bool {
        self.table.values_mut().for_each(|stream| stream.ask_to_close(io));
        let is_done = |one: &Stream| matches!(one.holder, Holder::Gone) && one.awaits_credit;
        self.table.values().all(is_done)
    }

    /// All that a close of the connection would fail to deliver now.
    pub(super) fn in_doubt(&mut self) -> u64 {
        self.losses.bytes + self.table.values_mut().map(Stream::underway).sum::<u64>()
    }

    /// The connection has ended. Returns the error of its close, if that has lost anything.
    pub(super) fn end(
        &mut self,
        failure: &Failure,
        is_orderly: bool,
        proto: &mut Proto,
        io: &mut Io,
    ) -> Option<Error> {
        let (in_doubt, was_closing) = (self.in_doubt(), self.intake == Intake::Shut);
        self.intake = Intake::Shut;
        self.table.retain(|_, stream| {
            stream.on_connection_end(failure, proto);
            stream.report(io);
            if !is_orderly && stream.failure().is_some() {
                stream.signal(Signal::Ready(Readiness::FAILED), io);
            }
            !matches!(stream.holder, Holder::Gone)
        });
        for (_, promise) in self.credit.iter_mut().flat_map(|credit| credit.expire(None)) {
            promise.fail(failure.to_error());
        }
        let is_own_close = was_closing && failure.quic() == Some(&QuicError::ClosedLocally);
        let cause =
            if is_own_close { mem::take(&mut self.losses).cause } else { Some(failure.clone()) };
        let timeout = Error::CloseTimeout { unsent: in_doubt.try_into().unwrap_or(usize::MAX) };
        (in_doubt > 0).then(|| cause.map_or(timeout, |cause| cause.to_error()))
    }
}

impl Losses {
    fn add(&mut self, bytes: u64, cause: Option<&Failure>) {
        if bytes > 0 && self.cause.is_none() {
            self.cause = cause.cloned();
        }
        self.bytes += bytes;
    }
}
