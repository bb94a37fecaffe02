//! The one interface through which a pipeline reaches its channel.

use std::rc::Rc;

use bytes::{Bytes, BytesMut};

use super::{Dispatch, Event, Line, Pipeline, SlotId};
use crate::address::Address;
use crate::channel::Channel;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::{Clock, Key};
use crate::transport::{ChildId, Relay};
#[cfg(feature = "quic")]
use crate::transport::{Io, Transport};

/// The one type that implements [`Head`]. Naming it keeps every call direct, and `Context` free of
/// a type parameter. Its other methods and its fields are private to its own module.
pub(super) type TheHead<'a> = crate::channel::OnLoop<'a>;

/// A channel, as its pipeline sees it. No method runs a callback, except that
/// [`reach_tail`](Self::reach_tail) may close from the tail.
pub(crate) trait Head {
    type Reborrowed<'b>
    where
        Self: 'b;

    // Where the pipeline lives.
    fn reborrow(&mut self) -> Self::Reborrowed<'_>;
    fn channel(&self) -> &Channel;
    fn key(&self) -> Key;
    fn parts(&self) -> (&Line, &Dispatch, &Clock);
    fn parts_mut(&mut self) -> (&mut Line, &mut Dispatch, &Clock);

    // Outbound operations that have passed every handler.
    fn bind(&mut self, local: Address, promise: Promise);
    fn connect(&mut self, peer: Address, promise: Promise);
    fn write(&mut self, message: Message, promise: Promise);
    fn flush(&mut self);
    fn shutdown_output(&mut self, promise: Promise);
    fn disconnect(&mut self, promise: Promise);
    fn deregister(&mut self, promise: Promise);
    fn close(&mut self);

    // Ending.
    /// Asked before a close starts on its way. False if it has been queued behind writes instead.
    fn may_close_now(&mut self, from: SlotId) -> bool;
    fn abort(&mut self, cause: Option<Error>);
    /// A handler has run out of time to close.
    fn give_up(&mut self);
    /// An operation that nobody watched has failed, so the stream may lack what it wrote.
    fn failed_unwatched(&mut self, error: &Error);
    /// A handler has dropped written bytes, which a close must not call delivered.
    fn lose(&mut self, bytes: u64);
    /// How many bytes have reached the head.
    #[cfg(feature = "tls")]
    fn bytes_written(&self) -> u64;
    /// A close may succeed without what has reached the head since that count.
    #[cfg(feature = "tls")]
    fn excuse_since(&mut self, written: u64);
    fn has_output_failed(&self) -> bool;

    // Buffers.
    fn takes_bytes_in_place(&self) -> bool;
    fn write_in_place(
        &mut self,
        from: SlotId,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    );
    fn encode(&mut self, fill: impl FnOnce(&mut BytesMut) -> Result<()>) -> Result<Bytes>;

    // Flow control.
    fn hold_bytes(&mut self, bytes: usize) -> Result<()>;
    /// While this is on, writes pass the cap, since it has counted them once already.
    #[cfg(feature = "tls")]
    fn set_admitting_all(&mut self, on: bool);
    fn release_bytes(&mut self, bytes: usize);
    fn set_watermarks(&mut self, low: usize, high: usize);
    fn bytes_delivered(&self) -> u64;
    /// Whether the channel is in a state to give input, if the pipeline wants it.
    fn gives_input(&self) -> bool;
    /// The pipeline wants input again.
    fn input_wanted(&mut self);
    fn auto_read_changed(&mut self, on: bool);

    /// No handler has kept this inbound event.
    fn reach_tail(&mut self, event: Event);

    // Child channels.
    fn open_child(
        &mut self,
        owner: Option<SlotId>,
        tag: u64,
        hears_flushes: bool,
        initializer: Rc<dyn Fn(&mut Pipeline<'_>)>,
    ) -> ChildId;
    fn child(&self, id: ChildId) -> Option<&Channel>;
    fn tell_child(&mut self, id: ChildId, relay: Relay);
    /// Like `tell_child`, and the child may then outlive the handler that opened it.
    fn end_child(&mut self, id: ChildId, how: Relay);
    fn abort_children_of(&mut self, owner: SlotId);

    // Layers.
    /// Opens a child that has a transport of its own, and may outlive this channel.
    #[cfg(feature = "quic")]
    fn carry(
        &mut self,
        transport: Transport,
        initializer: Rc<dyn Fn(&mut Pipeline<'_>)>,
    ) -> Channel;
    #[cfg(feature = "quic")]
    fn wiring(&mut self) -> (&Transport, &mut Io);
}
