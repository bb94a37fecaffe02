//! The public handle of a channel.

use std::any::Any;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::shared::{Kinship, Shared};
use super::{ChannelId, Operation};
use crate::address::Address;
use crate::error::Result;
use crate::event_loop::EventLoop;
use crate::future::{ChannelFuture, Promise};
use crate::lifecycle::ChannelState;
use crate::message::Message;
use crate::pipeline::Pipeline;
use crate::transport::PeerCredentials;

/// A handle to a connection, a listener, a UDP socket or a stream within a connection.
///
/// It is cheap to clone and can be used from any thread. Its operations are queued to the
/// channel's loop and applied in order, starting at the tail of the pipeline. Inside a handler,
/// prefer the [`Context`](crate::Context), whose operations are direct calls.
///
/// Dropping a handle does not close the channel. A handle that outlives its channel fails with
/// [`Error::Closed`](crate::Error::Closed) and never reaches another connection.
#[derive(Clone)]
pub struct Channel(pub(super) Arc<Shared>);

impl Channel {
    pub(super) fn new(shared: Shared) -> Self {
        Self(Arc::new(shared))
    }

    /// The channel's unique id.
    #[inline]
    pub fn id(&self) -> ChannelId {
        self.0.id
    }

    /// The loop that owns the channel.
    #[inline]
    pub fn event_loop(&self) -> &EventLoop {
        &self.0.event_loop
    }

    /// The listener that accepted this channel, or the connection that carries it.
    pub fn parent(&self) -> Option<&Channel> {
        match &self.0.kinship {
            Kinship::AcceptedBy(parent) | Kinship::CarriedBy(parent) => Some(parent),
            Kinship::Alone | Kinship::Listener => None,
        }
    }

    /// Whether this is a listener.
    #[doc(alias = "ServerChannel")]
    pub fn is_server(&self) -> bool {
        matches!(self.0.kinship, Kinship::Listener)
    }

    /// This end's address, once it is bound or connected and if it has one.
    pub fn local_address(&self) -> Option<Address> {
        let own = self.0.details.lock().ends.local();
        own.or_else(|| self.carrier()?.local_address())
    }

    /// The other end's address, once it is connected and if it has one.
    #[doc(alias = "remoteAddress")]
    pub fn peer_address(&self) -> Option<Address> {
        let own = self.0.details.lock().ends.peer();
        own.or_else(|| self.carrier()?.peer_address())
    }

    /// Who runs the process at the other end, if this is a connection on a Unix socket.
    pub fn peer_credentials(&self) -> Option<PeerCredentials> {
        let own = self.0.details.lock().extras().and_then(|extras| extras.credentials);
        own.or_else(|| self.carrier()?.peer_credentials())
    }

    /// The connection that carries a child channel.
    #[inline]
    pub(super) fn carrier(&self) -> Option<&Channel> {
        match &self.0.kinship {
            Kinship::CarriedBy(parent) => Some(parent),
            _ => None,
        }
    }

    /// Where the channel is in its life.
    #[inline]
    pub fn state(&self) -> ChannelState {
        self.0.state()
    }

    /// Whether the channel has not yet closed.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.state() != ChannelState::Closed
    }

    /// Whether the channel is bound or connected, and not closing.
    #[inline]
    pub fn is_active(&self) -> bool {
        self.state() == ChannelState::Active
    }

    /// Whether the channel wants more writes. It stops when its queued bytes reach the high
    /// [watermark](crate::ChannelOptions::watermarks), starts again at the low one, and stops
    /// for good when it begins to close.
    #[inline]
    pub fn is_writable(&self) -> bool {
        matches!(self.state(), ChannelState::Opening | ChannelState::Active)
            && self.0.writability.is_writable()
    }

    /// Bytes written and not yet sent. A write still in the loop's queue counts 64 bytes more.
    pub fn queued_bytes(&self) -> usize {
        if self.is_open() { self.0.writability.queued() } else { 0 }
    }

    /// Flushes, and completes when the channel [is writable](Self::is_writable). It fails if
    /// the channel closes first.
    pub fn writable(&self) -> ChannelFuture {
        self.submit_watched(Operation::AwaitWritable)
    }

    /// Queues `message` without sending it. A failure goes to the pipeline's error event.
    pub fn write(&self, message: impl Any + Send) {
        self.submit_write(Message::new(message), Promise::unwatched(), false);
    }

    /// Sends what was written.
    pub fn flush(&self) {
        self.submit(Operation::Flush);
    }

    /// Writes and flushes. A failure goes to the pipeline's error event.
    pub fn write_and_flush(&self, message: impl Any + Send) {
        self.submit_write(Message::new(message), Promise::unwatched(), true);
    }

    /// Writes and flushes. The future completes when the transport has taken the whole message;
    /// only [`close`](Self::close) tells that the peer has it.
    pub fn send(&self, message: impl Any + Send) -> ChannelFuture {
        let (promise, future) = self.promise();
        self.submit_write(Message::new(message), promise, true);
        future
    }

    /// Queues `message` without sending it, and completes `promise` once it is sent.
    pub fn write_with(&self, message: impl Any + Send, promise: Promise) {
        self.submit_write(Message::new(message), promise, false);
    }

    fn submit_write(&self, message: Message, promise: Promise, flush: bool) {
        if let Some(write) = self.prepare_write(message, promise, flush) {
            self.submit(write);
        }
    }

    /// Asks a paused channel for one more message.
    pub fn read(&self) {
        self.submit(Operation::Read);
    }

    /// Stops delivering messages, even those already buffered, and stops reading the transport.
    #[doc(alias = "setAutoRead")]
    pub fn pause_reads(&self) {
        self.submit(Operation::SetAutoRead(false));
    }

    /// Undoes [`pause_reads`](Self::pause_reads).
    pub fn resume_reads(&self) {
        self.submit(Operation::SetAutoRead(true));
    }

    /// Sends what was written, then tells the peer that no more is coming. Reading goes on.
    pub fn shutdown_output(&self) -> ChannelFuture {
        self.submit_watched(Operation::ShutdownOutput)
    }

    /// Ties a UDP channel to one peer, whose address is then implied and all others ignored.
    pub fn connect(&self, peer: Address) -> ChannelFuture {
        self.submit_watched(|promise| Operation::Connect(Box::new(peer), promise))
    }

    /// Unties a UDP channel from its peer. Any other channel is closed.
    pub fn disconnect(&self) -> ChannelFuture {
        self.submit_watched(Operation::Disconnect)
    }

    /// Suspends all I/O and leaves the transport open. Handlers hear `unregistered`.
    pub fn deregister(&self) -> ChannelFuture {
        self.submit_watched(Operation::Deregister)
    }

    /// Undoes [`deregister`](Self::deregister), on the same loop.
    pub fn reregister(&self) -> ChannelFuture {
        self.submit_watched(Operation::Reregister)
    }

    /// Delivers a user event to the pipeline, from its head.
    pub fn fire_user_event(&self, event: impl Any + Send) {
        self.submit(Operation::FireUserEvent(Message::new(event)));
    }

    /// Runs `edit` on the channel's loop, to look up, add or remove handlers from any thread.
    /// The future has its result.
    #[doc(alias = "pipeline")]
    pub fn with_pipeline(
        &self,
        edit: impl FnOnce(&mut Pipeline<'_>) -> Result<()> + Send + 'static,
    ) -> ChannelFuture {
        self.submit_watched(|promise| {
            Operation::Run(Box::new(|ctx| edit(&mut ctx.pipeline())), promise)
        })
    }

    /// A new promise and the future that it completes.
    #[doc(alias = "newPromise")]
    pub fn promise(&self) -> (Promise, ChannelFuture) {
        Promise::new(self.clone())
    }

    /// A clone of the channel's attribute of type `T`. The type is the key, so wrap plain
    /// values in a type of your own.
    #[doc(alias = "attr", alias = "AttributeKey")]
    pub fn attribute<T: Any + Clone>(&self) -> Option<T> {
        self.0.details.lock().attribute().cloned()
    }

    /// Sets the attribute of type `T`, and returns the one that it replaces.
    pub fn set_attribute<T: Any + Send + Sync>(&self, value: T) -> Option<T> {
        let mut details = self.0.details.lock();
        let replaced = details.take_attribute();
        details.put_attribute(value);
        replaced
    }

    /// Removes the attribute of type `T`.
    pub fn remove_attribute<T: Any>(&self) -> Option<T> {
        self.0.details.lock().take_attribute()
    }
}

impl PartialEq for Channel {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Channel {}

impl Hash for Channel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id().hash(state);
    }
}

/// The id and the addresses: `channel 7 (127.0.0.1:80 - 127.0.0.1:51234)`.
impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "channel {}", self.id())?;
        match (self.local_address(), self.peer_address()) {
            (Some(local), Some(peer)) => write!(f, " ({local} - {peer})"),
            (Some(only), None) | (None, Some(only)) => write!(f, " ({only})"),
            (None, None) => Ok(()),
        }
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Channel")
            .field("id", &self.id().get())
            .field("state", &self.state())
            .field("local", &self.local_address())
            .field("peer", &self.peer_address())
            .finish()
    }
}
