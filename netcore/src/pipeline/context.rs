//! A handler's view of its channel.

use std::any::Any;
use std::fmt;
use std::task::Waker;
use std::time::{Duration, Instant};

use bytes::BytesMut;

use super::chain::{Extras, Slot};
use super::demand::Hold;
use super::{Dispatcher, Event, Head, Pipeline, SlotId};
use crate::address::Address;
use crate::channel::{Channel, CloseCause, ContextHandle};
use crate::error::{Error, Result};
use crate::event_loop::EventLoop;
use crate::future::{ChannelFuture, Promise};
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

    fn slot_mut(&mut self) -> &mut Slot {
        &mut self.pipeline.line_mut().chain[self.at]
    }

    fn extras(&mut self) -> &mut Extras {
        self.slot_mut().extras.get_or_insert_default()
    }

    /// The handler's name in the pipeline.
    pub fn name(&self) -> &str {
        &self.slot().name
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
    #[inline(always)]
    fn fire(&mut self, event: Event) {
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
    /// then closes. That includes writes through the [`Channel`] that are still in the loop's
    /// queue. Decoders deliver no more messages.
    pub fn close(&mut self) {
        self.pipeline.close(self.at);
    }

    /// Closes at once: no handler is asked, what the transport does not take immediately is
    /// dropped, and a TCP peer sees a reset.
    pub fn abort(&mut self) {
        self.pipeline.head.abort(None);
    }

    /// Makes the channel's [`close`](Channel::close) fail with `error`, whenever it comes: for a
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

    /// Passes a [disconnect](Channel::disconnect) on.
    pub fn disconnect(&mut self, promise: Promise) {
        self.pipeline.disconnect(self.at, promise);
    }

    /// Passes a [deregistration](Channel::deregister) on.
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

/// # Flow control
impl Context<'_> {
    /// Whether the channel wants more writes. It counts those of this very callback.
    #[inline]
    pub fn is_writable(&self) -> bool {
        self.channel().is_writable()
    }

    /// Changes this channel's [watermarks](crate::ChannelOptions::watermarks).
    ///
    /// # Panics
    /// Unless `low` is below `high`.
    #[track_caller]
    pub fn set_watermarks(&mut self, low: usize, high: usize) {
        assert!(low < high, "the low watermark ({low}) must be below the high one ({high})");
        self.pipeline.head.set_watermarks(low, high);
    }

    /// Counts outbound bytes that this handler keeps back toward writability and the cap, until
    /// it [releases](Self::release_bytes) them or is removed.
    ///
    /// # Errors
    /// [`Error::QueueFull`] if the channel is at its cap. Nothing is counted then.
    pub fn hold_bytes(&mut self, bytes: usize) -> Result<()> {
        self.pipeline.head.hold_bytes(bytes)?;
        self.extras().held_bytes += bytes;
        Ok(())
    }

    /// Stops counting up to `bytes` of those that this handler [holds](Self::hold_bytes).
    pub fn release_bytes(&mut self, bytes: usize) {
        if let Some(extras) = &mut self.slot_mut().extras {
            let released = bytes.min(extras.held_bytes);
            extras.held_bytes -= released;
            self.pipeline.head.release_bytes(released);
        }
    }

    /// How many bytes the peer has taken so far. It grows while a large write is in progress, so
    /// a timeout can tell a slow reader from a stalled one. It may cost a system call.
    pub fn bytes_delivered(&self) -> u64 {
        self.pipeline.head.bytes_delivered()
    }

    /// Asks a paused channel for one more message.
    pub fn read(&mut self) {
        self.pipeline.read(self.at);
    }

    /// Pauses the channel: decoders deliver no more messages, and the transport is not read.
    /// This is the one switch that [`Channel::pause_reads`] also sets.
    #[doc(alias = "setAutoRead")]
    pub fn pause_reads(&mut self) {
        self.pipeline.set_auto_read(false);
    }

    /// Undoes [`pause_reads`](Self::pause_reads).
    pub fn resume_reads(&mut self) {
        self.pipeline.set_auto_read(true);
    }

    /// Whether the channel is [paused](Self::pause_reads).
    #[inline]
    pub fn reads_paused(&self) -> bool {
        self.pipeline.line().demand.is_paused()
    }

    /// Stops the transport and the decoders before this handler, until this handler
    /// [releases](Self::release_reads) them or is removed. Unlike a pause, a hold belongs to its
    /// handler, so reusable handlers do not undo each other's or the application's.
    pub fn hold_reads(&mut self) {
        self.pipeline.hold(self.at, Hold::Own);
    }

    /// Undoes this handler's [`hold_reads`](Self::hold_reads), if any.
    #[inline]
    pub fn release_reads(&mut self) {
        self.pipeline.release(self.at, Hold::Own);
    }

    /// While this is on, input reaches this handler whatever pauses, holds and
    /// [tasks](Self::spawn) there are. A handler that keeps writes back until the peer has answered
    /// a handshake needs it, since those may be waiting for its very writes. It must then ask
    /// [`may_fire_read`](Self::may_fire_read) before it fires what came behind the handshake.
    pub fn set_handshaking(&mut self, on: bool) {
        self.pipeline.set_handshaking(self.at, on);
    }

    /// Allows or forbids [half-closure](crate::ChannelOptions::half_closure) on this channel.
    pub fn set_half_closure(&mut self, allow: bool) {
        self.pipeline.line_mut().demand.allow_half_closure(allow);
    }

    /// Whether the handlers after this one want a message now. A decoder asks before each one,
    /// and also when it has only part of one, which keeps a manual [`read`](Self::read) going.
    /// After a no, its [`resume`](crate::Handler::resume) is called when reading goes on.
    #[inline]
    pub fn may_fire_read(&mut self) -> bool {
        self.pipeline.may_fire_read(self.at)
    }

    /// Has this handler's [`resume`](crate::Handler::resume) called as soon as the pipeline is
    /// done with what it has fired so far.
    #[inline]
    pub fn resume_later(&mut self) {
        self.fire(Event::Resume);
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
        if !std::mem::replace(&mut self.slot_mut().wakeup_queued, true) {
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
