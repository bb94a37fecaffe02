//! Child channels, as the handler that multiplexes them sees them.

use std::any::Any;
use std::fmt;
use std::rc::Rc;

use super::head::TheHead;
use super::{Callback, Context, Head, Pipeline};
use crate::channel::Channel;
use crate::error::Error;
use crate::message::Message;
use crate::transport::{Arrival, ChildId, Relay};

impl Context<'_> {
    /// Opens a channel that has a pipeline of its own and no transport, as a stream of HTTP/2
    /// has: this handler [feeds](Self::child) it, and hears what it writes in
    /// [`child_event`](crate::Handler::child_event), marked with `tag`.
    ///
    /// The child shares this channel's loop, options and addresses. Events in both directions are
    /// queued, and all are delivered before the transport is next written. When this handler is
    /// removed, children that it has not [closed](Child::close) are aborted.
    pub fn open_child(&mut self, tag: u64, initializer: Rc<dyn Fn(&mut Pipeline<'_>)>) -> ChildId {
        let slot = &self.pipeline.line().chain[self.at];
        let owner = Some(self.at).filter(|_| slot.is_live());
        let hears_flushes = !slot.skips.has(Callback::ChildFlush);
        self.pipeline.head.open_child(owner, tag, hears_flushes, initializer)
    }

    /// Spares this handler the [flushes](crate::ChildEvent::Flush) of the children that it opens from
    /// now on. That suits one which sends all that they write at the [end of each batch](Self::wake_later).
    pub fn ignore_child_flushes(&mut self) {
        self.slot_mut().skips.add(Callback::ChildFlush);
    }

    /// The child called `id`, unless it has closed.
    #[inline]
    pub fn child(&mut self, id: ChildId) -> Option<Child<'_>> {
        let head = &mut self.pipeline.head;
        head.child(id).is_some().then(|| Child { parent: head.reborrow(), id })
    }
}

/// An open child channel, seen from its transport's side. See [`Context::open_child`].
pub struct Child<'a> {
    parent: TheHead<'a>,
    id: ChildId,
}

impl Child<'_> {
    #[inline]
    fn relay(&mut self, relay: Relay) {
        self.parent.tell_child(self.id, relay);
    }

    /// The child's channel.
    pub fn channel(&self) -> &Channel {
        self.parent.child(self.id).expect("a child cannot close while its parent runs")
    }

    /// Gives the child a message, which waits while the child is paused. When it is delivered, a
    /// `credit` other than 0 comes back as [`Consumed`](crate::ChildEvent::Consumed); bound what waits by that.
    #[inline]
    pub fn fire_read(&mut self, message: impl Any + Send, credit: usize) {
        self.relay(Relay::Arrive(Arrival::Read(Message::new(message), credit)));
    }

    /// Gives the child a user event, behind the messages that wait.
    pub fn fire_user_event(&mut self, event: impl Any + Send) {
        self.relay(Relay::Arrive(Arrival::Event(Message::new(event))));
    }

    /// Tells the child, behind the messages that wait, that no more will come.
    pub fn fire_input_closed(&mut self) {
        self.relay(Relay::Arrive(Arrival::InputClosed));
    }

    /// Gives the child an error, even if it is paused.
    pub fn fire_error(&mut self, error: impl Into<Error>) {
        self.relay(Relay::Error(error.into()));
    }

    /// Asks the child to [drain](crate::Handler::drain), even if it is paused. A loop that shuts
    /// down asks only the parent.
    pub fn fire_drain(&mut self) {
        self.relay(Relay::Drain);
    }

    /// Stops counting `bytes` of the child's writes toward its writability.
    #[inline]
    pub fn report_sent(&mut self, bytes: usize) {
        self.relay(Relay::Sent(bytes));
    }

    /// Closes the child once the messages that wait are delivered, or at once if it asked to. All
    /// that it wrote counts as sent.
    #[inline]
    pub fn close(&mut self) {
        self.parent.end_child(self.id, Relay::Arrive(Arrival::Close));
    }

    /// Ends the child as a failed connection ends: it gets the messages that wait, within its close
    /// timeout, and then `error`, with which its [`close`](Channel::close) fails too.
    pub fn fail(&mut self, error: impl Into<Error>) {
        self.parent.end_child(self.id, Relay::Fail(error.into()));
    }

    /// Makes the child's [`close`](Channel::close) fail with `error`, however it ends, because some
    /// of what it wrote was dropped.
    pub fn fail_close(&mut self, error: impl Into<Error>) {
        self.channel().fail_close(&error.into());
    }

    /// Closes the child, and drops the messages that wait.
    pub fn abort(&mut self) {
        self.relay(Relay::Abort);
    }
}

impl fmt::Debug for Child<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Child").field(self.channel()).finish()
    }
}
