//! Carrying out the steps of the lifecycle, by which a channel ends.

use std::sync::Arc;
use std::time::Duration;

use super::OnLoop;
use crate::channel::ending::Cause;
use crate::channel::shared::Shared;
use crate::channel::{Channel, CloseHook, CloseWatch, Operation};
use crate::error::Error;
use crate::lifecycle::{ChannelState, End, Event as Life, Step};
use crate::pipeline::{Event, SlotId, TAIL};
use crate::reactor::Readiness;
use crate::transport::Arrival;

/// How long a closed channel keeps reading from a peer that is still sending.
const LINGER: Duration = Duration::from_secs(2);
/// How long a close with a linger time of zero waits for an acknowledgement, which a peer may delay.
const DELAYED_ACK: Duration = Duration::from_millis(250);
const ACK_POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Where a close stands with respect to writes that are still in the loop's queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CloseOrder {
    Unchecked,
    /// It was queued behind them.
    Queued,
    /// None is before it.
    Due,
}

impl CloseOrder {
    #[inline]
    pub(super) fn has_begun(self) -> bool {
        self == Self::Due
    }
}

/// Completes a close when the last of the things that it waits for is dropped.
pub(super) struct Finisher(Channel);

impl Drop for Finisher {
    fn drop(&mut self) {
        self.0.0.finish();
    }
}

impl OnLoop<'_> {
    /// Does what the lifecycle has said. `error` is that of the event, if it was a failure.
    #[inline(never)]
    pub(super) fn take(&mut self, step: Step, error: Option<Error>) {
        self.core.channel.0.set_state(self.core.lifecycle.state());
        match step {
            Step::Nothing | Step::Activate => {}
            Step::SendRest => self.send_all(),
            Step::EndOutput => {
                self.end_output();
                self.all_sent();
            }
            Step::ReportInputEnd => {
                if !self.pipeline().discards_input() {
                    self.fire(Event::InputClosed);
                }
            }
            Step::AskToClose => self.core.channel.submit(Operation::Close(CloseWatch::default())),
            Step::DropOutput => self.output_failed(&error.unwrap_or(Error::Closed)),
            Step::BeginClose | Step::ActivateAndClose => self.begin_close(),
            Step::Confirm => self.confirm(),
            Step::Linger => {
                self.end_output();
                self.set_deadline(self.clock().after(LINGER.min(self.close_timeout())));
            }
            Step::Release(end) => self.release(end, error),
        }
    }

    pub(super) fn close_timeout(&self) -> Duration {
        self.core.channel.options().close_timeout
    }

    pub(super) fn resets_on_close(&self) -> bool {
        self.core.channel.is_aborted() || self.core.channel.options().linger == Some(Duration::ZERO)
    }

    /// Why the output has failed.
    pub(super) fn failure(&self) -> Error {
        self.core.channel.0.failure().unwrap_or(Error::Closed)
    }

    /// Keeps `channel.write(bye); ctx.close()` in that order, by queueing the close too.
    pub(super) fn close_is_due(&mut self, from: SlotId) -> bool {
        let shared = &self.core.channel.0;
        shared.cause.note(Cause::ASKED);
        if self.core.close_order != CloseOrder::Unchecked {
            return self.core.close_order == CloseOrder::Due;
        } else if shared.writability.in_transit() == 0 {
            self.core.close_order = CloseOrder::Due;
            return true;
        }
        self.core.close_order = CloseOrder::Queued;
        let close = Operation::Close(CloseWatch::default());
        match from {
            TAIL => self.core.channel.submit(close),
            at => self.pipeline().context(at).handle().submit(close),
        }
        false
    }

    pub(super) fn close_in_its_turn(&mut self, from: SlotId) {
        self.core.close_order = CloseOrder::Due;
        self.pipeline().close(from);
        // A handler that delays the close may need to read the peer's answer.
        self.pipeline().continue_reading();
    }

    /// A close has passed every handler.
    pub(super) fn close_transport(&mut self) {
        let rare = self.core.rare.as_ref();
        let is_in_vain = match rare.and_then(|rare| rare.attempt.as_ref()) {
            Some(attempt) => !(attempt.is_underway() && self.core.output.is_pending()),
            // Its parent has closed it, and hears no more.
            None => rare.is_some_and(|rare| matches!(rare.inbox.back(), Some(Arrival::Close))),
        };
        if is_in_vain {
            self.core.output.outbox_mut().sent_by_parent(usize::MAX);
            return self.advance(Life::Cancel);
        }
        let step = self.core.lifecycle.on(Life::Close);
        self.take(step, None);
    }

    pub(super) fn drain(&mut self) {
        for sibling in self.core.rare.iter().flat_map(|rare| &rare.siblings) {
            sibling.submit(Operation::Drain(CloseWatch::default()));
        }
        // A request or a connection that has arrived unread is in flight too.
        if self.core.lifecycle.reads() {
            self.core.readiness.merge(Readiness::READABLE);
            self.pipeline().overlook_work(true);
            self.receive(self.core.transport.reads_before_drain());
            self.pipeline().overlook_work(false);
        }
        self.fire(Event::Drain);
    }

    fn begin_close(&mut self) {
        if !self.core.transport.begin_close(&mut self.site.io) {
            self.send_all();
        }
        if self.core.lifecycle.state() == ChannelState::Closing {
            self.set_deadline(self.clock().after(self.close_timeout()));
            if self.core.output.is_pending() {
                self.continue_next_turn();
            }
        }
    }

    /// The outbox is empty. A child that is closing waits for its parent's word instead.
    pub(super) fn all_sent(&mut self) {
        let is_closing = self.core.lifecycle.state() == ChannelState::Closing;
        if !(is_closing && self.core.channel.carrier().is_some())
            || self.core.transport.stands_alone()
        {
            self.advance(Life::AllSent);
        }
    }

    /// The parent has sent all that its closing child wrote.
    pub(super) fn sent_by_parent(&mut self) {
        self.core.output.outbox_mut().sent_by_parent(usize::MAX);
        self.advance(Life::AllSent);
    }

    fn confirm(&mut self) {
        // Input may have come since the poller last spoke, and unread input makes close(2) a reset.
        self.core.readiness.readable |= self.core.output.has_sent();
        self.drop_input();
        self.check_acknowledgement();
        if !self.core.lifecycle.awaits_acknowledgement() {
            return;
        }
        let linger = self.core.channel.options().linger;
        let limit = linger
            .map_or(self.close_timeout(), |time| if time.is_zero() { DELAYED_ACK } else { time });
        if self.resets_on_close() {
            self.core.rare().reset_by = Some(self.clock().after(limit));
            self.poll_acknowledgement();
            return;
        }
        // The acknowledgement of the end of the stream is the only one that raises an edge.
        self.end_output();
        if linger.is_some() || self.core.deadline.is_none() {
            self.set_deadline(self.clock().after(limit));
        }
    }

    /// A stream that is to be reset must not end first, so its acknowledgement has to be looked for.
    /// Returns false if this is no such close, or its time is up.
    pub(super) fn poll_acknowledgement(&mut self) -> bool {
        let reset_by = self.core.rare.as_ref().and_then(|rare| rare.reset_by);
        let has_time = reset_by.is_some_and(|limit| self.clock().now() < limit);
        if has_time {
            self.set_deadline(self.clock().after(ACK_POLL_INTERVAL));
            self.check_acknowledgement();
        }
        has_time
    }

    pub(super) fn check_acknowledgement(&mut self) {
        if self.core.lifecycle.awaits_acknowledgement() && self.unacknowledged() == 0 {
            self.advance(Life::Acknowledged);
        }
    }

    pub(super) fn unacknowledged(&self) -> u64 {
        if self.core.output.has_sent() { self.core.transport.unacknowledged() } else { 0 }
    }

    /// The poller has said that the transport may have an error.
    #[cold]
    pub(super) fn check_failure(&mut self) {
        self.core.readiness.failed = false;
        if let Some(error) = self.core.transport.take_failure() {
            self.transport_failed(error.into());
            self.pipeline().run_if_pending();
        }
    }

    #[cold]
    pub(super) fn transport_failed(&mut self, error: Error) {
        let step = self.core.lifecycle.on(Life::Failed);
        self.take(step, Some(error));
    }

    fn output_failed(&mut self, error: &Error) {
        self.core.channel.0.note_failure(error);
        self.core.readiness.merge(Readiness::HUNG_UP);
        self.set_deadline(self.clock().after(self.close_timeout()));
    }

    /// Most failed channels have no input left, or can deliver it at once. Their writes fail only
    /// after that, so that whoever watches one finds the channel closed.
    #[cold]
    pub(super) fn settle_failure(&mut self) {
        self.receive(self.core.transport.reads_per_turn());
        self.check_delivery();
        if self.core.lifecycle.is_broken() {
            let unsent = self.core.output.outbox().unsent();
            self.core.rare().losses.add(unsent);
            self.fail_writes(&self.failure());
            self.update_writability();
            self.pipeline().run_if_pending();
        }
    }

    pub(super) fn abort_transport(&mut self, cause: Option<Error>) {
        if self.core.lifecycle.is_over() {
            return;
        }
        self.core.channel.0.cause.note(Cause::ABORTED);
        self.last_send();
        let step = self.core.lifecycle.on(Life::Abort);
        self.take(step, cause);
    }

    pub(super) fn on_loop_stopped(&mut self) {
        self.core.channel.0.cause.note(Cause::SHUT_DOWN);
        self.last_send();
        self.advance(Life::LoopStopped);
    }

    /// A flush that was put off until the end of the batch still gets its one try.
    #[inline(never)]
    fn last_send(&mut self) {
        let core = &*self.core;
        if core.lifecycle.sends() && core.readiness.writable && core.output.outbox().has_flushed() {
            let _ = self.send_once();
        }
    }

    /// How many of the bytes that were written the peer may lack.
    fn in_doubt(&self, end: End) -> u64 {
        let output = &self.core.output;
        let unacknowledged = if end == End::Complete { 0 } else { self.unacknowledged() };
        let outstanding = output.outbox().unsent() + unacknowledged;
        match &self.core.rare {
            Some(rare) => rare.losses.in_doubt(outstanding, output),
            None => outstanding + output.held() as u64,
        }
    }

    /// Lets go of the transport. It may run inside a callback, so handlers hear of it only later,
    /// from [`dismantle`](Self::dismantle).
    fn release(&mut self, end: End, error: Option<Error>) {
        let in_doubt = self.in_doubt(end);
        let is_good = end == End::Complete || end == End::Wanted && !self.core.output.is_pending();
        if in_doubt > 0 || !is_good {
            self.report_end(end, error, in_doubt);
        }
        if self.core.channel.is_aborted() && end != End::Reset {
            self.core.transport.reset();
        }
        self.clear_deadline();
        self.core.transport.close(&mut self.site.io);
        if self.core.rare.is_some() {
            // With it goes a socket that is still connecting.
            self.core.rare().attempt = None;
            self.close_siblings();
            self.fail_writes(&Error::Closed);
        }
        self.update_writability();
    }

    /// Records and reports an end that may have been less than good.
    #[inline(never)]
    fn report_end(&mut self, end: End, error: Option<Error>, in_doubt: u64) {
        let (shared, is_loss) = (&self.core.channel.0, in_doubt > 0);
        let timeout = || Error::CloseTimeout { unsent: in_doubt.try_into().unwrap_or(usize::MAX) };
        let (error, is_event) = match end {
            End::Complete | End::Reset => (error, false),
            End::Failed => (error.or_else(|| shared.failure()), true),
            End::Wanted if is_loss => (error.or_else(|| shared.failure()), true),
            End::TimedOut if is_loss => (Some(timeout()), true),
            End::Unconfirmed if is_loss => (Some(error.unwrap_or_else(timeout)), false),
            End::Wanted | End::TimedOut | End::Unconfirmed => (None, false),
        };
        error.iter().for_each(|error| shared.note_failure(error));
        if is_loss {
            shared.note_loss();
        }
        if let Some(error) = error.clone().filter(|_| is_event) {
            self.fire(Event::Error(error));
        }
        self.fail_writes(&error.filter(|_| end != End::Reset).unwrap_or(Error::Closed));
        match end {
            End::Reset => self.core.transport.reset(),
            // Unread input would make the close a reset, and the system drop what it holds.
            End::TimedOut | End::Unconfirmed => {
                let reads = 0..self.core.transport.reads_per_turn() * 16;
                let mut discard = || self.core.transport.discard(&mut self.site.io);
                reads.take_while(|_| matches!(discard(), Ok(1..))).for_each(drop);
            }
            _ => {}
        }
    }

    fn close_siblings(&mut self) {
        while let Some(sibling) = self.core.rare().siblings.pop() {
            let channel = self.core.channel.clone();
            let finisher = &mut self.core.rare().finisher;
            let finisher = finisher.get_or_insert_with(|| Arc::new(Finisher(channel))).clone();
            let _ = sibling.add_hook(CloseHook::new(0, |_| drop(finisher)));
            sibling.submit(Operation::Close(CloseWatch::default()));
        }
    }

    /// Tells the handlers of a closed channel, and removes them. After a panic it can be called
    /// again, and goes on where it was.
    pub(super) fn dismantle(&mut self) {
        if !self.core.channel.if_sole().is_some_and(Shared::lacks_hooks) {
            self.core.channel.0.run_hooks();
        }
        if self.core.heard.take_active() {
            self.pipeline().pass_inactive();
        }
        if self.core.heard.set_registered(false) {
            self.pipeline().pass_unregistered();
        }
        self.pipeline().run_if_pending();
        let has_children = self.core.rare.as_ref().is_some_and(|rare| !rare.children.is_empty());
        self.pipeline().remove_all(has_children);
    }

    /// Completes the futures of a channel whose handlers have gone, unless it still waits for its
    /// peer. Returns whether it does.
    pub(super) fn conclude(&mut self) -> bool {
        if !self.core.lifecycle.is_over() {
            return true;
        }
        // A future holds a handle, so with no other handle there is none, and none will be.
        let is_held = Arc::strong_count(&self.core.channel.0) > 1;
        if is_held && self.core.rare.as_mut().and_then(|rare| rare.finisher.take()).is_none() {
            self.core.channel.0.finish();
        }
        false
    }
}
