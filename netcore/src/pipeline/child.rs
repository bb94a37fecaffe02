//! Child channels, as the handler that multiplexes them sees them.

use std::any::Any;
use std::fmt;
use std::rc::Rc;

use super::{Context, Pipeline};
use crate::driver::{Arrival, Driver, Relay};
use crate::event_loop::Key;
use crate::{Channel, Error, Message, Promise};

/// Names a child channel to the handler that opened it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ChildId {
    pub(crate) key: Key,
    pub(crate) seat: u32,
}

/// What a child channel asks of the handler that opened it, in
/// [`Handler::child_event`](crate::Handler::child_event).
#[derive(Debug)]
#[non_exhaustive]
pub enum ChildEvent {
    /// A message reached the child's head. Its [`size`](Message::size) counts toward the child's
    /// writability until [`Child::report_sent`].
    Write(Message, Promise),
    /// The child wants its writes sent.
    Flush,
    /// The child's pipeline has received messages that were fired with this much credit.
    Consumed(usize),
    /// The child will write no more.
    ShutdownOutput(Promise),
    /// The child wants to close. Send what it wrote, then call [`Child::close`]; otherwise it is
    /// aborted at its close timeout.
    Close,
    /// The child has closed, for whatever reason. This is its last event.
    Closed,
}

impl Context<'_> {
    /// Opens a channel that has a pipeline of its own and no transport, as a stream of HTTP/2
    /// has: this handler [feeds](Self::child) it, and hears what it writes in
    /// [`child_event`](crate::Handler::child_event), marked with `tag`.
    ///
    /// The child shares this channel's loop, options and addresses. Events in both directions are
    /// queued, and all are delivered before the transport is next written. When this handler is
    /// removed, children that it has not [closed](Child::close) are aborted.
    pub fn open_child(&mut self, tag: u64, initializer: Rc<dyn Fn(&mut Pipeline<'_>)>) -> ChildId {
        self.driver.open_child(self.at, tag, initializer)
    }

    /// The child called `id`, unless it has closed.
    #[inline]
    pub fn child(&mut self, id: ChildId) -> Option<Child<'_>> {
        self.driver.has_child(id).then(|| Child { driver: self.driver.reborrow(), id })
    }
}

/// An open child channel, seen from its transport's side. See [`Context::open_child`].
pub struct Child<'a> {
    driver: Driver<'a>,
    id: ChildId,
}

impl Child<'_> {
    #[inline]
    fn relay(&mut self, relay: Relay) {
        self.driver.engine.relays.push_back((self.id.key, relay));
    }

    /// The child's channel.
    pub fn channel(&self) -> &Channel {
        let core = self.driver.engine.channels.get(self.id.key);
        &core.expect("a child cannot close while its parent runs").channel
    }

    /// Gives the child a message, which waits while the child is paused. When it is delivered, a
    /// `credit` other than 0 comes back as [`ChildEvent::Consumed`]; bound what waits by that.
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

    /// Closes the child once the messages that wait are delivered, or at once if it asked to.
    pub fn close(&mut self) {
        self.driver.release_child(self.id);
        self.relay(Relay::Arrive(Arrival::Close));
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
