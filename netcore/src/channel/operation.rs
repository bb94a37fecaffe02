//! Operations on their way through a loop's queue to a pipeline.

use super::Refusal;
use crate::event_loop::Task;
use crate::{Address, Channel, Context, Error, Message, Promise, Result};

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
    Close,
    Deregister(Promise),
    Reregister(Promise),
    Abort,
    Drain,
    SetAutoRead(bool),
    AwaitWritable(Promise),
    FireRead(Message),
    FireUserEvent(Message),
    /// An unwatched write was refused before it was queued.
    Overflow,
    Wake,
    Run(Action, Promise),
}

impl Operation {
    /// How much `message` counts while it is in the queue.
    pub(crate) fn transit_size(message: &Message) -> usize {
        // Capped so that absurd stated sizes cannot wrap the sum.
        message.size().min(usize::MAX >> 8).saturating_add(QUEUE_ENTRY_BYTES)
    }
}

impl Channel {
    pub(crate) fn submit(&self, operation: Operation) {
        if self.is_open() {
            self.event_loop().submit(Task::OnChannel(self.clone(), operation));
        }
    }

    pub(crate) fn submit_watched(
        &self,
        operation: impl FnOnce(Promise) -> Operation,
    ) -> crate::ChannelFuture {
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
