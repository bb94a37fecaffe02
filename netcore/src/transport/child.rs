//! The transport of a child channel, which is a handler of its parent.

use super::{Io, Outbox, Refused, Wire};
use crate::error::Error;
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::Key;

/// Names a child channel to the handler that opened it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ChildId {
    key: Key,
    seat: u32,
}

impl ChildId {
    #[inline]
    pub(crate) fn new(key: Key, seat: usize) -> Self {
        Self { key, seat: seat as u32 }
    }

    /// The child's key in its loop.
    #[inline]
    pub(crate) fn key(self) -> Key {
        self.key
    }

    /// Its place among its parent's children.
    #[inline]
    pub(crate) fn seat(self) -> usize {
        self.seat as usize
    }
}

/// What a child channel asks of the handler that opened it, in
/// [`Handler::child_event`](crate::Handler::child_event).
#[derive(Debug)]
#[non_exhaustive]
pub enum ChildEvent {
    /// A message reached the child's head. Its [`size`](Message::size) counts toward the child's
    /// writability until [`Child::report_sent`](crate::Child::report_sent).
    Write(Message, Promise),
    /// The child wants its writes sent.
    Flush,
    /// The child's pipeline has received messages that were fired with this much credit.
    Consumed(usize),
    /// The child will write no more.
    ShutdownOutput(Promise),
    /// The child wants to close. Send what it wrote, then call
    /// [`Child::close`](crate::Child::close); otherwise it fails at its close timeout.
    Close,
    /// The child has closed, for whatever reason. This is its last event.
    Closed,
}

/// Input that is given to a channel and not read by it, in the order that it must be delivered.
pub(crate) enum Arrival {
    /// A message and its flow-control credit.
    Read(Message, usize),
    Event(Message),
    InputClosed,
    Close,
}

/// What a parent and its child say to each other.
pub(crate) enum Relay {
    Open,
    Arrive(Arrival),
    Error(Error),
    Drain,
    Sent(usize),
    Abort,
    Fail(Error),
    ToParent(ChildId, ChildEvent),
    #[cfg(feature = "quic")]
    Signal(super::layered::Signal),
}

pub(super) struct ChildLink {
    parent: Key,
    id: ChildId,
    parent_hears_flushes: bool,
}

impl ChildLink {
    #[inline]
    pub(super) fn new(parent: Key, id: ChildId, parent_hears_flushes: bool) -> Self {
        Self { parent, id, parent_hears_flushes }
    }

    #[inline]
    fn tell(&self, event: ChildEvent, io: &mut Io) {
        io.relay(self.parent, Relay::ToParent(self.id, event));
    }
}

impl Wire for ChildLink {
    fn consumed(&mut self, credit: usize, io: &mut Io) {
        self.tell(ChildEvent::Consumed(credit), io);
    }

    #[inline]
    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        outbox.pass_on(message.size());
        self.tell(ChildEvent::Write(message, promise), io);
        Ok(())
    }

    #[inline]
    fn flush(&mut self, io: &mut Io) {
        if self.parent_hears_flushes {
            self.tell(ChildEvent::Flush, io);
        }
    }

    fn can_end_output(&self) -> bool {
        true
    }

    fn end_output(&mut self, mut promises: Vec<Promise>, io: &mut Io) {
        self.tell(ChildEvent::ShutdownOutput(promises.pop().unwrap_or_default()), io);
        promises.into_iter().for_each(Promise::succeed);
    }

    fn begin_close(&mut self, io: &mut Io) -> bool {
        self.tell(ChildEvent::Close, io);
        true
    }

    #[inline]
    fn release(&mut self, io: &mut Io) -> bool {
        self.tell(ChildEvent::Closed, io);
        false
    }
}
