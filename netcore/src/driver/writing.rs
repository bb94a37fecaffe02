//! Queueing output, sending it, and keeping writability true.

use std::io;
use std::mem;

use bytes::{Bytes, BytesMut};

use super::{Driver, Transport};
use crate::pipeline::{ChildEvent, Event, HEAD, SlotId, TAIL};
use crate::transport::{Outbound, Progress};
use crate::{ChannelState, Datagram, Error, FileRegion, Message, Promise, Result};

/// An endless producer with a fast peer leaves other channels their turn after this many sends.
const SENDS_PER_TURN: u8 = 16;
/// So much is worth a system call of its own, while it is still in the processor's cache.
const SEND_AT_ONCE: usize = 16 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shutdown {
    No,
    /// Once the queue is empty.
    Wanted,
    Done,
}

pub(crate) struct Output {
    /// Borrowed from the loop while there is something to send.
    queue: Option<Box<Outbound>>,
    /// Queued bytes that are not in `queue`: in handlers, or with a child channel's parent.
    held: usize,
    sent: u64,
    /// The turn that `sends` counts for.
    turn: u32,
    sends: u8,
    pub(super) shutdown: Shutdown,
    /// The channel is in the loop's list of flushes.
    flush_queued: bool,
    /// An unwatched write was refused, and handlers have yet to hear of it. Until then all writes
    /// are refused, so that the stream never goes on with a silent hole in it.
    pub(super) refusing: bool,
    /// What handlers last heard about writability.
    announced: bool,
    pub(crate) announcement_due: bool,
}

impl Output {
    pub(super) fn new() -> Self {
        Self {
            queue: None,
            held: 0,
            sent: 0,
            turn: 0,
            sends: 0,
            shutdown: Shutdown::No,
            flush_queued: false,
            refusing: false,
            announced: true,
            announcement_due: false,
        }
    }

    #[inline]
    pub(super) fn is_pending(&self) -> bool {
        self.queue.is_some()
    }

    #[inline]
    pub(super) fn has_flushed(&self) -> bool {
        self.queue.as_ref().is_some_and(|queue| queue.has_flushed())
    }

    pub(super) fn has_sent(&self) -> bool {
        self.sent > 0
    }

    #[inline]
    fn buffered(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.weight())
    }

    #[inline]
    pub(super) fn queued(&self) -> usize {
        self.buffered() + self.held
    }

    fn take_send(&mut self, turn: u64) -> bool {
        if mem::replace(&mut self.turn, turn as u32) != turn as u32 {
            self.sends = 0;
        }
        self.sends = self.sends.saturating_add(1);
        self.sends <= SENDS_PER_TURN
    }
}

impl Driver<'_> {
    /// Whether a write may join `queued` bytes.
    #[inline]
    fn admit(&self, queued: usize) -> Result<()> {
        let limit = self.core.options().max_queued_bytes;
        match self.core.state() {
            ChannelState::Closing | ChannelState::Closed => Err(Error::Closed),
            _ if self.core.output.shutdown != Shutdown::No => Err(Error::OutputShutDown),
            _ if queued >= limit || self.core.output.refusing => Err(Error::QueueFull { limit }),
            _ => Ok(()),
        }
    }

    /// A run of refused writes makes one error event.
    #[cold]
    fn refuse(&mut self, promise: Promise, error: Error) {
        if promise.is_watched() || !mem::replace(&mut self.core.output.refusing, true) {
            self.fail(HEAD, promise, error);
        }
    }

    #[inline]
    fn queue(&mut self) -> &mut Outbound {
        self.core.output.queue.get_or_insert_with(|| self.engine.buffers.lend())
    }

    pub(crate) fn head_write(&mut self, message: Message, promise: Promise) {
        let is_child = matches!(self.core.transport, Transport::Child(_));
        let output = &self.core.output;
        if let Err(error) = self.admit(if is_child { output.queued() } else { output.buffered() }) {
            return self.refuse(promise, error);
        }
        if is_child {
            self.core.output.held += message.size();
            self.tell_parent(ChildEvent::Write(message, promise));
        } else {
            match self.enqueue(message) {
                Ok(()) => self.queue().promise(promise),
                Err(error) => self.fail(HEAD, promise, error),
            }
        }
        self.update_writability();
    }

    #[inline]
    fn enqueue(&mut self, message: Message) -> Result<()> {
        let unencoded = |message: Message| Error::Unencoded { type_name: message.type_name() };
        if self.carries_stream() {
            match message.downcast::<Bytes>() {
                Ok(bytes) => self.queue().push_bytes(bytes),
                Err(other) => {
                    let region = other.downcast::<FileRegion>().map_err(unencoded)?;
                    self.queue().push_file(region);
                }
            }
        } else if self.core.channel.is_server() {
            return Err(Error::unsupported("be written to: it is a listener"));
        } else if let Some(datagram) = message.downcast_ref::<Datagram>() {
            let size = datagram.data().len();
            self.queue().push_whole(message.with_size(size));
        } else if message.is::<Bytes>() || matches!(self.core.transport, Transport::Embedded(_)) {
            self.queue().push_whole(message);
        } else {
            return Err(unencoded(message));
        }
        Ok(())
    }

    #[inline]
    fn carries_stream(&self) -> bool {
        match &self.core.transport {
            Transport::Stream(_) => true,
            Transport::Opening(opening) => opening.is_stream(),
            _ => false,
        }
    }

    #[inline]
    pub(crate) fn takes_bytes_in_place(&self) -> bool {
        self.carries_stream() && self.admit(self.core.output.buffered()).is_ok()
    }

    #[inline]
    pub(crate) fn head_write_in_place(
        &mut self,
        from: SlotId,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) {
        match self.queue().push_in_place(fill) {
            Ok(()) => self.queue().promise(promise),
            Err(error) => self.fail(from, promise, error),
        }
        self.update_writability();
    }

    pub(crate) fn head_flush(&mut self) {
        if let Transport::Child(_) = self.core.transport {
            return self.tell_parent(ChildEvent::Flush);
        }
        let Some(queue) = &mut self.core.output.queue else { return };
        queue.flush();
        if queue.weight() >= SEND_AT_ONCE.min(self.core.channel.0.writability.high()) {
            self.send();
        } else if !mem::replace(&mut self.core.output.flush_queued, true) {
            self.engine.flushes.push_back(self.core.key);
        }
    }

    #[inline]
    pub(crate) fn on_flush_due(&mut self) {
        self.core.output.flush_queued = false;
        self.send();
    }

    /// Sends everything that was written, flushed or not.
    pub(super) fn send_all(&mut self) {
        if let Some(queue) = &mut self.core.output.queue {
            queue.flush();
        }
        self.send();
    }

    /// Sends what was flushed, as far as the transport takes it. It runs no callback.
    pub(super) fn send(&mut self) {
        if !self.core.activated
            || !self.core.registered && self.core.state() == ChannelState::Active
        {
            return;
        }
        while self.core.readiness.writable && self.core.output.has_flushed() {
            if !self.core.output.take_send(self.engine.metrics.turns) {
                self.continue_next_turn();
                break;
            }
            if let Err(error) = self.send_once() {
                return self.fail_transport(error.into());
            }
        }
        if let Some(queue) = &mut self.core.output.queue {
            queue.complete_sent();
        }
        if let Some(empty) = self.core.output.queue.take_if(|queue| queue.is_empty()) {
            self.engine.buffers.take_back(empty);
        }
        self.update_writability();
        if !self.core.output.is_pending() {
            if self.core.output.shutdown == Shutdown::Wanted {
                self.finish_shutdown();
            }
            self.close_if_sent();
        }
    }

    #[inline]
    pub(super) fn send_once(&mut self) -> io::Result<()> {
        let Some(queue) = &mut self.core.output.queue else { return Ok(()) };
        let Progress { bytes, full, dropped } = match &self.core.transport {
            Transport::Stream(stream) => stream.send(queue)?,
            Transport::Udp(socket) => socket.send(queue),
            Transport::Embedded(capture) => capture.send(queue),
            _ => Progress::FULL,
        };
        self.core.readiness.writable = !full;
        self.core.output.sent += bytes as u64;
        self.engine.metrics.bytes_written += bytes as u64;
        if let Some((promise, error)) = dropped {
            self.fail(HEAD, promise, error);
        }
        Ok(())
    }

    /// Fails every queued write with `error`.
    pub(super) fn drop_output(&mut self, error: &Error) {
        if let Some(mut queue) = self.core.output.queue.take() {
            queue.complete_sent();
            queue.fail_all(error);
        }
        if let Some(rare) = &mut self.core.rare {
            let waiting = rare.awaiting_writable.drain(..).chain(rare.awaiting_shutdown.drain(..));
            waiting.for_each(|promise| promise.fail(error.clone()));
        }
        self.update_writability();
    }

    pub(crate) fn head_shutdown_output(&mut self, promise: Promise) {
        let is_virtual =
            matches!(self.core.transport, Transport::Child(_) | Transport::Embedded(_));
        if !matches!(self.core.state(), ChannelState::Opening | ChannelState::Active) {
            return self.refuse(promise, Error::Closed);
        } else if !self.carries_stream() && !is_virtual {
            return self.fail(
                HEAD,
                promise,
                Error::unsupported("shut down its output: it is no stream"),
            );
        }
        match (self.core.output.shutdown, &self.core.transport) {
            (Shutdown::Done, _) => promise.succeed(),
            (_, Transport::Child(_)) => {
                self.core.output.shutdown = Shutdown::Done;
                self.tell_parent(ChildEvent::ShutdownOutput(promise));
                self.close_if_both_ways_ended();
            }
            _ => {
                self.core.output.shutdown = Shutdown::Wanted;
                if promise.is_watched() {
                    self.core.rare().awaiting_shutdown.push(promise);
                }
                self.send_all();
            }
        }
    }

    fn finish_shutdown(&mut self) {
        self.core.output.shutdown = Shutdown::Done;
        let result = match &self.core.transport {
            Transport::Stream(stream) => stream.shutdown_output(),
            Transport::Embedded(capture) => {
                capture.lock().output_shut_down = true;
                Ok(())
            }
            _ => Ok(()),
        };
        // The peer has reset the connection. What it sent before that can still be read.
        let result = result.map_err(Error::from);
        for promise in self.core.rare.iter_mut().flat_map(|rare| rare.awaiting_shutdown.drain(..)) {
            promise.complete(result.clone());
        }
        self.close_if_both_ways_ended();
    }

    pub(crate) fn hold_bytes(&mut self, bytes: usize) -> Result<()> {
        let limit = self.core.options().max_queued_bytes;
        if self.core.output.queued() >= limit {
            return Err(Error::QueueFull { limit });
        }
        self.core.output.held += bytes;
        self.update_writability();
        Ok(())
    }

    pub(crate) fn release_bytes(&mut self, bytes: usize) {
        self.core.output.held = self.core.output.held.saturating_sub(bytes);
        self.update_writability();
    }

    /// A child channel's parent has sent `bytes` of its writes.
    pub(super) fn parent_sent(&mut self, bytes: usize) {
        self.core.output.sent += bytes as u64;
        self.release_bytes(bytes);
    }

    pub(crate) fn bytes_delivered(&self) -> u64 {
        match &self.core.transport {
            Transport::Stream(stream) => {
                self.core.output.sent.saturating_sub(stream.unacknowledged())
            }
            _ => self.core.output.sent,
        }
    }

    pub(super) fn await_writable(&mut self, promise: Promise) {
        self.flush(TAIL);
        if self.core.channel.is_writable() {
            promise.succeed();
        } else {
            self.core.rare().awaiting_writable.push(promise);
        }
    }

    #[inline]
    pub(crate) fn update_writability(&mut self) {
        let core = &mut *self.core;
        let writability = &core.channel.0.writability;
        let queued = if core.channel.is_open() { core.output.queued() } else { 0 };
        let total = &mut self.engine.metrics.queued_bytes;
        *total = *total + queued as u64 - writability.on_loop() as u64;
        if let Some(writable) = writability.update(queued, core.output.announced) {
            self.announce(writable);
        }
    }

    #[cold]
    fn announce(&mut self, writable: bool) {
        if !matches!(self.core.state(), ChannelState::Opening | ChannelState::Active) {
            return;
        }
        self.core.output.announced = writable;
        self.core.output.announcement_due = true;
        if writable && let Some(rare) = &mut self.core.rare {
            for promise in mem::take(&mut rare.awaiting_writable) {
                self.fire(HEAD, Event::Complete(promise));
            }
        }
    }
}
