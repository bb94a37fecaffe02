//! A handler's view of its channel.

use std::any::Any;
use std::fmt;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::chain::{Extras, Owed, Slot};
use super::{Dispatcher, Event, Head, Pipeline, SlotId};
use crate::address::Address;
use crate::channel::{Channel, ContextHandle};
use crate::error::Error;
use crate::event_loop::EventLoop;
use crate::message::Message;
use crate::reactor::Clock;

/// A handler's place in its pipeline, for the length of one callback.
///
/// The `fire_*` methods queue an inbound event for the handlers after this one; it is delivered
/// when the callback has returned. Outbound operations, such as [`write`](Self::write), are
/// direct calls through the handlers before this one. To act later or from another thread, keep
/// a [`handle`](Self::handle).
#[doc(alias = "ChannelHandlerContext")]
pub struct Context<'a> {
    pub(super) pipeline: Dispatcher<'a>,
    pub(super) at: SlotId,
}

/// # Where the handler is
impl Context<'_> {
    fn slot(&self) -> &Slot {
        &self.pipeline.line().chain[self.at]
    }

    pub(super) fn slot_mut(&mut self) -> &mut Slot {
        &mut self.pipeline.line_mut().chain[self.at]
    }

    pub(super) fn extras(&mut self) -> &mut Extras {
        self.slot_mut().extras.get_or_insert_default()
    }

    /// The handler's name in the pipeline.
    pub fn name(&self) -> &str {
        self.slot().name()
    }

    /// The channel. Its operations are queued, and start from the tail.
    #[inline]
    pub fn channel(&self) -> &Channel {
        self.pipeline.head.channel()
    }

    /// The channel's loop.
    #[doc(alias = "executor")]
    pub fn event_loop(&self) -> &EventLoop {
        self.channel().event_loop()
    }

    /// The pipeline, to look up, add or remove handlers.
    pub fn pipeline(&mut self) -> Pipeline<'_> {
        self.pipeline.editor()
    }

    /// Removes this handler from the pipeline, if it is still there.
    pub fn remove_self(&mut self) {
        if !self.is_removed() {
            self.pipeline.remove(self.at);
        }
    }

    /// Whether this handler has been removed.
    #[inline]
    pub fn is_removed(&self) -> bool {
        !self.slot().is_live()
    }

    /// A handle to this place in the pipeline that can be kept, and used from any thread.
    pub fn handle(&mut self) -> ContextHandle {
        let (channel, at, removed) = (self.channel().clone(), self.at, self.is_removed());
        self.extras().handle.get_or_insert_with(|| ContextHandle::new(channel, at, removed)).clone()
    }

    /// The value attached to this place, if it is a `T`. A shared handler keeps what belongs to
    /// one channel here.
    pub fn attachment<T: Any>(&mut self) -> Option<&mut T> {
        self.slot_mut().extras.as_mut()?.attachment.as_mut()?.downcast_mut()
    }

    /// Attaches `value` in place of any other. It is dropped with the handler.
    pub fn attach<T: Any>(&mut self, value: T) {
        self.extras().attachment = Some(Box::new(value));
    }

    /// Replaces the peer's address, for a handler that learns the real one from a proxy.
    pub fn set_peer_address(&mut self, peer: Address) {
        self.channel().set_peer_address(peer);
    }

    /// Whether a [`Decoder`](crate::codec::Decoder) stands before this handler.
    pub(crate) fn follows_decoder(&self) -> bool {
        let chain = &self.pipeline.line().chain;
        std::iter::successors(chain.before(self.at), |&at| chain.before(at))
            .any(|at| chain[at].kind.decodes)
    }
}

/// # Inbound events
impl Context<'_> {
    #[inline]
    pub(super) fn fire(&mut self, event: Event) {
        self.pipeline.fire(self.at, event);
    }

    /// Passes a message on.
    #[doc(alias = "fireChannelRead")]
    #[inline]
    pub fn fire_read(&mut self, message: impl Any + Send) {
        self.pipeline.line_mut().demand.pass_on();
        self.fire(Event::Read(Message::new(message)));
    }

    /// Passes on that a batch of reads has ended.
    #[inline]
    pub fn fire_read_complete(&mut self) {
        self.fire(Event::ReadComplete);
    }

    /// Passes a user event on. One that no handler takes is dropped quietly.
    pub fn fire_user_event(&mut self, event: impl Any + Send) {
        self.fire(Event::User(Message::new(event)));
    }

    /// Passes an error on.
    #[doc(alias = "fireExceptionCaught")]
    pub fn fire_error(&mut self, error: impl Into<Error>) {
        // An error in place of a message leaves a manual read waiting for the next one.
        self.pipeline.line_mut().demand.pass_on();
        self.fire(Event::Error(error.into()));
    }

    /// Passes on that the channel has joined its loop.
    pub fn fire_registered(&mut self) {
        self.fire(Event::Registered);
    }

    /// Passes on that the channel is active.
    pub fn fire_active(&mut self) {
        self.fire(Event::Active);
    }

    /// Passes on that writability may have changed.
    pub fn fire_writability_changed(&mut self) {
        let (line, dispatch, _) = self.pipeline.head.parts_mut();
        dispatch.events.push_writability(&line.chain, self.at);
    }

    /// Passes on that the peer will send no more.
    pub fn fire_input_closed(&mut self) {
        self.fire(Event::InputClosed);
    }

    /// Passes on the request for a graceful shutdown.
    pub fn fire_drain(&mut self) {
        self.fire(Event::Drain);
    }

    /// Passes on that the channel has closed.
    pub fn fire_inactive(&mut self) {
        self.fire(Event::Inactive);
    }

    /// Passes on that the channel has left its loop.
    pub fn fire_unregistered(&mut self) {
        self.fire(Event::Unregistered);
    }
}

/// # Time and waking
impl Context<'_> {
    #[inline]
    fn clock(&self) -> &Clock {
        self.pipeline.head.parts().2
    }

    /// The loop's clock, to within a millisecond. It costs less than [`Instant::now`].
    #[inline]
    pub fn now(&self) -> Instant {
        self.clock().now()
    }

    /// Has this handler's [`timer`](crate::Handler::timer) called after `delay`, and never sooner. Each handler has
    /// one timer, which this moves; postponing it costs O(1).
    #[inline]
    pub fn set_timer(&mut self, delay: Duration) {
        self.set_timer_at(self.clock().after(delay));
    }

    /// Like [`set_timer`](Self::set_timer), for a point in time.
    #[inline]
    pub fn set_timer_at(&mut self, deadline: Instant) {
        let member = (self.pipeline.head.key(), self.at);
        let (line, _, clock) = self.pipeline.head.parts_mut();
        let slot = &mut line.chain[self.at];
        if slot.is_live() {
            clock.arm(&mut slot.timer, member, deadline);
        }
    }

    /// Stops this handler's timer, if it is set.
    #[inline]
    pub fn cancel_timer(&mut self) {
        if let Some(key) = self.slot().timer {
            self.clock().disarm(key);
        }
    }

    /// A waker that has this handler's [`woken`](crate::Handler::woken) called, so that it can
    /// poll futures of its own. It works from any thread.
    pub fn waker(&mut self) -> Waker {
        self.handle().into_waker()
    }

    /// Has this handler's [`woken`](crate::Handler::woken) called once at the end of the present
    /// batch: after child channels have had their say, and before the transport is written.
    pub fn wake_later(&mut self) {
        if !self.slot_mut().owed.set(Owed::Woken, true) {
            let key = self.pipeline.head.key();
            self.pipeline.shared_mut().wakeups.push_back((key, self.at));
        }
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("name", &self.name())
            .field("channel", self.channel())
            .finish()
    }
}
