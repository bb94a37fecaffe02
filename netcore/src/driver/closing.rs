//! The ways a channel ends: gracefully, abruptly, or by the transport's failure.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::writing::Shutdown;
use super::{Arrival, Driver, Transport};
use crate::channel::{CloseHook, Operation};
use crate::event_loop::deadline_after;
use crate::pipeline::{Callback, ChildEvent, Event, HEAD, SlotId, TAIL};
use crate::task::blocking;
use crate::{Channel, ChannelState, Error, Promise};

/// How long a closed channel keeps reading from a peer that is still sending. Closing a socket
/// with unread input resets it, and the peer may then lose the last that we sent.
const LINGER: Duration = Duration::from_secs(2);

/// Where a close stands with respect to writes that are still in the loop's queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CloseOrder {
    Unchecked,
    /// It was queued behind them.
    Queued,
    /// None is before it.
    Due,
}

/// Completes a close future when the last of the things that it waits for is dropped.
pub(super) struct Finisher(Channel);

impl Drop for Finisher {
    fn drop(&mut self) {
        self.0.0.finish();
    }
}

impl Driver<'_> {
    /// Keeps `channel.write(bye); ctx.close()` in that order, by queueing the close too.
    pub(crate) fn close_waits_its_turn(&mut self, from: SlotId) -> bool {
        match self.core.close_order {
            CloseOrder::Due => false,
            CloseOrder::Queued => true,
            CloseOrder::Unchecked if self.core.channel.0.writability.in_transit() == 0 => {
                self.core.close_order = CloseOrder::Due;
                false
            }
            CloseOrder::Unchecked => {
                self.core.close_order = CloseOrder::Queued;
                match from {
                    TAIL => self.core.channel.submit(Operation::Close),
                    at => self.context(at).handle().submit(Operation::Close),
                }
                true
            }
        }
    }

    pub(crate) fn head_close(&mut self) {
        if !matches!(self.core.state(), ChannelState::Opening | ChannelState::Active) {
            return;
        }
        let released = self
            .core
            .rare
            .as_ref()
            .is_some_and(|rare| matches!(rare.inbox.back(), Some(Arrival::Close)));
        match &mut self.core.transport {
            Transport::Opening(opening)
                if opening.is_underway() && self.core.output.is_pending() =>
            {
                opening.close_when_open = true;
            }
            Transport::Child(_) if !released => {
                self.tell_parent(ChildEvent::Close);
                self.begin_closing();
            }
            Transport::Stream(_) | Transport::Udp(_) | Transport::Embedded(_)
                if self.core.activated =>
            {
                self.core.channel.0.set_state(ChannelState::Closing);
                self.send_all();
                if self.core.output.is_pending() {
                    self.begin_closing();
                    self.continue_next_turn();
                }
            }
            // Closed while its pipeline was being built: a refusal may have been written.
            Transport::Stream(stream) if stream.watch(self.engine, self.core.key).is_ok() => {
                self.activate();
                self.head_close();
            }
            _ => self.terminate(None),
        }
    }

    fn begin_closing(&mut self) {
        self.core.channel.0.set_state(ChannelState::Closing);
        self.set_deadline(deadline_after(
            self.engine.local.now(),
            self.core.options().close_timeout,
        ));
    }

    /// Ends a graceful close once all is sent, unless the peer is still sending.
    #[inline]
    pub(super) fn close_if_sent(&mut self) {
        if self.core.state() == ChannelState::Closing && !self.core.output.is_pending() {
            self.linger_or_terminate();
        }
    }

    fn linger_or_terminate(&mut self) {
        let core = &mut *self.core;
        match &core.transport {
            Transport::Child(_) => {}
            Transport::Stream(_) if core.lingering && !core.input.ended => {}
            Transport::Stream(stream)
                if !core.input.ended
                    && core.output.has_sent()
                    && core.channel.0.options.linger.is_none()
                    && stream.discard(&mut self.engine.buffers).is_ok_and(|unread| unread > 0) =>
            {
                let _ = stream.shutdown_output();
                core.lingering = true;
                core.readiness.readable = true;
                let limit = LINGER.min(core.options().close_timeout);
                self.set_deadline(self.engine.local.now() + limit);
                self.continue_next_turn();
            }
            _ => self.terminate(None),
        }
    }

    pub(super) fn close_timed_out(&mut self) {
        match self.core.output.queued() {
            0 => self.terminate(None),
            unsent => {
                self.reset_on_close();
                self.fail_transport(Error::CloseTimeout { unsent });
            }
        }
    }

    /// Nothing can pass in either direction, so nothing is left to wait for.
    pub(super) fn close_if_both_ways_ended(&mut self) {
        if self.core.input.ended
            && self.core.output.shutdown == Shutdown::Done
            && self.core.channel.is_active()
        {
            self.core.channel.submit(Operation::Close);
        }
    }

    pub(crate) fn head_disconnect(&mut self, promise: Promise) {
        if let Transport::Udp(socket) = &mut self.core.transport {
            let result = socket.disconnect();
            let mut details = self.core.channel.0.details.lock();
            (details.local, details.peer) = (socket.local_address(), None);
            drop(details);
            return match result {
                Ok(()) => promise.succeed(),
                Err(error) => self.fail(HEAD, promise, error.into()),
            };
        }
        // From the tail, so that every handler can say its goodbye.
        self.core.channel.close().on_complete(|_, closed| promise.complete(closed));
    }

    pub(crate) fn abort(&mut self) {
        if self.core.channel.is_open() {
            // A flush that was put off until the end of the batch still gets its one try.
            if self.core.activated && self.core.readiness.writable && self.core.output.has_flushed()
            {
                let _ = self.send_once();
            }
            self.reset_on_close();
            self.terminate(None);
        }
    }

    fn reset_on_close(&mut self) {
        if let Transport::Stream(stream) = &self.core.transport {
            stream.reset_on_close();
        }
    }

    pub(super) fn fail_transport(&mut self, error: Error) {
        self.fire(HEAD, Event::Error(error.clone()));
        self.terminate(Some(error));
    }

    /// Closes the transport. It may run inside a callback, so handlers hear of it only later,
    /// from [`dismantle`](Self::dismantle).
    pub(super) fn terminate(&mut self, cause: Option<Error>) {
        if !self.core.channel.is_open() {
            return;
        }
        self.tell_parent(ChildEvent::Closed);
        self.core.channel.0.set_state(ChannelState::Closed);
        self.clear_deadline();
        match mem::replace(&mut self.core.transport, Transport::Closed) {
            Transport::Listener(listener) => listener.0.unwatch(self.engine),
            Transport::Stream(stream)
                if self.core.options().linger.is_some_and(|time| !time.is_zero()) =>
            {
                // With SO_LINGER, close(2) blocks even on a non-blocking socket.
                let finisher = self.finisher();
                blocking(move || drop((stream, finisher)));
            }
            // It still collects what reaches the tail.
            embedded @ Transport::Embedded(_) => self.core.transport = embedded,
            other => drop(other),
        }
        self.close_siblings();
        self.drop_output(&cause.unwrap_or(Error::Closed));
    }

    fn finisher(&mut self) -> Arc<Finisher> {
        let channel = self.core.channel.clone();
        self.core.rare().finisher.get_or_insert_with(|| Arc::new(Finisher(channel))).clone()
    }

    pub(crate) fn add_sibling(&mut self, listener: Channel) {
        self.core.rare().siblings.push(listener);
    }

    fn close_siblings(&mut self) {
        while let Some(sibling) = self.core.rare.as_mut().and_then(|rare| rare.siblings.pop()) {
            let finisher = self.finisher();
            let _ = sibling.0.add_hook(CloseHook { owner: 0, run: Box::new(|_| drop(finisher)) });
            sibling.submit(Operation::Close);
        }
    }

    /// Tells the handlers of a closed channel, and removes them. After a panic it can be called
    /// again, and goes on where it was.
    pub(super) fn dismantle(&mut self) {
        self.core.channel.0.run_hooks();
        if mem::take(&mut self.core.activated) {
            self.pass_along(Event::Inactive, Callback::Inactive, |handler, ctx| {
                handler.inactive(ctx)
            });
        }
        if mem::take(&mut self.core.registered) {
            self.pass_along(Event::Unregistered, Callback::Unregistered, |handler, ctx| {
                handler.unregistered(ctx)
            });
        }
        self.run_if_pending();
        self.remove_all();
        // A close future holds a handle, so with no other handle there is none, and none will be.
        let is_held = Arc::strong_count(&self.core.channel.0) > 1;
        if is_held && self.core.rare.as_mut().and_then(|rare| rare.finisher.take()).is_none() {
            self.core.channel.0.finish();
        }
    }
}
