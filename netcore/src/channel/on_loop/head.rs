//! The channel as its pipeline sees it.

use std::rc::Rc;

use bytes::{Bytes, BytesMut};

use super::OnLoop;
use super::closing::CloseOrder;
use crate::address::Address;
use crate::channel::{Channel, Operation};
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::lifecycle::{ChannelState, Event as Life};
use crate::message::Message;
use crate::pipeline::{Dispatch, Event, Head, Line, Pipeline, SlotId};
use crate::reactor::{Clock, Key};
use crate::transport::{ChildId, Relay};
#[cfg(feature = "quic")]
use crate::transport::{Io, Transport};

impl Head for OnLoop<'_> {
    type Reborrowed<'b>
        = OnLoop<'b>
    where
        Self: 'b;

    #[inline]
    fn reborrow(&mut self) -> OnLoop<'_> {
        OnLoop { core: self.core, site: self.site }
    }

    #[inline]
    fn channel(&self) -> &Channel {
        &self.core.channel
    }

    #[inline]
    fn key(&self) -> Key {
        self.core.key
    }

    #[inline]
    fn parts(&self) -> (&Line, &Dispatch, &Clock) {
        (&self.core.line, &self.site.dispatch, self.clock())
    }

    #[inline]
    fn parts_mut(&mut self) -> (&mut Line, &mut Dispatch, &Clock) {
        (&mut self.core.line, &mut self.site.dispatch, self.site.io.reactor().clock())
    }

    fn bind(&mut self, local: Address, promise: Promise) {
        self.ask_bind(local, promise);
    }

    fn connect(&mut self, peer: Address, promise: Promise) {
        self.ask_connect(peer, promise);
    }

    fn write(&mut self, message: Message, promise: Promise) {
        self.queue_write(message, promise);
    }

    fn flush(&mut self) {
        self.queue_flush();
    }

    fn shutdown_output(&mut self, promise: Promise) {
        self.ask_shutdown(promise);
    }

    fn disconnect(&mut self, promise: Promise) {
        self.ask_disconnect(promise);
    }

    fn deregister(&mut self, promise: Promise) {
        self.ask_deregister(promise);
    }

    fn close(&mut self) {
        self.close_transport();
    }

    fn may_close_now(&mut self, from: SlotId) -> bool {
        self.close_is_due(from)
    }

    /// Handlers that are being dismissed have no say over bytes that the system still holds.
    fn abort(&mut self, cause: Option<Error>) {
        if self.core.channel.is_open() {
            self.abort_transport(cause);
        }
    }

    fn give_up(&mut self) {
        self.advance(Life::GiveUp);
    }

    fn failed_unwatched(&mut self, error: &Error) {
        // A datagram is no promise, and neither is a write that came after the close.
        if self.core.transport.can_end_output() && !matches!(error, Error::Closed) {
            self.core.channel.0.note_dropped_write(error);
        }
    }

    fn lose(&mut self, bytes: u64) {
        if bytes > 0 {
            self.core.rare().losses.add(bytes);
            self.core.channel.0.note_loss();
        }
    }

    #[cfg(feature = "tls")]
    fn bytes_written(&self) -> u64 {
        let (none, rare) = (Default::default(), self.core.rare.as_ref());
        rare.map_or(&none, |rare| &rare.losses).written(&self.core.output)
    }

    #[cfg(feature = "tls")]
    fn excuse_since(&mut self, written: u64) {
        let bytes = written..self.bytes_written();
        self.core.rare().losses.excuse(bytes);
    }

    fn has_output_failed(&self) -> bool {
        self.core.lifecycle.is_broken()
    }

    #[inline]
    fn takes_bytes_in_place(&self) -> bool {
        self.core.transport.takes_bytes_in_place() && self.admits_write()
    }

    #[inline]
    fn write_in_place(
        &mut self,
        from: SlotId,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) {
        self.queue_in_place(from, promise, fill);
    }

    #[inline]
    fn encode(&mut self, fill: impl FnOnce(&mut BytesMut) -> Result<()>) -> Result<Bytes> {
        self.site.io.buffers().encode(fill)
    }

    fn hold_bytes(&mut self, bytes: usize) -> Result<()> {
        let limit = self.core.channel.options().max_queued_bytes;
        if self.core.output.weight() >= limit {
            return Err(Error::QueueFull { limit });
        }
        self.core.output.hold(bytes);
        self.update_writability();
        Ok(())
    }

    #[cfg(feature = "tls")]
    fn set_admitting_all(&mut self, on: bool) {
        self.core.output.set_admitting_all(on);
    }

    fn release_bytes(&mut self, bytes: usize) {
        self.core.output.release(bytes);
        self.update_writability();
    }

    fn set_watermarks(&mut self, low: usize, high: usize) {
        self.core.channel.0.writability.set_watermarks(low, high);
        self.update_writability();
    }

    fn bytes_delivered(&self) -> u64 {
        self.core.output.outbox().sent().saturating_sub(self.unacknowledged())
    }

    #[inline]
    fn gives_input(&self) -> bool {
        self.core.lifecycle.state() == ChannelState::Active
            && self.core.heard.is_registered()
            && self.core.close_order != CloseOrder::Queued
    }

    fn input_wanted(&mut self) {
        if self.core.readiness.readable || self.has_arrivals() {
            self.continue_next_turn();
        }
    }

    fn auto_read_changed(&mut self, on: bool) {
        for sibling in self.core.rare.iter().flat_map(|rare| &rare.siblings) {
            sibling.submit(Operation::SetAutoRead(on));
        }
    }

    #[inline]
    fn reach_tail(&mut self, event: Event) {
        self.take_unclaimed(event);
    }

    fn open_child(
        &mut self,
        owner: Option<SlotId>,
        tag: u64,
        hears_flushes: bool,
        initializer: Rc<dyn Fn(&mut Pipeline<'_>)>,
    ) -> ChildId {
        self.adopt_child(owner, tag, hears_flushes, initializer)
    }

    #[cfg(feature = "quic")]
    fn carry(
        &mut self,
        transport: Transport,
        initializer: Rc<dyn Fn(&mut Pipeline<'_>)>,
    ) -> Channel {
        self.start_carrying(transport, initializer)
    }

    #[cfg(feature = "quic")]
    #[inline]
    fn wiring(&mut self) -> (&Transport, &mut Io) {
        (&self.core.transport, &mut self.site.io)
    }

    #[inline]
    fn child(&self, id: ChildId) -> Option<&Channel> {
        self.core.rare.as_ref()?.children.owner_of(id)?;
        self.site.registry.get(id.key()).map(|child| &child.channel)
    }

    #[inline]
    fn tell_child(&mut self, id: ChildId, relay: Relay) {
        self.site.io.relay(id.key(), relay);
    }

    #[inline]
    fn end_child(&mut self, id: ChildId, how: Relay) {
        self.core.rare().children.release(id);
        self.tell_child(id, how);
    }

    #[inline]
    fn abort_children_of(&mut self, owner: SlotId) {
        if let Some(rare) = &mut self.core.rare {
            rare.children.evict(owner, |child| self.site.io.relay(child, Relay::Abort));
        }
    }
}
