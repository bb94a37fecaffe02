//! Streams and their states (RFC 9113, section 5.1).

use std::time::Instant;

use netcore_http::rules::{Outbound, Patience, Progress};

use super::flow::Credit;
use super::growth::Growth;
use super::scheduler::{Item, Queue};
use super::stream_table::Ending;
use super::{Connection, Event, Result, Role, Tag};
use crate::error::NO_NEW_STREAMS;
use crate::wire::kind;
use crate::{ConnectionError, ErrorCode, StreamError, StreamId};

pub(super) struct Stream {
    pub(super) id: StreamId,
    pub(super) tag: Tag,
    pub(super) inbound: Progress,
    pub(super) outbound: Outbound,
    /// The request's method is `HEAD`.
    pub(super) is_head: bool,
    pub(super) patience: Patience,
    /// The output's count of drains when the head of an unfinished response went into it.
    pub(super) answered_in: u32,
    /// A server has answered with a 2xx status.
    pub(super) succeeded: bool,
    pub(super) send_window: i64,
    pub(super) credit: Credit,
    pub(super) growth: Option<Box<Growth>>,
    /// Data that the application was given and has not consumed.
    pub(super) unconsumed: usize,
    /// Its front is always data that is not empty.
    pub(super) queue: Queue,
    pub(super) queued_bytes: usize,
    /// It is in the connection's list of ready streams.
    pub(super) scheduled: bool,
    /// When data last moved, or could begin to.
    pub(super) active_at: Instant,
}

impl Connection {
    #[inline]
    pub(super) fn add_stream(&mut self, id: StreamId, inbound: Progress, is_head: bool) {
        self.streams.insert(Stream {
            id,
            tag: 0,
            inbound,
            outbound: Outbound::default(),
            is_head,
            patience: Patience::Ordinary,
            answered_in: 0,
            succeeded: false,
            send_window: self.theirs.initial_window.into(),
            credit: Credit::new(self.ours.initial_window),
            growth: None,
            unconsumed: 0,
            queue: Queue::default(),
            queued_bytes: 0,
            scheduled: false,
            active_at: self.now,
        });
    }

    /// Returns whether the stream is open.
    #[inline]
    pub(crate) fn set_tag(&mut self, id: StreamId, tag: Tag) -> bool {
        self.streams.get(id).map(|stream| stream.tag = tag).is_some()
    }

    pub(crate) fn open_streams(&self) -> usize {
        self.streams.len()
    }

    /// Returns whether a server has written all of its response. Nobody then wants what is left of
    /// the request.
    #[inline]
    pub(crate) fn end_if_answered(&mut self, id: StreamId) -> bool {
        let Some(stream) = self.streams.get(id) else { return true };
        let is_answered = stream.outbound.progress() == Progress::Ended;
        if is_answered {
            self.enqueue(id, Item::Linger.into());
        }
        is_answered
    }

    /// The id for a client's next stream. `Ok(None)` means that it must wait for another to close.
    pub(crate) fn next_stream(&self) -> std::result::Result<Option<StreamId>, StreamError> {
        let next =
            StreamId::new(self.streams.highest).map_or(Some(StreamId::FIRST), StreamId::next);
        match next.filter(|_| self.takes_streams()) {
            Some(id) => Ok((self.streams.len()
                < self.theirs.max_streams.min(self.ours.max_streams) as usize)
                .then_some(id)),
            None => Err(StreamError::unsent(NO_NEW_STREAMS).after_go_away(self.peer_is_going)),
        }
    }

    /// Closes the stream if both directions have ended and all is sent.
    #[inline]
    pub(super) fn close_if_complete(&mut self, id: StreamId) {
        let is_complete = |s: &mut Stream| {
            s.inbound == Progress::Ended
                && s.outbound.progress() == Progress::Ended
                && s.queue.is_empty()
        };
        if self.streams.get(id).is_some_and(is_complete) {
            self.remove_stream(id, Ending::Complete, None);
        }
    }

    /// Removes a stream that has nothing queued, and whose end nobody needs to hear of.
    #[inline]
    pub(super) fn discard_complete(&mut self, id: StreamId) {
        self.streams.remember(id, Ending::Complete);
        self.streams.discard(id);
        self.idle_since = self.now;
    }

    pub(super) fn remove_stream(
        &mut self,
        id: StreamId,
        ending: Ending,
        error: Option<StreamError>,
    ) {
        self.streams.remember(id, ending);
        let Some(mut stream) = self.streams.remove(id) else { return };
        self.idle_since = self.now;
        if let Some(growth) = stream.growth.take() {
            let outlives = if self.role == Role::Client { stream.unconsumed } else { 0 };
            stream.unconsumed -= self.take_back(&growth, stream.tag, outlives);
        }
        // Nobody will consume this any more, and other streams need the room.
        self.return_connection_credit(stream.unconsumed);
        // Turns of closed streams are skipped, and dropped once they are most of the line.
        if stream.scheduled && self.ready.len() > 2 * self.streams.len() {
            self.ready.retain(|ready| self.streams.get(*ready).is_some());
        }
        // The front of a queue is always data.
        let dropped = !stream.queue.is_empty();
        if dropped && ending == Ending::ResetByUs && error.is_some() && self.is_ending() {
            self.loss = error.clone().map(Box::new);
        }
        while let Some(queued) = stream.queue.items().pop_front() {
            queued.promise.fail(error.clone().map_or(netcore::Error::Closed, Into::into));
        }
        let cut_short = stream.inbound != Progress::Ended;
        self.events.push_back(Event::Closed {
            stream: id,
            tag: stream.tag,
            error: error.map(Box::new),
            cut_short,
            dropped,
        });
    }

    /// Resets an open stream at the application's wish.
    pub(crate) fn reset(&mut self, id: StreamId, code: ErrorCode) {
        if self.streams.get(id).is_some() {
            self.output.control(kind::RST_STREAM, 0, id.get(), &code.0.to_be_bytes());
            self.remove_stream(id, Ending::ResetByUs, None);
        }
    }

    /// Resets a stream, open or not, for a fault of the peer's.
    #[cold]
    pub(super) fn stream_error(
        &mut self,
        id: StreamId,
        code: ErrorCode,
        reason: &'static str,
    ) -> Result {
        self.abandon(StreamError::ours(id, code, reason));
        self.count_provoked_reset()
    }

    pub(super) fn abandon(&mut self, error: StreamError) {
        let Some(id) = error.stream else { return };
        self.output.control(kind::RST_STREAM, 0, id.get(), &error.code.0.to_be_bytes());
        if self.streams.get(id).is_none() {
            self.events.push_back(Event::Refused(Box::new(error.clone())));
        }
        self.remove_stream(id, Ending::ResetByUs, Some(error));
    }

    pub(super) fn count_provoked_reset(&mut self) -> Result {
        match self.guards.provoked_resets.take(self.now) {
            true => Ok(()),
            false => {
                Err(ConnectionError::flood("the peer makes us refuse or reset too many streams"))
            }
        }
    }

    pub(super) fn on_reset(&mut self, id: StreamId, payload: &[u8]) -> Result {
        let code = ErrorCode(u32::from_be_bytes(super::control::fixed(payload)?));
        if self.streams.is_idle(id) {
            return Err(ConnectionError::protocol(
                "RST_STREAM names a stream that was never opened",
            ));
        }
        let Some(stream) = self.streams.get(id) else {
            self.lingering.forget(id);
            return Ok(());
        };
        // A client that has waited for its answer causes no more work than one that reads on.
        let has_waited = stream.outbound.progress() != Progress::AwaitingHead
            && stream.answered_in != self.output.drains;
        let error =
            StreamError { from_peer: true, ..StreamError::ours(id, code, "the peer reset it") };
        self.remove_stream(id, Ending::ResetByPeer, Some(error));
        // A server can reset only what its client chose to open.
        if self.role == Role::Server && !has_waited && !self.guards.peer_resets.take(self.now) {
            return Err(ConnectionError::flood("the peer resets too many streams"));
        }
        Ok(())
    }
}
