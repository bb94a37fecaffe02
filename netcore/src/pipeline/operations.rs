//! What a handler can ask of those before it.

use std::any::Any;

use bytes::BytesMut;

use super::{Context, Head};
use crate::address::Address;
use crate::channel::CloseCause;
use crate::error::{Error, Result};
use crate::future::{ChannelFuture, Promise};
use crate::message::Message;

/// # Outbound operations
impl Context<'_> {
    /// Queues `message` without sending it. A failure goes to the error event.
    #[inline]
    pub fn write(&mut self, message: impl Any + Send) {
        self.write_with(message, Promise::unwatched());
    }

    /// Queues `message` without sending it, and completes `promise` once it is sent.
    #[inline]
    pub fn write_with(&mut self, message: impl Any + Send, promise: Promise) {
        self.pipeline.write(self.at, Message::new(message), promise);
    }

    /// Writes the bytes that `fill` appends to a buffer of the loop's. Next to the head that is
    /// the outbound buffer itself, so nothing is allocated or copied. It may hold earlier
    /// writes, which `fill` must leave alone.
    #[doc(alias = "alloc")]
    #[inline]
    pub fn write_in_place(&mut self, fill: impl FnOnce(&mut BytesMut)) {
        self.write_in_place_with(Promise::unwatched(), |out| {
            fill(out);
            Ok(())
        });
    }

    /// Like [`write_in_place`](Self::write_in_place), with a promise. If `fill` fails, nothing
    /// is written and the promise [fails](Self::fail).
    #[inline]
    pub fn write_in_place_with(
        &mut self,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) {
        self.pipeline.write_in_place(self.at, promise, fill);
    }

    /// Sends what was written. Flushes are coalesced: the transport is written when the present
    /// batch of events ends, or at once if 16 KiB are waiting.
    #[inline]
    pub fn flush(&mut self) {
        self.pipeline.flush(self.at);
    }

    /// Writes and flushes. A failure goes to the error event.
    #[inline]
    pub fn write_and_flush(&mut self, message: impl Any + Send) {
        self.write(message);
        self.flush();
    }

    /// Writes and flushes. The future completes when the transport has taken the whole message.
    pub fn send(&mut self, message: impl Any + Send) -> ChannelFuture {
        let (promise, future) = self.channel().promise();
        self.write_with(message, promise);
        self.flush();
        future
    }

    /// Fails an operation: its future if it is watched, and otherwise as an error event.
    pub fn fail(&mut self, promise: Promise, error: impl Into<Error>) {
        self.pipeline.fail(self.at, promise, error.into());
    }

    /// Sends what was written, then tells the peer that no more is coming. Reading goes on.
    pub fn shutdown_output(&mut self) {
        self.shutdown_output_with(Promise::unwatched());
    }

    /// Like [`shutdown_output`](Self::shutdown_output), with a promise.
    pub fn shutdown_output_with(&mut self, promise: Promise) {
        self.pipeline.shutdown_output(self.at, promise);
    }

    /// Sends what was written, within the [close timeout](crate::ChannelOptions::close_timeout),
    /// then closes. That includes writes through the [`Channel`](crate::Channel) that are still in the loop's
    /// queue. Decoders deliver no more messages.
    pub fn close(&mut self) {
        self.pipeline.close(self.at);
    }

    /// Closes at once: no handler is asked, what the transport does not take immediately is
    /// dropped, and a TCP peer sees a reset.
    pub fn abort(&mut self) {
        self.pipeline.head.abort(None);
    }

    /// Makes the channel's [`close`](crate::Channel::close) fail with `error`, whenever it comes: for a
    /// handler that has dropped written data, although the transport may still close in good order.
    pub fn fail_close(&mut self, error: impl Into<Error>) {
        self.channel().fail_close(&error.into());
    }

    /// Passes a bind on.
    pub fn bind(&mut self, local: Address, promise: Promise) {
        self.pipeline.bind(self.at, local, promise);
    }

    /// Passes a connect on.
    pub fn connect(&mut self, peer: Address, promise: Promise) {
        self.pipeline.connect(self.at, peer, promise);
    }

    /// Passes a [disconnect](crate::Channel::disconnect) on.
    pub fn disconnect(&mut self, promise: Promise) {
        self.pipeline.disconnect(self.at, promise);
    }

    /// Passes a [deregistration](crate::Channel::deregister) on.
    pub fn deregister(&mut self, promise: Promise) {
        self.pipeline.deregister(self.at, promise);
    }
}

/// For the handlers of this crate that keep writes back.
impl Context<'_> {
    /// This handler has dropped written bytes, so a close cannot succeed.
    pub(crate) fn lose(&mut self, bytes: u64) {
        self.pipeline.head.lose(bytes);
    }

    /// Ends a close that this handler has delayed for too long, as its time limit does. Returns the
    /// error, which counts what has been [lost](Self::lose).
    pub(crate) fn give_up_closing(&mut self) -> Error {
        self.pipeline.head.give_up();
        match self.channel().close_cause() {
            Some(CloseCause::Failed(error)) => error,
            _ => Error::Closed,
        }
    }

    /// This handler is delaying a close. As after any close, decoders deliver no more, and input is
    /// read and dropped.
    pub(crate) fn discard_input(&mut self) {
        self.pipeline.discard_input();
    }

    /// The message that this handler has just kept was not the one that a manual read waits for.
    pub(crate) fn keep_demand(&mut self) {
        self.pipeline.line_mut().demand.pass_on();
    }

    /// What `write` writes is not refused for the cap, under which it was once admitted.
    #[cfg(feature = "tls")]
    pub(crate) fn write_admitted(&mut self, write: impl FnOnce(&mut Self)) {
        self.pipeline.head.set_admitting_all(true);
        write(self);
        self.pipeline.head.set_admitting_all(false);
    }

    /// Whether the transport has failed, so that the channel lives on only to deliver its input.
    pub(crate) fn has_output_failed(&self) -> bool {
        self.pipeline.head.has_output_failed()
    }

    /// What `write` writes is the protocol's own, and no loss if the peer has left without it.
    #[cfg(feature = "tls")]
    pub(crate) fn write_unpromised(&mut self, write: impl FnOnce(&mut Self)) {
        let before = self.pipeline.head.bytes_written();
        write(self);
        self.pipeline.head.excuse_since(before);
    }
}
