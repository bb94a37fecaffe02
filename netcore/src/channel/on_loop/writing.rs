//! Queueing output, sending it, and keeping writability true.

use std::mem;

use bytes::BytesMut;

use super::OnLoop;
use crate::channel::Operation;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::lifecycle::{ChannelState, Event as Life, Refusal};
use crate::message::Message;
use crate::pipeline::{Event, Head, SlotId, TAIL};
use crate::transport::{FileRegion, Progress, Refused};

/// So much is worth a system call of its own, while it is still in the processor's cache.
const SEND_AT_ONCE: usize = 16 << 10;

impl OnLoop<'_> {
    pub(super) fn write_from_queue(
        &mut self,
        from: SlotId,
        message: Message,
        promise: Promise,
        flush: bool,
    ) {
        let shared = &self.core.channel.0;
        shared.writability.arrive(Operation::transit_size(&message));
        if self.core.close_order.has_begun() {
            shared.note_refused_write();
        }
        self.pipeline().write(from, message, promise);
        if flush {
            self.pipeline().flush(from);
        }
        self.update_writability();
    }

    pub(super) fn report_overflow(&mut self) {
        let limit = self.core.channel.options().max_queued_bytes;
        self.failed_unwatched(&Error::QueueFull { limit });
        self.pipeline().fire_and_run(Event::Error(Error::QueueFull { limit }));
        self.core.channel.0.writability.forgive();
    }

    #[inline]
    pub(super) fn admits_write(&self) -> bool {
        self.core.lifecycle.admit_write().is_ok()
            && self.core.output.has_room(self.core.channel.options().max_queued_bytes)
    }

    #[inline]
    pub(super) fn queue_write(&mut self, message: Message, promise: Promise) {
        if !self.admits_write() {
            return self.refuse_write(message, promise);
        }
        let outbox = self.core.output.outbox_mut();
        if let Err(Refused(promise, error)) =
            self.core.transport.write(message, promise, outbox, &mut self.site.io)
        {
            self.fail(promise, error);
        }
        self.update_writability();
    }

    #[inline]
    pub(super) fn queue_in_place(
        &mut self,
        from: SlotId,
        promise: Promise,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) {
        let outbox = self.core.output.outbox_mut();
        if let Err(Refused(promise, error)) =
            outbox.write_in_place(&mut self.site.io, promise, fill)
        {
            self.pipeline().fail(from, promise, error);
        }
        self.update_writability();
    }

    #[cold]
    fn refuse_write(&mut self, message: Message, promise: Promise) {
        let limit = self.core.channel.options().max_queued_bytes;
        match self.core.lifecycle.admit_write() {
            Ok(()) => self.refuse(promise, Error::QueueFull { limit }),
            Err(Refusal::ShutDown) => self.refuse(promise, Error::OutputShutDown),
            Err(Refusal::Closed) => self.refuse(promise, Error::Closed),
            // Handlers hear of the failure after their input.
            Err(Refusal::Failed) => {
                let region = message.downcast_ref::<FileRegion>();
                let size = region.map_or(message.size(), |file| file.len() as usize);
                promise.fail(self.failure());
                let losses = &mut self.core.rare.get_or_insert_default().losses;
                losses.drop_write(size, &mut self.core.output);
                self.update_writability();
                self.continue_next_turn();
            }
        }
    }

    /// A run of refused writes makes one error event.
    fn refuse(&mut self, promise: Promise, error: Error) {
        if promise.is_watched() || self.core.output.start_refusing() {
            self.fail(promise, error);
        }
    }

    pub(super) fn forgive_dropped_writes(&mut self) {
        let losses = &mut self.core.rare.get_or_insert_default().losses;
        if !self.core.channel.is_writable() && losses.forgive(&mut self.core.output) {
            self.update_writability();
            self.pipeline().run();
        }
    }

    #[inline]
    pub(super) fn queue_flush(&mut self) {
        let Some(weight) = self.core.output.outbox_mut().flush() else {
            return self.core.transport.flush(&mut self.site.io);
        };
        if weight >= SEND_AT_ONCE.min(self.core.channel.0.writability.high()) {
            self.send();
        } else if self.core.output.set_flush_queued(true) {
            self.site.flushes.push_back(self.core.key);
        }
    }

    #[inline]
    pub(super) fn on_flush_due(&mut self) {
        self.core.output.set_flush_queued(false);
        self.send();
    }

    /// Sends everything that was written, flushed or not.
    pub(super) fn send_all(&mut self) {
        self.core.output.outbox_mut().flush();
        self.send();
    }

    /// Sends what was flushed, as far as the transport takes it. It runs no callback.
    pub(super) fn send(&mut self) {
        let lifecycle = self.core.lifecycle;
        if !lifecycle.sends()
            || !self.core.heard.is_registered() && lifecycle.state() == ChannelState::Active
        {
            return;
        }
        while self.core.readiness.writable && self.core.output.outbox().has_flushed() {
            if !self.core.output.take_send(self.site.io.reactor().turns()) {
                self.continue_next_turn();
                break;
            }
            if let Err(error) = self.send_once() {
                return self.transport_failed(error.into());
            }
        }
        self.core.output.outbox_mut().settle(&mut self.site.io);
        self.update_writability();
        if !self.core.output.is_pending() && lifecycle.admit_write().is_err() {
            self.all_sent();
        }
    }

    #[inline(always)]
    pub(super) fn send_once(&mut self) -> std::io::Result<()> {
        let Progress { bytes, full, dropped } =
            self.core.output.outbox_mut().send_once(&mut self.core.transport)?;
        self.core.readiness.writable = !full;
        self.site.metrics.bytes_written += bytes as u64;
        if let Some(dropped) = dropped {
            self.fail(dropped.0, dropped.1);
        }
        Ok(())
    }

    /// Fails every queued write with `error`, and whoever waits for them.
    pub(super) fn fail_writes(&mut self, error: &Error) {
        self.core.output.outbox_mut().fail(error);
        if let Some(rare) = &mut self.core.rare {
            let waiting = rare.awaiting_writable.drain(..).chain(rare.awaiting_shutdown.drain(..));
            waiting.for_each(|promise| promise.fail(error.clone()));
        }
    }

    pub(super) fn ask_shutdown(&mut self, promise: Promise) {
        match self.core.lifecycle.admit_write() {
            Err(Refusal::Closed) => self.refuse(promise, Error::Closed),
            Err(Refusal::Failed) => promise.fail(self.failure()),
            _ if !self.core.transport.can_end_output() => {
                self.fail(promise, Error::unsupported("shut down its output: it is no stream"))
            }
            _ if self.core.lifecycle.has_output_ended() => promise.succeed(),
            _ => {
                if promise.is_watched() {
                    self.core.rare().awaiting_shutdown.push(promise);
                }
                self.core.output.outbox_mut().flush();
                self.advance(Life::Shutdown);
            }
        }
    }

    pub(super) fn end_output(&mut self) {
        let waiting = self.core.rare.as_mut().map(|rare| mem::take(&mut rare.awaiting_shutdown));
        self.core.transport.end_output(waiting.unwrap_or_default(), &mut self.site.io);
    }

    pub(super) fn await_writable(&mut self, promise: Promise) {
        self.pipeline().flush(TAIL);
        if self.core.lifecycle.is_broken() {
            promise.fail(self.failure());
        } else if self.core.channel.is_writable() {
            promise.succeed();
        } else {
            self.core.rare().awaiting_writable.push(promise);
        }
    }

    #[inline]
    pub(super) fn update_writability(&mut self) {
        let core = &mut *self.core;
        let writability = &core.channel.0.writability;
        let queued = if core.channel.is_open() { core.output.weight() } else { 0 };
        let total = &mut self.site.metrics.queued_bytes;
        *total = *total + queued as u64 - writability.on_loop() as u64;
        if let Some(writable) = writability.update(queued, core.output.announced()) {
            self.announce(writable);
        }
    }

    #[cold]
    fn announce(&mut self, writable: bool) {
        if !matches!(self.core.lifecycle.state(), ChannelState::Opening | ChannelState::Active) {
            return;
        }
        self.core.output.set_announced(writable);
        self.pipeline().announce_writability();
        if writable && let Some(rare) = &mut self.core.rare {
            for promise in mem::take(&mut rare.awaiting_writable) {
                self.fire(Event::Complete(promise));
            }
        }
    }
}
