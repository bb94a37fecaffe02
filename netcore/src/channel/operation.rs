//! Operations on their way through a loop's queue to a pipeline.

use super::writability::Refusal;
use super::{Channel, CloseWatch};
use crate::address::Address;
use crate::error::{Error, Result};
use crate::event_loop::Task;
use crate::future::{ChannelFuture, Promise};
use crate::message::Message;
use crate::pipeline::Context;
use crate::transport::Membership;

/// What a queued write costs beyond its payload, so that a flood of tiny ones is bounded too.
const QUEUE_ENTRY_BYTES: usize = 64;

pub(crate) type Action = Box<dyn FnOnce(&mut Context<'_>) -> Result<()> + Send>;

pub(crate) enum Operation {
    Bind(Box<Address>, Promise),
    Connect(Box<Address>, Promise),
    Write {
        message: Message,
        promise: Promise,
        flush: bool,
    },
    Flush,
    Read,
    ShutdownOutput(Promise),
    Disconnect(Promise),
    Close(CloseWatch),
    CloseWithReset(CloseWatch),
    Deregister(Promise),
    Reregister(Promise),
    Abort,
    Drain(CloseWatch),
    SetAutoRead(bool),
    AwaitWritable(Promise),
    FireRead(Message),
    FireUserEvent(Message),
    /// An unwatched write was refused before it was queued.
    Overflow,
    Wake,
    Membership(Box<Membership>, Promise),
    /// Another listener of the same server, to be paused and closed with this one.
    AddSibling(Channel, Promise),
    Run(Action, Promise),
}

impl Operation {
    /// A channel that has closed may still wait for its peer, which an abort ends.
    #[inline]
    pub(super) fn applies_to(&self, channel: &Channel) -> bool {
        channel.is_open() || matches!(self, Self::Abort)
    }

    /// How much `message` counts while it is in the queue.
    pub(crate) fn transit_size(message: &Message) -> usize {
        // Capped so that absurd stated sizes cannot wrap the sum.
        message.size().min(usize::MAX >> 8).saturating_add(QUEUE_ENTRY_BYTES)
    }
}

impl Channel {
    pub(crate) fn submit(&self, operation: Operation) {
        if operation.applies_to(self) {
            self.event_loop().submit(Task::OnChannel(self.clone(), operation));
        }
    }

    pub(crate) fn submit_watched(
        &self,
        operation: impl FnOnce(Promise) -> Operation,
    ) -> ChannelFuture {
        let (promise, future) = self.promise();
        self.submit(operation(promise));
        future
    }

    /// Counts a write toward writability and returns it, ready to queue; or refuses it.
    pub(crate) fn prepare_write(
        &self,
        message: Message,
        promise: Promise,
        flush: bool,
    ) -> Option<Operation> {
        if !self.is_open() {
            self.0.note_refused_write();
            promise.fail(Error::Closed);
            return None;
        }
        let (writability, limit) = (&self.0.writability, self.0.options.max_queued_bytes);
        match writability.admit(limit, promise.is_watched()) {
            Ok(()) => {
                writability.depart(Operation::transit_size(&message));
                return Some(Operation::Write { message, promise, flush });
            }
            Err(_) if promise.is_watched() => promise.fail(Error::QueueFull { limit }),
            Err(Refusal::Report) => self.submit(Operation::Overflow),
            Err(Refusal::Covered) => {}
        }
        None
    }
}
