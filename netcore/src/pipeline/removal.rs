//! Takes handlers out of a pipeline.

use super::chain::Status;
use super::{Callback, Dispatcher, Event, Head, SlotId, TAIL};
use crate::contain;

impl Dispatcher<'_> {
    /// Takes a handler out of the way of events. It hears `removed` later.
    pub(super) fn remove(&mut self, at: SlotId) {
        self.mark_removed(at);
        self.set_handshaking(at, false);
        self.fire(at, Event::Removed);
    }

    #[inline]
    fn mark_removed(&mut self, at: SlotId) {
        let slot = &mut self.line_mut().chain[at];
        slot.status = Status::Removed;
        if let Some(handle) = slot.handle() {
            handle.mark_removed();
        }
        self.line_mut().chain.sweep_due = true;
    }

    /// Tells a removed handler so, and takes back all that it holds.
    pub(super) fn dismiss(&mut self, at: SlotId) {
        if self.shared().events.has_events_of(at) {
            return self.fire(at, Event::Removed);
        }
        if !self.line().chain[at].skips.has(Callback::Removed) {
            self.notify(at, |handler, ctx| handler.removed(ctx));
        }
        if self.line().chain[at].extras.is_some() {
            self.dismiss_tasks(at);
            self.context(at).release_bytes(usize::MAX);
        }
        self.release_all(at);
        self.head.abort_children_of(at);
        let (line, _, clock) = self.head.parts_mut();
        let slot = &mut line.chain[at];
        if let Some(timer) = slot.timer.take() {
            clock.release(timer);
        }
        let attachment = slot.extras.as_mut().and_then(|extras| extras.attachment.take());
        let handler = slot.handler.take();
        if let Err(panic) = contain::catch(|| drop((handler, attachment))) {
            self.panicked(Some(at), panic);
        }
    }

    /// Removes the handlers from the tail to the head, so that each can still write.
    pub(crate) fn remove_all(&mut self) {
        while let Some(last) = self.line().chain.before(TAIL) {
            self.mark_removed(last);
            self.dismiss(last);
            self.run_if_pending();
        }
        self.stop_flush_watch();
    }

    /// Called when no event is pending.
    #[inline]
    pub(crate) fn tidy_chain(&mut self) {
        if self.line().chain.sweep_due {
            self.line_mut().chain.sweep();
        }
    }
}
