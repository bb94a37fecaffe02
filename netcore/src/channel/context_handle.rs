//! A handler's place in its pipeline, kept for later or for another thread.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};

use super::{Channel, CloseWatch, Operation};
use crate::error::Result;
use crate::event_loop::Task;
use crate::future::{ChannelFuture, Promise};
use crate::message::Message;
use crate::pipeline::{Context, SlotId};

/// A [`Context`] that can be kept, cloned and sent to another thread.
///
/// Its operations are queued to the channel's loop, in order with those of the [`Channel`], and
/// start from the handler's place. That stays true after the handler is removed.
#[derive(Clone)]
pub struct ContextHandle(Arc<Place>);

struct Place {
    channel: Channel,
    slot: SlotId,
    removed: AtomicBool,
    /// Set while a wake-up is on its way, so that many cost one.
    woken: AtomicBool,
}

impl ContextHandle {
    pub(crate) fn new(channel: Channel, slot: SlotId, removed: bool) -> Self {
        Self(Arc::new(Place { channel, slot, removed: removed.into(), woken: false.into() }))
    }

    /// The channel.
    pub fn channel(&self) -> &Channel {
        &self.0.channel
    }

    /// Whether the handler has been removed.
    pub fn is_removed(&self) -> bool {
        self.0.removed.load(Ordering::Acquire)
    }

    /// Queues [`Context::write`].
    pub fn write(&self, message: impl Any + Send) {
        self.submit_write(Message::new(message), Promise::unwatched(), false);
    }

    /// Queues [`Context::flush`].
    pub fn flush(&self) {
        self.submit(Operation::Flush);
    }

    /// Queues [`Context::write_and_flush`].
    pub fn write_and_flush(&self, message: impl Any + Send) {
        self.submit_write(Message::new(message), Promise::unwatched(), true);
    }

    /// Queues [`Context::send`].
    pub fn send(&self, message: impl Any + Send) -> ChannelFuture {
        let (promise, future) = self.channel().promise();
        self.submit_write(Message::new(message), promise, true);
        future
    }

    /// Queues [`Context::close`]. The future is as that of [`Channel::close`].
    pub fn close(&self) -> ChannelFuture {
        let (promise, future) = self.channel().promise();
        self.submit(Operation::Close(CloseWatch::new(promise)));
        future
    }

    /// Queues [`Context::fire_read`].
    pub fn fire_read(&self, message: impl Any + Send) {
        self.submit(Operation::FireRead(Message::new(message)));
    }

    /// Queues [`Context::fire_user_event`].
    pub fn fire_user_event(&self, event: impl Any + Send) {
        self.submit(Operation::FireUserEvent(Message::new(event)));
    }

    /// Runs `action` on the channel's loop with the handler's context, unless the channel has
    /// closed by then. An error goes to the error event.
    pub fn execute(&self, action: impl FnOnce(&mut Context<'_>) -> Result<()> + Send + 'static) {
        self.submit(Operation::Run(Box::new(action), Promise::unwatched()));
    }

    fn submit_write(&self, message: Message, promise: Promise, flush: bool) {
        if let Some(write) = self.channel().prepare_write(message, promise, flush) {
            self.submit(write);
        }
    }

    pub(crate) fn submit(&self, operation: Operation) {
        if self.channel().is_open() {
            self.channel().event_loop().submit(Task::OnHandler(self.clone(), operation));
        }
    }

    pub(crate) fn slot(&self) -> SlotId {
        self.0.slot
    }

    pub(crate) fn mark_removed(&self) {
        self.0.removed.store(true, Ordering::Release);
    }

    /// Whether the pipeline's own copy is the only one left.
    pub(crate) fn is_unique(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    pub(crate) fn into_waker(self) -> Waker {
        self.0.into()
    }

    /// Called before `woken`. A swap acquires what the wakers that found the flag set had written.
    pub(crate) fn rearm_waker(&self) {
        self.0.woken.swap(false, Ordering::AcqRel);
    }
}

impl Wake for Place {
    fn wake(self: Arc<Self>) {
        if !self.woken.swap(true, Ordering::AcqRel) {
            ContextHandle(self).submit(Operation::Wake);
        }
    }
}

impl fmt::Debug for ContextHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ContextHandle").field("channel", self.channel()).finish_non_exhaustive()
    }
}
