//! Carries outbound operations toward the head, by direct calls.

use bytes::BytesMut;

use super::chain::Owed;
use super::head::TheHead;
use super::{Context, Dispatcher, Head, SlotId, Stored};
use crate::address::Address;
use crate::error::Result;
use crate::future::Promise;
use crate::message::Message;

impl<'a> Dispatcher<'a> {
    /// The next handler toward the head, which has heard `added` by the time this returns.
    #[inline(always)]
    fn outbound_receiver(&mut self, from: SlotId) -> Option<SlotId> {
        let at = self.line().chain.outbound_before(from)?;
        if self.line().chain[at].owed.has(Owed::Added) {
            self.greet_on_the_way(at, from)
        } else {
            Some(at)
        }
    }

    #[cold]
    fn greet_on_the_way(&mut self, at: SlotId, from: SlotId) -> Option<SlotId> {
        self.greet(at);
        self.outbound_receiver(from)
    }

    /// Gives an operation to the next handler, or to the head if there is none. The promise
    /// fails with the handler's error, even though the handler has consumed it.
    #[inline(always)]
    fn pass<A>(
        &mut self,
        from: SlotId,
        argument: A,
        promise: Promise,
        handler: impl FnOnce(&mut dyn Stored, &mut Context<'_>, A, Promise) -> Result<()>,
        head: impl FnOnce(&mut TheHead<'a>, A, Promise),
    ) {
        let Some(at) = self.outbound_receiver(from) else {
            return head(&mut self.head, argument, promise);
        };
        let spare = promise.share();
        let callback =
            |next: &mut dyn Stored, ctx: &mut Context<'_>| handler(next, ctx, argument, promise);
        self.call(at, callback, |this, error| this.fail(at, spare, error));
    }

    pub(crate) fn bind(&mut self, from: SlotId, local: Address, promise: Promise) {
        self.pass(from, local, promise, |h, ctx, local, p| h.bind(ctx, local, p), Head::bind);
    }

    pub(crate) fn connect(&mut self, from: SlotId, peer: Address, promise: Promise) {
        self.pass(from, peer, promise, |h, ctx, peer, p| h.connect(ctx, peer, p), Head::connect);
    }

    pub(crate) fn write(&mut self, from: SlotId, message: Message, promise: Promise) {
        self.line_mut().flush_watch.written(from);
        self.pass(from, message, promise, |h, ctx, m, p| h.write(ctx, m, p), Head::write);
    }

    /// Lets `fill` write into the outbound buffer itself if no handler is in between.
    #[inline]
    pub(super) fn write_in_place(
        &mut self,
        from: SlotId,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) {
        if self.line().chain.outbound_before(from).is_none() && self.head.takes_bytes_in_place() {
            self.line_mut().flush_watch.written(from);
            return self.head.write_in_place(from, promise, fill);
        }
        match self.head.encode(fill) {
            Ok(bytes) => self.write(from, Message::new(bytes), promise),
            Err(error) => self.fail(from, promise, error),
        }
    }

    #[inline]
    pub(crate) fn flush(&mut self, from: SlotId) {
        self.line_mut().flush_watch.flushed();
        match self.line().chain.outbound_before(from) {
            None => self.head.flush(),
            Some(_) => self.flush_through_handlers(from),
        }
    }

    fn flush_through_handlers(&mut self, from: SlotId) {
        let none = Promise::unwatched();
        self.pass(from, (), none, |h, ctx, (), _| h.flush(ctx), |head, (), _| head.flush());
    }

    pub(crate) fn read(&mut self, from: SlotId) {
        let none = Promise::unwatched();
        self.pass(
            from,
            (),
            none,
            |h, ctx, (), _| h.request_read(ctx),
            |head, (), _| Dispatcher::new(head.reborrow()).demand_one(),
        );
    }

    pub(crate) fn shutdown_output(&mut self, from: SlotId, promise: Promise) {
        self.line_mut().flush_watch.flushed();
        let head = |head: &mut TheHead<'_>, (), promise| head.shutdown_output(promise);
        self.pass(from, (), promise, |h, ctx, (), p| h.shutdown_output(ctx, p), head);
    }

    pub(crate) fn disconnect(&mut self, from: SlotId, promise: Promise) {
        let head = |head: &mut TheHead<'_>, (), promise| head.disconnect(promise);
        self.pass(from, (), promise, |h, ctx, (), p| h.disconnect(ctx, p), head);
    }

    pub(crate) fn deregister(&mut self, from: SlotId, promise: Promise) {
        let head = |head: &mut TheHead<'_>, (), promise| head.deregister(promise);
        self.pass(from, (), promise, |h, ctx, (), p| h.deregister(ctx, p), head);
    }

    pub(crate) fn close(&mut self, from: SlotId) {
        if !self.head.channel().is_open() || !self.head.may_close_now(from) {
            return;
        }
        self.line_mut().flush_watch.flushed();
        let Some(at) = self.outbound_receiver(from) else { return self.head.close() };
        self.call(
            at,
            |handler, ctx| handler.close(ctx),
            |this, error| {
                this.fail(at, Promise::unwatched(), error);
                this.close(at);
            },
        );
    }
}
