//! Our own streams of one kind, and those among them that the peer has yet to allow.
//!
//! They are allowed in order, so each has its id from the start, and one that has given up keeps
//! its place.

use std::collections::VecDeque;
use std::time::Instant;

use quinn_proto::{Connection as Proto, Dir, StreamId};

use crate::future::Promise;
use crate::quic::error::QuicError;
use crate::quic::options::Settings;
use crate::reactor::deadline_after;

#[derive(Default)]
pub(super) struct Credit {
    /// How many have been given an id.
    opened: u64,
    waiting: VecDeque<Waiter>,
}

struct Waiter {
    id: StreamId,
    /// Absent once it has passed.
    deadline: Option<Instant>,
    promise: Promise,
}

impl Credit {
    /// The id of a new stream, and whether it has to wait.
    pub(super) fn open(
        &mut self,
        dir: Dir,
        proto: &mut Proto,
        settings: &Settings,
    ) -> Result<(StreamId, bool), QuicError> {
        let id = StreamId::new(proto.side(), dir, self.opened);
        let waits = !self.waiting.is_empty() || proto.streams().open(dir).is_none();
        let limit = settings.quic.max_waiting_streams;
        if waits && self.waiting.len() >= limit {
            return Err(QuicError::TooManyWaitingStreams { limit });
        } else if waits {
            let deadline = deadline_after(crate::task::now(), settings.channel.connect_timeout);
            let promise = Promise::unwatched();
            self.waiting.push_back(Waiter { id, deadline: Some(deadline), promise });
        }
        self.opened += 1;
        Ok((id, waits))
    }

    /// Keeps the promise of a stream that waits, or gives it back.
    pub(super) fn watch(&mut self, id: StreamId, promise: Promise) -> Option<Promise> {
        let place = self.waiting.front().and_then(|first| id.index().checked_sub(first.id.index()));
        let waiter = place.and_then(|place| self.waiting.get_mut(place as usize));
        let Some(waiter) = waiter.filter(|waiter| waiter.deadline.is_some()) else {
            return Some(promise);
        };
        waiter.promise = promise;
        None
    }

    /// The next stream that has waited, if the peer allows it now.
    pub(super) fn next_granted(&mut self, proto: &mut Proto) -> Option<(StreamId, Promise)> {
        let granted =
            self.waiting.pop_front_if(|next| proto.streams().open(next.id.dir()).is_some());
        granted.map(|waiter| (waiter.id, waiter.promise))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.waiting.iter().find_map(|waiter| waiter.deadline)
    }

    /// The streams whose time is up at `now`, or all without it.
    pub(super) fn expire(
        &mut self,
        now: Option<Instant>,
    ) -> impl Iterator<Item = (StreamId, Promise)> {
        let timed = self.waiting.iter_mut().filter(|waiter| waiter.deadline.is_some());
        timed.take_while(move |waiter| now.is_none() || waiter.deadline <= now).map(|waiter| {
            waiter.deadline = None;
            (waiter.id, std::mem::take(&mut waiter.promise))
        })
    }
}
