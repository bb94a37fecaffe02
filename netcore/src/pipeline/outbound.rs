//! Carries outbound operations toward the head, by direct calls.

use bytes::BytesMut;

use super::{Context, SlotId, Stored};
use crate::driver::Driver;
use crate::{Address, Message, Promise, Result};

impl Driver<'_> {
    /// The next handler toward the head, which has heard `added` by the time this returns.
    #[inline(always)]
    fn outbound_receiver(&mut self, from: SlotId) -> Option<SlotId> {
        loop {
            let at = self.core.chain.outbound_before(from)?;
            if self.core.chain[at].greeted {
                return Some(at);
            }
            self.greet(at);
        }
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
        head: impl FnOnce(&mut Self, A, Promise),
    ) {
        let Some(at) = self.outbound_receiver(from) else { return head(self, argument, promise) };
        let spare = promise.share();
        if let Err(error) = self.call(at, |next, ctx| handler(next, ctx, argument, promise)) {
            self.fail(at, spare, error);
        }
    }

    pub(crate) fn bind(&mut self, from: SlotId, local: Address, promise: Promise) {
        self.pass(from, local, promise, |h, ctx, local, p| h.bind(ctx, local, p), Self::head_bind);
    }

    pub(crate) fn connect(&mut self, from: SlotId, peer: Address, promise: Promise) {
        self.pass(
            from,
            peer,
            promise,
            |h, ctx, peer, p| h.connect(ctx, peer, p),
            Self::head_connect,
        );
    }

    pub(crate) fn write(&mut self, from: SlotId, message: Message, promise: Promise) {
        self.pass(from, message, promise, |h, ctx, m, p| h.write(ctx, m, p), Self::head_write);
    }

    /// Lets `fill` write into the outbound buffer itself if no handler is in between.
    #[inline]
    pub(super) fn write_in_place(
        &mut self,
        from: SlotId,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) {
        if self.core.chain.outbound_before(from).is_none() && self.takes_bytes_in_place() {
            return self.head_write_in_place(from, promise, fill);
        }
        match self.engine.buffers.encode(fill) {
            Ok(bytes) => self.write(from, Message::new(bytes), promise),
            Err(error) => self.fail(from, promise, error),
        }
    }

    pub(crate) fn flush(&mut self, from: SlotId) {
        let none = Promise::unwatched();
        self.pass(from, (), none, |h, ctx, (), _| h.flush(ctx), |head, (), _| head.head_flush());
    }

    pub(crate) fn read(&mut self, from: SlotId) {
        let none = Promise::unwatched();
        self.pass(
            from,
            (),
            none,
            |h, ctx, (), _| h.request_read(ctx),
            |head, (), _| head.head_read(),
        );
    }

    pub(crate) fn shutdown_output(&mut self, from: SlotId, promise: Promise) {
        let head = |head: &mut Self, (), promise| head.head_shutdown_output(promise);
        self.pass(from, (), promise, |h, ctx, (), p| h.shutdown_output(ctx, p), head);
    }

    pub(crate) fn disconnect(&mut self, from: SlotId, promise: Promise) {
        let head = |head: &mut Self, (), promise| head.head_disconnect(promise);
        self.pass(from, (), promise, |h, ctx, (), p| h.disconnect(ctx, p), head);
    }

    pub(crate) fn deregister(&mut self, from: SlotId, promise: Promise) {
        let head = |head: &mut Self, (), promise| head.head_deregister(promise);
        self.pass(from, (), promise, |h, ctx, (), p| h.deregister(ctx, p), head);
    }

    pub(crate) fn close(&mut self, from: SlotId) {
        if !self.core.channel.is_open() || self.close_waits_its_turn(from) {
            return;
        }
        let Some(at) = self.outbound_receiver(from) else { return self.head_close() };
        if let Err(error) = self.call(at, |handler, ctx| handler.close(ctx)) {
            self.fail(at, Promise::unwatched(), error);
            self.close(at);
        }
    }
}
